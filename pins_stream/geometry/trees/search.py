"""The scan that prunes with a tree. It bounds a node's children, and costs a leaf's points, by lanes."""

from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.lanes import LANES, filled, first_lane, load, store
from pins_stream.base.metrics import L2, SQUARED, Form
from pins_stream.geometry.distances import accumulate, complete, cost
from pins_stream.geometry.shortlist import (
    ENTRY,
    LOG_UNIFORM,
    ROW,
    RUN,
    begin,
    capacity,
    draws_at,
    emit,
    offer_drawn,
    reach,
)
from pins_stream.geometry.support import Query, Support
from pins_stream.geometry.trees.bounds import bounds, fit
from pins_stream.geometry.trees.boxes import ABSENT
from pins_stream.geometry.trees.kdtree import LEAF, Tree

_SLACK = 1e-12  # lets the guesses pass the very limit that they set
_TIE = 1e-15  # the rounding error of a bound
# A crowded row starts from the last one's cutoff plus so much noise, which lets in half as many again.
_HEADROOM = 0.4
_WAITING = np.dtype([("bound", "f8"), ("child", "i8")])
_EUCLIDEAN = Form(L2, 1.0)
_DRAWS = np.append(LOG_UNIFORM, np.zeros(LANES))


class Columns(NamedTuple):
    """A tree and a potential on its points, ready to be searched."""

    tree: Tree
    g: np.ndarray  # (n + LANES,)
    fits: np.ndarray

    @classmethod
    def fitted(cls, form: Form, tree: Tree, g: np.ndarray) -> "Columns":
        g = np.append(g, np.zeros(LANES))
        return cls(tree, g, fit(form, tree, g))


class _Work(NamedTuple):
    row: np.ndarray  # (1,) ROW
    entries: np.ndarray  # ENTRY
    stack: np.ndarray  # _WAITING
    lanes: np.ndarray  # (LANES,)
    draws: np.ndarray


def scan_rows(form: Form, x: np.ndarray, first: int, columns: Columns, query: Query) -> Support:
    """Scan the block `x`, whose first row has the index `first`."""
    out, stack = (
        Support.empty(len(x), len(x) * query.cap),
        np.empty(LANES * (columns.tree.depth + 1), _WAITING),
    )
    work = _Work(np.zeros(1, ROW), np.zeros(capacity(query.cap), ENTRY), stack, np.empty(LANES), _DRAWS)
    _scan(form, x, first, columns, query, work, out)
    return out.trimmed()


@subroutine
def lane_costs(form: Form, dim: int, x: np.ndarray, i: int, y: Tree, start: int) -> Any:
    """The costs from point i to the lanes of `y` that begin at `start`."""
    total = filled(0.0)
    for c in range(dim):
        total = accumulate(form.norm, total, x[i, c] - load(y.across, c * y.across.shape[1] + start))
    return complete(form, total)


@subroutine
def _push_children(found: Any, node: int, limit: float, columns: Columns, work: _Work, top: int) -> int:
    """Stack the children whose bounds are within the limit, with the most promising on top."""
    store(work.lanes, 0, found)
    bits, stack, base, best = found <= limit, work.stack, top, top
    while bits:
        lane = first_lane(bits)
        bits &= bits - 1
        stack[top].bound, stack[top].child = work.lanes[lane], node * LANES + lane
        best = (
            top
            if work.lanes[lane] < stack[best].bound and columns.tree.children[node, lane].split != ABSENT
            else best
        )
        top += columns.tree.children[node, lane].split != ABSENT
    if top > base:
        p, q = stack[best], stack[top - 1]
        p.bound, p.child, q.bound, q.child = q.bound, q.child, p.bound, p.child
    return top


@subroutine
def _read_leaf(
    form: Form,
    dim: int,
    x: np.ndarray,
    i: int,
    shift: int,
    leaf: Any,
    limit: float,
    columns: Columns,
    query: Query,
    work: _Work,
) -> float:
    """Offer the leaf's points that the row could keep, and return its limit afterwards."""
    row = work.row[0]
    for start in range(np.int64(leaf.start), np.int64(leaf.stop), LANES):
        costs = lane_costs(form, dim, x, i, columns.tree, start)
        reduced = costs - load(columns.g, start)
        bits = (reduced <= limit) & ((1 << min(leaf.stop - start, LANES)) - 1)
        if not bits:
            continue
        at = (shift + start) & (len(work.draws) - LANES - RUN - 1)
        keys = reduced + query.noise * load(work.draws, at)
        bits &= (keys <= row.cutoff) | (reduced <= row.nearest[0])
        store(work.lanes, 0, costs)
        while bits:
            lane = first_lane(bits)
            bits &= bits - 1
            value = (
                cost(form, x, i, columns.tree.points, start + lane, dim) if form.radius else work.lanes[lane]
            )
            offer_drawn(row, work.entries, start + lane, value, work.draws[at + lane], columns.g, query)
        limit = min(limit, reach(row, query))
    return limit


@subroutine
def _search(
    form: Form,
    dim: int,
    x: np.ndarray,
    i: int,
    shift: int,
    limit: float,
    columns: Columns,
    query: Query,
    work: _Work,
) -> None:
    """Offer row i every entry whose reduced cost is within `limit` and within its reach."""
    row, only_least, node, top = work.row[0], query.width == 0 and query.fewest == 1, np.int64(0), np.int64(0)
    while True:
        if node >= 0:
            top = _push_children(
                bounds(form, dim, x, i, columns.tree, columns.fits, node), node, limit, columns, work, top
            )
        if not top:
            return
        top, node = top - 1, np.int64(LEAF)
        waiting = work.stack[top]
        # Where only the minimum is wanted, a child that can at best tie with it is of no use.
        tie = row.nearest[0] - _TIE * (abs(row.nearest[0]) + abs(row.cost)) if only_least else np.inf
        if waiting.bound > limit or waiting.bound > tie:
            continue
        child = columns.tree.children[waiting.child // LANES, waiting.child % LANES]
        node = np.int64(child.split)
        if node == LEAF:
            limit = _read_leaf(form, dim, x, i, shift, child, limit, columns, query, work)


@subroutine
def _guesses(
    form: Form, dim: int, x: np.ndarray, i: int, columns: Columns, query: Query, out: Support
) -> tuple[float, float]:
    """From the last row's entries, a limit on this row's reduced costs and a cutoff for its sample."""
    g, last = columns.g, np.int64(out.starts[max(i - 1, 0)])
    if last + query.fewest > out.starts[i]:
        return np.inf, np.inf
    low, high = np.inf, -np.inf
    for k in range(last, last + query.fewest):
        guess = cost(form, x, i, columns.tree.points, out.cols[k], dim) - g[out.cols[k]]
        low, high = min(low, guess), max(high, guess)
    limit, span = max(low + query.width, high), out.cutoffs[i - 1] - out.minima[i - 1]
    cutoff = low + span + _HEADROOM * query.noise if query.noise > 0 and span < query.width / 2 else np.inf
    return limit + _SLACK * (abs(limit) + abs(g[out.cols[last]])), cutoff


@subroutine
def _scan_each(
    form: Form, dim: int, x: np.ndarray, first: int, columns: Columns, query: Query, work: _Work, out: Support
) -> None:
    row = work.row[0]
    for i in range(len(x)):
        limit, cutoff = _guesses(form, dim, x, i, columns, query, out)
        while True:
            begin(row)
            row.cutoff = cutoff
            _search(form, dim, x, i, draws_at(first + i, 0), limit, columns, query, work)
            if row.nearest[0] == np.inf and limit < np.inf:  # rounding ruled out even the guesses
                limit = np.inf
            elif cutoff == np.inf or 3 * row.count >= 2 * query.cap:
                break
            cutoff = np.inf
        emit(row, work.entries, columns.g, query, out, i)


@kernel
def _scan(
    form: Form, x: np.ndarray, first: int, columns: Columns, query: Query, work: _Work, out: Support
) -> None:
    # Constant arguments remove the branches on the form, and unroll the loops over axes.
    dim = x.shape[1]
    if form == SQUARED and dim == 2:
        _scan_each(SQUARED, np.int64(2), x, first, columns, query, work, out)
    elif form == SQUARED and dim == 3:
        _scan_each(SQUARED, np.int64(3), x, first, columns, query, work, out)
    elif form == _EUCLIDEAN and dim == 2:
        _scan_each(_EUCLIDEAN, np.int64(2), x, first, columns, query, work, out)
    elif form[:2] == _EUCLIDEAN[:2] and dim == 3:  # in space, or on the globe
        _scan_each(Form(L2, 1.0, form.radius), np.int64(3), x, first, columns, query, work, out)
    else:
        _scan_each(form, dim, x, first, columns, query, work, out)
