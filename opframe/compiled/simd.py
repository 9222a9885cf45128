"""Arithmetic on eight numbers at once, for the kernels that the compiler would not vectorise.

It gives up on a loop that reads many arrays, and it never turns rows into columns. Here a value of
the type `Lanes` holds eight numbers, and LLVM maps it onto whatever vector registers the processor
has. Lanes mix with floats under ``+ − * /``, ``abs``, ``<``, ``<=`` and ``&``.

The body of each function says what it does, and runs only when compiling is switched off. An array
must hold floats in C order. Indices count through it whatever its shape, and no bounds are checked.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from opframe.arrays import Array

WIDTH = 8
Lanes: TypeAlias = Any
"""`WIDTH` floats, or as many truth values. Without compiling, they are a NumPy array."""

Function = TypeVar("Function", bound=Callable[..., Any])
_INDEX = ir.IntType(64)
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesOf(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"lanes({dtype})")
        self.dtype = dtype


@register_model(_LanesOf)
class _InRegisters(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesOf) -> None:
        one = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(one, WIDTH))


_floats, _truths = _LanesOf(types.float64), _LanesOf(types.boolean)
_NUMBER = _floats, types.float64


def _teach(function: Any, result: Any, choices: list[Any], emit: Callable[..., Any]) -> None:
    """Have Numba compile ``function`` by ``emit``, for any of the ``choices`` of argument types."""

    def fits(given: Any, wanted: Any) -> bool:
        if isinstance(given, types.Array) and (given.layout, given.dtype) != ("C", types.float64):
            return False
        return isinstance(given, wanted) if isinstance(wanted, type) else bool(given == wanted)

    def typed(*given: Any) -> Any:
        return result if any(all(map(fits, given, each)) for each in choices) else None

    typers = [
        lambda a: typed(a),
        lambda a, b: typed(a, b),
        lambda a, b, c: typed(a, b, c),
        lambda a, b, c, d: typed(a, b, c, d),
    ]  # Numba counts the arguments.
    type_callable(function)(lambda context: typers[len(choices[0]) - 1])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def plain(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Integer):
                return context.cast(builder, value, kind, types.int64)
            return _broadcast(builder, value) if kind == types.float64 else value

        return emit(builder, *map(plain, signature.args, values))

    for each in choices:
        lower_builtin(function, *each)(lower)


def _compiled_by(emit: Any, result: Any, *choices: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        _teach(function, result, list(choices), emit)
        return function

    return decorate


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _shuffle(builder: Any, one: Any, other: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(ir.IntType(32), WIDTH)(picks))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _place(builder: Any, data: Any, first: Any) -> Any:
    return builder.bitcast(builder.gep(data, [first]), _FLOATS.as_pointer())


def _masking(builder: Any, count: Any) -> tuple[Any, Any]:
    """The alignment and the mask of a partial load or store."""
    numbers = ir.VectorType(_INDEX, WIDTH)(list(range(WIDTH)))
    return ir.IntType(32)(8), builder.icmp_signed("<", numbers, _broadcast(builder, count))


def _read(builder: Any, data: Any, firsts: list[Any], count: Any) -> list[Any]:
    places = [_place(builder, data, first) for first in firsts]
    slots = [cgutils.alloca_once(builder, _FLOATS) for _ in firsts]
    # Masks are slow on some processors, so whole lanes do without.
    with builder.if_else(builder.icmp_signed(">=", count, _INDEX(WIDTH)), likely=True) as branches:
        with branches[0]:
            for place, slot in zip(places, slots, strict=True):
                builder.store(builder.load(place, align=8), slot)
        with branches[1]:
            rest = *_masking(builder, count), _FLOATS(None)
            for place, slot in zip(places, slots, strict=True):
                name = f"llvm.masked.load.v{WIDTH}f64.p0"
                builder.store(_call(builder, name, _FLOATS, place, *rest), slot)
    return [builder.load(slot) for slot in slots]


def _write(builder: Any, data: Any, first: Any, count: Any, lanes: Any) -> None:
    place = _place(builder, data, first)
    with builder.if_else(builder.icmp_signed(">=", count, _INDEX(WIDTH)), likely=True) as branches:
        with branches[0]:
            builder.store(lanes, place, align=8)
        with branches[1]:
            name = f"llvm.masked.store.v{WIDTH}f64.p0"
            _call(builder, name, ir.VoidType(), lanes, place, *_masking(builder, count))


def _transpose(builder: Any, data: Any, first: Any, count: Any, gap: Any) -> Any:
    firsts = [builder.add(first, builder.mul(gap, _INDEX(k))) for k in range(WIDTH)]
    rows = _read(builder, data, firsts, count)
    for size in 1, 2, 4:  # Exchange the off-diagonal blocks of each size.
        upper = [j - size + WIDTH if j & size else j for j in range(WIDTH)]
        for k in (k for k in range(WIDTH) if not k & size):
            pair = rows[k], rows[k + size]
            rows[k] = _shuffle(builder, *pair, upper)
            rows[k + size] = _shuffle(builder, *pair, [j + size for j in upper])
    return cgutils.pack_array(builder, rows)


def _unpack(builder: Any, lanes: Any) -> Any:
    numbers = [builder.extract_element(lanes, _INDEX(k)) for k in range(WIDTH)]
    return cgutils.pack_array(builder, numbers)


_RUN = types.Array, types.Integer, types.Integer


@_compiled_by(lambda b, data, first, count: _read(b, data, [first], count)[0], _floats, _RUN)
def load(array: Array, first: int, count: int) -> Lanes:
    """The entries from ``first`` on. Lanes from ``count`` on read nothing, and are 0."""
    return np.array([array.flat[first + k] if k < count else 0.0 for k in range(WIDTH)])


@_compiled_by(_write, types.none, *((*_RUN, kind) for kind in _NUMBER))
def store(array: Array, first: int, count: int, lanes: Lanes) -> None:
    """Write the entries from ``first`` on, and at most ``count`` of them."""
    for k, value in enumerate(np.broadcast_to(lanes, WIDTH)[: max(count, 0)]):
        array.flat[first + k] = value


@_compiled_by(_transpose, types.UniTuple(_floats, WIDTH), (*_RUN, types.Integer))
def columns(array: Array, first: int, count: int, gap: int) -> tuple[Lanes, ...]:
    """The columns of a square whose rows are a `load` each, and begin ``gap`` apart."""
    return tuple(np.transpose([load(array, first + k * gap, count) for k in range(WIDTH)]))


@_compiled_by(lambda builder, lanes: lanes, _floats, (types.float64,))
def filled(value: float) -> Lanes:
    """``value`` in every lane."""
    return np.full(WIDTH, value)


@_compiled_by(_unpack, types.UniTuple(types.float64, WIDTH), (_floats,))
def entries(lanes: Lanes) -> tuple[float, ...]:
    """The number in each lane."""
    return tuple(lanes)


@_compiled_by(ir.IRBuilder.select, _floats, *product([_truths], _NUMBER, _NUMBER))
def where(condition: Lanes, one: Lanes, other: Lanes) -> Lanes:
    """``one`` in the lanes where ``condition`` holds, and ``other`` in the rest."""
    return np.where(condition, one, other)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _absolute(builder: Any, lanes: Any) -> Any:
    return _call(builder, f"llvm.fabs.v{WIDTH}f64", _FLOATS, lanes)


_PAIRS = [pair for pair in product(_NUMBER, _NUMBER) if _floats in pair]
_OPERATORS: list[Any] = [
    (operator.add, _floats, _PAIRS, _arithmetic("fadd")),
    (operator.iadd, _floats, _PAIRS, _arithmetic("fadd")),
    (operator.sub, _floats, _PAIRS, _arithmetic("fsub")),
    (operator.mul, _floats, _PAIRS, _arithmetic("fmul")),
    (operator.truediv, _floats, _PAIRS, _arithmetic("fdiv")),
    (operator.lt, _truths, _PAIRS, _comparison("<")),
    (operator.le, _truths, _PAIRS, _comparison("<=")),
    (operator.and_, _truths, [(_truths, _truths)], ir.IRBuilder.and_),
    (abs, _floats, [(_floats,)], _absolute),
]
for _row in _OPERATORS:
    _teach(*_row)
