"""The k-d order of a cloud, and the scan that prunes with it.

The tree is implicit. In k-d order, node k of the 4^level nodes on a level holds the points from
`k * n >> 2 * level` up to the next node's start. Node `o` has the children `4 * o + 1` to `4 * o + 4`.
"""

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.metrics import LINF, SQUARED, Form
from pins_stream.geometry.distances import accumulate, complete, cost, length, slope, steepness
from pins_stream.geometry.shortlist import ENTRY, ROW, begin, capacity, emit, offer, partition, reach
from pins_stream.geometry.support import Query, Support

# Leaves hold between a quarter of this and this many points; smaller ones cost more to bound than to read.
LEAF_POINTS = 24
_SLACK = 1e-12  # lets the guesses pass the very limit that they set
_TIE = 1e-15  # the rounding error of a bound
_STACK = 64  # three siblings wait per level

# A node is a row of floats: two for the whole, then five per axis. Over its points y = centre + z,
#     h(y) >= OFFSET + sum(SLOPE * z + CURVE * z^2)   and   h(y) >= LOWEST,
# where h = |z|^2 - g for the squared cost, and h = -g with no curve for a norm.
OFFSET, LOWEST, HEAD = 0, 1, 2
CENTRE, HALF, SLOPE, CURVE, REACH, AXIS = range(6)  # REACH is 1 / (2 * CURVE)
_FLATTEST = 1e-100


def kd_order(points: np.ndarray) -> np.ndarray:
    """(n,) the permutation that halves the cloud, again and again, across its widest axis."""
    entries = np.zeros(len(points), ENTRY)
    entries["col"] = np.arange(len(points))
    _sort(points, entries)
    return entries["col"].astype(np.int64)


@kernel
def _sort(points: np.ndarray, entries: np.ndarray) -> None:
    n, level = len(points), 0
    while (1 << level) < n:
        for k in range(1 << level):
            start, stop = (k * n) >> level, ((k + 1) * n) >> level
            if stop - start < 2:
                continue
            widest, axis = -1.0, 0
            for c in range(points.shape[1]):
                low, high = np.inf, -np.inf
                for q in range(start, stop):
                    value = points[entries[q].col, c]
                    low, high = min(low, value), max(high, value)
                if high - low > widest:
                    widest, axis = high - low, c
            for q in range(start, stop):
                entries[q].key = points[entries[q].col, axis]
            partition(entries, start, stop, ((2 * k + 1) * n) >> (level + 1))
        level += 1


def fit_nodes(form: Form, y: np.ndarray, g: np.ndarray) -> np.ndarray:
    """(nodes, HEAD + AXIS * d) the bounds on `g` over a cloud in k-d order."""
    depth = 0
    while len(y) > LEAF_POINTS << 2 * depth:
        depth += 1
    nodes = np.zeros((((4 << 2 * depth) - 1) // 3, HEAD + AXIS * y.shape[1]))
    _fit_levels(form, y, g, depth, nodes, np.empty(len(y)))
    return nodes


@subroutine
def _fit_axis(values: np.ndarray, h: np.ndarray, curved: bool, axis: np.ndarray) -> None:
    """Regress `h` on one coordinate and its square, and leave the remainder in `h`."""
    s1 = s2 = s3 = s4 = h0 = h1 = h2 = 0.0
    for q in range(len(h)):
        z, rest = values[q] - axis[CENTRE], h[q] - h[0]
        s1, s2, s3, s4 = s1 + z, s2 + z * z, s3 + z * z * z, s4 + z * z * z * z
        h0, h1, h2 = h0 + rest, h1 + rest * z, h2 + rest * z * z
    share = 1.0 / len(h)
    s11, s12, s22 = s2 - s1 * s1 * share, s3 - s1 * s2 * share, s4 - s2 * s2 * share
    h1, h2 = h1 - h0 * s1 * share, h2 - h0 * s2 * share
    determinant = s11 * s22 - s12 * s12
    curve = (s11 * h2 - s12 * h1) / determinant if curved and determinant > 1e-6 * s11 * s4 else 0.0
    curve = curve if _FLATTEST < curve < np.inf else 0.0
    gradient = (h1 - curve * s12) / s11
    gradient = gradient if abs(gradient) < np.inf else 0.0
    axis[SLOPE], axis[CURVE], axis[REACH] = gradient, curve, 0.5 / max(curve, _FLATTEST)
    for q in range(len(h)):
        z = values[q] - axis[CENTRE]
        h[q] -= z * (gradient + curve * z)


@subroutine
def _least(values: np.ndarray) -> float:
    least = np.inf
    for value in values:
        least = min(least, value)
    return least


@kernel
def _fit_levels(
    form: Form, y: np.ndarray, g: np.ndarray, depth: int, nodes: np.ndarray, work: np.ndarray
) -> None:
    """The fit only makes a bound tight. It holds because `OFFSET` is the least remainder."""
    n, dim = y.shape
    index = len(nodes)
    for level in range(depth, 0, -1):
        for k in range((1 << 2 * level) - 1, -1, -1):
            index -= 1
            start, stop = (k * n) >> 2 * level, ((k + 1) * n) >> 2 * level
            node, h = nodes[index], work[start:stop]
            for q in range(len(h)):
                h[q] = -g[start + q]
            node[LOWEST] = _least(h)
            for c in range(dim):
                at, values = HEAD + AXIS * c, y[start:stop, c]
                low, high = np.inf, -np.inf
                for value in values:
                    low, high = min(low, value), max(high, value)
                centre = node[at + CENTRE] = 0.5 * (low + high)
                node[at + HALF] = max(high - centre, centre - low)
                if form == SQUARED:
                    for q in range(len(h)):
                        h[q] += (values[q] - centre) ** 2
            for c in range(dim):
                _fit_axis(y[start:stop, c], h, form == SQUARED, node[HEAD + AXIS * c :])
            node[OFFSET] = _least(h)


@subroutine
def _bound(form: Form, x: np.ndarray, i: int, node: np.ndarray, dim: int) -> float:
    """A lower bound on `C_ij - g_j` over the node's points."""
    bound = node[OFFSET]
    if form == SQUARED:
        for c in range(dim):
            at = HEAD + AXIS * c
            p, half = x[i, c] - node[at + CENTRE], node[at + HALF]
            pull = 2 * p - node[at + SLOPE]
            z = min(max(pull * node[at + REACH], -half), half)
            bound += p * p + z * (node[at + CURVE] * z - pull)
        return bound
    to_centre = to_box = 0.0
    for c in range(dim):
        p = x[i, c] - node[HEAD + AXIS * c + CENTRE]
        to_centre = accumulate(form.norm, to_centre, p)
        to_box = accumulate(form.norm, to_box, max(abs(p) - node[HEAD + AXIS * c + HALF], 0.0))
    distance, rate = length(form, to_centre), steepness(form, to_centre)
    bound += complete(form, to_centre)
    for c in range(dim):  # a convex cost lies above its tangent at the centre
        at = HEAD + AXIS * c
        tangent = slope(form.norm, x[i, c] - node[at + CENTRE], distance)
        if form.norm == LINF and tangent != 0:
            distance = np.inf
        bound -= abs(node[at + SLOPE] - rate * tangent) * node[at + HALF]
    return max(bound, complete(form, to_box) + node[LOWEST])


def scan_rows(
    form: Form, x: np.ndarray, first: int, y: np.ndarray, g: np.ndarray, nodes: np.ndarray, query: Query
) -> Support:
    """Scan the block `x`, whose first row has the index `first`, against a cloud in k-d order."""
    out = Support.empty(len(x), len(x) * query.cap)
    work = np.zeros(1, ROW), np.zeros(capacity(query.cap), ENTRY), np.zeros(_STACK, ENTRY)
    _scan(form, x, first, y, g, nodes, query, work, out)
    return out.trimmed()


@subroutine
def _search(
    form: Form,
    dim: int,
    x: np.ndarray,
    first: int,
    y: np.ndarray,
    g: np.ndarray,
    nodes: np.ndarray,
    query: Query,
    work: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: Support,
) -> None:
    row, entries, stack = work[0][0], work[1], work[2]
    inner, only_least = len(nodes) // 4, query.width == 0 and query.fewest == 1
    shift = 0
    while (1 << shift) < len(nodes) - inner:
        shift += 2
    for i in range(len(x)):
        begin(row)
        # The last row's entries are good guesses, and bound this row's search from the start.
        limit, last = np.inf, np.int64(out.starts[max(i - 1, 0)])
        if last + query.fewest <= out.starts[i]:
            low, high = np.inf, -np.inf
            for k in range(last, last + query.fewest):
                guess = cost(form, x, i, y, out.cols[k], dim) - g[out.cols[k]]
                low, high = min(low, guess), max(high, guess)
            limit = max(low + query.width, high)
            limit += _SLACK * (abs(limit) + abs(g[out.cols[last]]))
        stack[0].key, stack[0].col, top = -np.inf, 0, 1
        while top or (row.nearest[0] == np.inf and limit < np.inf):
            if not top:  # rounding in the bounds ruled out even the guesses
                stack[0].key, stack[0].col, top, limit = -np.inf, 0, 1, np.inf
            top -= 1
            node = np.int64(stack[top].col)
            # Where only the minimum is wanted, a node that can at best tie with it is of no use.
            tie = row.nearest[0] - _TIE * (abs(row.nearest[0]) + abs(row.cost)) if only_least else np.inf
            if stack[top].key > limit or stack[top].key > tie:
                continue
            if node < inner:
                base = best = top
                for child in range(4 * node + 1, 4 * node + 5):
                    bound = _bound(form, x, i, nodes[child], dim)
                    stack[top].key, stack[top].col = bound, child
                    best = top if bound < stack[best].key else best
                    top += not bound > limit
                if top > base:  # the most promising child goes first
                    p, q = stack[best], stack[top - 1]
                    p.key, p.col, q.key, q.col = q.key, q.col, p.key, p.col
                continue
            leaf = node - inner
            for j in range(np.uint64((leaf * len(y)) >> shift), np.uint64(((leaf + 1) * len(y)) >> shift)):
                value = cost(form, x, i, y, j, dim)
                if value - g[j] <= limit:
                    offer(row, entries, first + i, np.int64(j), value, g, query)
                    limit = min(limit, reach(row, query))
        emit(row, entries, g, query, out, i)


@kernel
def _scan(
    form: Form,
    x: np.ndarray,
    first: int,
    y: np.ndarray,
    g: np.ndarray,
    nodes: np.ndarray,
    query: Query,
    work: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: Support,
) -> None:
    # Constant arguments unroll the loops over axes for the commonest cases.
    dim = x.shape[1]
    if form == SQUARED and dim == 2:
        _search(SQUARED, np.int64(2), x, first, y, g, nodes, query, work, out)
    elif form == SQUARED and dim == 3:
        _search(SQUARED, np.int64(3), x, first, y, g, nodes, query, work, out)
    elif dim == 2:
        _search(form, np.int64(2), x, first, y, g, nodes, query, work, out)
    else:
        _search(form, dim, x, first, y, g, nodes, query, work, out)
