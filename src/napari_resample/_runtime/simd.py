"""Short vectors for compiled loops.

LLVM does not vectorise a dot product of four taps, nor a transposition, by itself. These
intrinsics use its portable vector type, which it maps onto whatever the CPU has. They
address flat arrays. Under ``NUMBA_BOUNDSCHECK=1`` each checks both ends of its access.
"""

import functools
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
        self._dtype = kind.dtype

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

    def one(self, index: Any) -> Any:
        """Read one value, as a number."""
        return self._builder.extract_element(self.load(index, 1), _LANE(0))

    def prefetch(self, index: Any) -> None:
        """Start loading a value. Any index is harmless."""
        builder = self._builder
        address = builder.gep(self._array.data, [index])
        address = builder.bitcast(address, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _LANE, _LANE, _LANE])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, _LANE(0), _LANE(3), _LANE(1)])

    def gather(self, indices: list[Any], lanes: int) -> Any:
        """Read `lanes` values from each index on, as one vector of floats."""
        if isinstance(self._dtype, types.Float) or lanes * self._alignment not in (
            4,
            8,
        ):
            parts = [self.load(index, lanes) for index in indices]
            return self.as_floats(concatenated(self._builder, parts))
        words = self._words(indices, lanes)
        joined = ir.VectorType(self._element, lanes * len(indices))
        return self.as_floats(self._builder.bitcast(words, joined))

    def holds_pairs(self, colours: int) -> bool:
        """Tell whether `gather_pairs` takes pixels of so many colours."""
        return colours == 1 or 2 * colours * self._alignment <= 8

    def gather_pairs(self, indices: list[Any], colours: int) -> list[Any]:
        """Return as floats each colour at the indices, then each of the next pixels."""
        builder, count = self._builder, len(indices)
        # In this order, no shuffle has to cross from one half of a register.
        order = [0, 1, 4, 5, 2, 3, 6, 7] if count == 8 else list(range(count))

        def halves(both: Any) -> list[Any]:
            picks = ([2 * at + k for at in order] for k in (0, 1))
            return [shuffle(builder, both, both, lanes) for lanes in picks]

        crossed = [indices[at] for at in order]
        if isinstance(self._dtype, types.Float):
            return halves(self.gather(crossed, 2))
        wide, bits = ir.VectorType(_LANE, count), self._dtype.bitwidth
        if 2 * colours * bits <= 32:
            words = [builder.zext(self._words(indices, 2 * colours), wide)]
        else:
            long = self._words(crossed, 64 // bits)
            words = halves(builder.bitcast(long, ir.VectorType(_LANE, 2 * count)))
        down, values = builder.ashr if self._dtype.signed else builder.lshr, []
        for word, skip in (divmod(n * bits, 32) for n in range(2 * colours)):
            raised = builder.shl(words[word], wide([32 - bits - skip] * count))
            whole = down(raised, wide([32 - bits] * count))
            values.append(builder.sitofp(whole, ir.VectorType(ir.FloatType(), count)))
        return values

    def _words(self, indices: list[Any], lanes: int) -> Any:
        """Read each run as one number, which LLVM joins far better than short vectors."""
        builder, word = self._builder, ir.IntType(8 * lanes * self._alignment)
        words = ir.VectorType(word, len(indices))(ir.Undefined)
        for lane, index in enumerate(indices):
            pointer = builder.bitcast(self._pointer(index, lanes), word.as_pointer())
            words = builder.insert_element(
                words, builder.load(pointer, align=1), _LANE(lane)
            )
        return words

    def as_floats(self, vector: Any) -> Any:
        """Turn what was loaded from an array of integers into float32."""
        if isinstance(self._dtype, types.Float):
            return vector
        builder, lanes = self._builder, vector.type.count
        widen = builder.sext if self._dtype.signed else builder.zext
        wide = widen(vector, ir.VectorType(_LANE, lanes))
        return builder.sitofp(wide, ir.VectorType(ir.FloatType(), lanes))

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


def _called(builder: Any, name: str, vector: Any) -> Any:
    kind = vector.type
    typed = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    function = ir.FunctionType(kind, [kind])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, function, typed), [vector]
    )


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
        before = cgutils.unpack_tuple(builder, arguments[3])
        sums = [
            builder.fadd(total, functools.reduce(builder.fadd, terms))
            for total, terms in zip(before, (errors, sizes, [square]), strict=True)
        ]
        return context.make_tuple(builder, tally, sums)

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
