"""Write `stored/` with the pins-stream that is on the path. See README.md."""

import json
import os
import shutil
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import surface
from released_inputs import DENSE, GRID, SPARSE, STORED, A, B, X, Y
from scipy import sparse

import pins_stream as ps
from benchmarks.server_process import ServerProcess, until


def write_datasets():
    for name, points, weights in (("source", X, A), ("target", Y, B)):
        table = np.column_stack([points, weights])
        np.savetxt(f"{name}.csv", table, delimiter=",", header="x,y,weight", comments="")
        ps.load(f"{name}.csv", dest=STORED / "datasets" / f"{name}.zarr")
    np.save("grid.npy", GRID)
    np.save("dense.npy", DENSE)
    sparse.save_npz("sparse.npz", SPARSE)
    for file, kind in (("grid.npy", "grid"), ("dense.npy", "matrix"), ("sparse.npz", "matrix")):
        ps.load(file, kind, dest=STORED / "datasets" / f"{Path(file).stem}.zarr")


def freeze_at_a_checkpoint(server, job):
    entries = until(lambda: server.logged("job process", job=job["id"]), "the job's process")
    process = psutil.Process(entries[0]["pid"])
    while not (server.data / "jobs" / job["id"] / "work" / "checkpoint.zarr" / "zarr.json").exists():
        assert process.is_running(), "the job ended first: run this again"
        time.sleep(0.0002)
    process.suspend()


def write_data_folder():
    """Kill a server that has an ended job, two running ones and one that waits. Returns its routes."""
    with ServerProcess(Path("server").resolve(), "--max-running", "2") as server:
        client, routes = server.client, surface.routes(server.http.get("/openapi.json").json())
        sides = client.upload("source.csv"), client.upload("target.csv")
        client.wait(client.submit(*sides, name="ended", idempotency_key="first"))
        freeze_at_a_checkpoint(server, client.submit(*sides, name="interrupted"))
        paper = {"method": "pins-paper", "eta": 0.01, "rtol": 1e-2}
        freeze_at_a_checkpoint(server, client.submit(*sides, name="interrupted paper", **paper))
        client.submit({"points": X, "weights": A}, sides[1], name="queued", metric="cityblock")
        server.kill()
    with closing(sqlite3.connect(server.data / "jobs.sqlite3")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    shutil.copytree(server.data, STORED / "server", ignore=shutil.ignore_patterns("ballast", "lock"))
    return routes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_datasets()
        ps.save_result(ps.solve(X, Y, A, B), STORED / "result")
        described = {
            "python": {name: surface.describe(name) for name in surface.public_names()},
            "flags": surface.flags(),
            "printed": surface.printed_fields(STORED),
            "routes": write_data_folder(),
        }
        (STORED / "surface.json").write_text(json.dumps(described, indent=1) + "\n")
