"""Run every example in the README and the docs: a page's blocks in order, in one scratch folder.

A page's Python blocks share one interpreter. Its shell blocks share one shell, so variables and
background commands last to the end of the page. `pins-stream serve` may be written with or without `&`:
either way the page goes on once the server answers. Port 8000 becomes a free one.
"""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LANGUAGES = {"python": "python", "py": "python", "sh": "sh", "bash": "sh", "shell": "sh"}
FENCE = re.compile(r"^(?P<indent> *)```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *```", re.M | re.S)
NOT_RUN = re.compile(r"<!-- not run: \S.* -->")
SERVE = re.compile(r"^((?:\w+=\S+ +)*pins-stream serve\b(?:[^\n&#\\]|\\\n|(?<=>)&)*)&?.*$", re.M)
# Only a hung example waits this long; it is no measure of speed.
PATIENCE_SECONDS = 600

# The page's interpreter runs each block that the shell names on one pipe, and answers on another.
INTERPRETER = """
import os, sys
scope = {"__name__": "__main__"}
with open(sys.argv[1]) as names, open(sys.argv[2], "w", buffering=1) as answers:
    for name in map(str.strip, names):
        with open(name + ".state") as state:
            folder, *variables = state.read().split("\\0")[:-1]
        os.chdir(folder)
        os.environ.update(variable.split("=", 1) for variable in variables)
        with open(name) as block:
            exec(compile(block.read(), name, "exec"), scope)
        print("done", file=answers)
"""
AWAIT_SERVER = """
import os, sys, time, psutil
server = psutil.Process(int(sys.argv[1]))
while not any(each.status == "LISTEN" for each in server.net_connections()):
    assert server.status() != "zombie", "the server ended"
    time.sleep(0.1)
"""


class Block(NamedTuple):
    language: str
    line: int
    code: str


def blocks_of(text):
    blocks = []
    for match in FENCE.finditer(text):
        above = text[: match.start()].splitlines()
        if match["language"] in LANGUAGES and not (above and NOT_RUN.fullmatch(above[-1].strip())):
            code = re.sub(f"(?m)^{match['indent']}", "", match["code"])
            blocks.append(Block(LANGUAGES[match["language"]], len(above) + 1, code))
    return blocks


def script_for(blocks, tools):
    """One shell script for a page, with its helper files in the folder `tools`."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    (tools / "interpreter.py").write_text(INTERPRETER)
    (tools / "await_server.py").write_text(AWAIT_SERVER)
    lines = [
        "set -eo pipefail",
        f"TOOLS={shlex.quote(str(tools))}",
        f"export PINS_STREAM_URL=http://127.0.0.1:{port}",
        'mkfifo "$TOOLS/names" "$TOOLS/answers"',
        'python "$TOOLS/interpreter.py" "$TOOLS/names" "$TOOLS/answers" &',
        'exec 8>"$TOOLS/names" 9<"$TOOLS/answers"; disown',
    ]

    def in_background(match):
        command = match[1] if "--port" in match[1] else f"{match[1]} --port {port}"
        return f'{command} &\npython "$TOOLS/await_server.py" $!'

    for language, line, code in blocks:
        code = re.sub(r"(127\.0\.0\.1:|localhost:|--port[ =])8000\b", rf"\g<1>{port}", code)
        lines.append(f"echo '--- the block at line {line}'")
        if language == "sh":
            lines.append(SERVE.sub(in_background, code))
        else:
            (tools / f"line_{line}.py").write_text("\n" * line + code)
            name = f'"$TOOLS/line_{line}.py"'
            lines.append(
                f"{{ printf '%s\\0' \"$PWD\"; env -0; }} >{name}.state; echo {name} >&8; read -r _ <&9"
            )
    return "\n".join(lines)


def run_page(text, folder):
    """The exit code and the output of a page's examples. Whatever they leave running is ended."""
    tools, scratch = folder / "tools", folder / "scratch"
    tools.mkdir()
    scratch.mkdir()
    for name, arguments in (("python", ""), ("python3", ""), ("pins-stream", "-m pins_stream")):
        (tools / name).write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {arguments} "$@"\n')
        (tools / name).chmod(0o755)
    path = os.pathsep.join([str(tools), str(Path(sys.executable).parent), os.environ["PATH"]])
    modules = os.pathsep.join([str(ROOT), str(ROOT / "server")])
    environment = os.environ | {"PATH": path, "PYTHONPATH": modules, "PYTHONUNBUFFERED": "1"}
    environment["XDG_DATA_HOME"] = str(folder / "data")
    with (folder / "output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-c", script_for(blocks_of(text), tools)],
            cwd=scratch,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            code = shell.wait(PATIENCE_SECONDS)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    return code, (folder / "output").read_text()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page.read_text())], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path):
    code, output = run_page(page.read_text(), tmp_path)
    assert code == 0, output


def test_blocks_share_state_in_order(tmp_path):
    page = (
        "```sh\nmkdir inner; cd inner; export WORD=one\n```\n"
        "```python\nimport os\nword = os.environ['WORD']\n```\n"
        "<!-- not run: it would fail -->\n```sh\nfalse\n```\n"
        "```json\n{}\n```\n"
        "- Listed:\n  ```python\n  with open('note', 'w') as note:\n      note.write(word + ' two')\n  ```\n"
        "```sh\ncat note\n```\n"
    )
    code, output = run_page(page, tmp_path)
    assert (code, output.splitlines()[-1]) == (0, "one two")


@pytest.mark.parametrize("block", ["sh\nfalse\ntrue", "sh\nfalse | cat", "python\nassert False"])
def test_a_failing_example_fails_its_page(tmp_path, block):
    code, output = run_page(f"```{block}\n```\n```sh\necho reached\n```\n", tmp_path)
    assert code != 0 and "reached" not in output
