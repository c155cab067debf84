"""Start a module in a new interpreter that sees the same packages as this one."""

import os
import subprocess
import sys
from collections.abc import Mapping
from typing import Any


def start_module(module: str, variables: Mapping[str, str], **options: Any) -> subprocess.Popen[bytes]:
    """Run `python -m module` with `variables` added to the environment. `options` go to `Popen`."""
    # -P and PYTHONPATH give the child this process's modules, not those of the working folder.
    path = os.pathsep.join(entry for entry in sys.path if entry)
    environment = {**os.environ, **variables, "PYTHONPATH": path}
    return subprocess.Popen([sys.executable, "-P", "-m", module], env=environment, **options)
