"""Schemathesis against the OpenAPI document, on a server of its own."""

import subprocess
import sys

from service_support import ended, translation

from benchmarks.server_process import ServerProcess

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(tmp_path):
    with ServerProcess(tmp_path, "--max-running", "1", "--max-queue", "2", token="fuzz") as server:
        # Random ids only ever find 404, so the routes that read get a real job and dataset as well.
        dataset = server.http.post("/v1/datasets?name=a.csv", content="1,2\n").json()
        job = ended(server, server.client.submit(**translation()))
        real = f'parameters = {{ job_id = "{job["id"]}", dataset_id = "{dataset["id"]}" }}'
        (tmp_path / "schemathesis.toml").write_text(f'[[operations]]\ninclude-method = "GET"\n{real}\n')
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        options = [
            "--checks",
            CHECKS,
            "--max-examples",
            "20",
            "--seed",
            "1",
            "--phases",
            "examples,coverage,fuzzing",
        ]
        header = ["--header", "Authorization: Bearer fuzz", "--request-timeout", "120"]
        run = subprocess.run(
            [*command, *options, *header, "--suppress-health-check", "all"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stdout + run.stderr
        statuses = [entry["status"] for entry in server.logged("request")]
        assert len(statuses) > 200 and max(statuses) < 500
        assert not server.logged(level="error")
