"""Short vectors for compiled loops.

LLVM does not vectorise a dot product of four taps, nor a transposition, by itself. These
intrinsics use its portable vector type, which it maps onto whatever the CPU has. They
address flat arrays. Under ``NUMBA_BOUNDSCHECK=1`` each checks both ends of its access.

Numba's cache does not notice a change here: delete the ``.nbi`` files after making one.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

TILE = 8

_LANE = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    """Numba's type for `lanes` floats in registers."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


class Memory:
    """Emits vector loads and stores on one flat array."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._context, self._builder = context, builder
        self._array = context.make_array(kind)(context, builder, value)
        self._element = context.get_data_type(kind.dtype)
        self._alignment = context.get_abi_sizeof(self._element)

    def _pointer(self, index: Any, lanes: int) -> Any:
        builder = self._builder
        if config.BOUNDSCHECK:
            for end in (index, builder.add(index, index.type(lanes - 1))):
                cgutils.do_boundscheck(self._context, builder, end, self._array.nitems)
        vector = ir.VectorType(self._element, lanes)
        return builder.bitcast(
            builder.gep(self._array.data, [index]), vector.as_pointer()
        )

    def load(self, index: Any, lanes: int) -> Any:
        """Read `lanes` values from `index` on."""
        return self._builder.load(self._pointer(index, lanes), align=self._alignment)

    def store(self, index: Any, vector: Any) -> None:
        """Write a vector from `index` on."""
        pointer = self._pointer(index, vector.type.count)
        self._builder.store(vector, pointer, align=self._alignment)

    def load_some(self, index: Any, count: Any, rest: Any) -> Any:
        """Read `count` values if `rest` has more lanes, and take the others from it."""
        builder, lanes = self._builder, rest.type.count
        few = builder.icmp_signed("<", count, count.type(lanes))
        if config.BOUNDSCHECK:
            end = builder.add(index, builder.select(few, count, count.type(lanes)))
            with builder.if_then(builder.icmp_signed(">", count, count.type(0))):
                self._pointer(index, 1)
                self._pointer(builder.sub(end, end.type(1)), 1)
        pointer = builder.gep(self._array.data, [index])
        wanted = builder.icmp_signed(
            "<",
            ir.VectorType(_LANE, lanes)(list(range(lanes))),
            broadcast(builder, builder.trunc(count, _LANE), lanes),
        )
        kind = ir.FunctionType(rest.type, [pointer.type, _LANE, wanted.type, rest.type])
        name = f"llvm.masked.load.v{lanes}{self._element.intrinsic_name}.p0"
        masked = cgutils.get_or_insert_function(builder.module, kind, name)
        slot = cgutils.alloca_once(builder, rest.type)
        # Many CPUs have no masked load, and take such a one a lane at a time.
        with builder.if_else(few, likely=False) as (some, every):
            with some:
                arguments = [pointer, _LANE(self._alignment), wanted, rest]
                builder.store(builder.call(masked, arguments), slot)
            with every:
                builder.store(self.load(index, lanes), slot)
        return builder.load(slot)


def shuffle(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    """Emit the vector that has the given lanes of `left` followed by `right`."""
    mask = ir.Constant(ir.VectorType(_LANE, len(lanes)), lanes)
    return builder.shuffle_vector(left, right, mask)


def concatenated(builder: Any, vectors: list[Any]) -> Any:
    """Emit a power of two of equal vectors joined into one."""
    while len(vectors) > 1:
        both = list(range(2 * vectors[0].type.count))
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [shuffle(builder, left, right, both) for left, right in pairs]
    return vectors[0]


def broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    """Emit a vector with `scalar` in every lane."""
    one = ir.Constant(ir.VectorType(scalar.type, 1), ir.Undefined)
    one = builder.insert_element(one, scalar, _LANE(0))
    return shuffle(builder, one, one, [0] * lanes)


def fused(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    """Emit ``left * right + addend``, as one instruction where the CPU has it."""
    flags = ("contract",)
    return builder.fadd(builder.fmul(left, right, flags=flags), addend, flags=flags)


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
        return builder.extract_element(rest, _LANE(0))

    return vector.dtype(vector), emit


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, like: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    return broadcast(
        builder, context.cast(builder, value, kind, like.dtype), like.lanes
    )


def _lanewise(operation: Any, instruction: str) -> None:
    """Define an operator of a vector with another, or with a number on its right."""

    def result(left, right):  # type: ignore[no-untyped-def]
        fits = left == right or isinstance(right, types.Float)
        return left if isinstance(left, Vector) and fits else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, kind = signature.args
        right = _as_vector(context, builder, arguments[1], kind, left)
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
            right = _as_vector(context, builder, arguments[1], other, vector)
            wins = builder.fcmp_ordered(comparison, arguments[0], right)
            return builder.select(wins, arguments[0], right)

        return vector(vector, other), emit

    return intrinsic(choose)


#: ``least(vector, other)`` and ``most(vector, other)``, lane by lane. `other` may be a
#: number, and is chosen where `vector` is NaN.
least, most = _choosing("<"), _choosing(">")


def _calling(name: str) -> Any:
    def call(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = arguments[0].type
            typed = f"llvm.{name}.v{vector.lanes}{kind.element.intrinsic_name}"
            function = ir.FunctionType(kind, [kind])
            return builder.call(
                cgutils.get_or_insert_function(builder.module, function, typed),
                arguments,
            )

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
        values = memory.load(arguments[2], total.lanes)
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
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """``prefetch(array, i)``: start loading ``array[i]``. Any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _LANE, _LANE, _LANE])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, _LANE(0), _LANE(3), _LANE(1)])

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
