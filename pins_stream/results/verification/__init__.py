"""Recheck a result by brute force.

Nothing here comes from `geometry` or `solver`, on purpose: a mistake in their pruning or their costs
cannot hide itself. Costs are SciPy's `cdist`, or the stored matrix's own entries.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pins_stream.base.errors import InputError
from pins_stream.base.metrics import METRICS
from pins_stream.base.result import Result
from pins_stream.results.verification.formulas import Formula
from pins_stream.results.verification.pairs import ListedPairs, MatrixPairs, PointPairs
from pins_stream.results.verification.verdict import Verdict, judge
from pins_stream.storage.datasets import Dataset

Report = Callable[[float], None] | None


def verify_datasets(
    result: Result, source: Dataset, target: Dataset, threads: int = 1, report: Report = None
) -> Verdict:
    """Check a result for two sets of points or grids. `report` hears the share of pairs done."""
    if result.metric == "matrix":
        raise InputError("this result was solved for a cost matrix: give that matrix with --cost")
    if result.metric not in METRICS:
        raise InputError("this result was solved with a Python function: give its costs with --cost")
    pairs = PointPairs(source, target, Formula(result.metric, result.power or 1), threads, report)
    a, b = (side.data[...].ravel() if side.kind == "grid" else side.weights for side in (source, target))
    return judge(result, pairs, a, b)


def verify_costs(
    result: Result,
    costs: Any,
    a: np.ndarray | None = None,
    b: np.ndarray | None = None,
    threads: int = 1,
    report: Report = None,
) -> Verdict:
    """Check a result for a cost matrix: anything sliceable, or a sparse matrix of the allowed pairs."""
    pairs = ListedPairs(costs) if sparse.issparse(costs) else MatrixPairs(costs, threads, report)
    return judge(result, pairs, a, b)
