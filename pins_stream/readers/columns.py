"""Which columns are coordinates, which one holds weights, which are left out, and what of that is a guess."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from pins_stream.base.errors import ColumnError
from pins_stream.readers.source import MAX_HEADER_NAMES, Block, Request, Source
from pins_stream.storage.column_names import GLOBE, axis_in, canonical, listed, plain, quoted, words

_AXIS_WORDS = {"x", "y", "z", "lon", "lng", "lat", "longitude", "latitude", "easting", "northing"}
_NUMBERED_AXIS = re.compile(r"(v|c|f|pc|col|dim|coord)[ _.]?\d+")
# The axes that make up a position, in each of the usual systems.
_POSITIONS = ({"x", "y", "z"}, set(GLOBE), {"easting", "northing"})
WEIGHT_WORDS = {"weight", "weights", "mass", "masses", "wt", "wgt", "prob", "probability"}
WEIGHT_WORDS |= {"gewicht", "masse", "poids", "peso", "masa", "massa"}
# These may stand beside such a word. With any other, as in `body_mass`, it may be just a measurement.
_WEIGHT_QUALIFIERS = {"sample", "point", "source", "target"}
# Often weights and often not, so the user is asked.
_DOUBTFUL_NAMES = {"w", "count", "counts", "density", "freq", "frequency", "intensity", "population"}
_ID_WORDS = {"id", "ids", "idx", "index", "uuid"}
# What an index counts. With any other word, as in `uv_index` or `x_idx`, it may be a measurement.
_COUNTED = {"row", "point", "sample", "object", "cell", "item", "record", "node", "vertex", "level"}
# The last three are what pandas and R call an index column that they have read back.
_ID_NAME = re.compile(
    r"(point|row|object|sample|obj)?(ids?|no|nr|num|number)\.?|fid|uid|oid|gid|(row[ ._]?)?names?|label|#"
    r"|unnamed: \d+|level_0|\.\.\.1"
)
# Numbers between which a distance seldom means anything.
_CODE_WORDS = {"code", "zip", "zipcode", "postal", "postcode", "plz", "fips", "geoid", "phone", "serial"}
_CODE_WORDS |= {"class", "category", "cluster", "group", "batch", "label", "labels", "type", "target"}
_CODE_WORDS |= {"year", "date", "timestamp", "key", "sku", "isbn"}
# A cost table's first column, where that says which source a row is about.
_SOURCE_NAME = re.compile(r"from|origin|source|src|row|i")
TELLING_ROWS = 4  # numbers that count up are no accident once there are this many
NOT_A_MATRIX = (
    "though it may say which source a row is about: choose the costs with --columns, or save a list of pairs "
    "as Matrix Market"
)
_RANGE = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?", re.ASCII)


@lru_cache(maxsize=4096)
def role(name: str) -> str | None:
    """What a name says that its column is: "axis", "weight", "id", "doubtful" or nothing."""
    bare, found = plain(name), words(name)
    if found & _ID_WORDS or _ID_NAME.fullmatch(bare):
        return "id"
    if found & _AXIS_WORDS or _NUMBERED_AXIS.fullmatch(bare):
        return "axis"
    if found & WEIGHT_WORDS:
        return "weight"
    return "doubtful" if bare in _DOUBTFUL_NAMES else None


def names_sources(name: str) -> bool:
    return bool(_SOURCE_NAME.fullmatch(plain(name)))


@dataclass(frozen=True)
class Contents:
    """What a look at the first rows showed, by column from 0."""

    labels: Collection[int] = ()  # text, dates or an index
    blank: Collection[int] = ()  # neither a name nor values
    doubts: Mapping[int, str] = field(default_factory=dict)  # labels that might be meant, and what they hold
    fractions: Collection[int] = ()  # numbers that are not whole, and so are no ids


@dataclass
class Selection:
    """The columns to read, by index from 0."""

    request: Request
    names: Sequence[str]  # of every column; empty where there is none
    values: list[int] = field(default_factory=list)
    weight: int | None = None
    ignored: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    strays: list[int] = field(default_factory=list)  # coordinates that may not be meant as such

    @property
    def used(self) -> list[int]:
        return self.values if self.weight is None else [*self.values, self.weight]

    def label(self, column: int) -> str:
        return quoted([self.names[column]]) if self.names[column] else str(column + 1)

    def phrase(self, columns: Sequence[int]) -> str:
        return f"column{'s' * (len(columns) > 1)} {listed([self.label(at) for at in columns])}"

    def error(self, problem: str) -> ColumnError:
        """`problem` follows the file's name directly."""
        return ColumnError(self.request.name + problem, self.names[:MAX_HEADER_NAMES])

    def block(self, used: np.ndarray, lines: Sequence[int] | None = None) -> Block:
        """Part an array of the `used` columns into values and weights."""
        if self.weight is None:
            return Block(used, None, lines)
        return Block(used[:, :-1], used[:, -1], lines)

    def describe(self, source: Source) -> Source:
        """Record on a source which columns it reads."""
        name = self.request.name
        source.weighted, source.header = self.weight is not None, self.names
        source.labels = [self.label(column) for column in self.values]
        source.columns = [self.names[column] for column in self.values]
        if any(self.names) or self.values != list(range(len(self.names))):
            source.kind = source.kind or "points"
            source.notes.append(self.phrase(self.values))
        if self.weight is not None:
            source.weight_column = self.names[self.weight] or str(self.weight + 1)
            source.notes.append(f"weights from {self.phrase([self.weight])}")
        if self.ignored:
            source.notes.append(f"ignored {self.phrase(self.ignored)}")
        source.warnings += [f"{name}: {warning}" for warning in self.warnings]
        if self.strays:
            source.assume(
                f"{name}: the coordinates include {self.phrase(self.strays)}, which may be no part of a "
                "position: choose the coordinates with --columns"
            )
        return source


def _find(selection: Selection, wanted: str) -> list[int]:
    """The columns that a name, a struct, a position or a range of positions stands for, in that order."""
    names, wanted = selection.names, wanted.strip()
    found = [at for at, name in enumerate(names) if name and name == wanted]
    found = found or [at for at, name in enumerate(names) if name and plain(name) == wanted.casefold()]
    if len(found) > 1:
        raise selection.error(f" has more than one column {wanted!r}: give its position instead")
    if not found and (span := _RANGE.fullmatch(wanted)):
        first, last = int(span[1]), int(span[2] or span[1])
        found = list(range(first - 1, last)) if 1 <= first <= last <= len(names) else []
    elif not found and wanted:
        found = [at for at, name in enumerate(names) if name.startswith(f"{wanted}.")]
    if not found:
        known = f"its columns are {listed([selection.label(at) for at in range(len(names))])}"
        raise selection.error(f" has no column {wanted!r}: {known}, and positions count from 1")
    return found


def chosen_columns(request: Request, names: Sequence[str]) -> Selection:
    """Only what the options ask for. Without --columns, `values` is left empty."""
    options, selection = request.options, Selection(request, names)
    if options.columns:
        selection.values = [at for item in options.columns.split(",") for at in _find(selection, item)]
    if len(set(selection.values)) < len(selection.values):
        raise selection.error(": --columns names a column twice")
    if options.weight_column not in (None, "none"):
        found = _find(selection, str(options.weight_column))
        if len(found) > 1 or found[0] in selection.values:
            raise selection.error(": the weights must be one column that is not a coordinate")
        selection.weight = found[0]
    return selection


def _weight_column(selection: Selection, free: list[int]) -> int | None:
    """The column that its name makes the weights, among those that nothing else claims."""
    request, names = selection.request, selection.names
    found = [at for at in free if role(names[at]) == "weight"]
    if len(found) > 1:
        raise selection.error(
            f": the {selection.phrase(found)} could each be the weights: choose with --weight-column"
        )
    if found and not request.only_weights and _may_be_measured(names, found[0], free):
        selection.warnings.append(
            f"{selection.phrase(found)} is taken for the weights because of its name: confirm that with "
            "--weight-column, or list it in --columns"
        )
    if found or request.options.columns:
        return next(iter(found), None)
    for at in free:
        if role(names[at]) != "doubtful":
            continue
        others = [plain(names[other]) for other in free if other != at]
        if request.only_weights or (plain(names[at]) == "w" and sorted(others) in (["x"], ["x", "y"])):
            return at
        if others:
            raise selection.error(
                f": {selection.phrase([at])} could be weights or a coordinate: say which with "
                "--weight-column or --columns"
            )
    return None


def _may_be_measured(names: Sequence[str], weight: int, free: list[int]) -> bool:
    """Whether a weight has a name such as `body_mass`, stands beside a height, or amid other measurements."""
    name, others = names[weight], [names[at] for at in free if at != weight]
    if not words(name) <= WEIGHT_WORDS | _WEIGHT_QUALIFIERS or plain(name)[-1].isdigit():
        return True
    is_amid = free[0] < weight < free[-1] or any("height" in words(other) for other in others)
    return is_amid and not any(role(other) == "axis" for other in others)


def _strays(names: Sequence[str], columns: list[int]) -> list[int]:
    """The columns beside a whole position, or else those that are named like codes."""
    for spelling in (canonical, axis_in):
        axes = {at: spelling(names[at]) for at in columns}
        for system in _POSITIONS:
            if len({axis for axis in axes.values() if axis in system}) > 1:
                return [at for at in columns if axes[at] not in system]
    numbered = {at for at in columns if _NUMBERED_AXIS.fullmatch(plain(names[at]))}
    if len(numbered) > max(1, len(columns) / 2):
        return [at for at in columns if at not in numbered]
    return [at for at in columns if words(names[at]) & _CODE_WORDS]


def _may_be_no_id(name: str) -> bool:
    """Such as `heat_index`, or the gene ID1."""
    found = words(name)
    is_measure = found & {"index", "idx"} and found - _ID_WORDS - _COUNTED
    return bool(is_measure or re.fullmatch(r"id\d+", plain(name)))


def _doubt_the_ignored(selection: Selection, contents: Contents) -> None:
    """Warn of each column that was left out though it may hold coordinates."""
    by_reason: dict[str, list[int]] = {}
    for at in selection.ignored:
        name = selection.names[at]
        if role(name) != "id":
            reason = contents.doubts.get(at)
        else:
            is_odd = at in contents.fractions or _may_be_no_id(name)
            reason = "numbers under a name like an id's" if is_odd and at not in contents.labels else None
        if reason:
            by_reason.setdefault(reason, []).append(at)
    selection.warnings += [
        f"left out {selection.phrase(columns)}, with {reason}: choose what is read with --columns"
        for reason, columns in by_reason.items()
    ]


def select_columns(request: Request, names: Sequence[str], contents: Contents | None = None) -> Selection:
    """Choose by the options, and then by name and contents."""
    options, contents, selection = request.options, contents or Contents(), chosen_columns(request, names)
    left_out = {*contents.labels, *contents.blank, *selection.values}
    # In a grid or a matrix only the first column can be an id. The other names are those of its columns.
    left_out |= {at for at, name in enumerate(names) if (request.for_points or not at) and role(name) == "id"}
    free = [at for at in range(len(names)) if at not in left_out]
    if request.for_points and not (options.weight_column or options.weights_file):
        selection.weight = _weight_column(selection, free)
    if request.only_weights and selection.weight is not None:
        selection.values, selection.weight = [selection.weight], None
    is_guess = not selection.values
    if is_guess and request.for_points:
        free = [at for at in free if at != selection.weight and role(names[at]) != "weight"]
        if len(free) <= 3 and sorted(plain(names[at]) for at in free) in (["x", "y"], ["x", "y", "z"]):
            free.sort(key=lambda at: plain(names[at]))  # as a side with no names would have them
        selection.strays = _strays(names, free) if any(names) and len(free) > 1 else []
    selection.values = selection.values or free
    if not selection.values:
        raise selection.error(" has no column of coordinates: name them with --columns")
    selection.ignored = sorted(set(range(len(names))) - {*selection.used, *contents.blank})
    if is_guess:
        _doubt_the_ignored(selection, contents)
    if is_guess and not request.for_points:
        _refuse_holes(selection)
    if is_guess and options.kind == "matrix" and names_sources(names[first := selection.values[0]]):
        selection.warnings.append(f"{selection.phrase([first])} is read as costs, {NOT_A_MATRIX}")
    return selection


def _refuse_holes(selection: Selection) -> None:
    """To drop a column from within a grid or a matrix would move all that follow it."""
    first, last = selection.values[0], selection.values[-1]
    if holes := sorted(set(range(first, last)) - set(selection.values)):
        raise selection.error(
            f": {selection.phrase(holes)} of this {selection.request.options.kind} holds no numbers: fill "
            "it, or list the others in --columns"
        )
