"""Run the service under uvicorn, in the foreground or on a thread."""

import asyncio
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import uvicorn

from pins_server.http.app import create_app
from pins_server.logs import configure_logs, log
from pins_server.service import Service
from pins_server.settings import Settings
from pins_stream import __version__
from pins_stream.base.errors import PinsError
from pins_stream.storage.locations import check_writable, is_url, resolve

__all__ = ["Settings", "serve", "serving"]

# How long an upload or a download may go on after a signal. Container engines kill after 10 s.
GRACE_SECONDS = 5


class _Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
        config = uvicorn.Config(
            create_app(service),
            log_config=None,
            access_log=False,
            server_header=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=GRACE_SECONDS,
        )
        super().__init__(config)
        self._service = service

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Uvicorn waits for open responses, and event streams end only when the service stops.
        await asyncio.to_thread(self._service.stop)
        await super().shutdown(sockets)


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except (OSError, OverflowError) as error:
        raise PinsError(f"cannot listen on {settings.host} port {settings.port}: {error}") from error
    # Inherited by each connection. Without it a small response waits 40 ms for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def _prepared(settings: Settings) -> Iterator[tuple[_Server, socket.socket, str]]:
    configure_logs(settings.log_level)
    if settings.store and is_url(resolve(settings.store)):
        check_writable(settings.store)
    with _listen(settings) as listener, closing(Service(settings)) as service:
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"http://{host}:{listener.getsockname()[1]}"
        log(
            "listening",
            url=url,
            version=__version__,
            data_dir=settings.data_dir,
            capacity_bytes=settings.capacity,
        )
        yield _Server(service), listener, url
    log("stopped")


def serve(settings: Settings) -> None:
    """Serve until SIGINT or SIGTERM. Running jobs then go back to the queue."""
    with _prepared(settings) as (server, listener, _):
        # Uvicorn raises the signal again once it has stopped, which must not cut our own closing short.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, server.handle_exit)
        server.run([listener])


@contextmanager
def serving(settings: Settings) -> Iterator[str]:
    """Serve on a thread while the block runs, and give it the URL."""
    with _prepared(settings) as (server, listener, url):
        thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
