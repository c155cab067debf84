"""A supervised child for the tests: it does what the request names."""

import os
import subprocess
import sys
import time

from pins_stream.memory.supervised import serve

MiB = 1 << 20
HOLD = "import time; block = b'x' * ({} << 20); time.sleep(60)"


def handle(request, send):
    block = b"x" * (request.get("touch", 0) * MiB)
    match request.get("then"):
        case "free":
            del block
        case "sleep":
            send({"event": "sleeping"})
            time.sleep(60)
        case "spin":  # without ever letting another thread run
            send({"event": "sleeping"})
            sum(range(10**12))
        case "spawn":
            grandchild = subprocess.Popen([sys.executable, "-c", HOLD.format(request["grandchild"])])
            send({"event": "spawned", "pid": grandchild.pid})
            grandchild.wait()
        case "reserve":
            bytes(os.cpu_count() << 31)
        case "raise":
            raise KeyError("a bug")
        case "abort":
            os.kill(os.getpid(), 9)
        case "print":
            print("not a message\n" * 100_000, flush=True)
    return {"environment": dict(os.environ)}


if __name__ == "__main__":
    serve(handle)
