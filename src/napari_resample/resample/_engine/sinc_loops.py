"""The compiled loops of `sinc_recursion`, on panels of lines that lie side by side.

The number of poles reaches the compiler as the length of a tuple. Their states are a
tuple of vectors, which stays in registers.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from napari_resample._runtime.emitting import Memory, broadcast, fused, packed, unpacked
from napari_resample._runtime.jit import compiled_lean
from napari_resample._runtime.simd import Vector, filled, load, store

from .dtypes import Array
from .line_loops import LANES
from .panels import gather, scatter
from .sharpness import put_back, set_aside

#: The taps that are summed outright.
NEAR = 8
# A state that has decayed to this is dropped before it becomes a slow denormal number.
_NEGLIGIBLE = 1e-33


def _scalar(builder: Any, memory: Memory, index: Any, step: int) -> Any:
    one = memory.load(builder.add(index, index.type(step)), 1)
    return broadcast(builder, builder.extract_element(one, index.type(0)), LANES)


@intrinsic  # type: ignore[untyped-decorator]
def _at_rest(typing: Any, poles: Any) -> Any:
    kind = types.UniTuple(Vector(types.float32, LANES), poles.count)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.ArrayType(ir.VectorType(ir.FloatType(), LANES), poles.count)(None)

    return kind(poles), emit


@intrinsic  # type: ignore[untyped-decorator]
def _gathered(typing: Any, states: Any, row: Any, table: Any, index: Any) -> Any:
    """Add a row to each state, times that state's entry of ``table[index:]``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = Memory(context, builder, table, values[2])
        parts = [
            fused(builder, values[1], _scalar(builder, memory, values[3], k), part)
            for k, part in enumerate(unpacked(builder, values[0]))
        ]
        return packed(builder, parts)

    return states(states, row, table, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def _advanced(typing: Any, states: Any, poles: Any, row: Any) -> Any:
    """Multiply each state by its pole, and add a row."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [
            fused(
                builder,
                part,
                broadcast(builder, builder.extract_value(values[1], k), LANES),
                values[2],
            )
            for k, part in enumerate(unpacked(builder, values[0]))
        ]
        return packed(builder, parts)

    return states(states, poles, row), emit


@intrinsic  # type: ignore[untyped-decorator]
def _weighted(typing: Any, total: Any, states: Any, weights: Any, index: Any) -> Any:
    """Add each state times its entry of ``weights[index:]`` to a total."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = Memory(context, builder, weights, values[2])
        sums = [values[0].type(None)] * 2
        for k, part in enumerate(unpacked(builder, values[1])):
            weight = _scalar(builder, memory, values[3], k)
            sums[k % 2] = fused(builder, part, weight, sums[k % 2])
        return builder.fadd(values[0], builder.fadd(*sums))

    return total(total, states, weights, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def _flushed(typing: Any, states: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = []
        for part in unpacked(builder, values[0]):
            low, high = (part.type([x] * LANES) for x in (-_NEGLIGIBLE, _NEGLIGIBLE))
            small = builder.and_(
                builder.fcmp_ordered(">", part, low),
                builder.fcmp_ordered("<", part, high),
            )
            parts.append(builder.select(small, part.type(None), part))
        return packed(builder, parts)

    return states(states), emit


@compiled_lean
def _sample_panel(
    panel: Array,
    start: int,
    rows: Array,
    seeds: Array,
    seeded: Array,
    begun: Array,
    poles: tuple[float, ...],
    weights: Array,
    step: int,
    out: Array,
    at: int,
) -> None:
    order = len(poles)
    before, after = _at_rest(poles), _at_rest(poles)
    for j in range(len(seeded)):
        row = load(panel, start + seeded[j], LANES)
        before = _gathered(before, row, seeds, 2 * j * order)
        after = _gathered(after, row, seeds, (2 * j + 1) * order)
    for j in range(len(begun) - 1):
        before = _advanced(before, poles, load(panel, start + rows[j], LANES))
        for k in range(begun[j], begun[j + 1]):
            own = np.uintp(k * step)
            total = load(panel, start + rows[j + 1], LANES) * filled(
                weights[own], LANES
            )
            for tap in range(1, NEAR):
                weight = filled(weights[own + np.uintp(tap)], LANES)
                total = total + load(panel, start + rows[j + 1 + tap], LANES) * weight
            store(
                out, at + k * LANES, _weighted(total, before, weights, k * step + NEAR)
            )
        if j % 16 == 0:
            before = _flushed(before)
    for j in range(len(begun) - 2, -1, -1):
        after = _advanced(after, poles, load(panel, start + rows[j + NEAR + 1], LANES))
        for k in range(begun[j], begun[j + 1]):
            total = load(out, at + k * LANES, LANES)
            total = _weighted(total, after, weights, k * step + NEAR + order)
            store(out, at + k * LANES, total)
        if j % 16 == 0:
            after = _flushed(after)


@compiled_lean
def sample_lines(
    source: Array,
    out: Array,
    length: int,
    width: int,
    lines: tuple[int, int],
    rows: Array,
    seeds: Array,
    seeded: Array,
    begun: Array,
    poles: tuple[float, ...],
    weights: Array,
    step: int,
    panel: Array,
    result: Array,
    separation: tuple[Any, ...] | None,
) -> None:
    """Sample a range of the lines of (outer, length, width) into `out`.

    `rows` has the place in a panel of each sample of the extended line, and `begun` the
    first output after each. The states start as the `seeded` rows times `seeds`. Each
    output's `weights` are a `step` from the last's. With `separation`, as `auto.workspace`
    makes it, the kernel is ``"auto"``.
    """
    count, line = begun[-1], lines[0]
    while line < lines[1]:
        many = gather(source, length, width, line, lines[1], panel)
        for p in range(-(-many // LANES)):
            start, at = p * length * LANES, p * count * LANES
            if separation is not None:
                found = set_aside(panel, start, length, separation[0])
            _sample_panel(
                panel, start, rows, seeds, seeded, begun, poles, weights, step, result,
                at,
            )  # fmt: skip
            if separation is not None:  # noqa: SIM102 - Numba prunes only a test on its own
                if found:
                    put_back(separation[0], separation[1], separation[2], result, at)
        scatter(result, count, width, line, many, out)
        line += many
