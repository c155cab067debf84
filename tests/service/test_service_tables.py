"""Tables of many pairs, partial problems and warnings, as jobs."""

import numpy as np
import ot
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from service_support import assert_problem, assert_solved, ended, held, translation

import pins_stream as ps

RANDOM = np.random.default_rng(0)


def test_a_table_of_uploads_and_inline_items(server, tmp_path):
    clouds, weights = [RANDOM.random((count, 2)) for count in (5, 6, 7)], RANDOM.random(7)
    np.savetxt(tmp_path / "=first.csv", clouds[0], delimiter=",")
    items = [server.client.upload(tmp_path / "=first.csv"), {"points": clouds[1], "name": "second"}]
    others = [{"points": clouds[2], "weights": weights}, {"grid": [[1]]}, items[0]]
    job = ended(server, server.client.submit(items=items, others=others, metric="cityblock"))
    table = server.client.result(job)
    sides = [(clouds[2], weights / weights.sum()), (np.zeros((1, 2)), np.ones(1)), (clouds[0], ot.unif(5))]
    expected = [[ot.emd2(ot.unif(len(x)), b, cdist(x, y, "cityblock")) for y, b in sides] for x in clouds[:2]]
    np.testing.assert_allclose([table.values, table.lower_bounds], [expected] * 2, atol=1e-9)
    assert (table.rows, table.columns) == (("=first.csv", "second"), ("others-0", "others-1", "=first.csv"))
    assert (job["result"]["status"], job["result"]["pairs"], job["progress"]["total"]) == ("optimal", 6, 6)
    assert job["memory"]["peak_rss_bytes"] <= job["memory"]["projected_bytes"]
    assert server.client.estimate(items=items, others=others)["shape"] == [2, 3]

    route = f"/v1/jobs/{job['id']}"
    assert server.http.get(f"{route}/table.csv").text.splitlines()[1].startswith("'=first.csv,")
    assert server.http.get(f"{route}/heatmap").json()["values"] == table.values.tolist()
    for tail in ("plan", "plan.csv", "picture"):
        assert_problem(server.http.get(f"{route}/{tail}"), 409, "a table")


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"items": [{"points": [[0, 0]]}, {"points": [[1]], "name": "flat"}]}, ["flat", "dimensions"]),
        ({"items": []}, ["items", "at least 1"]),
        ({"others": [{"points": [1]}]}, ["items"]),
        (translation(items=[{"points": [1]}]), ["or else items"]),
        ({"shape": [5, 5]}, ["needs its inputs"]),
        (translation(mass=-1), ["mass"]),
        (translation(power=0.5, metric="euclidean"), ["power"]),
    ],
)
def test_what_is_wrong_is_named_before_any_solving(server, request_, words):
    assert_problem(server.http.post("/v1/jobs", json=request_), 422, *words)


def test_a_killed_table_resumes_without_redoing_its_finished_pairs(server):
    x, shifts = RANDOM.random((20, 2)), np.arange(5.0)
    job, process = held(server, ".result.draft-*", items=[{"points": x + shift} for shift in shifts])
    process.kill()
    job = ended(server, job)
    assert (job["attempts"], job["result"]["resumed_pairs"], job["resumed_from_step"]) == (2, 10, 10)
    expected = 2 * np.subtract.outer(shifts, shifts) ** 2
    np.testing.assert_allclose(server.client.result(job).values, expected, atol=1e-9)


def test_a_partial_job_reports_what_moved(server):
    x, y = RANDOM.random((9, 2)), RANDOM.random((5, 2))
    costs = cdist(x, y) ** 3
    job = ended(
        server, server.client.submit({"points": x}, {"points": y}, mass="max", metric="euclidean", power=3)
    )
    assert_solved(job, costs[linear_sum_assignment(costs)].sum())
    result = job["result"]
    assert (result["mass"], result["power"], result["rescaled"]) == ("max", 3, False)
    assert (result["moved"], result["value_linear"]) == pytest.approx((5, result["value"]))
    assert server.client.result(job).plan.sum(axis=0) == pytest.approx(np.ones(5))


def test_columns_meet_by_name_and_a_doubt_is_a_warning(server):
    def upload(text):
        return server.http.post("/v1/datasets?name=a.csv", content=text).json()

    towns, swapped = upload("latitude,longitude\n0,10\n"), upload("longitude,latitude\n11,0\n")
    assert swapped["columns"] == swapped["header"] == ["longitude", "latitude"]
    job = ended(server, server.client.submit(towns, swapped, metric="great_circle"))
    assert_solved(job, np.radians(6371.0088))
    (move,) = server.http.get(f"/v1/jobs/{job['id']}/picture").json()["moves"]
    assert move["end"][0] == move["start"][0] and move["end"][1] > move["start"][1] and not job["warnings"]

    accepted = server.client.submit(towns, upload("latitude,height\n0,1\n"))
    (warning,) = accepted["warnings"]
    assert "height" in warning and ended(server, accepted)["warnings"] == [warning]


def test_a_frame_is_uploaded_as_a_table_would_be(server):
    pandas = pytest.importorskip("pandas")
    frames = [pandas.DataFrame({"x": [0, 1], "y": [0, 0], "weight": w}) for w in ([1, 3], [3, 1])]
    sides = [server.client.upload(frame, idempotency_key=f"frame {k}") for k, frame in enumerate(frames)]
    assert_solved(ended(server, server.client.submit(*sides)), 0.5)
    assert server.client.upload(frames[0], idempotency_key="frame 0") == sides[0]
    with pytest.warns(ps.InputWarning, match="zip_code"):
        server.client.upload(pandas.DataFrame({"zip_code": [501, 544], "x": [0.5, 1], "y": [1.5, 2]}))
