import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import zarr
from released_inputs import STORED

from benchmarks.server_process import ServerProcess


def add_noise(checkpoint, other):
    for _, vector in zarr.open_group(checkpoint).arrays():
        vector[:] = np.random.default_rng(0).normal(0, 1e6, vector.shape)


def drop_points(checkpoint, other):
    for _, vector in zarr.open_group(checkpoint).arrays():
        vector.resize((vector.shape[0] - 3,))


def swap(checkpoint, other):
    shutil.rmtree(checkpoint)
    shutil.copytree(other, checkpoint)


# Copies of the interrupted jobs, each with a checkpoint that is of no use to it.
MISLED = {
    "garbage": ("interrupted", add_noise),
    "another problem": ("interrupted", drop_points),
    "another method": ("interrupted", swap),
    "garbage paper": ("interrupted paper", add_noise),
    "another method paper": ("interrupted paper", swap),
}


def add_misled_jobs(data):
    with closing(sqlite3.connect(data / "jobs.sqlite3")) as database, database:
        documents = [json.loads(text) for (text,) in database.execute("SELECT document FROM jobs")]
        jobs = {job["name"]: job for job in documents if job["state"] == "running"}
        for number, (name, (original, spoil)) in enumerate(MISLED.items()):
            job = jobs[original] | {"id": f"{number:032x}", "name": name}
            (other,) = (jobs[key] for key in jobs if key != original)
            shutil.copytree(data / "jobs" / jobs[original]["id"], data / "jobs" / job["id"])
            spoil(*(data / "jobs" / each["id"] / "work" / "checkpoint.zarr" for each in (job, other)))
            row = job["id"], json.dumps(job)
            database.execute("INSERT INTO jobs (id, state, document) VALUES (?, 'running', ?)", row)


@pytest.fixture(scope="session")
def upgraded_server(tmp_path_factory):
    """Today's server, started on a copy of the release's data folder."""
    folder = tmp_path_factory.mktemp("upgraded")
    shutil.copytree(STORED / "server", folder / "data")
    add_misled_jobs(folder / "data")
    with ServerProcess(folder, "--retention", "forever") as server:
        yield server
