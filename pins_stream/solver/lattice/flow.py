"""The cheapest flow between neighbouring cells, by a network simplex run from coarse to fine.

Flow may cross an edge either way, so every spanning tree of the cells is a feasible basis. The root is
the last cell, and no slack is needed. Potentials are whole numbers of steps, so no tolerance is either.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.solver.lattice.neighbours import Edges, strides
from pins_stream.solver.run import Run
from pins_stream.solver.simplex.spanning import Tree, is_full, pivot, potential, signed

PIVOT_BATCH = 10_000  # return to Python this often, so that limits and Ctrl-C work
BLOCK_CELLS = 32  # the steepest edge of so many cells enters
SWEEPS = 8  # a block without such an edge is left out of at most so many sweeps


class Flow(NamedTuple):
    tree: Tree  # fresh
    edges: Edges
    optimal: bool
    potential: np.ndarray  # in the box's shape: that of the finest level that reached its optimum


def cheapest_flow(net: np.ndarray, diagonals: bool, run: Run) -> Flow:
    """`net` is what each cell supplies, in int64 that sum to 0. At a limit the flow is only feasible."""
    tree, edges = Tree.empty(net.size - 1, 0), Edges.of(net.shape, diagonals)
    if net.size == 1:
        tree.refresh()
        return Flow(tree, edges, True, np.zeros(net.shape))
    merged = net
    for axis, size in enumerate(net.shape):
        merged = np.add.reduceat(merged, np.arange(0, size, 2), axis)
    coarse = cheapest_flow(merged, diagonals, run)
    blocks = np.arange(merged.size).reshape(merged.shape)[np.ix_(*(np.arange(k) // 2 for k in net.shape))]
    tree.nodes["parent"] = _lifted_parents(coarse.tree.nodes["parent"], merged.shape, blocks).ravel()
    tree.refresh()
    _carry(tree, net.flatten())
    tree.refresh()
    if coarse.optimal and _optimise(tree, edges, run):
        return Flow(tree, edges, True, tree.local.reshape(net.shape))
    return Flow(tree, edges, False, 2 * coarse.potential.ravel()[blocks])


def _lifted_parents(parents: np.ndarray, coarse_shape: tuple[int, ...], blocks: np.ndarray) -> np.ndarray:
    """Each cell heads the way that its block does, but leaves the block only from its far side or corner.

    So a path from any cell follows the coarse tree to the root, and the result is a tree.
    """
    within, beyond = np.zeros((2, *blocks.shape), np.int32)
    ends = np.unravel_index(np.arange(len(parents)), coarse_shape), np.unravel_index(parents, coarse_shape)
    in_root = blocks == len(parents) - 1
    axes: tuple[np.ndarray, ...] = np.indices(blocks.shape, sparse=True)
    for at, stride, start, end in zip(axes, strides(blocks.shape), *ends, strict=True):
        heading = (end - start)[blocks]
        beyond += stride * heading
        within += stride * heading * ((at + heading) // 2 == at // 2)
        within[in_root & (at < at.max())] = stride
    return np.arange(blocks.size).reshape(blocks.shape) + np.where(within, within, beyond)


@kernel
def _carry(tree: Tree, net: np.ndarray) -> None:
    """Give the tree the only flow that meets the supplies. An edge without flow points up."""
    for v in tree.queue[len(net) - 1 : 0 : -1]:
        tree.nodes[v].flow, tree.rise[v] = net[v], -1.0 if net[v] >= 0 else 1.0
        net[tree.nodes[v].parent] += net[v]


def _optimise(tree: Tree, edges: Edges, run: Run) -> bool:
    """Pivot to the optimum, or return False at a limit."""
    most, count = run.options["max_pivots"], len(edges.present)
    place, due, optimal = np.zeros(2, np.int64), np.ones(-(-count // BLOCK_CELLS), np.bool_), False
    while not (optimal or run.out_of_time()):
        left = min(PIVOT_BATCH, int(most - run.stats["pivots"])) if most else PIVOT_BATCH
        with run.timed("simplex"):
            optimal, pivots = _improve(tree, edges, place, due, left)
            if not optimal and pivots < left:  # the tree is full
                tree.refresh()
        run.stats["pivots"] += pivots
        run.report("crossover", None, f"{run.stats['pivots']:,} pivots, on {count:,} cells")
        if not left:
            break
    tree.refresh()
    return optimal


@subroutine
def _steepest(tree: Tree, edges: Edges, first: int) -> tuple[int, int]:
    """The tail and head of the block's edge along which the potential rises most, if by more than 1."""
    most, tail, head = 1.0, -1, -1
    for v in range(first, min(first + BLOCK_CELLS, len(edges.present))):
        own = potential(tree, v)
        for k, offset in enumerate(edges.offsets):
            rise = potential(tree, v + offset) - own if edges.present[v] >> k & 1 else 0.0
            if abs(rise) > most:
                most = abs(rise)
                tail, head = (v, v + offset) if rise > 0 else (v + offset, v)
    return tail, head


@kernel
def _improve(tree: Tree, edges: Edges, place: np.ndarray, due: np.ndarray, most: int) -> tuple[bool, int]:
    """Pivot at most `most` times. Returns whether the tree is optimal, and the count.

    `place` holds the sweep and the block to resume at, and `due` marks blocks whose last visit pivoted.
    """
    pivots = 0
    while True:
        every = place[0] % SWEEPS == 0
        proven = every and place[1] == 0
        for block in range(place[1], len(due)):
            if every or due[block]:
                tail, head = _steepest(tree, edges, block * BLOCK_CELLS)
                due[block] = tail >= 0
                if due[block]:
                    if pivots == most or is_full(tree):
                        place[1] = block
                        return False, pivots
                    pivot(tree, tail, head, 1.0, signed(0))
                    pivots, proven = pivots + 1, False
        if proven:
            return True, pivots
        place[0], place[1] = place[0] + 1, 0
