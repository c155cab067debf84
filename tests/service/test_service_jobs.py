"""Jobs from submission to deletion, over HTTP."""

import io
import json

import numpy as np
import ot
import psutil
import pytest
import zarr
from prometheus_client.parser import text_string_to_metric_families
from scipy import sparse
from scipy.spatial.distance import cdist
from service_support import (
    VALUE,
    assert_problem,
    assert_solved,
    ended,
    frozen,
    held,
    holding,
    is_gone,
    long_problem,
    server_in,
    translation,
    wait_for,
)


@pytest.fixture(scope="module")
def solved(server):
    """An uploaded grid against inline weighted points, with the stream of its events."""
    rng = np.random.default_rng(0)
    image, y, b = rng.integers(0, 9, (20, 20)), 20 * rng.random((150, 2)), rng.random(150)
    text = "\n".join(",".join(map(str, row)) for row in image)
    dataset = server.http.post("/v1/datasets?name=a.csv&as=grid", content=text)
    assert dataset.status_code == 201
    target = {"points": y.tolist(), "weights": b.tolist()}
    request = {"source": {"dataset": dataset.json()["id"]}, "target": target, "memory_budget": "512MiB"}
    with holding(server):
        accepted = server.http.post("/v1/jobs", json=request)
        process = frozen(server, accepted.json())
    wait_for(lambda: server.client.job(accepted.json())["memory"]["rss_bytes"])
    with server.http.stream("GET", accepted.headers["location"] + "/events") as stream:
        process.resume()
        stream.read()
    costs = cdist(np.argwhere(np.ones_like(image)), y, "sqeuclidean")
    problem = (image.ravel() / image.sum(), b / b.sum(), costs)
    job = server.http.get(accepted.headers["location"]).json()
    return {"accepted": accepted, "stream": stream, "job": job, "problem": problem, "request": request}


def test_a_job_gives_the_optimum_with_its_plan_and_potentials(server, solved):
    (a, b, costs), job = solved["problem"], solved["job"]
    assert solved["accepted"].status_code == 202 and solved["accepted"].json()["state"] == "queued"
    assert_solved(job, ot.emd2(a, b, costs))
    plan = sparse.load_npz(io.BytesIO(server.http.get(f"/v1/jobs/{job['id']}/plan").content))
    potentials = np.load(io.BytesIO(server.http.get(f"/v1/jobs/{job['id']}/potentials").content))
    np.testing.assert_allclose(plan.sum(axis=1), a, atol=1e-12)
    np.testing.assert_allclose(plan.sum(axis=0), b, atol=1e-12)
    assert (potentials["f"][:, None] + potentials["g"] <= costs + 1e-9).all()
    assert a @ potentials["f"] + b @ potentials["g"] == pytest.approx(job["result"]["value"], rel=1e-9)
    memory = job["memory"]
    assert (
        50 * 2**20 < memory["peak_rss_bytes"] <= memory["projected_bytes"] <= memory["budget_bytes"] == 2**29
    )


def test_inputs_are_stored_as_zarr(server, solved):
    dataset = server.data / "datasets" / solved["job"]["inputs"][0]["dataset"]
    inline = server.data / "jobs" / solved["job"]["id"] / "inputs" / "target.zarr"
    assert zarr.open_group(dataset, mode="r")["data"].shape == (20, 20)
    assert zarr.open_group(inline, mode="r")["weights"].shape == (150,)


def test_events_carry_rss_and_end_with_the_result(server, solved):
    assert solved["stream"].headers["content-type"].startswith("text/event-stream")
    events = [block.split("\n") for block in solved["stream"].text.strip().split("\n\n")]
    assert [name for name, _ in events] == ["event: progress"] * (len(events) - 1) + ["event: end"]
    jobs = [json.loads(data.removeprefix("data: ")) for _, data in events]
    assert any(job["state"] == "running" and job["memory"]["rss_bytes"] > 0 for job in jobs)
    assert jobs[-1] == solved["job"]
    assert list(server.client.follow(solved["job"])) == [solved["job"]]


def test_history_has_rss_and_a_falling_gap(server, solved):
    samples = server.client.history(solved["job"])
    gaps = [sample["gap"] for sample in samples if sample["gap"] is not None]
    assert [sample["seconds"] for sample in samples] == sorted(sample["seconds"] for sample in samples)
    assert 0 < max(sample["rss_bytes"] for sample in samples) <= solved["job"]["memory"]["peak_rss_bytes"]
    assert gaps[0] > 1e-9 >= gaps[-1]


def test_the_estimate_is_what_the_job_was_admitted_with(server, solved):
    estimate, memory = server.client.estimate(**solved["request"]), solved["accepted"].json()["memory"]
    assert estimate["fits"] and estimate["shape"] == [400, 150]
    assert (estimate["floor_bytes"], estimate["projected_bytes"]) == (
        memory["floor_bytes"],
        memory["projected_bytes"],
    )


def test_metrics_and_logs_tell_of_the_job(server, solved):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert values["pins_capacity_bytes",] == 2**30
    assert (
        values["pins_jobs", "succeeded"] >= 1 and values["pins_jobs_ended_total", "optimal", "succeeded"] >= 1
    )
    assert values["pins_http_requests_total", "GET", "/v1/jobs/{job_id}/events", "200"] >= 1
    assert not any(solved["job"]["id"] in label for labels in values for label in labels)
    (entry,) = server.logged("job succeeded", job=solved["job"]["id"])
    assert entry["value"] == solved["job"]["result"]["value"] and entry["level"] == "info"


def test_the_server_process_never_loads_numpy(server, solved):
    assert server.http.get(f"/v1/jobs/{solved['job']['id']}/picture").status_code == 200
    assert not [
        part.path for part in psutil.Process(server.process.pid).memory_maps() if "numpy" in part.path
    ]


def test_an_ended_job_cannot_be_cancelled(server, solved):
    assert_problem(server.http.post(f"/v1/jobs/{solved['job']['id']}/cancel"), 409, "succeeded")


def test_a_stored_cost_matrix_with_weights_and_forbidden_pairs(server):
    rng = np.random.default_rng(1)
    costs, a, b = rng.random((30, 40)), rng.random(30), rng.random(40)
    forbidden = rng.random(costs.shape) < 0.2
    dataset = server.client.upload(np.where(forbidden, np.inf, costs), "matrix")
    job = ended(server, server.client.submit(cost=dataset, source_weights=a, target_weights=b))
    assert_solved(job, ot.emd2(a / a.sum(), b / b.sum(), np.where(forbidden, 1e3, costs)))
    picture = server.http.get(f"/v1/jobs/{job['id']}/picture").json()
    assert "rows and columns" in picture["note"]


def test_an_infeasible_matrix_fails_as_that(server):
    job = ended(server, server.client.submit(cost={"matrix": [[1, None], [1, None]]}))
    assert job["state"] == "failed" and job["error"]["code"] == "infeasible"
    assert_problem(server.http.get(f"/v1/jobs/{job['id']}/plan"), 409, "failed")


def test_the_picture_shows_a_translation_as_equal_arrows(server):
    image = np.random.default_rng(2).random((8, 8))
    grids = ({"grid": np.pad(image, pad)} for pad in (((0, 3), (0, 4)), ((3, 0), (4, 0))))
    job = ended(server, server.client.submit(*grids))
    assert_solved(job)
    picture = server.http.get(f"/v1/jobs/{job['id']}/picture").json()
    np.testing.assert_allclose(np.array(picture["target"])[3:, 4:], image / image.max(), atol=1e-4)
    moves = np.array([np.subtract(move["end"], move["start"]) for move in picture["moves"]])
    np.testing.assert_allclose(moves, np.broadcast_to([3, 4], moves.shape), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "statuses"),
    [({"time_limit": 0.001}, {"stopped"}), ({"rtol": 0.01}, {"within_tolerance"})],
)
def test_an_early_stop_keeps_true_bounds(server, options, statuses):
    request, value = long_problem()
    result = server.client.result(server.client.submit(**request, **options))
    assert result.status in statuses
    assert result.lower_bound - 1e-9 <= value <= result.value + 1e-9
    assert result.gap <= options.get("rtol", np.inf)
    assert result.plan.sum() == pytest.approx(1)


def test_a_job_runs_the_method_that_it_names(server):
    request = translation(30, method="sinkhorn", eta=0.05, max_outer=1, metric="sqeuclidean")
    result = server.client.result(server.client.submit(**request))
    costs = cdist(request["source"]["points"], request["target"]["points"], "sqeuclidean")
    entropic = ot.sinkhorn2(ot.unif(30), ot.unif(30), costs, 0.05, method="sinkhorn_log")
    assert result.method == "sinkhorn" and entropic > VALUE + 0.01
    assert result.value == pytest.approx(entropic, rel=1e-5)


def test_cancel_and_delete_end_the_process_and_free_its_input(server):
    dataset = server.client.upload(np.eye(2))
    request = {"source": dataset, "target": dataset, "memory_budget": "800MiB"}
    running, process = held(server, **request)
    queued, doomed = (server.client.submit(**request) for _ in range(2))
    assert_problem(server.http.delete(f"/v1/datasets/{dataset['id']}"), 409, "needs")
    assert server.client.cancel(queued)["attempts"] == 0
    with holding(server):
        for _ in range(2):
            assert server.client.cancel(running)["state"] == "cancelled" and is_gone(process)
        process = frozen(server, doomed)
    assert server.http.delete(f"/v1/jobs/{doomed['id']}").status_code == 204
    assert is_gone(process) and not (server.data / "jobs" / doomed["id"]).exists()
    assert_problem(server.http.get(f"/v1/jobs/{doomed['id']}"), 404)
    server.client.delete_dataset(dataset)
    assert not (server.data / "datasets" / dataset["id"]).exists()
    assert server.client.job(queued)["state"] == "cancelled"


def test_an_idempotency_key_gives_one_job(server):
    def post(request):
        return server.http.post("/v1/jobs", json=request, headers={"Idempotency-Key": "once"})

    request = translation()
    first, again = post(request), post(dict(reversed(request.items())))
    assert first.status_code == again.status_code == 202
    assert first.json()["id"] == again.json()["id"]
    assert_problem(post(translation(seed=1)), 409, "different request")
    server.client.delete(first.json())


def test_pages_cover_every_job_once_while_jobs_come_and_go(server):
    request = translation(memory_budget="800MiB")
    jobs = [held(server, **request)[0], *(server.client.submit(**request) for _ in range(5))]
    first = server.http.get("/v1/jobs", params={"limit": 3, "state": "queued"}).json()
    server.client.delete(first["items"][-1])
    late = server.client.submit(**translation())
    second = server.http.get(
        "/v1/jobs", params={"limit": 3, "state": "queued", "cursor": first["next_cursor"]}
    ).json()
    assert [job["id"] for job in first["items"] + second["items"]] == [job["id"] for job in jobs[:0:-1]]
    assert second["next_cursor"] is None
    for job in (late, *reversed(jobs)):
        server.http.delete(f"/v1/jobs/{job['id']}")


def test_retention_removes_what_has_ended_and_nothing_else(tmp_path):
    with server_in(tmp_path, "--retention", "1s") as server:
        kept = server.client.upload(np.eye(2))
        running, _ = held(server, source=kept, target=kept)
        server.client.upload(np.eye(2))
        ended(server, server.client.submit(**translation()))
        wait_for(lambda: server.logged("job deleted") and server.logged("dataset deleted"))
        assert [job["id"] for job in server.client.jobs()] == [running["id"]]
        assert list(server.client.datasets()) == [kept]
        assert {path.name for path in server.data.glob("*/*")} == {running["id"], kept["id"]}


def test_the_plan_comes_as_csv_too(server, solved):
    response = server.http.get(f"/v1/jobs/{solved['job']['id']}/plan.csv")
    assert response.headers["content-type"].startswith("text/csv")
    source, target, mass = np.loadtxt(io.StringIO(response.text), delimiter=",", skiprows=1, unpack=True)
    costs = solved["problem"][2][source.astype(int), target.astype(int)]
    assert mass @ costs == pytest.approx(solved["job"]["result"]["value"], rel=1e-12)


def test_a_bad_range_and_a_wrong_method_are_problems(server, solved):
    job = f"/v1/jobs/{solved['job']['id']}"
    assert server.http.get(f"{job}/plan", headers={"Range": "bytes=0-1"}).content == b"PK"
    for path in (f"{job}/plan", "/static/app.js"):
        beyond = server.http.get(path, headers={"Range": "bytes=99999999-"})
        assert assert_problem(beyond, 416, "Range") and "*/" in beyond.headers["content-range"]
        assert_problem(server.http.get(path, headers={"Range": "bytes=x"}), 400, "Range")
    for path, allowed in {job: "DELETE, GET", "/v1/jobs": "GET, POST", "/static/app.js": "GET, HEAD"}.items():
        assert assert_problem(refused := server.http.put(path), 405) and refused.headers["allow"] == allowed


def test_jobs_are_found_by_id_name_or_input(server, solved):
    def found(text):
        return [job["id"] for job in server.http.get("/v1/jobs", params={"search": text}).json()["items"]]

    named = ended(server, server.client.submit(**translation(name="100%_'Sure'")))
    assert found("%_'sure") == found(named["id"][:12]) == [named["id"]] and not found("budget_bytes")
    assert solved["job"]["id"] in found("A.CSV") and named["id"] not in found("A.CSV")
