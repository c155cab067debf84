import pytest

pytest.register_assert_rewrite("service_support")

from service_support import server_in  # noqa: E402


@pytest.fixture(scope="session")
def store_root(tmp_path_factory):
    return tmp_path_factory.mktemp("stores")


@pytest.fixture(scope="session")
def server(tmp_path_factory, store_root):
    """Shared, so a test must leave nothing running on it."""
    flags = ("--capacity", "1GiB", "--max-running", "4", "--store-root", str(store_root))
    with server_in(tmp_path_factory.mktemp("server"), *flags) as process:
        yield process


@pytest.fixture(scope="session")
def strict_server(tmp_path_factory):
    """With a token and tight limits."""
    flags = (
        "--max-upload",
        "1MiB",
        "--upload-budget",
        "96MiB",
        "--max-queue",
        "2",
        "--max-running",
        "1",
        "--allowed-host",
        "pins.example",
    )
    with server_in(tmp_path_factory.mktemp("strict"), *flags, token="open-sesame") as process:
        yield process


@pytest.fixture(scope="session")
def victim(tmp_path_factory):
    """To be stopped and killed. A test must leave it running."""
    with server_in(tmp_path_factory.mktemp("victim"), "--max-running", "1") as process:
        yield process
