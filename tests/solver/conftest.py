from pathlib import Path

import pytest

from pins_stream.solver.small.calls import nothing_small


@pytest.fixture(autouse=True)
def general_solver(request):
    """The problems here are small only to be quick. Those under small/ and many/ take the compiled route."""
    if request.path.relative_to(Path(__file__).parent).parts[0] in ("small", "many"):
        yield
        return
    with nothing_small():
        yield
