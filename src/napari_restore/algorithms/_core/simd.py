"""Short vectors as a numba type, for loops that the compiler will not vectorise by itself.

LLVM maps them onto whatever registers the processor has. Float vectors support ``+ - * /``,
with each other and with scalars. Indices count elements from the start of a C-contiguous array
and are checked only under ``NUMBA_BOUNDSCHECK=1``.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike

from .kinds import Array

_CACHE_LINE = 64
_LANE = ir.IntType(32)


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Return a flat array that starts on a cache line, so that no vector straddles two."""
    itemsize = np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE // itemsize, dtype)
    start = -memory.ctypes.data % _CACHE_LINE // itemsize
    return memory[start : start + size]


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: _Vector) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if context.enable_boundscheck:
        for index in (args[1], builder.add(args[1], args[1].type(vector.lanes - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    pointer = builder.gep(array.data, [args[1]])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_LANE, len(order))(order))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    if isinstance(kind, _Vector):
        return value
    blank = context.get_value_type(vector)(ir.Undefined)
    single = builder.insert_element(
        blank, context.cast(builder, value, kind, vector.dtype), _LANE(0)
    )
    return _shuffle(builder, single, blank, [0] * vector.lanes)


def _call(builder: Any, name: str, vector: _Vector, *args: Any) -> Any:
    letter = "f" if isinstance(vector.dtype, types.Float) else "i"
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(args[0].type, [arg.type for arg in args]),
        f"llvm.{name}.v{vector.lanes}{letter}{vector.dtype.bitwidth}",
    )
    return builder.call(function, args)


def _less(builder: Any, vector: _Vector, left: Any, right: Any) -> Any:
    if isinstance(vector.dtype, types.Float):
        return builder.fcmp_ordered("<", left, right)
    return (builder.icmp_signed if vector.dtype.signed else builder.icmp_unsigned)("<", left, right)


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Read `lanes` elements, a constant, from `index` on."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = _Vector(array.dtype, lanes.literal_value)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, vector), align=1)

    return vector(array, types.intp, lanes), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `index` on."""
    if vector.dtype != array.dtype:
        return None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=1)

    return types.none(array, types.intp, vector), build


@intrinsic
def spread(typing: Any, value: Any, like: Any) -> Any:
    """Repeat a scalar in a vector of the same type as `like`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(context, builder, args[0], value, like)

    return like(value, like), build


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """Take the square root of each lane."""
    return vector(vector), lambda context, builder, _, args: _call(builder, "sqrt", vector, *args)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """Add up the lanes, pairwise."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, half = args[0], vector.lanes // 2
        while half:
            low = _shuffle(builder, sums, sums, list(range(half)))
            sums = builder.fadd(low, _shuffle(builder, sums, sums, list(range(half, 2 * half))))
            half //= 2
        return builder.extract_element(sums, _LANE(0))

    return vector.dtype(vector), build


def _lanewise(emit: Callable[[Any, _Vector, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, _Vector) else right
        if isinstance(right, _Vector) and right != vector:
            return None

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first = _spread(context, builder, args[0], left, vector)
            second = _spread(context, builder, args[1], right, vector)
            return emit(builder, vector, first, second)

        return vector(left, right), build

    return operation


minimum = _lanewise(lambda builder, v, a, b: builder.select(_less(builder, v, a, b), a, b))
maximum = _lanewise(lambda builder, v, a, b: builder.select(_less(builder, v, b, a), a, b))


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    operation = _lanewise(
        lambda builder, _, a, b: getattr(builder, instruction)(a, b, flags=("contract",))
    )

    def implement(left, right):  # type: ignore[no-untyped-def]  # numba compares the signatures
        if isinstance(left, _Vector) or isinstance(right, _Vector):
            return lambda left, right: operation(left, right)
        return None

    for symbol in operators:
        overload(symbol)(implement)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)
