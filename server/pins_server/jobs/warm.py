"""Start a job's process warm: as a fork of `template`, a process that has loaded the solver and only waits.

The fork is a process like any other child. It has its own pipes, session and high-water mark, and the
server adopts it at once, so it outlives the template. Adopting takes Linux; elsewhere jobs start cold.
"""

import ctypes
import logging
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import IO

from pins_server.logs import log
from pins_stream.base.processes import start_module
from pins_stream.memory.supervisor import CHILD_ENVIRONMENT, Child, start_cold
from pins_stream.memory.usage import process_usage

# The longest that a job waits for the template before it starts cold.
PATIENCE_SECONDS = 15.0
# A template that ends with an error is likely to do so again.
RETRY_SECONDS = 30.0
MESSAGE_BYTES = 4096
PING = b"?"  # the template sends it back

_PR_SET_CHILD_SUBREAPER = 36  # from <linux/prctl.h>


def adopt_orphans() -> bool:
    """Become the parent of any descendant that loses its own. False where the system cannot do that."""
    return sys.platform == "linux" and ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0


class Fork:
    """An adopted child, with the ends of its pipes."""

    def __init__(self, pid: int, stdin: IO[bytes], stdout: IO[bytes], stderr: IO[bytes]) -> None:
        self.pid = pid
        self.returncode: int | None = None
        self.stdin: IO[bytes] | None = stdin
        self.stdout: IO[bytes] | None = stdout
        self.stderr: IO[bytes] | None = stderr

    def wait(self) -> int:
        if self.returncode is None:
            self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return self.returncode

    def __enter__(self) -> "Fork":
        return self

    def __exit__(self, *_: object) -> None:
        for pipe in filter(None, (self.stdin, self.stdout, self.stderr)):
            pipe.close()
        self.wait()
        with suppress(ChildProcessError):  # the rest of its group, killed with it, has fallen to us too
            while True:
                os.waitpid(-self.pid, 0)


class WarmStarts:
    """Keeps the template while there is room for it. One thread at a time may call `keep`."""

    def __init__(self) -> None:
        self._template: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._asking = threading.Lock()
        self._next_try = 0.0
        self._scratch = ""  # the template removes it once it is loaded, unless it is ended before

    def keep(self, wanted: bool) -> None:
        """Start, replace or end the template. Its memory is free when this returns from ending it."""
        if self._template and (not wanted or self._template[0].poll() is not None):
            (process, _), self._template = self._template, None
            process.kill()
            if process.wait() > 0:
                log("warm process failed", logging.WARNING, exit_code=process.returncode)
                self._next_try = time.monotonic() + RETRY_SECONDS
            shutil.rmtree(self._scratch, ignore_errors=True)
        if wanted and not self._template and time.monotonic() >= self._next_try:
            with suppress(OSError):  # no process to spare now
                self._scratch = tempfile.mkdtemp(prefix="pins-stream-")
                self._template = _start_template(self._scratch)

    def wait_until_loaded(self) -> None:
        if template := self._template:
            with self._asking, suppress(OSError):
                template[1].send(PING)
                template[1].recv(MESSAGE_BYTES)

    def rss(self) -> int:
        return process_usage(template[0].pid).current if (template := self._template) else 0

    def start(self, module: str, pass_fds: Sequence[int]) -> Child:
        """A fork that runs `module`, or a new interpreter if there is no template that answers."""
        if (template := self._template) and self._asking.acquire(timeout=PATIENCE_SECONDS):
            try:
                return _fork(template[1], module, pass_fds)
            except (OSError, ValueError):
                template[0].kill()
            finally:
                self._asking.release()
        return start_cold(module, pass_fds)


def _start_template(scratch: str) -> tuple[subprocess.Popen[bytes], socket.socket]:
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    ours.send(os.fsencode(scratch))
    with theirs:
        process = start_module(
            "pins_server.jobs.template",
            CHILD_ENVIRONMENT,
            stdin=theirs,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
    ours.settimeout(PATIENCE_SECONDS)
    log("warm process", pid=process.pid)
    return process, ours


def _fork(channel: socket.socket, module: str, pass_fds: Sequence[int]) -> Fork:
    """Send the template a new child's streams, and hear its id. If that fails, closing them ends it."""
    with ExitStack() as kept:
        with ExitStack() as sent:
            ours, theirs = [], []
            for mode in ("wb", "rb", "rb"):
                reading, writing = os.pipe()
                mine, other = (writing, reading) if mode == "wb" else (reading, writing)
                ours.append(kept.enter_context(open(mine, mode, buffering=0)))
                theirs.append(other)
                sent.callback(os.close, other)
            socket.send_fds(channel, [module.encode()], [*theirs, *pass_fds])
        while (answer := channel.recv(MESSAGE_BYTES)) == PING:  # one that came too late for its asker
            pass
        pid = int(answer)
        kept.pop_all()
    return Fork(pid, *ours)
