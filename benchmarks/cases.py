"""The problems that solvers are compared on, each written to files that every solver reads.

A case is named `KIND[:SIZE[:METRIC]]`, where KIND is one of

    CLASS              a DOTmark class, from image 1001 to image 1002
    CLASS+OTHER        from image 1001 of one class to 1002 of another. Either may end in .flip or .transpose
    field              two smooth random images
    cloudD             Gaussian against uniform points in D dimensions
    matrix             uniform random costs
    a kind of `kinds`  which has its own metric, and which each solver's process makes for itself
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np
import zarr

from benchmarks import kinds
from benchmarks.problems import cloud

# Clouds of this many dimensions are single precision, like the embeddings that they stand for.
SINGLE_FROM = 1000
MATRIX_CHUNK = 1000
TURNS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"flip": np.flipud, "transpose": np.transpose}


class Case(NamedTuple):
    kind: str
    size: int
    metric: str = "sqeuclidean"

    @classmethod
    def named(cls, name: str) -> "Case":
        kind, size, *metric = name.split(":") if ":" in name else (name, "0")
        return cls(kind, int(size), *metric)

    @property
    def form(self) -> str:
        if self.kind in (*kinds.GENERATED, *kinds.REAL):
            return "kind"
        return "matrix" if self.kind == "matrix" else "points" if self.kind.startswith("cloud") else "grid"

    @property
    def points(self) -> int:
        return self.size**2 if self.form == "grid" else self.size

    @property
    def is_dotmark(self) -> bool:
        return self.form == "grid" and self.kind != "field"

    def files(self, scratch: Path, dotmark: Path | None) -> list[Path]:
        """The source and the target, or the matrix, made on first use."""
        if self.is_dotmark:
            assert dotmark is not None
            source, _, target = self.kind.partition("+")
            images = (source, 1001), (target or source, 1002)
            return [
                _image(name, f"data{self.size}_{number}.csv", scratch, dotmark) for name, number in images
            ]
        ends = ["c.zarr"] if self.form == "matrix" else ["x.npy", "y.npy"]
        paths = [scratch / f"{self.kind}-{self.size}-{end}" for end in ends]
        if not paths[-1].exists():
            self._write(paths)
        return paths

    def _write(self, paths: list[Path]) -> None:
        if self.form == "matrix":  # with Zarr's default compression, as a user would store it
            shape, chunks = (self.size, self.size), (MATRIX_CHUNK, MATRIX_CHUNK)
            stored = zarr.create_array(paths[0], shape=shape, chunks=chunks, dtype="float64")
            da.store(da.random.default_rng(0).random(shape, chunks=chunks), stored, lock=False)  # type: ignore[arg-type]
            return
        random = np.random.default_rng(0)
        for path, kind in zip(paths, ("normal", "uniform"), strict=True):
            if self.form == "grid":
                np.save(path, _field(self.size, random))
            else:
                dim = int(self.kind.removeprefix("cloud"))
                np.save(
                    path, cloud(kind, self.size, dim, random).astype("f4" if dim >= SINGLE_FROM else "f8")
                )


def _image(name: str, file: str, scratch: Path, dotmark: Path) -> Path:
    folder, _, turn = name.partition(".")
    if not turn:
        return dotmark / folder / file
    if not (path := scratch / f"{name}-{file}").exists():
        np.savetxt(path, TURNS[turn](np.loadtxt(dotmark / folder / file, delimiter=",")), "%d", ",")
    return path


def _field(side: int, random: np.random.Generator) -> np.ndarray:
    """A Matérn random field, cut from a periodic one of twice the side and raised to be non-negative."""
    waves = np.fft.fftfreq(2 * side, 1 / (2 * side))
    noise = np.fft.fft2(random.normal(size=(2 * side, 2 * side)))
    image = np.fft.ifft2(noise / (9 + waves[:, None] ** 2 + waves**2)).real[:side, :side]
    return image - image.min()
