"""The compiled point sampler for two and three dimensions, with the taps in vectors.

The number of axes and of taps reach the compiler as the lengths of two tuples. So there
is one version for each of those and each precision, and none for each kernel.
"""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_resample._runtime.jit import compiled_lean, inlined
from napari_resample._runtime.simd import (
    Memory,
    Vector,
    concatenated,
    fused,
    prefetch,
    shuffle,
    store,
)

from .dtypes import Array
from .tap_loops import (
    HIGH,
    LENGTH,
    LOW,
    MIRROR,
    OFFSET,
    PERIOD,
    SCALE,
    STRIDE,
    find_taps,
    sum_taps,
)

# Points taken at once. The rows of a box are swept in columns this wide, which keeps
# the part of the source that they touch in cache whatever the angle.
RUN = 128
_COUNTING = np.arange(RUN, dtype=np.float64)
_LARGEST_GROUP = 8
_SLACK = 1e-6

# Added to an offset, so that one comparison tells the three kinds of point apart.
_NEAR_EDGE, _OUTSIDE = -(2.0**60), -(2.0**70)

# Offsets are summed as floats, which vectorises. Counted from 2**52, a float's low bits
# are the whole number itself, so they are read back with no conversion.
_ZERO = 2.0**52
_ZERO_BITS = int(np.float64(_ZERO).view(np.int64))


def lanes_for(taps: int) -> int:
    """Return the width of the vector that holds `taps` weights."""
    return 2 if taps <= 2 else -(-taps // 4) * 4


def group_for(taps: int) -> int:
    """Return how many points are evaluated side by side, as registers allow."""
    return 8 if taps <= 4 else 4 if taps <= 8 else 2


@intrinsic  # type: ignore[untyped-decorator]
def _weighted_sums(
    typing: Any,
    source: Any,
    start: Any,
    strides: Any,
    offsets: Any,
    fractions: Any,
    point: Any,
    polynomials: Any,
    degree: Any,
    taps: Any,
) -> Any:
    """Evaluate a group of points. A `degree` of None is ``len(taps) - 1``, unrolled."""
    lanes, group = lanes_for(taps.count), group_for(taps.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        samples, firsts, phases, table = (
            Memory(context, builder, signature.args[i], values[i]) for i in (0, 3, 4, 6)
        )
        steps, whole = cgutils.unpack_tuple(builder, values[2]), values[1].type

        def spread(vector: Any, lane: int, stride: int) -> Any:
            picks = [p * stride + lane for p in range(group) for _ in range(lanes)]
            return shuffle(builder, vector, vector, picks)

        def term(power: Any) -> Any:
            return table.load(builder.mul(power, whole(group * lanes)), group * lanes)

        fraction = [
            spread(phases.load(builder.add(values[5], whole(axis * RUN)), group), 0, 1)
            for axis in range(strides.count)
        ]
        # Horner's rule for all taps of all points at once; the highest power is first.
        slots = [cgutils.alloca_once_value(builder, term(whole(0))) for _ in steps]

        def horner(power: Any) -> None:
            addend = term(power)
            for slot, t in zip(slots, fraction, strict=True):
                builder.store(fused(builder, builder.load(slot), t, addend), slot)

        if degree is types.none:
            for power in range(1, taps.count):
                horner(whole(power))
        else:
            with cgutils.for_range(builder, values[7]) as loop:
                horner(builder.add(loop.index, whole(1)))
        weights = [builder.load(slot) for slot in slots]

        corners = []
        for p in range(group):
            offset = firsts.load(builder.add(values[5], whole(p)), 1)
            corners.append(
                builder.bitcast(builder.extract_element(offset, whole(0)), whole)
            )

        def gather(axis: int, at: Any) -> Any:
            if axis == strides.count - 1:
                rows = [samples.load(builder.add(at, c), lanes) for c in corners]
                return concatenated(builder, rows)
            total = None
            for tap in range(taps.count):
                row = gather(
                    axis + 1, builder.add(at, builder.mul(steps[axis], whole(tap)))
                )
                weight = spread(weights[axis], tap, lanes)
                total = (
                    builder.fmul(row, weight)
                    if total is None
                    else fused(builder, row, weight, total)
                )
            return total

        total, width = (
            builder.fmul(
                gather(0, builder.sub(values[1], whole(_ZERO_BITS))), weights[-1]
            ),
            lanes,
        )
        while width > 1:
            parts = 3 if width == 12 else 2
            first, *others = (
                shuffle(builder, total, total, list(range(part, group * width, parts)))
                for part in range(parts)
            )
            total, width = functools.reduce(builder.fadd, others, first), width // parts
        return total

    index = types.intp
    signature = Vector(source.dtype, group)(
        source, index, strides, offsets, fractions, index, polynomials, degree, taps
    )
    return signature, emit


@inlined
def _line(
    starts: Array, row: int, step: Array, column: int, layout: Array, axis: int
) -> tuple[float, float]:
    """Return where a straight run begins along an axis, and its slope."""
    scale = layout[axis, SCALE]
    start = (starts[row, axis] + step[axis] * column) * scale + layout[axis, OFFSET]
    return start, step[axis] * scale


@compiled_lean
def _locate(
    coordinates: Array,
    first: int,
    starts: Array,
    row: int,
    step: Array,
    column: int,
    count: int,
    layout: Array,
    taps: int,
    reads: Array,
    positions: Array,
    fractions: Array,
    offsets: Array,
    kinds: Array,
) -> int:
    """Find a run's positions, fractions, first taps and kinds; count those well inside."""
    ndim, lead = len(layout), 1 - taps / 2
    straight = len(coordinates) == 0 and starts[row, ndim] == 1 and step[ndim] == 0
    for i in range(count):
        offsets[i] = _ZERO

    for axis in range(ndim):
        at, stride = np.uintp(axis * RUN), layout[axis, STRIDE]
        scale, shift = layout[axis, SCALE], layout[axis, OFFSET]
        if straight:
            start, slope = _line(starts, row, step, column, layout, axis)
            for i in range(count):
                positions[at + np.uintp(i)] = start + slope * _COUNTING[i]
        elif len(coordinates):
            here = np.uintp(axis * (len(coordinates) // ndim) + first)
            for i in range(count):
                positions[at + np.uintp(i)] = (
                    coordinates[here + np.uintp(i)] * scale + shift
                )
        else:
            start, slope, base, tilt = (
                starts[row, axis],
                step[axis],
                starts[row, ndim],
                step[ndim],
            )
            for i in range(count):
                x = column + _COUNTING[i]
                positions[at + np.uintp(i)] = (start + slope * x) / (
                    base + tilt * x
                ) * scale + shift

        low, high = layout[axis, LOW], layout[axis, HIGH]
        period, mirror = layout[axis, PERIOD], layout[axis, MIRROR]
        if period > 0 and high > 1e300:
            # Folding brings most points outside the image back to the quick path.
            for i in range(count):
                x = positions[at + np.uintp(i)]
                y = x - period * np.floor(x / period)
                positions[at + np.uintp(i)] = min(y, mirror - y) if abs(x) < 1e9 else x

        last = layout[axis, LENGTH] - reads[axis] if count >= _LARGEST_GROUP else -1.0
        for i in range(count):
            x = positions[at + np.uintp(i)]
            whole = np.floor(x + lead)
            fractions[at + np.uintp(i)] = x + lead - whole
            offset = whole * stride if (whole >= 0) & (whole <= last) else _NEAR_EDGE
            offsets[i] += offset if (x >= low) & (x <= high) else _OUTSIDE
    quick = 0
    for i in range(count):
        offset = offsets[i]
        quick += offset >= 0
        kinds[i], offsets[i] = offset, offset if offset >= 0 else _ZERO
    return quick


@compiled_lean
def sample(
    source: Array,
    planes: int,
    strides: tuple[int, ...],
    layout: Array,
    blend: bool,
    cval: float,
    taps: tuple[int, ...],
    group: int,
    degree: int | None,
    vectors: Array,
    polynomials: Array,
    reads: Array,
    coordinates: Array,
    starts: Array,
    step: Array,
    ahead: int,
    columns: int,
    out: Array,
    scratch: tuple[Array, ...],
) -> None:
    """Sample every plane at a box of points: given `coordinates`, or lines of a matrix.

    Each row of `starts` is the homogeneous position of a row's first point, and `step`
    leads to the next. `vectors` is `polynomials` padded to whole vectors, and `reads`
    the samples that a vector path touches along each axis. `ahead` is the offset to what a
    later row will read, since no hardware prefetcher follows a slanted line.
    """
    positions, fractions, offsets, kinds, points = scratch[:5]
    index, weights, share, partial, products = scratch[5:]
    size, out_size = len(source) // planes, len(out) // planes
    ndim, lead, pitch = len(strides), 1 - index.shape[2] / 2, np.intp(RUN)
    for column in range(0, columns, RUN):
        count = min(RUN, columns - column)
        for row in range(out_size // columns):
            first = row * columns + column
            # The two ends of a straight run tell if all of it is well inside, or outside.
            straight = (
                len(coordinates) == 0 and starts[row, ndim] == 1 and step[ndim] == 0
            )
            inside, outside = straight and count >= _LARGEST_GROUP, False
            for axis in range(ndim if straight else 0):
                begin, slope = _line(starts, row, step, column, layout, axis)
                end, room = (
                    begin + slope * (count - 1),
                    layout[axis, LENGTH] - reads[axis] + 1,
                )
                for x in (begin + lead, end + lead):
                    inside &= (x > _SLACK) & (x < room - _SLACK)
                low, high = layout[axis, LOW] - _SLACK, layout[axis, HIGH] + _SLACK
                outside |= (begin < low) & (end < low) | (begin > high) & (end > high)
            if outside:
                for plane in range(planes):
                    for i in range(count):
                        out[np.uintp(plane * out_size + first + i)] = cval
                continue
            if inside:
                quick = count
                z0, dz = _line(starts, row, step, column, layout, 0)
                y0, dy = _line(starts, row, step, column, layout, ndim - 2)
                x0, dx = _line(starts, row, step, column, layout, ndim - 1)
                for i in range(count):
                    y, x = y0 + lead + dy * _COUNTING[i], x0 + lead + dx * _COUNTING[i]
                    offset = np.floor(y) * strides[-2] + np.floor(x)
                    fractions[np.uintp((ndim - 2) * RUN + i)] = y - np.floor(y)
                    fractions[np.uintp((ndim - 1) * RUN + i)] = x - np.floor(x)
                    if ndim == 3:
                        z = z0 + lead + dz * _COUNTING[i]
                        fractions[i] = z - np.floor(z)
                        offset += np.floor(z) * strides[0]
                    offsets[i] = _ZERO + offset
            else:
                quick = _locate(
                    coordinates, first, starts, row, step, column, count, layout,
                    index.shape[2], reads, positions, fractions, offsets, kinds,
                )  # fmt: skip
            for plane in range(planes):
                start, at = plane * size, plane * out_size + first
                # Every point is evaluated as if inside; the others are then done again.
                for point in range(0, count if quick else 0, group):
                    i = min(point, count - group)
                    prefetch(source, start + np.intp(offsets[i] - _ZERO) + ahead)
                    values = _weighted_sums(
                        source,
                        start,
                        strides,
                        offsets,
                        fractions,
                        i,
                        vectors,
                        degree,
                        taps,
                    )
                    store(out, at + i, values)
                near_edge = count - count
                for i in range(count if quick < count else 0):
                    if kinds[i] < _OUTSIDE / 2:
                        out[np.uintp(at + i)] = cval
                    elif kinds[i] < 0:
                        points[near_edge] = i
                        near_edge += 1
                if near_edge:
                    if plane == 0:
                        find_taps(
                            positions, pitch, points, near_edge, layout, polynomials,
                            blend, index, weights, share,
                        )  # fmt: skip
                    sum_taps(
                        source, start, points, near_edge, index, weights, share, cval,
                        partial, products, out, at,
                    )  # fmt: skip
