"""The slack that a basis routes through its root, and the penalty that drives it out.

A subtree with mass to spare sends it to the root for nothing, and one that is short pays a penalty
for what it takes. A small penalty keeps the potentials near PINS's; it is raised only until the
slack has gone, so no big-M ever costs digits.
"""

import numpy as np

from pins_stream.base.jit import kernel
from pins_stream.solver.simplex.spanning import Tree

# Slack below this share of the mass is the weights' own rounding error, and no reason to pay more,
NOISE = 4e-16
# unless it is this share of the one point that it hangs from.
STARVED = 1e-3


class Slack:
    def __init__(self, tree: Tree, units: tuple[np.ndarray, np.ndarray], penalty: float) -> None:
        self.tree, self.penalty = tree, penalty
        self.supplies = np.concatenate([units[0], -units[1], [0]])
        self.m, self.total, self.root = len(units[0]), int(units[0].sum()), len(tree.nodes) - 1

    def settle(self, anchors: np.ndarray) -> None:
        """Give the tree the only flows that meet the masses exactly.

        Where an arc's flow would not be positive, its subtree hangs from the root instead, at the
        potential that `anchors` (m + n,) gives its top.
        """
        self.tree.refresh()
        _settle(self.tree, self.supplies.copy(), self.m, anchors, self.penalty)
        self.tree.refresh()

    def _arcs(self) -> tuple[np.ndarray, np.ndarray]:
        """The root's children and their flows, which are negative where mass is short."""
        tops = np.flatnonzero(self.tree.nodes["parent"][: self.root] == self.root)
        return tops, self.tree.nodes["flow"][tops]

    def share(self) -> float:
        flows = self._arcs()[1]
        return int(flows[flows > 0].sum()) / self.total

    def remains(self) -> bool:
        tops, flows = self._arcs()
        return self.share() > NOISE or bool(np.any(np.abs(flows) > STARVED * np.abs(self.supplies[tops])))

    def short(self) -> np.ndarray:
        """(m + n,) whether each node is in a subtree that is short. The tree must be fresh."""
        marks = np.zeros(self.root + 1, np.bool_)
        _mark_short(self.tree.nodes, self.tree.queue, marks)
        return marks[: self.root]

    def charge(self, penalty: float) -> None:
        tops, flows = self._arcs()
        self.tree.rise[tops[flows < 0]] += penalty - self.penalty
        self.penalty = penalty
        self.tree.refresh()

    def forgive(self) -> None:
        """Take the slack out of the masses, and with it the penalty out of the potentials."""
        tops, flows = self._arcs()
        self.tree.rise[tops[flows < 0]] -= self.penalty
        self.supplies[tops] -= flows
        self.tree.nodes["flow"][tops] = 0
        self.tree.refresh()


@kernel
def _settle(tree: Tree, net: np.ndarray, m: int, anchors: np.ndarray, penalty: float) -> None:
    root = len(tree.nodes) - 1
    for k in range(root, 0, -1):
        v = tree.queue[k]
        node = tree.nodes[v]
        node.flow = net[v]
        if node.parent != root and (net[v] > 0 if v < m else net[v] < 0):
            net[node.parent] += net[v]
        else:
            node.parent, tree.rise[v] = root, anchors[v] + (penalty if net[v] < 0 else 0.0)


@kernel
def _mark_short(nodes: np.ndarray, order: np.ndarray, short: np.ndarray) -> None:
    root = len(nodes) - 1
    for v in order[1 : root + 1]:
        short[v] = nodes[v].flow < 0 if nodes[v].parent == root else short[nodes[v].parent]
