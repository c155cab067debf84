"""Two clouds as cells, from a handful at the start to single points at the end."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import starmap
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pins_stream.geometry.interface import Merging, Sketch
from pins_stream.geometry.trees import kdtree, strain
from pins_stream.geometry.trees.cells import Cells, Members, divide, singles
from pins_stream.parallel.executors import Tasks

if TYPE_CHECKING:
    from pins_stream.geometry.trees.cloud import CloudGeometry

T = TypeVar("T")

# A member may gain so many blurs, plus this share of an entry's slack, by leaving its cell for that entry.
REGRET, SLACK_SHARE = 3.0, 0.02
# The first cells' radius, as a share of their cloud's widest side.
FIRST_RADIUS = 1 / 3

# Among fewer points than this, a side's work is over before a thread could take it.
THREADED_POINTS = 4000

Divided = tuple[Cells, np.ndarray]  # the parts, and where those of each old cell start


def side_by_side(tasks: Tasks, points: int, work: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """`map(work, *arguments)`, for the rows' side and the columns' at once if they have enough points."""
    both = list(zip(*arguments, strict=True))
    return list(tasks.map(work, both) if points > THREADED_POINTS else starmap(work, both))


class CloudMerging(Merging):
    geometry: CloudGeometry

    def __init__(self, whole: CloudGeometry, a: np.ndarray, b: np.ndarray) -> None:
        self._whole, self._on_sphere = whole, bool(whole.form.radius)
        self._members = [Members.of(tree.points, weights) for tree, weights in ((whole.x, a), (whole.y, b))]
        self._adopt([self._first_cells(side) for side in self._members])

    def _first_cells(self, side: Members) -> Cells:
        (n, dim), radius = side.points.shape, FIRST_RADIUS * (np.ptp(side.points, axis=0).max() or 1)
        return divide(side, np.array([(0, n)], np.int32), np.eye(dim)[None] / radius**2, self._on_sphere)[0]

    def _adopt(self, sides: list[Cells]) -> list[np.ndarray]:
        """Make these the cells, and return the order that each side's are put in."""
        count = sum(len(side.weights) for side in sides)
        x, y = side_by_side(
            self._whole.tasks,
            count,
            partial(kdtree.build, self._whole.form),
            (side.centres for side in sides),
        )
        self._cells = [sides[0].take(x.order), sides[1].take(y.order)]
        self.geometry = type(self._whole)(x, y, self._whole.form, self._whole.tasks)
        self.a, self.b = (side.weights for side in self._cells)
        return [x.order, y.order]

    def refine(self, plan: Sketch, blur: float, most: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
        form, tasks, (x, y), count = (
            self._whole.form,
            self._whole.tasks,
            self._cells,
            sum(self.geometry.shape),
        )
        rows = strain.Side(
            plan.support.entry_rows(),
            plan.support.cols,
            plan.mass,
            plan.support.costs,
            plan.slack,
            x,
            y.centres,
        )
        sides = rows, rows._replace(own=rows.other, other=rows.own, cells=y, partners=x.centres)

        def divided(members: Members, side: strain.Side) -> Divided:
            strains = strain.strains(form, side, REGRET * blur, SLACK_SHARE)
            return divide(members, side.cells.spans, strains, self._on_sphere)

        def lifted(side: strain.Side, parts: Divided) -> np.ndarray:
            return strain.lifts(form, side, blur, parts[0].centres, parts[1])

        finer = side_by_side(tasks, count, divided, self._members, sides) if most else []
        self.is_whole = not most or sum(len(cells.weights) for cells, _ in finer) > most
        if self.is_whole:
            finer.clear()
            finer.extend(map(singles, self._members, self._cells))
            places = (
                side.places[cells.spans[:, 0]] for side, (cells, _) in zip(self._members, finer, strict=True)
            )
            orders = [_inverse(each) for each in places]
        else:
            orders = self._adopt([cells for cells, _ in finer])
        lifts = side_by_side(tasks, count, lifted, sides, finer)
        parents = [
            np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts)) for _, starts in finer
        ]
        return list(map(np.take, parents, orders)), list(map(np.take, lifts, orders))

    def bridge(self) -> CloudGeometry:
        return type(self._whole)(self._whole.y, self.geometry.x, self._whole.form, self._whole.tasks)

    def cells(self) -> list[np.ndarray]:
        out = []
        for members, cells in zip(self._members, self._cells, strict=True):
            order = np.argsort(cells.spans[:, 0])
            out.append(np.empty(len(members.places), np.int32))
            out[-1][members.places] = np.repeat(order, np.diff(cells.spans[order]).ravel())
        return out

    def restore(self, cells: list[np.ndarray]) -> list[np.ndarray]:
        sides = []
        for k, (members, own) in enumerate(zip(self._members, cells, strict=True)):
            order, ends = np.argsort(own[members.places]), np.cumsum(np.bincount(own))
            members = self._members[k] = Members(*(each[order] for each in members))
            spans, dim = (
                np.stack([np.append(0, ends[:-1]), ends], axis=1).astype(np.int32),
                members.points.shape[1],
            )
            sides.append(divide(members, spans, np.zeros((len(spans), dim, dim)), self._on_sphere)[0])
        return self._adopt(sides)


def _inverse(order: np.ndarray) -> np.ndarray:
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order), dtype=order.dtype)
    return inverse
