"""A server whose jobs scan on a Dask cluster."""

import distributed
import numpy as np
from scipy.optimize import linear_sum_assignment
from service_support import SHIFT, assert_solved, ended

from benchmarks.server_process import ServerProcess


def test_workers_read_only_the_shared_store_and_their_rss_is_reported(tmp_path):
    def note_opened_files(dask_worker):
        import sys

        dask_worker.opened = opened = []
        sys.addaudithook(lambda event, arguments: event == "open" and opened.append(str(arguments[0])))

    rng = np.random.default_rng(0)
    x, costs = rng.random((1500, 2)), rng.random((1100, 1100))
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, cluster.get_client() as dask:
        dask.run(note_opened_files)
        flags = ("--scheduler", cluster.scheduler_address, "--store", f"file://{tmp_path}/shared")
        with ServerProcess(tmp_path, *flags) as server:
            client = server.client
            points = client.submit(client.upload(x), {"points": x + SHIFT, "weights": np.ones(len(x))})
            matrix = client.submit(cost=client.upload(costs, "matrix"))
            points, matrix = ended(server, points), ended(server, matrix)
            assert server.http.get(f"/v1/jobs/{points['id']}/picture").status_code == 200
        opened = dask.run(lambda dask_worker: dask_worker.opened)

    assert_solved(points)
    assert_solved(matrix, costs[linear_sum_assignment(costs)].mean())
    paths = [path for each in opened.values() for path in each]
    assert any(f"/shared/{matrix['id']}/" in path for path in paths)
    assert not any(str(server.data) in path for path in paths)
    assert not list(tmp_path.glob("shared/*"))
    workers = points["memory"]["worker_rss_bytes"]
    assert workers.keys() == opened.keys() and len(workers) == 2 and min(workers.values()) > 2**24
