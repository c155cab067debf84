"""A server whose scratch store is on S3."""

import os
import sys

import pytest
from service_support import assert_solved, ended, run_command, translation

from benchmarks.server_process import ServerProcess


def test_a_job_at_its_floor_works_in_the_store_and_leaves_nothing(s3, tmp_path):
    with ServerProcess(tmp_path, "--store", "s3://bucket/service") as server:
        floor = server.client.estimate(**translation())["floor_bytes"]
        job = ended(server, server.client.submit(**translation(memory_budget=floor)))
    assert_solved(job)
    assert any(f"/service/{job['id']}/" in path for path in s3.requests)
    assert not s3.files.find("bucket/service")
    assert not any(b"SECRET" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


def test_a_server_does_not_start_on_a_mistyped_bucket(s3, tmp_path):
    with (
        pytest.raises(RuntimeError, match="no bucket 'mistyped'"),
        ServerProcess(tmp_path, "--store", "s3://mistyped/x"),
    ):
        pass


def test_a_server_does_not_start_without_the_extra(s3, tmp_path):
    (tmp_path / "s3fs.py").write_text("raise ModuleNotFoundError('s3fs', name='s3fs')")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    refused = run_command(
        "serve", "--port", 0, "--data-dir", tmp_path, "--store", "s3://b/x", PYTHONPATH=path
    )
    assert refused.returncode == 2 and "pins-stream[s3]" in refused.stderr
