"""The JSON that asks for a job, with every check that needs no stored data."""

import re
from itertools import accumulate
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    create_model,
    model_validator,
)

from pins_server import caps
from pins_server.refusals import Refusal, invalid
from pins_stream.base import options as declared
from pins_stream.base.options import PORTABLE, checked
from pins_stream.memory.sizes import parse_size

# An unclosed string runs to the end, so that the search never starts over.
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(byte for byte in range(256) if byte not in b"[]{}")


def _one_per_row(points: Any) -> Any:
    flat = isinstance(points, list) and not any(isinstance(point, list) for point in points)
    return [[point] for point in points] if flat else points


def _rectangular(rows: list[list[Any]]) -> list[list[Any]]:
    width = len(rows[0])
    for index, row in enumerate(rows):
        if len(row) != width:
            raise ValueError(f"row {index} has {len(row)} values, but row 0 has {width}")
    if len(rows) * width > caps.INLINE_NUMBERS:
        raise ValueError(f"more than {caps.INLINE_NUMBERS:,} numbers inline: upload them as a dataset")
    return rows


def _masses(weights: list[float]) -> list[float]:
    for index, weight in enumerate(weights):
        if weight < 0:
            raise ValueError(f"the weight at index {index} is negative ({weight})")
    if not any(weights):
        raise ValueError("the weights are all zero, so there is no mass to move")
    return weights


def _few_enough(points: Any) -> Any:
    if isinstance(points, list) and len(points) > caps.INLINE_POINTS:
        raise ValueError(f"more than {caps.INLINE_POINTS:,} points inline: upload them as a dataset")
    return points


Number = Annotated[float, Field(allow_inf_nan=False)]
Row = Annotated[list[Number], Field(min_length=1, fail_fast=True)]
Table = Annotated[list[Row], Field(min_length=1, fail_fast=True), AfterValidator(_rectangular)]
Points = Annotated[
    Table, BeforeValidator(_few_enough), BeforeValidator(_one_per_row, json_schema_input_type=Table | Row)
]
Weights = Annotated[Row, Field(max_length=caps.INLINE_NUMBERS), AfterValidator(_masses)]
CostRow = Annotated[list[Number | None], Field(min_length=1, fail_fast=True)]
Costs = Annotated[list[CostRow], Field(min_length=1, fail_fast=True), AfterValidator(_rectangular)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class Reference(_Strict):
    """Exactly one of the ways to give an input."""

    ways: ClassVar[tuple[str, ...]]

    dataset: str | None = Field(None, max_length=caps.NAME_CHARS, description="The id of an upload.")
    store: str | None = Field(
        None,
        max_length=caps.PATH_CHARS,
        description="A path on the server, under a root that the operator lists. It is read in place.",
    )

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if sum(getattr(self, way) is not None for way in self.ways) != 1:
            raise ValueError(f"give exactly one of {', '.join(self.ways)}")
        return self


class Side(Reference):
    """A source or a target: exactly one of `dataset`, `store`, `points` and `grid`."""

    ways = ("dataset", "store", "points", "grid")

    points: Points | None = Field(None, description="A row for each point, or a number for each in 1-D.")
    weights: Weights | None = Field(None, description="One for each inline point; uniform if left out.")
    grid: Table | None = Field(None, description="Masses. Cell (r, c) is the point (r, c).")

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        if self.grid is not None:
            _masses([mass for row in self.grid for mass in row])
        if self.weights is not None:
            if self.points is None:
                raise ValueError("weights go with inline points only")
            if len(self.weights) != len(self.points):
                raise ValueError(f"{len(self.weights)} weights for {len(self.points)} points")
        return self


class Item(Side):
    """A row or a column of a table."""

    name: str | None = Field(None, max_length=caps.NAME_CHARS, description="In place of its file's name.")


Items = Annotated[list[Item], Field(min_length=1, max_length=caps.TABLE_ITEMS, fail_fast=True)]
Size = Annotated[list[Annotated[int, Field(gt=0, lt=2**48)]], Field(min_length=2, max_length=3)]


class Cost(Reference):
    """A cost matrix: exactly one of `dataset`, `store` and `matrix`."""

    ways = ("dataset", "store", "matrix")

    matrix: Costs | None = Field(None, description="A row for each source; null forbids a pair.")


class _Inputs(_Strict):
    source: Side | None = None
    target: Side | None = None
    cost: Cost | None = None
    items: Items | None = Field(None, description="For a table: each is solved against each.")
    others: Items | None = Field(None, description="With `items`: the table's columns, in their place.")
    shape: Size | None = Field(
        None, description="For an estimate alone: m, n and the dimension, or m and n of a cost matrix."
    )
    source_weights: Weights | None = Field(None, description="With `cost`: one for each row.")
    target_weights: Weights | None = Field(None, description="With `cost`: one for each column.")
    name: str | None = Field(None, max_length=caps.NAME_CHARS, description="A label for lists.")
    memory_budget: int | float | str | None = Field(
        None, description="Such as `512MiB`, or bytes. The server chooses one if it is left out."
    )


def _field(option: declared.Option) -> tuple[Any, Any]:
    """An option's type and field in a job's schema."""
    text = f"{option.help[0].upper()}{option.help[1:]}."
    if isinstance(option, declared.Choice):
        return str, Field(option.default, description=text, json_schema_extra={"enum": [*option.choices]})
    if isinstance(option, declared.Count):
        return int | None, Field(None, gt=0, lt=2**31, description=text)
    if isinstance(option, declared.Number):
        number: Any = Annotated[Number, Field(ge=option.least)]
        word: Any = Literal[option.word]
        return number | word | None, Field(None, description=text)
    assert isinstance(option, declared.Positive)
    return Annotated[Number, Field(gt=0, le=option.most)] | None, Field(None, description=text)


_FORMS = ({"source", "target"}, {"cost"}, {"items"}, {"items", "others"}, {"shape"})
_OPTION_FIELDS: dict[str, Any] = {name: _field(option) for name, option in PORTABLE.items()}
if TYPE_CHECKING:
    _Fields = _Inputs
else:
    _Fields = create_model("_Fields", __base__=_Inputs, **_OPTION_FIELDS)


class JobRequest(_Fields):
    """Either `source` and `target`, or `cost`, or `items` and perhaps `others`."""

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(include=set(PORTABLE))

    @property
    def budget(self) -> int | None:
        return None if self.memory_budget is None else parse_size(self.memory_budget)

    @model_validator(mode="after")
    def _one_problem(self) -> Self:
        given = {name for name in set().union(*_FORMS) if getattr(self, name) is not None}
        if given not in _FORMS:
            raise ValueError("give a source and a target, or else a cost, or else items and perhaps others")
        if not self.cost and (self.source_weights or self.target_weights):
            raise ValueError("source_weights and target_weights go with a cost; points carry their own")
        if self.cost and self.options["metric"] != PORTABLE["metric"].default:
            raise ValueError("a metric does not apply to a cost: the matrix already holds the costs")
        checked({**self.options, "memory_budget": self.budget})
        return self


def parse_job_request(body: bytes) -> JobRequest:
    """Parse a body, once its structure shows that doing so is cheap."""
    if sum(map(body.count, b',[{"')) > caps.JSON_VALUES:
        detail = f"more than {caps.JSON_VALUES:,} JSON values: upload the points as a dataset"
        raise Refusal(413, "too_large", detail)
    brackets = _STRING.sub(b"", body).translate(None, _NOT_BRACKETS)
    if max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) > caps.JSON_DEPTH:
        raise Refusal(422, "too_deep", f"the JSON is nested more than {caps.JSON_DEPTH} deep")
    if body.count(b":") > caps.JSON_KEYS:
        raise Refusal(422, "bad_input", "the JSON has far more keys than a job can")
    try:
        return JobRequest.model_validate_json(body)
    except ValidationError as error:
        raise invalid(error.errors(include_url=False, include_input=False)) from None
