import pytest

import pins_stream as ps
from pins_stream.readers.importing import import_file
from pins_stream.storage.read_options import ReadOptions


@pytest.fixture
def load(tmp_path):
    """`ps.load` of a file with this content."""

    def load(content, name="a.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ps.load(tmp_path / name, **options)

    return load


@pytest.fixture
def as_upload(tmp_path):
    """A file imported under the rules for uploads."""

    def as_upload(path, **options):
        return import_file(path, tmp_path / "uploaded", ReadOptions(**options), "upload", untrusted=True)

    return as_upload
