"""Every option of a solve, declared once with its type, check and help. Needs no NumPy.

The keywords of the solve functions, the command line's flags, a task's options and the fields of a
job are all made from the two classes here.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Annotated, Any, ClassVar, Literal, TypedDict, cast

from pins_stream.base.errors import InputError
from pins_stream.base.metrics import DISTANCES, METRICS
from pins_stream.base.progress import Progress

METHODS = ("pins", "pins-paper", "sinkhorn", "newton", "sinkhorn-eppa")

CostFunction = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Option:
    """An option that only Python callers give, and that takes any value."""

    help: str
    metavar: str | None = None  # its value's name on the command line; with none it is no flag or job field
    paper_only: bool = False
    default: Any = None
    parse: ClassVar[Any] = str  # of a flag's text

    def check(self, name: str, value: Any) -> None:
        """Raise `InputError` for a bad value, which is not `None`."""


@dataclass(frozen=True)
class Choice(Option):
    choices: tuple[str, ...] = ()

    def check(self, name: str, value: Any) -> None:
        if value not in self.choices:
            raise InputError(f"unknown {name} {value!r}: choose from {', '.join(self.choices)}")


class MetricChoice(Choice):
    def check(self, name: str, value: Any) -> None:
        if value == "haversine":
            raise InputError(
                "for haversine use great_circle: it takes degrees, not radians, and gives kilometres"
            )
        if not callable(value):
            super().check(name, value)


@dataclass(frozen=True)
class Number(Option):
    """Any finite number from `least` up, or the one `word`."""

    least: float | None = None
    word: str | None = None

    def parse(self, text: str) -> float | str:
        try:
            return float(text)
        except ValueError:
            return text  # the word, or else `check` names it

    def check(self, name: str, value: Any) -> None:
        is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
        if is_number and (self.least is None or value >= self.least):
            return
        if not (isinstance(value, str) and value == self.word):
            bound, word = (
                f" of at least {self.least}" * (self.least is not None),
                f" or {self.word!r}" * bool(self.word),
            )
            raise InputError(f"{name} must be a finite number{bound}{word}, not {value!r}")


@dataclass(frozen=True)
class Positive(Option):
    most: float | None = None
    parse = float

    def check(self, name: str, value: Any) -> None:
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}")
        if self.most is not None and float(value) > self.most:
            raise InputError(f"{name} must be at most {self.most:g}, not {value!r}")


class Count(Option):
    parse = int

    def check(self, name: str, value: Any) -> None:
        if not (isinstance(value, Integral) and int(value) > 0):
            raise InputError(f"{name} must be a positive whole number, not {value!r}")


class Keywords(TypedDict, total=False):
    """The options that the solve functions take by keyword alone."""

    method: Annotated[str, Choice("the algorithm", "NAME", default="pins", choices=METHODS)]
    time_limit: Annotated[float | None, Positive("stop then, with a feasible plan and its bounds", "SECONDS")]
    eta: Annotated[float | None, Positive("the paper's fixed proximal step", "ETA", paper_only=True)]
    max_outer: Annotated[int | None, Count("stop after this many outer steps", "N")]
    max_pivots: Annotated[int | None, Count("stop after this many simplex pivots")]
    max_sinkhorn: Annotated[int | None, Count("the paper's T1: sweeps in a step", "N", paper_only=True)]
    max_newton: Annotated[int | None, Count("the paper's T2: Newton steps in one", "N", paper_only=True)]
    rho: Annotated[
        float | None,
        Positive(
            "the paper's Hessian threshold, a share of its largest entry", "RHO", paper_only=True, most=1
        ),
    ]
    power: Annotated[float | None, Number("raise a metric that is a distance to this power", "P", least=1)]
    mass: Annotated[
        float | Literal["max"] | None,
        Number("move only this much, or 'max'; weights are then limits, unscaled", "S", least=0, word="max"),
    ]
    max_cost: Annotated[float | None, Number("leave mass that costs more to move, at this cost a unit", "C")]
    store: Annotated[str | None, Option("a folder or URL for scratch arrays, which workers can read")]
    progress: Annotated[Callable[[Progress], None] | None, Option("called with each report")]


class Options(Keywords, total=False):
    """Everything about a solve but its data. After `checked`, every key is there."""

    metric: Annotated[
        str | CostFunction,
        MetricChoice("the cost of a pair", "M", default="sqeuclidean", choices=tuple(METRICS)),
    ]
    rtol: Annotated[float | None, Positive("stop at this relative gap; without it, solve exactly", "R")]
    memory_budget: Annotated[int | None, Option("the most bytes to use")]


DECLARED: dict[str, Option] = {name: hint.__metadata__[0] for name, hint in Options.__annotations__.items()}
# Flags and job fields, in the order that help lists them and that a job's stored fingerprint relies on.
PORTABLE = {
    name: DECLARED[name] for name in ("metric", "method", "rtol", *DECLARED) if DECLARED[name].metavar
}
_DEFAULTS = {name: option.default for name, option in DECLARED.items()}


def checked(given: Mapping[str, Any]) -> Options:
    """`given` with the defaults filled in. A bad value is an `InputError`, and a bad name a `TypeError`."""
    options = _DEFAULTS | dict(given)
    for name, value in given.items():
        if name not in DECLARED:
            raise TypeError(f"unexpected keyword argument {name!r}")
        if value is None and _DEFAULTS[name] is None:
            continue
        if DECLARED[name].paper_only and options["method"] == "pins":
            raise InputError(f"{name} belongs to the paper's methods: the default chooses its own steps")
        DECLARED[name].check(name, value)
    if options["power"] is not None and options["metric"] not in DISTANCES:
        raise InputError(f"power applies only to the metrics {', '.join(DISTANCES)}")
    if is_partial(options) and options["method"] != "pins":
        raise InputError(f"mass and max_cost need the default method: {options['method']} moves all the mass")
    return cast(Options, options)


def is_partial(options: Mapping[str, Any]) -> bool:
    """Whether the weights are upper limits in the user's own units, and not scaled to sum to 1."""
    return options["mass"] is not None or options["max_cost"] is not None
