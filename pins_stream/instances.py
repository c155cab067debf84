"""The paper's test problems: random assignment, tiled MNIST digits and DOTmark images.

Each is scaled, as in the paper, so that its costs lie in [0, 1]. Points are scaled rather than costs,
so none but the random one holds an m-by-n array.
"""

from __future__ import annotations

import gzip
import math
import os
import struct
import zlib
from numbers import Integral
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from pins_stream import api
from pins_stream.base.errors import InputError
from pins_stream.base.result import Result
from pins_stream.problem.coercion import grid_points
from pins_stream.readers.loading import load

__all__ = ["Instance", "dotmark", "random_assignment", "read_mnist", "tiled_mnist"]

DIGIT_SIDE = 28
_IDX_IMAGES = b"\x00\x00\x08\x03"  # unsigned bytes, in three dimensions
_GZIP = b"\x1f\x8b"


class Instance(NamedTuple):
    """Weights `a` (m,) and `b` (n,), with `costs` (m, n) or with points `x` (m, 2) and `y` (n, 2)."""

    a: np.ndarray
    b: np.ndarray
    costs: np.ndarray | None = None
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    metric: str = "sqeuclidean"

    def solve(self, **keywords: Any) -> Result:
        """`solve` or `solve_matrix`, with any of their keywords."""
        if self.costs is not None:
            return api.solve_matrix(self.costs, self.a, self.b, **keywords)
        return api.solve(self.x, self.y, self.a, self.b, self.metric, **keywords)


def random_assignment(n: int, seed: int = 0) -> Instance:
    """Independent costs, uniform on [0, 1], between n sources and n targets of equal weight."""
    _require_count(n, "n")
    return Instance(np.full(n, 1 / n), np.full(n, 1 / n), np.random.default_rng(seed).random((n, n)))


def tiled_mnist(
    path: str | os.PathLike[str], tiles: int, seed: int = 0, metric: str = "euclidean"
) -> Instance:
    """Two images, each of `tiles` by `tiles` different digits drawn from a file, without their empty pixels.

    Pixel coordinates are divided by the greatest distance from a source to a target.
    """
    _require_count(tiles, "tiles")
    digits = read_mnist(path)
    if len(digits) < 2 * tiles**2:
        raise InputError(
            f"two images of {tiles} x {tiles} need {2 * tiles**2} digits: {path} has {len(digits)}"
        )
    chosen = digits[np.random.default_rng(seed).choice(len(digits), (2, tiles, tiles), replace=False)]
    images = chosen.transpose(0, 1, 3, 2, 4).reshape(2, tiles * DIGIT_SIDE, tiles * DIGIT_SIDE)
    if not images.any(axis=(1, 2)).all():
        raise InputError(f"the digits drawn from {path} are blank")
    x, y = (np.argwhere(image).astype(np.float64) for image in images)
    a, b = (image[image > 0] / image.sum() for image in images)
    scale = cdist(_outline(x), _outline(y)).max() or 1.0
    return Instance(a, b, x=x / scale, y=y / scale, metric=metric)


def dotmark(folder: str | os.PathLike[str], name: str, size: int, pair: tuple[int, int] = (1, 2)) -> Instance:
    """Two images of one class, from files such as `GRFsmooth/data32_1001.csv`.

    The cost is the squared distance in pixels divided by its greatest value, `2 * (size - 1) ** 2`.
    """
    _require_count(size, "size")
    images = []
    for number in pair:
        path = Path(folder, name, f"data{size}_{1000 + number}.csv")
        image = np.asarray(load(path, kind="grid").data[...], dtype=np.float64)
        if image.shape != (size, size):
            raise InputError(f"{path} has shape {image.shape}, not {(size, size)}")
        images.append(image.ravel() / image.sum())
    points = grid_points((size, size)) / (math.sqrt(2) * max(size - 1, 1))
    return Instance(images[0], images[1], x=points, y=points)


def read_mnist(path: str | os.PathLike[str]) -> np.ndarray:
    """(count, 28, 28) digits from an IDX file or a CSV table, either of which may be gzipped.

    A table has a digit a line, with an optional header and an optional label before or after the pixels.
    """
    try:
        with open(path, "rb") as file:
            compressed = file.read(len(_GZIP)) == _GZIP
        stream: Any = gzip.open(path) if compressed else open(path, "rb")  # noqa: SIM115
        with stream:
            return (
                _idx_digits(stream) if stream.read(len(_IDX_IMAGES)) == _IDX_IMAGES else _csv_digits(stream)
            )
    except (OSError, ValueError, EOFError, struct.error, zlib.error) as error:
        raise InputError(f"cannot read {path} as MNIST images, in IDX or CSV: {error}") from error


def _idx_digits(stream: IO[bytes]) -> np.ndarray:
    count, *sides = struct.unpack(">III", stream.read(12))
    if sides != [DIGIT_SIDE, DIGIT_SIDE]:
        raise ValueError(f"its images are {sides[0]} x {sides[1]}, not {DIGIT_SIDE} x {DIGIT_SIDE}")
    pixels = np.frombuffer(stream.read(), np.uint8)
    if len(pixels) != count * DIGIT_SIDE**2:
        raise ValueError(f"it announces {count} images but holds {len(pixels)} pixels")
    return pixels.reshape(count, DIGIT_SIDE, DIGIT_SIDE)


def _csv_digits(stream: IO[bytes]) -> np.ndarray:
    stream.seek(0)
    first = stream.readline()
    if first.count(b",") + 1 not in (DIGIT_SIDE**2, DIGIT_SIDE**2 + 1):
        raise ValueError(f"a line needs {DIGIT_SIDE**2} pixels and at most a label")
    if not first.lstrip(b'" \xef\xbb\xbf')[:1].isalpha():
        stream.seek(0)
    table = np.loadtxt(stream, np.float32, delimiter=",", ndmin=2, encoding="utf-8-sig")
    if table.shape[1] > DIGIT_SIDE**2:
        # Both corners of a digit are blank, so the label is the end that is not.
        table = table[:, 1:] if table[:, 0].sum() > table[:, -1].sum() else table[:, :-1]
    if not np.all((table >= 0) & (table < np.inf)):
        raise ValueError("a pixel is negative or not a finite number")
    return table.reshape(-1, DIGIT_SIDE, DIGIT_SIDE).astype(np.float64)


def _outline(points: np.ndarray) -> np.ndarray:
    """The first and last pixel of each row, among which are the two farthest from anywhere."""
    starts = np.flatnonzero(np.diff(points[:, 0], prepend=-1))
    return points[np.concatenate([starts, starts - 1])]


def _require_count(value: int, name: str) -> None:
    if not isinstance(value, Integral) or value < 1:
        raise InputError(f"{name} must be a positive whole number, not {value!r}")
