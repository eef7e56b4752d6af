"""Short vectors for compiled loops.

LLVM does not vectorise a dot product of four taps, nor a transposition, by itself. These
intrinsics use its portable vector type, which it maps onto whatever the CPU has. They
address flat arrays.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

from .emitting import (
    LANE,
    Memory,
    broadcast,
    declared,
    fused,
    packed,
    scalar_type,
    shuffle,
    unpacked,
)

TILE = 8


class Vector(types.Type):  # type: ignore[misc]
    """Numba's type for `lanes` floats in registers."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = scalar_type(vector.dtype)
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def filled(typing: Any, value: Any, lanes: Any) -> Any:
    """``filled(value, lanes)``: a vector of one value."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return broadcast(builder, arguments[0], lanes.literal_value)

    return Vector(value, lanes.literal_value)(value, lanes), emit


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def load(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """``load(array, i, lanes)``: ``array[i : i + lanes]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = Memory(context, builder, array, arguments[0])
        return memory.load(arguments[1], lanes.literal_value)

    return Vector(array.dtype, lanes.literal_value)(array, types.intp, lanes), emit


@intrinsic  # type: ignore[untyped-decorator]
def load_some(typing: Any, array: Any, index: Any, count: Any, rest: Any) -> Any:
    """``load_some(array, i, n, rest)``: `rest`, but for `n` lanes of ``array[i:]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return Memory(context, builder, array, arguments[0]).load_some(*arguments[1:])

    return rest(array, types.intp, types.intp, rest), emit


@intrinsic  # type: ignore[untyped-decorator]
def where_known(typing: Any, tested: Any, values: Any) -> Any:
    """``where_known(tested, values)``: `values`, with zero where `tested` is NaN."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        known = builder.fcmp_ordered("ord", arguments[0], arguments[0])
        return builder.select(known, arguments[1], arguments[1].type(None))

    return values(tested, values), emit


@intrinsic  # type: ignore[untyped-decorator]
def summed(typing: Any, vector: Any) -> Any:
    """``summed(vector)``: the sum of a power of two of lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rest = arguments[0]
        while half := rest.type.count // 2:
            halves = (
                shuffle(builder, rest, rest, [*range(i, i + half)]) for i in (0, half)
            )
            rest = builder.fadd(*halves)
        return builder.extract_element(rest, LANE(0))

    return vector.dtype(vector), emit


def _as_vector(builder: Any, value: Any, kind: Any, like: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    if not isinstance(kind, types.Float):
        convert = builder.sitofp if kind.signed else builder.uitofp
    else:
        convert = (
            builder.fpext if kind.bitwidth < like.dtype.bitwidth else builder.fptrunc
        )
    return broadcast(builder, convert(value, scalar_type(like.dtype)), like.lanes)


def _lanewise(operation: Any, instruction: str) -> None:
    """Define an operator of a vector with another, or with a number on its right."""

    def result(left, right):  # type: ignore[no-untyped-def]
        fits = left == right or isinstance(right, types.Float)
        return left if isinstance(left, Vector) and fits else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, kind = signature.args
        right = _as_vector(builder, arguments[1], kind, left)
        return getattr(builder, instruction)(arguments[0], right, flags=("contract",))

    type_callable(operation)(lambda context: result)
    lower_builtin(operation, Vector, Vector)(emit)
    lower_builtin(operation, Vector, types.Float)(emit)


_lanewise(operator.add, "fadd")
_lanewise(operator.sub, "fsub")
_lanewise(operator.mul, "fmul")
_lanewise(operator.truediv, "fdiv")


def _choosing(comparison: str) -> Any:
    def choose(typing: Any, vector: Any, other: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            right = _as_vector(builder, arguments[1], other, vector)
            wins = builder.fcmp_ordered(comparison, arguments[0], right)
            return builder.select(wins, arguments[0], right)

        return vector(vector, other), emit

    return intrinsic(choose)


#: ``least(vector, other)`` and ``most(vector, other)``, lane by lane. `other` may be a
#: number, and is chosen where `vector` is NaN.
least, most = _choosing("<"), _choosing(">")


def _called(builder: Any, name: str, vector: Any) -> Any:
    kind = vector.type
    typed = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    function = ir.FunctionType(kind, [kind])
    return builder.call(declared(builder, typed, function), [vector])


def _calling(name: str) -> Any:
    def call(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _called(builder, name, arguments[0])

        return vector(vector), emit

    return intrinsic(call)


#: ``magnitude(vector)`` and ``nearest_whole(vector)``, lane by lane.
magnitude, nearest_whole = _calling("fabs"), _calling("rint")


@intrinsic  # type: ignore[untyped-decorator]
def any_positive(typing: Any, vector: Any) -> Any:
    """``any_positive(vector)``: whether a lane is above zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], arguments[0].type(None))
        bits = builder.bitcast(above, ir.IntType(vector.lanes))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(vector), emit


@intrinsic  # type: ignore[untyped-decorator]
def add_scaled(typing: Any, total: Any, array: Any, index: Any, weight: Any) -> Any:
    """``add_scaled(total, array, i, weight)``: ``total + weight * array[i:]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = Memory(context, builder, array, arguments[1])
        values = memory.as_floats(memory.load(arguments[2], total.lanes))
        factor = broadcast(builder, arguments[3], total.lanes)
        return fused(builder, values, factor, arguments[0])

    return total(total, array, types.intp, total.dtype), emit


@intrinsic  # type: ignore[untyped-decorator]
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """``store(array, i, vector)``: ``array[i:] = vector``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        Memory(context, builder, array, arguments[0]).store(*arguments[1:])

    return types.none(array, types.intp, vector), emit


@intrinsic  # type: ignore[untyped-decorator]
def store_rounded(typing: Any, array: Any, index: Any, vector: Any, tally: Any) -> Any:
    """``store_rounded(array, i, vector, tally)``: as `store`, into any narrow dtype.

    Integers are rounded and saturated. Returns the tally, three vectors of `TILE` lanes,
    with the errors added, the sizes of the values, and about the errors' squares.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory, values = Memory(context, builder, array, arguments[0]), arguments[2]
        if isinstance(dtype := array.dtype, types.Float):
            memory.store(arguments[1], values)
            return arguments[3]

        def limited(vector: Any, comparison: str, limit: float) -> Any:
            bound = vector.type([float(limit)] * vector.type.count)
            within = builder.fcmp_ordered(comparison, vector, bound)
            return builder.select(within, vector, bound)

        def parts(whole: Any) -> list[Any]:
            starts = range(0, vector.lanes, TILE)
            return [
                shuffle(builder, whole, whole, [*range(i, i + TILE)]) for i in starts
            ]

        # A bound of exactly zero would cost two instructions.
        inside = limited(limited(values, ">", dtype.minval - 0.25), "<", dtype.maxval)
        whole = _called(builder, "rint", inside)
        narrow = ir.VectorType(ir.IntType(dtype.bitwidth), vector.lanes)
        convert = builder.fptosi if dtype.signed else builder.fptoui
        memory.store(arguments[1], convert(whole, narrow))
        errors = parts(builder.fsub(whole, values))
        sizes = parts(_called(builder, "fabs", whole) if dtype.signed else whole)
        # The squares only say how much of a change may be chance, so a sample will do.
        square = limited(builder.fmul(errors[0], errors[0]), "<", 0.25)
        square = builder.fmul(square, square.type([float(len(errors))] * TILE))
        before = unpacked(builder, arguments[3])
        sums = [
            builder.fadd(total, functools.reduce(builder.fadd, terms))
            for total, terms in zip(before, (errors, sizes, [square]), strict=True)
        ]
        return packed(builder, sums)

    return tally(array, types.intp, vector, tally), emit


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """``prefetch(array, i)``: start loading ``array[i]``. Any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        Memory(context, builder, array, arguments[0]).prefetch(arguments[1])

    return types.none(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def transpose_tile(
    typing: Any, source: Any, start: Any, pitch: Any, out: Any, at: Any, out_pitch: Any
) -> Any:
    """Copy a `TILE` by `TILE` square, whose rows are a pitch apart, transposed."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def row_start(first: Any, step: Any, row: int) -> Any:
            return builder.add(first, builder.mul(step, step.type(row)))

        reader = Memory(context, builder, source, arguments[0])
        writer = Memory(context, builder, out, arguments[3])
        starts = [row_start(arguments[1], arguments[2], row) for row in range(TILE)]
        for half in (0, 4):
            # Pairing rows r and r + 4 while loading leaves only in-lane shuffles.
            quarters = [reader.load(builder.add(s, s.type(half)), 4) for s in starts]
            a, b, c, d = (
                shuffle(builder, quarters[row], quarters[row + 4], list(range(8)))
                for row in range(4)
            )
            columns = []
            for zipped in ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]):
                ab, cd = shuffle(builder, a, b, zipped), shuffle(builder, c, d, zipped)
                columns.append(shuffle(builder, ab, cd, [0, 1, 8, 9, 4, 5, 12, 13]))
                columns.append(shuffle(builder, ab, cd, [2, 3, 10, 11, 6, 7, 14, 15]))
            for row, column in enumerate(columns, half):
                writer.store(row_start(arguments[4], arguments[5], row), column)

    index = types.intp
    return types.none(source, index, index, out, index, index), emit
