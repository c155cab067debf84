"""Safe by default: the token, origins and hosts, limits, stores, and names that stay text."""

import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
import zarr
from service_support import (
    assert_problem,
    assert_solved,
    ended,
    held,
    long_job,
    run_command,
    start_request,
    translation,
)

from pins_server import caps
from pins_server.settings import SERVER_BYTES
from pins_stream.memory.usage import process_usage


def test_any_address_but_loopback_needs_a_token(tmp_path):
    refused = run_command("serve", "--host", "0.0.0.0", "--port", 0, "--data-dir", tmp_path / "data")
    assert refused.returncode == 2 and "needs a bearer token" in refused.stderr
    assert not (tmp_path / "data").exists()


def test_every_route_that_holds_data_needs_the_token(strict_server):
    with httpx.Client(base_url=strict_server.url, trust_env=False) as stranger:
        paths = stranger.get("/openapi.json").json()["paths"]
        assert paths.pop("/healthz") and len(paths) > 10
        for path, methods in paths.items():
            for method in methods:
                for header in ("", "Bearer wrong", f"Basic {strict_server.token}"):
                    response = stranger.request(method, path, headers={"Authorization": header})
                    assert_problem(response, 401, "token")
        assert [stranger.get(path).status_code for path in ("/", "/healthz", "/docs")] == [200] * 3
    assert strict_server.http.get("/v1/jobs").status_code == 200
    assert strict_server.token not in json.dumps(strict_server.logged())


@pytest.mark.parametrize(("token", "status"), [("wrong", b"401"), ("open-sesame", b"413")])
@pytest.mark.parametrize("route", ["/v1/datasets?name=a.csv", "/v1/jobs"])
def test_a_refusal_comes_before_any_of_the_body(strict_server, route, token, status):
    head = f"POST {route} HTTP/1.1\r\nAuthorization: Bearer {token}\r\nContent-Length: 999999999"
    with start_request(strict_server, head) as connection:
        assert connection.makefile("rb").read().split()[1] == status


@pytest.mark.parametrize("route", ["/v1/datasets?name=a.csv", "/v1/jobs"])
def test_a_chunked_body_is_counted_and_cut_off(strict_server, route):
    chunks = (b" " * 2**16 for _ in range(2**14))
    assert_problem(strict_server.http.post(route, content=chunks), 413, "at most")
    assert next(chunks, None) is not None
    assert not list(strict_server.data.glob("uploads/*"))


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}, 403),
        ({"Host": "other.example"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Host": "192.0.2.1"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "PINS.example", "Origin": "https://pins.example"}, 200),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 200),
    ],
)
def test_origins_and_hosts(strict_server, headers, status):
    response = strict_server.http.get("/v1/jobs", headers=headers)
    assert response.status_code == status and "access-control-allow-origin" not in response.headers


def test_a_full_queue_says_when_to_come_back(strict_server):
    running, _ = held(strict_server, **long_job())
    jobs = [running, *(strict_server.client.submit(**long_job()) for _ in range(2))]
    refused = strict_server.http.post("/v1/jobs", json=translation())
    for job in reversed(jobs):
        strict_server.client.delete(job)
    assert_problem(refused, 429, "queue is full")
    assert int(refused.headers["retry-after"]) > 0


@pytest.mark.parametrize(
    ("body", "status", "word"),
    [
        ("[" * 100_000, 422, "nested"),
        ('{"a":' * 20 + "1" + "}" * 20, 422, "nested"),
        ("[" + "[]," * caps.JSON_VALUES + "[]]", 413, "values"),
        (json.dumps(translation() | {"source": {"points": [0] * (caps.INLINE_POINTS + 1)}}), 422, "upload"),
        (json.dumps(translation() | {"source": {"grid": [[1] * 500] * 500}}), 422, "upload"),
        (json.dumps({str(k): 0 for k in range(20_000)}), 422, "keys"),
        ('{"name": "\\ud800"}', 422, "JSON"),
        ('"' + '\\"' * 200_000, 422, "JSON"),
        ("", 422, "JSON"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_json_limits(server, body, status, word):
    assert_problem(server.http.post("/v1/jobs", content=body), status, word)


def test_many_large_requests_at_once_do_not_add_up_in_memory(server):
    """Parsed together, these would take about twice what is set aside for the server."""
    body = json.dumps(translation(caps.INLINE_POINTS))
    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(lambda _: server.http.post("/v1/estimate", content=body), range(16)))
    assert [answer.json()["shape"] for answer in answers] == [[caps.INLINE_POINTS] * 2] * 16
    assert process_usage(server.process.pid).peak < SERVER_BYTES


def test_brackets_in_a_string_are_not_nesting(server):
    assert server.http.post("/v1/estimate", json=translation(name='\\"' + "[" * 100)).status_code == 200


def zipped(folder, extra=()):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in folder.rglob("*"):
            archive.write(path, path.relative_to(folder))
        for name, content in extra:
            archive.writestr(name, content)
    return buffer.getvalue()


def test_zipped_zarr_is_read_with_its_paths_size_and_codecs_checked(server, tmp_path):
    def upload(content):
        return server.http.post("/v1/datasets?name=a.zarr.zip&as=points", content=content)

    zarr.create_array(tmp_path / "a", data=np.ones((5, 2)), zarr_format=2)
    assert upload(zipped(tmp_path / "a")).json()["shape"] == [5, 2]

    assert_problem(upload(zipped(tmp_path / "a", [("../../escaped", "x")])), 422, "../../escaped")
    assert not list(server.data.parent.rglob("escaped"))

    metadata = tmp_path / "a" / ".zarray"
    fields = json.loads(metadata.read_text())
    metadata.write_text(json.dumps(fields | {"filters": [{"id": "pickle"}]}))
    assert_problem(upload(zipped(tmp_path / "a")), 422, "pickle")

    metadata.write_text(json.dumps(fields | {"shape": [10**11, 2]}))
    assert_problem(upload(zipped(tmp_path / "a")), 422, "unpack")
    assert not list(server.data.glob("uploads/*"))


def test_a_store_under_a_root_is_read_in_place_or_imported(server, store_root):
    zarr.create_array(store_root / "costs.zarr", data=np.array([[2.0, 1.0], [1.0, 3.0]]))
    assert_solved(ended(server, server.client.submit(cost={"store": "costs.zarr"})), 1)
    imported = server.http.post(
        "/v1/datasets", params={"store": str(store_root / "costs.zarr"), "as": "points"}
    )
    assert (imported.status_code, imported.json()["kind"]) == (201, "points")


def test_no_other_store_and_no_url_or_scheduler_can_be_named(server, strict_server, store_root, tmp_path):
    np.save(outside := tmp_path / "outside.npy", np.eye(2))
    (store_root / "link.npy").symlink_to(outside)
    np.save(store_root / "inside.npy", np.eye(2))
    for store in (
        outside,
        "link.npy",
        f"{store_root}/../{tmp_path.name}/outside.npy",
        f"{store_root}-twin/a.npy",
    ):
        assert_problem(
            server.http.post("/v1/jobs", json={"cost": {"store": str(store)}}), 403, "--store-root"
        )
        assert_problem(server.http.post("/v1/datasets", params={"store": str(store)}), 403, "--store-root")
    for url in (f"{server.url}/a.npy", f"file://{store_root}/inside.npy", "simplecache::inside.npy"):
        assert_problem(server.http.post("/v1/jobs", json={"cost": {"store": url}}), 422, "never a URL")
    unlisted = {"cost": {"store": str(store_root / "inside.npy")}}
    assert_problem(strict_server.http.post("/v1/jobs", json=unlisted), 403)
    for field in ("scheduler", "store"):
        assert_problem(server.http.post("/v1/jobs", json=translation(**{field: server.url})), 422, field)
    assert_problem(
        server.http.post("/v1/datasets", params={"weights_file": str(outside)}), 422, "weights_file"
    )


def test_names_stay_text(server):
    name = "../../<script>\"\r\nX-Injected: 1\u2028';--.csv"
    response = server.http.post("/v1/datasets", params={"name": name}, content="1,2\n3,4\n")
    dataset = response.json()
    assert dataset["name"] == name and "x-injected" not in response.headers
    assert not [path for path in server.data.parent.rglob("*") if "script" in path.name]
    assert server.logged("dataset stored", name=name)
    job = server.client.submit(dataset, dataset, name=name)
    assert ended(server, job)["name"] == name
    for route in ("/v1/jobs/..%2F..%2Flock", "/v1/datasets/%2E%2E", "/v1/jobs/%00", "/static/..%2Fapp.py"):
        assert_problem(server.http.get(route), 404)
    assert_problem(server.http.delete("/v1/datasets/%2E%2E"), 404)
