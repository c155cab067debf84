"""Inputs of which only the size is known, for estimates."""

from pins_stream.storage.datasets import DatasetInfo
from pins_stream.storage.metadata import CHUNK_BYTES


def imagined(m: int, n: int, dim: int | None = None) -> list[DatasetInfo]:
    """Points, or without `dim` a cost matrix, as they would be stored: in full chunks."""
    kind, shapes = ("points", [(m, dim), (n, dim)]) if dim else ("matrix", [(m, n)])
    return [DatasetInfo(kind, shape, "float64", CHUNK_BYTES, "") for shape in shapes]
