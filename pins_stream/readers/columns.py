"""Which columns are coordinates, which one holds weights, and which are left out."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.source import Block, Request, Source

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_]+")
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])")
_AXIS_WORDS = {"x", "y", "z", "lon", "lng", "lat", "longitude", "latitude", "easting", "northing"}
_NUMBERED_AXIS = re.compile(r"(v|c|f|pc|col|dim|coord)[ _.]?\d+")
_WEIGHT_WORDS = {"weight", "weights", "mass", "masses", "wt", "wgt", "prob", "probability"}
_WEIGHT_WORDS |= {"gewicht", "masse", "poids", "peso", "masa", "massa"}
# Often weights and often not, so the user is asked.
_DOUBTFUL_NAMES = {"w", "count", "counts", "density", "freq", "frequency", "intensity", "population"}
_ID_WORDS = {"id", "ids", "idx", "index", "uuid"}
# The last three are what pandas and R call an index column that they have read back.
_ID_NAME = re.compile(
    r"(point|row|object|sample|obj)?(ids?|no|nr|num|number)\.?|fid|uid|oid|gid|(row[ ._]?)?names?|label|#"
    r"|unnamed: \d+|level_0|\.\.\.1"
)
_RANGE = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?", re.ASCII)
_MAX_NAME_CHARS = 200  # that are searched, which takes time quadratic in them
_MAX_LISTED = 8  # names in one message


def _without_unit(name: str) -> str:
    return _UNIT.sub("", name[:_MAX_NAME_CHARS])


def _plain(name: str) -> str:
    """A column's name without its case, padding or unit."""
    return _without_unit(name).strip().casefold()


def role(name: str) -> str | None:
    """What a name says that its column is: "axis", "weight", "id", "doubtful" or nothing."""
    plain = _plain(name)
    words = {word.casefold() for word in _WORD.findall(_without_unit(name))}
    if words & _ID_WORDS or _ID_NAME.fullmatch(plain):
        return "id"
    if words & _AXIS_WORDS or _NUMBERED_AXIS.fullmatch(plain):
        return "axis"
    if words & _WEIGHT_WORDS:
        return "weight"
    return "doubtful" if plain in _DOUBTFUL_NAMES else None


def listed(items: Sequence[str]) -> str:
    more = len(items) - _MAX_LISTED
    return ", ".join(items[:_MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")


@dataclass
class Selection:
    """The columns to read, by index from 0."""

    names: Sequence[str]  # of every column; empty where there is none
    values: list[int] = field(default_factory=list)
    weight: int | None = None
    ignored: list[int] = field(default_factory=list)

    @property
    def used(self) -> list[int]:
        return self.values if self.weight is None else [*self.values, self.weight]

    def label(self, column: int) -> str:
        return repr(self.names[column][:40]) if self.names[column] else str(column + 1)

    def block(self, used: np.ndarray, lines: Sequence[int] | None = None) -> Block:
        """Part an array of the `used` columns into values and weights."""
        if self.weight is None:
            return Block(used, None, lines)
        return Block(used[:, :-1], used[:, -1], lines)

    def describe(self, source: Source) -> Source:
        """Record on a source which columns it reads."""
        source.weighted = self.weight is not None
        source.labels = [self.label(column) for column in self.values]
        source.columns = [self.names[at] for at in self.values] if any(self.names) else ()
        if any(self.names) or self.values != list(range(len(self.names))):
            source.kind = source.kind or "points"
            source.notes.append(f"column{'s' * (len(self.values) > 1)} {listed(source.labels)}")
        if self.weight is not None:
            source.notes.append(f"weights from column {self.label(self.weight)}")
        if self.ignored:
            left_out = listed([self.label(column) for column in self.ignored])
            source.notes.append(f"ignored column{'s' * (len(self.ignored) > 1)} {left_out}")
        return source


def _find(request: Request, selection: Selection, wanted: str) -> list[int]:
    """The columns that a name, a position or a range of positions stands for. Names come first."""
    names, wanted = selection.names, wanted.strip()
    found = [at for at, name in enumerate(names) if name and name == wanted]
    found = found or [at for at, name in enumerate(names) if name and _plain(name) == wanted.casefold()]
    if len(found) > 1:
        raise InputError(f"{request.name} has more than one column {wanted!r}: give its position instead")
    if not found and (span := _RANGE.fullmatch(wanted)):
        first, last = int(span[1]), int(span[2] or span[1])
        found = list(range(first - 1, last)) if 1 <= first <= last <= len(names) else []
    if not found:
        known = f"its columns are {listed([selection.label(at) for at in range(len(names))])}"
        raise InputError(f"{request.name} has no column {wanted!r}: {known}, and positions count from 1")
    return found


def _weight_column(request: Request, selection: Selection, free: list[int]) -> int | None:
    """The column that its name makes the weights, among those that nothing else claims."""
    names = selection.names
    found = [at for at in free if role(names[at]) == "weight"]
    if len(found) > 1:
        raise InputError(
            f"{request.name}: the columns {listed([selection.label(at) for at in found])} could each be "
            "the weights: choose with --weight-column"
        )
    if found or request.options.columns:
        return next(iter(found), None)
    for at in free:
        if role(names[at]) != "doubtful":
            continue
        others = [_plain(names[other]) for other in free if other != at]
        if request.only_weights or (_plain(names[at]) == "w" and others in (["x"], ["x", "y"])):
            return at
        if others:
            raise InputError(
                f"{request.name}: column {selection.label(at)} could be weights or a coordinate: say which "
                "with --weight-column or --columns"
            )
    return None


def select_columns(
    request: Request, names: Sequence[str], labels: Collection[int] = (), blank: Collection[int] = ()
) -> Selection:
    """Choose by the options, then by name. `labels` hold text or an index, and `blank` nothing."""
    options, selection = request.options, Selection(names)
    given = (
        [at for item in options.columns.split(",") for at in _find(request, selection, item)]
        if options.columns
        else []
    )
    left_out = {*labels, *blank, *given}
    # In a grid or a matrix only the first column can be an id. The other names are those of its columns.
    left_out |= {at for at, name in enumerate(names) if role(name) == "id" and (request.for_points or not at)}
    free = [at for at in range(len(names)) if at not in left_out]
    if options.weight_column not in (None, "none"):
        found = _find(request, selection, str(options.weight_column))
        if len(found) > 1 or found[0] in given:
            raise InputError(f"{request.name}: the weights must be one column that is not a coordinate")
        selection.weight = found[0]
    elif request.for_points and not (options.weight_column or options.weights_file):
        selection.weight = _weight_column(request, selection, free)

    if request.only_weights and selection.weight is not None:
        given, selection.weight = [selection.weight], None
    if request.for_points:
        free = [at for at in free if at != selection.weight and role(names[at]) != "weight"]
        if sorted(_plain(names[at]) for at in free) in (["x", "y"], ["x", "y", "z"]):
            free.sort(key=lambda at: _plain(names[at]))  # so that two files agree on which axis is which
    selection.values = given or free
    if not selection.values:
        raise InputError(f"{request.name} has no column of coordinates: name them with --columns")
    if len(set(given)) < len(given):
        raise InputError(f"{request.name}: --columns names a column twice")
    selection.ignored = sorted(set(range(len(names))) - {*selection.used, *blank})
    return selection
