"""Eight numbers that compiled code treats as one, so that it works on eight rows at a time in vector registers.

Arithmetic and comparisons act on each lane, as NumPy's do on an array of eight, which is what lanes are in plain
Python. A branch is taken by all lanes or none: choose between values with `where`, and skip work with `any_of`.
The functions that do not load, store or combine lanes also take single numbers.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from jointfx.models.kernels.compiled import Array, Function

Lanes = Any
WIDTH = 8
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def lane_zeros(*shape: int) -> Array:
    """Starting on a cache line, which a load then never straddles."""
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH)
    start = -ctypes.addressof(ctypes.c_double.from_buffer(memory.data)) // memory.itemsize % WIDTH
    return memory[start : start + size].reshape(shape)


class _Vector(types.Type):
    def __init__(self, name: str, element: ir.Type) -> None:
        super().__init__(name)
        self.in_llvm = ir.VectorType(element, WIDTH)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.in_llvm)


NUMBERS, FLAGS = _Vector("lanes", DOUBLE), _Vector("flags", ir.IntType(1))


def _compiled_as(typer: Callable[..., Any], emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """`typer` gives the type of the result, and `emit` its LLVM instructions."""

    def register(function: Function) -> Function:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return register


def _as(kind: Any, context: Any, builder: Any, value: Any, given: Any) -> Any:
    """A single number goes into every lane."""
    if isinstance(given, _Vector) or given == types.boolean:
        return value
    value = context.cast(builder, value, given, types.float64)
    if not isinstance(kind, _Vector):
        return value
    blank = ir.Constant(NUMBERS.in_llvm, ir.Undefined)
    return builder.shuffle_vector(
        builder.insert_element(blank, value, INT32(0)), blank, ir.Constant(ir.VectorType(INT32, WIDTH), None)
    )


def _lane_by_lane(instructions: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return instructions(builder, *(_as(signature.return_type, context, builder, *pair) for pair in pairs))

    return emit


def _like(value: Any, element: ir.Type) -> Any:
    return ir.VectorType(element, WIDTH) if isinstance(value.type, ir.VectorType) else element


def _constant(value: Any, element: ir.Type, number: float) -> Any:
    return ir.Constant(_like(value, element), [number] * WIDTH if isinstance(value.type, ir.VectorType) else number)


def _llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, value: Any) -> Any:
        suffix = f"v{WIDTH}f64" if isinstance(value.type, ir.VectorType) else "f64"
        kind = ir.FunctionType(value.type, [value.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [value])

    return call


def _operator(functions: list[Any], operand: _Vector, result: _Vector, instructions: Callable[..., Any]) -> None:
    for function in functions:
        type_callable(function)(lambda context: lambda one, other: result if operand in (one, other) else None)
        for operands in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            lower_builtin(function, *operands)(_lane_by_lane(instructions))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, one, other: builder.fcmp_ordered(symbol, one, other)


_operator([operator.add, operator.iadd], NUMBERS, NUMBERS, ir.IRBuilder.fadd)
_operator([operator.sub, operator.isub], NUMBERS, NUMBERS, ir.IRBuilder.fsub)
_operator([operator.mul, operator.imul], NUMBERS, NUMBERS, ir.IRBuilder.fmul)
_operator([operator.truediv], NUMBERS, NUMBERS, ir.IRBuilder.fdiv)
_operator([operator.lt], NUMBERS, FLAGS, _comparison("<"))
_operator([operator.gt], NUMBERS, FLAGS, _comparison(">"))
_operator([operator.and_], FLAGS, FLAGS, ir.IRBuilder.and_)
_operator([operator.or_], FLAGS, FLAGS, ir.IRBuilder.or_)
for _function, _instruction in ((operator.neg, ir.IRBuilder.fneg), (abs, _llvm("fabs"))):
    type_callable(_function)(lambda context: lambda x: NUMBERS if x == NUMBERS else None)
    lower_builtin(_function, _Vector)(_lane_by_lane(_instruction))


def _widest(*kinds: Any) -> Any:
    return NUMBERS if any(isinstance(kind, _Vector) for kind in kinds) else types.float64


def _of_one(instructions: Callable[..., Any]) -> Callable[[Function], Function]:
    return _compiled_as(lambda x: _widest(x), _lane_by_lane(instructions))


def _chosen_if(symbol: str) -> Callable[[Function], Function]:
    def choose(builder: Any, one: Any, other: Any) -> Any:
        return builder.select(builder.fcmp_ordered(symbol, one, other), one, other)

    return _compiled_as(lambda one, other: _widest(one, other), _lane_by_lane(choose))


@_compiled_as(lambda x: NUMBERS, _lane_by_lane(lambda builder, x: x))
def in_lanes(x: float) -> Lanes:
    return np.full(WIDTH, float(x))


@_compiled_as(lambda flags, one, other: _widest(flags, one, other), _lane_by_lane(ir.IRBuilder.select))
def where(flags: Lanes, one: Lanes, other: Lanes) -> Lanes:
    return np.where(flags, one, other)


@_chosen_if(">")
def maximum(one: Lanes, other: Lanes) -> Lanes:
    """`other` if either is NaN."""
    return np.where(one > other, one, other)


@_chosen_if("<")
def minimum(one: Lanes, other: Lanes) -> Lanes:
    return np.where(one < other, one, other)


@_of_one(_llvm("sqrt"))
def sqrt(x: Lanes) -> Lanes:
    return np.sqrt(x)


@_of_one(_llvm("floor"))
def floor(x: Lanes) -> Lanes:
    return np.floor(x)


def _into_exponent_bits(builder: Any, power: Any) -> Any:
    in_last_bits = builder.fadd(power, _constant(power, DOUBLE, 2.0**MANTISSA_BITS + EXPONENT_BIAS))
    bits = builder.shl(builder.bitcast(in_last_bits, _like(power, INT64)), _constant(power, INT64, MANTISSA_BITS))
    return builder.bitcast(bits, power.type)


@_of_one(_into_exponent_bits)
def two_to_the(power: Lanes) -> Lanes:
    """For a whole number, of size up to 1022."""
    return 2.0**power


def _from_exponent_bits(builder: Any, x: Any) -> Any:
    bits = builder.sub(builder.bitcast(x, _like(x, INT64)), _constant(x, INT64, ROOT_HALF_BITS))
    power = builder.ashr(bits, _constant(x, INT64, MANTISSA_BITS))
    return builder.sitofp(builder.trunc(power, _like(x, INT32)), x.type)


@_of_one(_from_exponent_bits)
def nearest_power(x: Lanes) -> Lanes:
    """log2 x, rounded."""
    return np.frexp(x * math.sqrt(0.5))[1] * 1.0


def _any_bit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


@_compiled_as(lambda flags: types.boolean, _any_bit)
def any_of(flags: Lanes) -> bool:
    return bool(np.any(flags))


def _add_halves(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    x = values[0]
    while (half := x.type.count // 2) > 0:
        places = (ir.Constant(ir.VectorType(INT32, half), list(range(start, start + half))) for start in (0, half))
        x = builder.fadd(*(builder.shuffle_vector(x, x, each) for each in places))
    return builder.extract_element(x, INT32(0))


@_compiled_as(lambda x: types.float64, _add_halves)
def total(x: Lanes) -> float:
    return float(np.sum(x))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Of the eight numbers that start at an index, whose missing last entries are zero."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1]) if isinstance(kinds[1], types.BaseTuple) else [values[1]]
    index += [INT64(0)] * (kinds[0].ndim - len(index))
    pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(pointer, ir.VectorType(context.get_data_type(kinds[0].dtype), WIDTH).as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    loaded = builder.load(_address(context, builder, signature.args, values), align=8)
    if isinstance(signature.args[0].dtype, types.Integer):
        return builder.sitofp(builder.trunc(loaded, _like(loaded, INT32)), NUMBERS.in_llvm)
    return loaded


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _as(NUMBERS, context, builder, values[2], signature.args[2])
    builder.store(value, _address(context, builder, signature.args, values), align=8)
    return context.get_dummy_value()


def _add_to(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature.args, values)
    builder.store(builder.fadd(builder.load(address, align=8), values[2]), address, align=8)
    return context.get_dummy_value()


def _view(array: Array, index: Any) -> Array:
    *row, start = (*np.atleast_1d(index), *[0] * array.ndim)[: array.ndim]
    return array[tuple(row)][start : start + WIDTH]


@_compiled_as(lambda array, index: NUMBERS, _load)
def load(array: Array, index: Any) -> Lanes:
    """Eight numbers along the last axis, from this index on. If it leaves that axis out, they are the first eight."""
    return _view(array, index) * 1.0


@_compiled_as(lambda array, index, x: types.none, _store)
def store(array: Array, index: Any, x: Lanes) -> None:
    _view(array, index)[:] = x


@_compiled_as(lambda array, index, x: types.none, _add_to)
def add_to(array: Array, index: Any, x: Lanes) -> None:
    _view(array, index)[:] += x
