from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--dotmark", type=Path, help="a DOTmark folder, with optima.csv and a folder per class")


@pytest.fixture(scope="session")
def dotmark(request):
    return (request.config.getoption("--dotmark") or pytest.skip("no --dotmark folder was given")).resolve()
