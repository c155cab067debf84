"""Eight floats as one value in a kernel, for loops too short for the compiler to vectorise by itself.

Arithmetic, `abs`, `min`, `max`, `math.sqrt` and `math.asin` act lane by lane, and take plain numbers
too. `p <= q` is an integer with a bit for each lane, set unless that lane of `p` is greater.
Lanes are in double precision, or in single where they come from a float32 array or number.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable

from pins_stream.base.jit import subroutine

intrinsic: Any = extending.intrinsic  # its own hints count the typing context as an argument

LANES = 8
_INDEX = ir.IntType(32)
# Of `asin(p) / p` in `p * p`. Up to p = 1/2, the terms after these are below rounding.
_ARCSINE_SERIES = [math.comb(2 * k, k) / (4**k * (2 * k + 1)) for k in range(24)]


class Lanes(types.Type):
    def __init__(self, number: Any = types.float64) -> None:
        self.number = number if number == types.float32 else types.float64
        super().__init__(name=f"Lanes({self.number})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.number).get_value_type(), LANES))


_LANES = Lanes()


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments of a call as vectors, with a plain number in every lane."""
    lanes = next(kind for kind in (*signature.args, signature.return_type) if isinstance(kind, Lanes))
    empty, vectors = context.get_value_type(lanes)(ir.Undefined), []
    for value, kind in zip(values, signature.args, strict=True):
        if kind != lanes:
            first = builder.insert_element(empty, context.cast(builder, value, kind, lanes.number), _INDEX(0))
            value = _shuffled(builder, first, [0] * LANES)
        vectors.append(value)
    return vectors


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(order))(order))


def _define(function: Any, build: Callable[..., Any], result: Any = None) -> None:
    """Let `function` take lanes, by `build(builder, *vectors)`."""

    def typer(p: Any, q: Any = None) -> Any:
        return next((result or kind for kind in (p, q) if isinstance(kind, Lanes)), None)

    type_callable(function)(lambda context: typer)
    for kinds in ((Lanes,), (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(lambda *call: build(call[1], *_vectors(*call)))


def _lesser(builder: Any, p: Any, q: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", p, q), p, q)


def _builtin(name: str) -> Callable[..., Any]:
    def build(builder: Any, *values: Any) -> Any:
        symbol = f"llvm.{name}.v{LANES}{values[0].type.element.intrinsic_name}"
        signature = ir.FunctionType(values[0].type, [value.type for value in values])
        return builder.call(get_or_insert_function(builder.module, signature, symbol), values)

    return build


def _arcsine(builder: Any, p: Any) -> Any:
    """Of lanes from 0 to 1, by Taylor's series. Above a half it is `pi / 2 - 2 asin(sqrt((1 - p) / 2))`."""

    def constant(number: float) -> Any:
        return p.type([number] * LANES)

    def fused(q: Any, r: Any, number: Any) -> Any:
        return _builtin("fmuladd")(builder, q, r, number)

    large = builder.fcmp_ordered(">", p, constant(0.5))
    square = builder.select(large, fused(p, constant(-0.5), constant(0.5)), builder.fmul(p, p))
    terms, power = [constant(term) for term in _ARCSINE_SERIES], square
    while len(terms) > 1:  # in pairs, so that few steps wait for each other
        pairs = [fused(high, power, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, power = pairs + terms[2 * len(pairs) :], builder.fmul(power, power)
    small = builder.fmul(terms[0], builder.select(large, _builtin("sqrt")(builder, square), p))
    return builder.select(large, fused(small, constant(-2.0), constant(math.pi / 2)), small)


def _not_greater(builder: Any, p: Any, q: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_unordered("<=", p, q), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


_define(operator.add, lambda builder, p, q: builder.fadd(p, q, flags=["contract"]))
_define(operator.sub, lambda builder, p, q: builder.fsub(p, q, flags=["contract"]))
_define(operator.mul, lambda builder, p, q: builder.fmul(p, q, flags=["contract"]))
_define(operator.truediv, lambda builder, p, q: builder.fdiv(p, q))
_define(operator.pow, _builtin("pow"))
_define(operator.le, _not_greater, types.int64)
_define(min, _lesser)
_define(max, lambda builder, p, q: builder.select(builder.fcmp_ordered(">", p, q), p, q))
_define(abs, _builtin("fabs"))
_define(math.sqrt, _builtin("sqrt"))
_define(math.asin, _arcsine)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    vector = context.get_value_type(Lanes(signature.args[0].dtype))
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """The lanes from the flat index `start` of a contiguous float array, which must hold them all."""
    return Lanes(array.dtype)(array, types.int64), lambda *call: call[1].load(_address(*call), align=4)


@intrinsic
def store(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    """The inverse of `load`."""

    def lower(*call: Any) -> None:
        call[1].store(call[3][2], _address(*call), align=4)

    return types.void(array, types.int64, Lanes(array.dtype)), lower


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    """A number in every lane."""
    return Lanes(number)(number), lambda *call: _vectors(*call)[0]


@intrinsic
def doubled(typing: Any, lanes: Any) -> Any:
    """Lanes of single precision, in double."""
    return _LANES(lanes), lambda *call: call[1].fpext(call[3][0], call[0].get_value_type(_LANES))


@intrinsic
def least_lane(typing: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = values[0]
        while half := rest.type.count // 2:
            rest = _lesser(builder, *(_shuffled(builder, rest, [*range(k, k + half)]) for k in (0, half)))
        return builder.extract_element(rest, _INDEX(0))

    return lanes.number(lanes), lower


@intrinsic
def where_less(typing: Any, p: Any, q: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `p < q`, and `no` in the others."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        p, q, yes, no = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", p, q), yes, no)

    return _LANES(p, q, yes, no), lower


_LOWEST_BIT = np.array([(bits & -bits).bit_length() - 1 for bits in range(1 << LANES)], np.int8)


@subroutine
def first_lane(bits: int) -> int:
    """The first lane whose bit is set. `bits &= bits - 1` then clears it."""
    return np.int64(_LOWEST_BIT[np.uint8(bits)])  # type: ignore[return-value]
