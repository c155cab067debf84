"""The process that jobs are forked from. It loads the solver, sees no user's data, and has one thread.

Its standard input is a socket. The first message names a scratch folder. Each later one names a module,
carries the descriptors of a new child, and is answered with its id. It ends when the socket closes.
"""

import gc
import os
import socket
import sys
import tempfile
import traceback
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from pins_server.jobs.warm import MESSAGE_BYTES, PING
from pins_stream.base.kernel_cache import kernels_ready
from pins_stream.memory import libraries
from pins_stream.memory.sizes import GiB
from pins_stream.memory.supervised import serve
from pins_stream.runner.child import main as child
from pins_stream.runner.tasks import ImportTask, SolveTask, task_to_json
from pins_stream.storage.read_options import ReadOptions

STREAMS = 3
MOST_DESCRIPTORS = 16
# Sizes that reach the solver's routes for small and for large problems, and are too small to start threads.
REHEARSED_POINTS = (2, 400)


def rehearse(folder: Path, count: int) -> None:
    """Do a small job, which imports the modules and loads the kernels that most jobs need."""
    import numpy as np

    imports = []
    for seed, role in enumerate(("source", "target")):
        np.save(path := folder / f"{role}.npy", np.random.RandomState(seed).rand(count, 2))
        imports.append(ImportTask(str(path), str(folder / role), ReadOptions("points"), untrusted=True))
    task = SolveTask(
        str(folder / "source"),
        str(folder / "target"),
        imports=tuple(imports),
        out=str(folder / "result"),
        checkpoint_path=str(folder / "checkpoint"),
    )
    child.handle({"task": task_to_json(task), "context": {"budget": GiB}}, lambda message: None)


def fork(module: str, descriptors: list[int]) -> int:
    """Start a child by way of a go-between, whose exit hands it over to the server. Returns its id."""
    reading, writing = os.pipe()
    if (between := os.fork()) == 0:
        try:
            if (pid := os.fork()) == 0:
                os.close(reading)
                become_child(module, descriptors, writing)
            os.write(writing, b"%d" % pid)
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:  # closes once the child has its own session
        answer = pipe.read()
    os.waitpid(between, 0)
    return int(answer)


def become_child(module: str, descriptors: list[int], in_session: int) -> NoReturn:
    try:
        os.setsid()
        for stream, descriptor in enumerate(descriptors[:STREAMS]):
            os.dup2(descriptor, stream)  # the first replaces the socket
            os.close(descriptor)
        os.close(in_session)
        serve(import_module(module).handle)
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def main() -> None:
    channel = socket.socket(fileno=sys.stdin.fileno())
    scratch = os.fsdecode(channel.recv(MESSAGE_BYTES))
    if not kernels_ready():
        sys.exit(1)  # compiling is for a process of its own
    libraries.start_llvm()  # before NumPy, while the process is small
    for count in REHEARSED_POINTS:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            rehearse(Path(folder), count)
    os.rmdir(scratch)
    libraries.trim()
    gc.freeze()  # or a fork's first collection would copy every page that holds an object
    while True:
        module, descriptors, _, _ = socket.recv_fds(channel, MESSAGE_BYTES, MOST_DESCRIPTORS)
        if not module:
            os._exit(0)
        channel.send(PING if module == PING else b"%d" % fork(module.decode(), descriptors))
        for descriptor in descriptors:
            os.close(descriptor)


if __name__ == "__main__":
    main()
