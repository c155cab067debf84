"""Uploads and their options, and bad input refused with its cause."""

import io
import json
import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from PIL import Image
from service_support import assert_problem, ended, translation

PAIR = [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"source": {"points": [[0, 1], [math.nan, 3]]}}, ["source.points[1][0]", "NaN"]),
        ({"target": {"points": PAIR, "weights": [1, math.inf]}}, ["target.weights[1]", "infinite"]),
        ({"source": {"points": PAIR, "weights": [1, -2]}}, ["source.weights", "index 1", "negative"]),
        ({"source": {"points": PAIR, "weights": [0, 0]}}, ["source.weights", "all zero"]),
        ({"source": {"points": PAIR, "weights": [1, 1, 1]}}, ["3 weights for 2 points"]),
        ({"source": {"points": [[0, 1], [2]]}}, ["row 1 has 1 values"]),
        ({"source": {"points": [[0, 1, 2]]}}, ["3 dimensions", "has 2"]),
        ({"source": {"points": []}}, ["source.points", "at least 1"]),
        ({"source": {"grid": [[1, -1]]}}, ["source", "negative"]),
        ({"source": {"dataset": "missing"}}, ["no dataset 'missing'"]),
        ({"source": {"points": PAIR, "dataset": "both"}}, ["exactly one"]),
        ({"target": None}, ["a source and a target"]),
        ({"source": None, "target": None, "cost": {"matrix": PAIR}, "target_weights": [1]}, ["2 columns"]),
        ({"metric": "manhattan"}, ["manhattan", "cityblock"]),
        ({"method": "simplex"}, ["simplex", "pins-paper"]),
        ({"memory_budget": "lots"}, ["'lots' is not a size"]),
        ({"time_limit": 0}, ["time_limit"]),
        ({"rtoll": 0.1}, ["rtoll"]),
    ],
)
def test_a_bad_job_is_refused_with_its_cause(server, change, words):
    assert_problem(server.http.post("/v1/jobs", content=json.dumps(translation() | change)), 422, *words)


@pytest.mark.parametrize(
    ("query", "content", "words"),
    [
        ("name=a.csv", "x,y\n1,2\nnan,4\n", ["a.csv", "NaN"]),
        ("name=a.csv&as=grid", "1,2\n-3,4\n", ["a.csv", "negative"]),
        ("name=a.csv&as=grid", "0,0\n0,0\n", ["a.csv", "zero"]),
        ("name=a.csv", "1,2\n3\n", ["a.csv", "line 2"]),
        ("name=a.csv", "1,2,3,4\n" * 4, ["a.csv", "grid"]),
        ("name=a.csv", "", ["a.csv", "empty"]),
        ("name=a.npy", b"\x93NUMPY\x01\x00\xff", ["a.npy", "damaged"]),
        ("name=a.csv&encoding=klingon", "1,2\n", ["klingon"]),
        ("name=a.csv&as=cloud", "1,2\n", ["as", "points"]),
    ],
)
def test_a_bad_upload_is_refused_with_its_cause(server, query, content, words):
    stored = set(server.data.glob("datasets/*"))
    problem = assert_problem(server.http.post(f"/v1/datasets?{query}", content=content), 422, *words)
    assert str(server.data) not in problem["detail"]
    assert set(server.data.glob("datasets/*")) == stored and not list(server.data.glob("uploads/*"))


def test_a_form_is_not_mistaken_for_a_file(server):
    assert_problem(server.http.post("/v1/datasets", files={"file": ("a.csv", "1,2\n")}), 415, "--data-binary")


def test_read_options_are_query_parameters(server):
    options = {"columns": "e,n", "weight_column": "m", "delimiter": ";", "decimal": ",", "skip_rows": 1}
    content = "a title\nid;e;n;m\n7;0,5;1;2\n8;1,5;2;6\n"
    response = server.http.post(
        "/v1/datasets", params={"name": "a.csv", "header": True, **options}, content=content
    )
    dataset = server.http.get(response.headers["location"]).json()
    assert (dataset["kind"], dataset["shape"], dataset["weighted"]) == ("points", [2, 2], True)
    result = server.client.result(server.client.submit(dataset, {"points": [[0.5, 1]]}))
    assert result.value == pytest.approx(0.75 * 2) and result.totals == (8, 1)


def test_what_only_the_solver_can_see_fails_the_job_with_its_cause(server):
    job = ended(server, server.client.submit({"points": [[1, 1], [0, 0]]}, {"points": PAIR}, metric="cosine"))
    assert (job["state"], job["error"]["code"], job["attempts"]) == ("failed", "bad_input", 1)
    assert "cosine" in job["error"]["detail"] and "1" in job["error"]["detail"]


def test_an_upload_is_parsed_under_a_budget(strict_server):
    Image.new("RGB", (5200, 5200), "white").save(content := io.BytesIO(), "PNG")
    stored = set(strict_server.data.glob("*/*"))
    response = strict_server.http.post("/v1/datasets?name=a.png", content=content.getvalue())
    assert_problem(response, 413, "--upload-budget", "96 MiB")
    assert set(strict_server.data.glob("*/*")) == stored


def test_an_upload_that_is_retried_under_one_key_makes_one_dataset(server):
    def post(content, name="a.csv"):
        headers = {"Idempotency-Key": "upload"}
        return server.http.post("/v1/datasets", params={"name": name}, content=content, headers=headers)

    stored = set(server.data.glob("datasets/*"))
    with ThreadPoolExecutor(2) as pool:
        answers = [*pool.map(post, ["1,2\n"] * 2), post("1,2\n")]
    (made,) = set(server.data.glob("datasets/*")) - stored
    assert [(answer.status_code, answer.json()["id"]) for answer in answers] == [(201, made.name)] * 3
    assert_problem(post("1,3\n"), 409, "different request")
    assert_problem(post("1,2\n", "b.csv"), 409, "different request")
