"""Run the Dockerfile's own commands without Docker: install, warm up, start, check health, solve a job.

The image's folders are moved into a temporary one. Everything after USER runs as a user other than
root. Started by root, the server also gets a read-only root, in a mount namespace of its own.
FROM and the commands before USER are not run. A second job runs on the Compose file's Dask commands.
"""

import json
import os
import re
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import yaml
from dockerfile_parse import DockerfileParser

REPOSITORY = Path(__file__).resolve().parent.parent
IMAGE_FOLDERS = re.compile(r"(?<![\w./])(/opt/pins|/data)\b")
# The system's Python stands in for the base image's, since root's own may be out of the user's reach.
BASE_PATH = "/usr/local/bin:/usr/bin:/bin"
# Only a bound on a hang: the log says whether the kernels were compiled again.
START_SECONDS = 60
# The volume stays writable as a mount of its own. Only this namespace sees the change.
READ_ONLY_ROOT = 'mount --bind "$0" "$0" && mount -o remount,bind,ro / && cd "$0" && exec "$@"'


class Image:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.user: list[str] | None = None  # the command prefix that becomes the image's user
        self.owner = ""
        self.folder = root
        self.commands: dict[str, list[str]] = {}
        self.environment = {"PATH": BASE_PATH, "HOME": self.moved("/data"), "LANG": "C.UTF-8"}

    def moved(self, text: str) -> str:
        return IMAGE_FOLDERS.sub(lambda match: f"{self.root}{match[1]}", text)

    def build(self) -> None:
        for folder in ("/opt/pins/source", "/data"):
            Path(self.moved(folder)).mkdir(parents=True)
        with (REPOSITORY / "Dockerfile").open("rb") as file:
            steps = DockerfileParser(fileobj=file).structure
        for step in steps:
            self._do(step["instruction"], self.moved(step["value"]))
        script = Path(self.commands["ENTRYPOINT"][-1])
        script.write_text(self.moved(script.read_text()))

    def _do(self, instruction: str, value: str) -> None:
        if instruction == "USER":
            uid, gid = value.split(":")
            assert int(uid) != 0, "the image runs as root"
            become = ["setpriv", f"--reuid={uid}", f"--regid={gid}", "--clear-groups"]
            self.user, self.owner = (become, value) if os.geteuid() == 0 else ([], "")
        elif instruction == "ENV":
            pairs = shlex.split(value.replace("$PATH", self.environment["PATH"]))
            self.environment.update(pair.split("=", 1) for pair in pairs)
        elif instruction == "WORKDIR":
            self.folder = Path(value)
        elif instruction == "COPY":
            *sources, destination = (word for word in value.split() if not word.startswith("--"))
            for source in (REPOSITORY / name for name in sources):
                if source.is_dir():
                    shutil.copytree(
                        source, self.folder / destination, ignore=shutil.ignore_patterns("__pycache__")
                    )
                else:
                    shutil.copy(source, self.folder / destination)
        elif instruction == "RUN" and self.user is not None:
            if self.owner:
                subprocess.run(["chown", "-R", self.owner, self.root], check=True)
            print(f"RUN {value}", flush=True)
            self.run(["sh", "-c", value], PIP_QUIET="1", **index_settings()).check_returncode()
        elif instruction in ("ENTRYPOINT", "CMD", "HEALTHCHECK"):
            self.commands[instruction] = json.loads(value[value.index("[") :])

    def run(
        self, command: list[str], capture: bool = False, **variables: str
    ) -> subprocess.CompletedProcess[str]:
        assert self.user is not None, "the Dockerfile has no USER"
        environment = self.environment | variables
        return subprocess.run(
            [*self.user, *command], cwd=self.folder, env=environment, capture_output=capture, text=True
        )

    def start(self, command: list[str], confinement: list[str], **variables: str) -> subprocess.Popen[str]:
        command, environment = [*confinement, *(self.user or ()), *command], self.environment | variables
        return subprocess.Popen(command, cwd=self.folder, env=environment, stderr=subprocess.PIPE, text=True)

    def confinement(self) -> list[str]:
        """A command prefix that leaves only the volume writable, as far as this user can."""
        subprocess.run(["chmod", "-R", "a-w", self.moved("/opt/pins")], check=True)
        prefix = ["unshare", "--mount", "sh", "-c", READ_ONLY_ROOT, self.moved("/data")]
        if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
        print("No mount namespace can be made here, so only the image's own files are read-only.")
        return []


def index_settings() -> dict[str, str]:
    """How this machine's pip reaches its packages, as a builder's would be told."""
    return {
        name: value for name, value in os.environ.items() if re.match(r"PIP_|SSL_|\w+_proxy$", name, re.I)
    }


def free_port() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return str(probe.getsockname()[1])


@contextmanager
def serving(image: Image, confinement: list[str], **variables: str) -> Iterator[None]:
    """The image's start command, from when its health check passes."""
    health = image.commands["HEALTHCHECK"]
    assert image.run(health, capture=True).returncode, "healthy with no server"
    server = image.start(image.commands["ENTRYPOINT"] + image.commands["CMD"], confinement, **variables)
    try:
        deadline = time.monotonic() + START_SECONDS
        while image.run(health, capture=True).returncode:
            assert server.poll() is None and time.monotonic() < deadline, "the server did not become healthy"
            time.sleep(0.5)
        yield
    finally:
        server.terminate()
        print(log := server.communicate()[1], end="")
    assert server.returncode == 0, f"the server exited with {server.returncode}"
    assert all(line.startswith("{") for line in log.splitlines()), "the entrypoint complained"
    assert '"compiling"' not in log, "the server compiled its kernels again"


@contextmanager
def compose_cluster(image: Image) -> Iterator[str]:
    """One scheduler and one worker, by Compose's commands but on loopback. Gives the address."""
    services = yaml.safe_load((REPOSITORY / "deploy" / "compose.yaml").read_text())["services"]
    port = free_port()
    with ExitStack() as running:
        for service in (services["scheduler"], services["worker"]):
            words = [
                word.replace("scheduler:", "127.0.0.1:").replace("8786", port) for word in service["command"]
            ]
            process = image.start([*service["entrypoint"], *words, "--host", "127.0.0.1"], [])
            running.callback(process.communicate)
            running.callback(process.terminate)
        yield f"tcp://127.0.0.1:{port}"


def rehearse(image: Image) -> None:
    confinement = image.confinement()
    refused = image.run(image.commands["ENTRYPOINT"] + image.commands["CMD"], capture=True)
    assert refused.returncode == 2 and "token" in refused.stderr, f"without a token: {refused.stderr}"

    port = free_port()
    image.environment |= {
        "PINS_STREAM_HOST": "127.0.0.1",
        "PINS_STREAM_PORT": port,
        "PINS_STREAM_TOKEN": secrets.token_hex(),
        "PINS_STREAM_URL": f"http://127.0.0.1:{port}",
    }
    with serving(image, confinement):
        solve_a_translation(image)
    with compose_cluster(image) as address, serving(image, confinement, PINS_STREAM_SCHEDULER=address):
        assert solve_a_translation(image)["worker_rss_bytes"], "no worker took part"


def solve_a_translation(image: Image) -> dict[str, Any]:
    """Moving every point by (3, 4) costs 25."""
    for name, (right, up) in (("source.csv", (0, 0)), ("target.csv", (3, 4))):
        rows = (f"{k % 37 + right},{k * k % 101 + up}\n" for k in range(2000))
        (image.folder / name).write_text("x,y\n" + "".join(rows))
    command = ["pins-stream", "submit", "source.csv", "target.csv", "--memory-budget", "512MiB", "--json"]
    done = image.run(command, capture=True)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["status"] == "optimal" and abs(result["value"] - 25) < 1e-8, result
    return result


def main() -> int:
    with tempfile.TemporaryDirectory(prefix="pins-image-") as root:
        image = Image(Path(root))
        image.build()
        rehearse(image)
    print("ok -- the image's commands install, start and solve as a user other than root")
    return 0


if __name__ == "__main__":
    sys.exit(main())
