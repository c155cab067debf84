"""Which column of the source meets which column of the target. Deciding needs no NumPy.

Columns are paired by name where both sides have the same names, and otherwise by position. A metric
on the globe picks the latitude and the longitude of each side that names them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pins_stream.base.errors import InputError
from pins_stream.storage.column_names import GLOBE, axis_in, canonical, quoted, squeezed, unit_of

Names = Sequence[str]  # one for each column; empty for a side that has none
Order = tuple[int, ...] | None  # a side's columns as the problem takes them; `None` for all, as they are

# Ever looser ways for two names to be the same: "X (m)" is "x", and "pickup_lat" is "dropoff_latitude".
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    canonical,
    squeezed,
    lambda name: axis_in(name) or squeezed(name),
)
# The way that each axis runs on a map.
_DIRECTIONS = {"longitude": "x", "easting": "x", "latitude": "y", "northing": "y"}


class Pairing(NamedTuple):
    orders: tuple[Order, Order] = (None, None)
    warnings: tuple[str, ...] = ()
    picked: tuple[bool, bool] = (False, False)  # whether the metric chose that side's columns


def pair(sides: Sequence[tuple[str, Names]], on_globe: bool) -> Pairing:
    """The pairing of two sides, each given as what messages call it and the names of its columns."""
    if not on_globe:
        return _by_name(sides)
    first, second = (_globe_columns(*side) for side in sides)
    pairing = (
        Pairing((first, second), (), (bool(first), bool(second))) if first or second else _by_name(sides)
    )
    guesses = tuple(
        f"great_circle takes the columns {quoted([names[at] for at in order or (0, 1)])} of {side} for the "
        "latitude and the longitude, in that order: name them lat and lon to be sure"
        for (side, names), order, picked in zip(sides, pairing.orders, pairing.picked, strict=True)
        if len(names) == len(GLOBE) and not picked
    )
    return pairing._replace(warnings=pairing.warnings + guesses)


def _globe_columns(side: str, names: Names) -> Order:
    """Where the latitude and the longitude are. Of just two columns, one name settles both."""
    found: list[int | None] = []
    for axis in GLOBE:
        matches = [at for at, name in enumerate(names) if canonical(name) == axis]
        matches = matches or [at for at, name in enumerate(names) if axis_in(name) == axis]
        if len(matches) > 1:
            raise InputError(
                f"the columns {quoted([names[at] for at in matches])} of {side} could each be the {axis}: "
                "choose with --columns"
            )
        found += matches or [None]
    lat, lon = found
    if lat is not None and lon is not None:
        return lat, lon
    if len(names) == len(GLOBE) and (lat, lon) != (None, None):
        return (0, 1) if lat == 0 or lon == 1 else (1, 0)
    return None


def _by_name(sides: Sequence[tuple[str, Names]]) -> Pairing:
    (source, ours), (target, theirs) = sides
    if not (ours and theirs) or len(ours) != len(theirs) or tuple(ours) == tuple(theirs):
        return Pairing()
    for spelling in _SPELLINGS:
        keys = [spelling(name) for name in ours]
        places = {key: at for at, name in enumerate(theirs) if (key := spelling(name))}
        if len(places) == len(keys) and places.keys() == set(keys):
            order = tuple(places[key] for key in keys)
            clashes = [
                f"{quoted([name])} of {source} and {quoted([theirs[at]])} of {target} differ in their "
                "units, which are not converted"
                for name, at in zip(ours, order, strict=True)
                if len({unit_of(name), unit_of(theirs[at])} - {""}) > 1
            ]
            return Pairing((None, order), tuple(clashes[:1]))
    if {squeezed(name) for name in ours if name} & set(map(squeezed, theirs)):
        doubt = "share only some of their columns' names, so the columns are paired by position"
    elif any(map(_are_crossed, ours, theirs)):
        doubt = "name different axes in the columns that are paired by position"
    else:
        return Pairing()
    unlike = [(one, other) for one, other in zip(ours, theirs, strict=True) if one != other]
    warning = (
        f"{source} and {target} {doubt}, {quoted([one for one, _ in unlike])} with "
        f"{quoted([other for _, other in unlike])}: rename them, or choose with --columns"
    )
    return Pairing(warnings=(warning,))


def _are_crossed(one: str, other: str) -> bool:
    """Whether both name an axis, and the two run different ways, as `lat` and `x` do."""
    return len({_DIRECTIONS.get(axis, axis) for axis in map(axis_in, (one, other)) if axis}) > 1


def difference(sides: Sequence[tuple[str, Names]]) -> str:
    """A clause for a message, on the named columns that only one side has."""
    clauses = []
    for (side, names), (_, others) in (sides, sides[::-1]):
        known = set(map(canonical, others))
        if others and (extra := [name for name in names if canonical(name) not in known]):
            clauses.append(f"only {side} has {quoted(extra)}")
    return f" ({'; '.join(clauses)})" if clauses else ""
