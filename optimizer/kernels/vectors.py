# mypy: disable-error-code="misc, untyped-decorator"
"""Vectors of eight single-precision numbers, for kernels.

LLVM does not vectorise loops as short as the meta-model's, whose length is known only at run time.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from optimizer.layout import VECTOR

_IR = ir.VectorType(ir.FloatType(), VECTOR)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="pumpd_vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _IR)


_VECTOR = _Vector()


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any = _IR) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), kind.as_pointer())


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_IR, ir.Undefined), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), VECTOR), order))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """From a contiguous float32 array of any shape, at a flat offset."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=4)

    return _VECTOR(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _VECTOR), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return _VECTOR(types.float32), lambda context, builder, signature, arguments: _spread(builder, arguments[0])


@intrinsic
def spread_from(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, builder.load(_pointer(context, builder, signature, arguments, ir.FloatType())))

    return _VECTOR(array, types.intp), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        summed = arguments[0]
        for distance in (4, 2, 1):
            summed = builder.fadd(summed, _shuffle(builder, summed, [lane ^ distance for lane in range(VECTOR)]))
        return builder.extract_element(summed, ir.IntType(32)(0))

    return types.float32(_VECTOR), generate


def _lane_by_lane(operation: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def function(_: Any, first: Any, second: Any) -> Any:
        return _VECTOR(_VECTOR, _VECTOR), lambda context, builder, signature, arguments: operation(builder, *arguments)

    return function


add = _lane_by_lane(lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
subtract = _lane_by_lane(lambda builder, a, b: builder.fsub(a, b))
times = _lane_by_lane(lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
larger = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
