from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pins_stream.base.options import checked
from pins_stream.base.progress import Checkpoints

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--dotmark", type=Path, help="a DOTmark folder, with optima.csv and a folder per class")


def pytest_make_parametrize_id(val, argname):
    """A file's bytes may hold the time, and every worker must give a test the same name."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def dotmark(request):
    return (request.config.getoption("--dotmark") or pytest.skip("no --dotmark folder was given")).resolve()


@pytest.fixture
def resumable():
    """`solve_matrix` as a job runs it: saving its states, or starting from one."""
    from pins_stream.problem.contents import as_input
    from pins_stream.problem.definition import Problem
    from pins_stream.solver import session

    def solve(C, a=None, b=None, save=None, resume=None, **options):
        problem = Problem((as_input(C, "matrix", "C"),), checked(options), (a, b))
        return session.solve(problem, checkpoints=Checkpoints(save, resume))

    return solve


@pytest.fixture(scope="session")
def s3():
    """A loopback S3 server with s3://bucket. `s3.files` is its file system; see `stores.Unreliable`."""
    from stores import s3_server

    with s3_server() as server:
        yield server
