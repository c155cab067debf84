"""What a column's name says, however it is spelled. Needs no NumPy."""

from __future__ import annotations

import re
from collections.abc import Sequence

MAX_NAME_CHARS = 200  # that are kept and searched, which takes time quadratic in them
GLOBE = ("latitude", "longitude")

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_]+")
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])")
_SEPARATOR = re.compile(r"(?<=[^\W\d_])[\s_.-]+(?=[^\W_])|(?<=\d)[\s_.-]+(?=[^\W\d_])")
_SHORT_FORMS = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}
_AXES = {"x", "y", "z", "easting", "northing", *GLOBE}
MAX_LISTED = 8  # names in one message
_MAX_QUOTED_CHARS = 40


def without_unit(name: str) -> str:
    return _UNIT.sub("", name[:MAX_NAME_CHARS])


def unit_of(name: str) -> str:
    """What stands in a name's brackets, if anything."""
    found = _UNIT.search(name[:MAX_NAME_CHARS])
    return found[1][1:-1].strip() if found else ""


def plain(name: str) -> str:
    """A name without its case, padding or unit."""
    return without_unit(name).strip().casefold()


def canonical(name: str) -> str:
    """The same, with one spelling each for latitude and longitude."""
    name = plain(name)
    return _SHORT_FORMS.get(name, name)


def squeezed(name: str) -> str:
    """The same, without what parts its words: `Sepal.Length` is `sepal_length`, and `PC_1` is `PC1`."""
    return _SEPARATOR.sub("", canonical(name))


def words(name: str) -> set[str]:
    return {word.casefold() for word in _WORD.findall(without_unit(name))}


def axis_in(name: str) -> str | None:
    """The one axis that a name such as `pickup_lat` or `PosX` speaks of."""
    axes = {_SHORT_FORMS.get(word, word) for word in words(name)} & _AXES
    return axes.pop() if len(axes) == 1 else None


def listed(items: Sequence[str]) -> str:
    more = len(items) - MAX_LISTED
    return ", ".join(items[:MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def quoted(names: Sequence[str]) -> str:
    """Users' names as a message lists them."""
    return listed([repr(name[:_MAX_QUOTED_CHARS]) for name in names])
