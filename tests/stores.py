"""Real servers on loopback for tests of remote stores: S3, and HTTP that can be made to misbehave."""

import http.client
import os
import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit


class Unreliable(ThreadingHTTPServer):
    """Serves a folder, or relays to another loopback port. `faults` happen to the next requests, one each.

    A fault is a status, "cut" for half of a body, or `None` for a good answer. With a `signature`, a request
    whose query is any other is refused. Paths that match `forbidden` always are.
    """

    def __init__(self, folder=None, relay=None, ranges=True):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.relay, self.ranges = folder, relay, ranges
        self.faults, self.requests, self.signature, self.forbidden = [], [], None, None
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        pass  # a client may hang up whenever it has read enough


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def answer(self):
        server, url = self.server, urlsplit(self.path)
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.requests.append(self.path)
        fault = None
        with suppress(IndexError):
            fault = server.faults.pop(0)
        unsigned = server.signature not in (None, url.query)
        if unsigned or (server.forbidden and re.search(server.forbidden, url.path)):
            fault = 403
        if isinstance(fault, int):
            status, headers, body = fault, {}, b""
        else:
            status, headers, body = self._relayed(sent) if server.relay else self._file(unquote(url.path))
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.close_connection = fault == "cut"
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    def _relayed(self, sent):
        connection = http.client.HTTPConnection("127.0.0.1", self.server.relay)
        headers = {name: value for name, value in self.headers.items() if name != "Expect"}
        connection.request(self.command, self.path, sent, headers)
        with connection.getresponse() as response:
            kept = {name.title(): value for name, value in response.getheaders() if name != "Connection"}
            return response.status, kept, response.read()

    def _file(self, path):
        file = Path(self.server.folder, path.lstrip("/"))
        if not file.is_file():
            return (200, {"Content-Type": "text/html"}, b"<html>") if file.is_dir() else (404, {}, b"")
        body, headers = file.read_bytes(), {"ETag": f'"{file.stat().st_mtime_ns}"'}
        if not (
            self.server.ranges and (span := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers["Range"] or ""))
        ):
            return 200, headers, body
        first, last = int(span[1]), min(int(span[2] or len(body)), len(body) - 1)
        if first > last:
            return 416, {}, b""
        return 206, headers | {"Content-Range": f"bytes {first}-{last}/{len(body)}"}, body[first : last + 1]

    def log_message(self, *_):
        pass


@contextmanager
def s3_server():
    """An S3 server with the bucket `bucket`, behind an `Unreliable`. This process and its children use it."""
    import pytest
    import s3fs

    from benchmarks.surroundings import loopback_s3

    with (
        loopback_s3() as variables,
        Unreliable(relay=urlsplit(variables["AWS_ENDPOINT_URL"]).port) as front,
        pytest.MonkeyPatch.context() as patch,
    ):
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        for name, value in variables.items():
            patch.setenv(name, front.url if "ENDPOINT" in name else value)
        s3fs.S3FileSystem.clear_instance_cache()
        front.files = s3fs.S3FileSystem(endpoint_url=front.url, use_listings_cache=False)
        front.files.mkdir("bucket")
        yield front
        s3fs.S3FileSystem.clear_instance_cache()
