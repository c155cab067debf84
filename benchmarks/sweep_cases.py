"""The seeded cases of the memory sweep, and their files."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zarr
from scipy import sparse

from benchmarks import kinds
from benchmarks.problems import CLOUDS, METRICS, cloud

DOTMARK_CLASSES = (
    *("CauchyDensity", "ClassicImages", "GRFmoderate", "GRFrough", "GRFsmooth"),
    *("LogGRF", "LogitGRF", "MicroscopyImages", "Shapes", "WhiteNoise"),
)
MATRICES = ("matrix", "ones", "ties", "products")
# Kinds of `benchmarks.kinds` take this prefix, since some share a name with a cloud.
WORKLOAD = "workload "
COUNT = 240


class Case(NamedTuple):
    kind: str  # a cloud, a matrix, a DOTmark class, "grid", "sphere", or a workload
    m: int
    n: int
    dim: int = 2
    metric: str = "sqeuclidean"  # a workload has its own
    room: float = 1.0  # the budget, as a multiple of the floor
    flags: tuple[str, ...] = ()

    def __str__(self) -> str:
        has_metric = self.kind not in MATRICES and not self.kind.startswith(WORKLOAD)
        costs = f", d = {self.dim}, {self.metric}" * has_metric
        return " ".join([f"{self.kind} {self.m} x {self.n}{costs}", *self.flags])


class Folders(NamedTuple):
    """Where the real data is. Cases that need what is not given are left out."""

    dotmark: Path | None = None
    data: Path | None = None

    def suffice(self, case: Case) -> bool:
        if case.kind in DOTMARK_CLASSES:
            return self.dotmark is not None
        return self.data is not None or case.kind.removeprefix(WORKLOAD) not in set(kinds.REAL) - {"photos"}


EXTREMES = (
    Case("constant", 30_000, 20_000),
    Case("ones", 3000, 4000),
    Case("copies", 50_000, 50_000, 3),
    Case("normal", 3, 100_000),
    Case("matrix", 3, 100_000),
    Case("lattice", 10_000, 10_000, 3, "cityblock"),
    Case("normal", 40_000, 40_000),
    Case("normal", 8000, 8000, 20),
    Case("normal", 1500, 1500, 1000),
)


def all_cases() -> list[Case]:
    """`COUNT` cases, the same on every run."""
    cases, random = list(EXTREMES), np.random.default_rng(0)
    for name, metric in itertools.product(
        DOTMARK_CLASSES, ("sqeuclidean", "euclidean", "cityblock", "chebyshev")
    ):
        cases.append(Case(name, 128**2, 128**2, 2, metric))
    for kind, n in itertools.product((*kinds.GENERATED, *kinds.REAL), (2000, 6000)):
        cases.append(Case(WORKLOAD + kind, n, n))
    for metric, side in itertools.product(METRICS[:4], (48, 96)):
        cases.append(Case("grid", side**2, side**2, 2, metric))
    for metric in ("euclidean", "cityblock", "chebyshev", "great_circle"):
        cases += [Case("sphere", 5000, 4000, 2, metric, flags=("--power", power)) for power in ("1", "3")]
    drawn = itertools.cycle(itertools.product(METRICS, (*CLOUDS, *MATRICES)))
    return cases + [
        _sized(kind, metric, random) for metric, kind in itertools.islice(drawn, COUNT - len(cases))
    ]


def _sized(kind: str, metric: str, random: np.random.Generator) -> Case:
    dim = 0 if kind in MATRICES else int(random.choice([1, 2, 2, 3, 6, 16, 100]))
    most = 12_000 if 0 < dim <= 3 and kind != "clusters" else 4000
    m, n = (int(size) for size in np.exp(random.uniform(np.log(200), np.log(most), 2)))
    return Case(kind, m, n, dim, metric)


def write_inputs(case: Case, seed: int, folder: Path, real: Folders) -> list[str | Path]:
    """The words that name the case's problem on the command line. Each `Path` is a file or a store."""
    random = np.random.default_rng(seed)
    if case.kind in MATRICES:
        return ["--cost", _save_matrix(folder, _matrix(case, random), as_zarr=seed % 2 == 0)]
    if case.kind in DOTMARK_CLASSES:
        assert real.dotmark
        images = (real.dotmark / case.kind / f"data128_{number}.csv" for number in (1001, 1002))
        return [*images, "--as", "grid", "--metric", case.metric]
    if case.kind.startswith(WORKLOAD):
        return _save_keywords(folder, kinds.make(case.kind.removeprefix(WORKLOAD), case.m, seed, real.data))
    x, y = (_side(case, count, random) for count in (case.m, case.n))
    form = "grid" if case.kind == "grid" else "points"
    return _save_keywords(folder, {"x": x, "y": y, "metric": case.metric}, form)


def _side(case: Case, count: int, random: np.random.Generator) -> np.ndarray:
    if case.kind == "grid":  # few levels, so that masses tie as well as costs
        return random.integers(4, size=(round(count**0.5),) * 2).astype(float)
    if case.kind == "sphere":
        return random.uniform((-90, -180), (90, 180), (count, 2))
    return cloud(case.kind, count, case.dim, random)


def _matrix(case: Case, random: np.random.Generator) -> np.ndarray:
    if case.kind == "products":
        return np.outer(random.random(case.m), random.random(case.n))
    costs = random.random((case.m, case.n))
    return costs if case.kind == "matrix" else np.ceil(costs * (5 if case.kind == "ties" else 1))


def _save_matrix(folder: Path, costs: np.ndarray, as_zarr: bool) -> Path:
    if as_zarr:
        zarr.create_array(folder / "c.zarr", data=costs, chunks=(min(len(costs), 500), 500))
        return folder / "c.zarr"
    np.save(folder / "c.npy", costs)
    return folder / "c.npy"


def _save_keywords(folder: Path, keywords: kinds.Keywords, form: str = "points") -> list[str | Path]:
    if "cost" in keywords:
        sparse.save_npz(folder / "c.npz", keywords["cost"])
        return ["--cost", folder / "c.npz"]
    if callable(keywords.get("metric")):  # a command takes no function, but it has this one by name
        keywords = {side: np.rad2deg(keywords[side]).clip(-90, 90) for side in "xy"} | {
            "metric": "great_circle"
        }
    words: list[str | Path] = ["--as", form, "--metric", keywords.get("metric", "sqeuclidean")]
    for name, flag in (("x", []), ("y", []), ("a", ["--source-weights"]), ("b", ["--target-weights"])):
        if name in keywords:
            np.save(folder / f"{name}.npy", keywords[name])
            words += [*flag, folder / f"{name}.npy"]
    return words
