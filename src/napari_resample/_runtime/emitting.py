"""The LLVM instructions that our vector intrinsics are made of.

Under ``NUMBA_BOUNDSCHECK=1`` each access to memory checks both of its ends.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import config, types

from .numba_internals import array_fields, check_bounds

LANE = ir.IntType(32)


class Memory:
    """Emits vector loads and stores on one flat array."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._context, self._builder = context, builder
        self._data, self._length = array_fields(context, builder, kind, value)
        self._element = scalar_type(kind.dtype)
        self._alignment = kind.dtype.bitwidth // 8
        self._dtype = kind.dtype

    def _pointer(self, index: Any, lanes: int) -> Any:
        builder = self._builder
        if config.BOUNDSCHECK:
            for end in (index, builder.add(index, index.type(lanes - 1))):
                check_bounds(self._context, builder, end, self._length)
        vector = ir.VectorType(self._element, lanes)
        return builder.bitcast(builder.gep(self._data, [index]), vector.as_pointer())

    def load(self, index: Any, lanes: int) -> Any:
        """Read `lanes` values from `index` on."""
        return self._builder.load(self._pointer(index, lanes), align=self._alignment)

    def one(self, index: Any) -> Any:
        """Read one value, as a number."""
        return self._builder.extract_element(self.load(index, 1), LANE(0))

    def prefetch(self, index: Any) -> None:
        """Start loading a value. Any index is harmless."""
        builder = self._builder
        address = builder.gep(self._data, [index])
        address = builder.bitcast(address, ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, LANE, LANE, LANE])
        hint = declared(builder, "llvm.prefetch.p0", kind)
        builder.call(hint, [address, LANE(0), LANE(3), LANE(1)])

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
        wide, bits = ir.VectorType(LANE, count), self._dtype.bitwidth
        if 2 * colours * bits <= 32:
            words = [builder.zext(self._words(indices, 2 * colours), wide)]
        else:
            long = self._words(crossed, 64 // bits)
            words = halves(builder.bitcast(long, ir.VectorType(LANE, 2 * count)))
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
                words, builder.load(pointer, align=1), LANE(lane)
            )
        return words

    def as_floats(self, vector: Any) -> Any:
        """Turn what was loaded from an array of integers into float32."""
        if isinstance(self._dtype, types.Float):
            return vector
        builder, lanes = self._builder, vector.type.count
        widen = builder.sext if self._dtype.signed else builder.zext
        wide = widen(vector, ir.VectorType(LANE, lanes))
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
        pointer = builder.gep(self._data, [index])
        wanted = builder.icmp_signed(
            "<",
            ir.VectorType(LANE, lanes)(list(range(lanes))),
            broadcast(builder, builder.trunc(count, LANE), lanes),
        )
        kind = ir.FunctionType(rest.type, [pointer.type, LANE, wanted.type, rest.type])
        name = f"llvm.masked.load.v{lanes}{self._element.intrinsic_name}.p0"
        masked = declared(builder, name, kind)
        slot = variable(builder, rest)
        # Many CPUs have no masked load, and take such a one a lane at a time.
        with builder.if_else(few, likely=False) as (some, every):
            with some:
                arguments = [pointer, LANE(self._alignment), wanted, rest]
                builder.store(builder.call(masked, arguments), slot)
            with every:
                builder.store(self.load(index, lanes), slot)
        return builder.load(slot)


def scalar_type(dtype: Any) -> Any:
    """Return the LLVM type of one of Numba's integer or floating-point types."""
    if isinstance(dtype, types.Float):
        return {32: ir.FloatType(), 64: ir.DoubleType()}[dtype.bitwidth]
    return ir.IntType(dtype.bitwidth)


def declared(builder: Any, name: str, kind: Any) -> Any:
    """Return the function `name`, declaring it at its first use in this module."""
    module = builder.module
    if name in module.globals:
        return module.get_global(name)
    return ir.Function(module, kind, name)


def variable(builder: Any, initial: Any) -> Any:
    """Emit a stack slot that holds `initial`, and return its address."""
    # LLVM keeps a slot in a register only if it is allocated in the entry block.
    with builder.goto_entry_block():
        slot = builder.alloca(initial.type)
    builder.store(initial, slot)
    return slot


@contextmanager
def counted_loop(builder: Any, stop: Any, step: int = 1) -> Iterator[Any]:
    """Emit ``for index in range(0, stop, step)`` around the enclosed instructions."""
    before = builder.block
    test, body, after = map(builder.append_basic_block, ("test", "body", "after"))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(stop.type)
    index.add_incoming(stop.type(0), before)
    builder.cbranch(builder.icmp_signed("<", index, stop), body, after)
    builder.position_at_end(body)
    yield index
    following = builder.add(index, stop.type(step), flags=["nsw"])
    index.add_incoming(following, builder.block)
    builder.branch(test)
    builder.position_at_end(after)


def unpacked(builder: Any, items: Any) -> list[Any]:
    """Emit the items of a tuple."""
    return [builder.extract_value(items, at) for at in range(len(items.type.elements))]


def packed(builder: Any, items: list[Any]) -> Any:
    """Emit a tuple of items of one type."""
    result = ir.ArrayType(items[0].type, len(items))(ir.Undefined)
    for at, item in enumerate(items):
        result = builder.insert_value(result, item, at)
    return result


def shuffle(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    """Emit the vector that has the given lanes of `left` followed by `right`."""
    mask = ir.Constant(ir.VectorType(LANE, len(lanes)), lanes)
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
    one = builder.insert_element(one, scalar, LANE(0))
    return shuffle(builder, one, one, [0] * lanes)


def fused(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    """Emit ``left * right + addend``, as one instruction where the CPU has it."""
    flags = ("contract",)
    return builder.fadd(builder.fmul(left, right, flags=flags), addend, flags=flags)
