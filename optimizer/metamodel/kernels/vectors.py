# mypy: disable-error-code="misc, untyped-decorator"
"""Building blocks for the innermost loop: vectors of eight single-precision numbers, flat access, and short loops.

LLVM does badly on loops as short as the meta-model's, whose length is known only at run time.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from optimizer.problem.layout import VECTOR

_IR = ir.VectorType(ir.FloatType(), VECTOR)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="pumpd_vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _IR)


_VECTOR = _Vector()


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]])


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(_element(context, builder, signature, arguments), _IR.as_pointer())


def _broadcast(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_IR, ir.Undefined), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), VECTOR), order))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Read a vector from a contiguous float32 array of any shape, at a flat offset."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=4)

    return _VECTOR(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector where `load` would read it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _VECTOR), generate


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """A vector with the same number in every place."""
    return _VECTOR(types.float32), lambda context, builder, signature, arguments: _broadcast(builder, arguments[0])


@intrinsic
def item(_: Any, array: Any, offset: Any) -> Any:
    """One element of a contiguous array of any shape, at a flat offset: there is no test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.unpack_value(builder, array.dtype, _element(context, builder, signature, arguments))

    return array.dtype(array, types.intp), generate


@intrinsic
def put(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write one element where `item` would read it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _element(context, builder, signature, arguments))
        return context.get_dummy_value()

    return types.none(array, types.intp, array.dtype), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a vector's elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        summed = arguments[0]
        for distance in (4, 2, 1):
            summed = builder.fadd(summed, _shuffle(builder, summed, [index ^ distance for index in range(VECTOR)]))
        return builder.extract_element(summed, ir.IntType(32)(0))

    return types.float32(_VECTOR), generate


def _elementwise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def function(_: Any, first: Any, second: Any) -> Any:
        return _VECTOR(_VECTOR, _VECTOR), lambda context, builder, signature, arguments: operation(builder, *arguments)

    return function


add = _elementwise(lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
subtract = _elementwise(lambda builder, a, b: builder.fsub(a, b))
times = _elementwise(lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
larger = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


class _Span(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("pumpd_span", types.intp)


@register_model(_Span)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        fields = [("place", types.EphemeralPointer(types.intp)), ("end", types.intp), ("step", types.intp)]
        super().__init__(manager, kind, fields)


@intrinsic
def each(_: Any, begin: Any, end: Any, step: Any = 1) -> Any:
    """Like range, for loops of a few turns, which LLVM's unrolling and vectorising make several times slower."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        span = context.make_helper(builder, _Span())
        span.place, span.end = cgutils.alloca_once_value(builder, arguments[0]), arguments[1]
        span.step = arguments[2] if isinstance(step, types.Integer) else span.end.type(1)
        return span._getvalue()

    return _Span()(
        types.intp, types.intp, types.intp if isinstance(step, types.Integer) else types.Omitted(1)
    ), generate


@lower_builtin("iternext", _Span)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    span = context.make_helper(builder, _Span(), arguments[0])
    place = builder.load(span.place)
    result.set_valid(builder.icmp_signed("<", place, span.end))
    result.yield_(place)
    # An empty piece of assembly hides from LLVM how many turns there will be.
    hidden = builder.asm(ir.FunctionType(place.type, [place.type]), "", "=r,0", [builder.add(place, span.step)], False)
    builder.store(hidden, span.place)
