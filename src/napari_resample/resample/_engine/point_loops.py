"""The compiled point sampler for two and three dimensions, with the taps in vectors.

The numbers of axes, of taps and of colours reach the compiler as the lengths of tuples. So
there is one version for each of those and each dtype, and none for each kernel.
"""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_resample._runtime import ledger
from napari_resample._runtime.jit import compiled_lean, inlined
from napari_resample._runtime.simd import (
    TILE,
    Memory,
    filled,
    fused,
    load,
    prefetch,
    shuffle,
    store_rounded,
    summed,
)

from .dtypes import Array
from .tap_loops import (
    HIGH,
    LENGTH,
    LOW,
    MARGIN,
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
# Values that are rounded and stored at once.
PUT = 32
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


def read_for(taps: int, colours: int) -> int:
    """Return how many elements of a row are loaded for one point."""
    lanes = lanes_for(taps)
    return lanes if colours == 1 else 1 << (lanes * colours - 1).bit_length()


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
    colours: Any,
    out: Any,
    at: Any,
) -> Any:
    """Store a group of points. A `degree` of None is ``len(taps) - 1``, unrolled.

    With several colours, up to two elements of `out` after the group are spoiled.
    """
    lanes, group = lanes_for(taps.count), group_for(taps.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        samples, firsts, phases, table, target = (
            Memory(context, builder, signature.args[i], values[i])
            for i in (0, 3, 4, 6, 10)
        )
        steps, whole = cgutils.unpack_tuple(builder, values[2]), values[1].type

        def spread(vector: Any, lane: int, stride: int) -> Any:
            picks = [p * stride + lane for p in range(group) for _ in range(lanes)]
            return shuffle(builder, vector, vector, picks)

        def term(power: Any) -> Any:
            return table.load(builder.mul(power, whole(group * lanes)), group * lanes)

        corners = []
        for p in range(group):
            offset = firsts.load(builder.add(values[5], whole(p)), 1)
            corners.append(
                builder.bitcast(builder.extract_element(offset, whole(0)), whole)
            )
        origin = builder.sub(values[1], whole(_ZERO_BITS))
        fractions = [
            phases.load(builder.add(values[5], whole(axis * RUN)), group)
            for axis in range(strides.count)
        ]
        is_linear = taps.count == 2 and degree is types.none
        # The table's first point then has the slopes of the two weights, and their starts.
        lines = [
            table.load(whole(n * group * lanes), lanes) for n in range(2 * is_linear)
        ]
        if is_linear and colours.count == 1:
            total = _paired(builder, samples, origin, corners, steps, fractions, lines)
            return target.store(values[11], total)

        fraction = [spread(each, 0, 1) for each in fractions]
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

        def of_point(p: int, axis: int, picks: list[int]) -> Any:
            """Emit one point's weight for the tap that each lane has."""
            if not is_linear:
                own = [p * lanes + tap for tap in picks]
                return shuffle(builder, weights[axis], weights[axis], own)
            # Working these out again is quicker than moving them across a register.
            t = phases.load(builder.add(values[5], whole(axis * RUN + p)), 1)
            slope, start = (shuffle(builder, each, each, picks) for each in lines)
            return fused(
                builder, slope, shuffle(builder, t, t, [0] * len(picks)), start
            )

        if colours.count > 1:
            for p, corner in enumerate(corners):
                pixel = _coloured(
                    builder, samples, builder.add(origin, corner), steps[0],
                    functools.partial(of_point, p), taps.count, colours.count,
                )  # fmt: skip
                target.store(builder.add(values[11], whole(p * colours.count)), pixel)
            return None

        def gather(axis: int, at: Any) -> Any:
            if axis == strides.count - 1:
                return samples.gather([builder.add(at, c) for c in corners], lanes)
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

        total, width = builder.fmul(gather(0, origin), weights[-1]), lanes
        while width > 1:
            parts = 3 if width == 12 else 2
            first, *others = (
                shuffle(builder, total, total, list(range(part, group * width, parts)))
                for part in range(parts)
            )
            total, width = functools.reduce(builder.fadd, others, first), width // parts
        return target.store(values[11], total)

    index = types.intp
    signature = types.none(
        source, index, strides, offsets, fractions, index, polynomials, degree, taps,
        colours, out, index,
    )  # fmt: skip
    return signature, emit


def _paired(
    builder: Any, samples: Memory, at: Any, corners: list[Any], steps: Any,
    fractions: list[Any], lines: list[Any],
) -> Any:  # fmt: skip
    """Emit points of two taps, a lane for each, so that no weight has to be spread."""
    if len(fractions) == 1:
        sides = samples.gather_pairs([builder.add(at, corner) for corner in corners])
    else:
        sides = [
            _paired(builder, samples, row, corners, steps[1:], fractions[1:], lines)
            for row in (at, builder.add(at, steps[0]))
        ]
    near, far = (
        fused(builder, slope, fractions[0], start)
        for tap in (0, 1)
        for slope, start in [
            [shuffle(builder, v, v, [tap] * len(corners)) for v in lines]
        ]
    )
    return fused(builder, sides[1], far, builder.fmul(sides[0], near))


def _coloured(
    builder: Any, samples: Memory, first: Any, pitch: Any, weights: Any,
    taps: int, colours: int,
) -> Any:  # fmt: skip
    """Emit one point of a picture, with each tap's colours in four lanes."""
    places = [(tap, min(lane, colours - 1)) for tap in range(taps) for lane in range(4)]
    total = None
    for tap in range(taps):
        start = builder.add(first, builder.mul(pitch, pitch.type(tap)))
        row = samples.load(start, read_for(taps, colours))
        row = samples.as_floats(
            shuffle(builder, row, row, [t * colours + c for t, c in places])
        )
        weight = weights(0, [tap] * len(places))
        total = (
            builder.fmul(row, weight)
            if total is None
            else fused(builder, row, weight, total)
        )
    total = builder.fmul(total, weights(1, [t for t, _ in places]))
    pairs = (
        shuffle(builder, total, total, [*range(i, i + 8)])
        for i in range(0, 4 * taps, 8)
    )
    pair = functools.reduce(builder.fadd, pairs)
    return builder.fadd(
        *(shuffle(builder, pair, pair, [*range(i, i + 4)]) for i in (0, 4))
    )


@inlined
def _put(line: Array, spare: Array, out: Array, at: int, count: int, tally: Any) -> Any:
    """Round the start of `line` into `out`. `spare` has the dtype of that."""
    whole = count - count % PUT
    for i in range(0, whole, PUT):
        tally = store_rounded(out, at + i, load(line, i, PUT), tally)
    if whole < count:
        for i in range(count, whole + PUT):
            line[i] = 0
        tally = store_rounded(spare, 0, load(line, whole, PUT), tally)
        for i in range(whole, count):
            out[np.uintp(at + i)] = spare[i - whole]
    return tally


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
    origin: int,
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
        offsets[i] = _ZERO + origin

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

        least = -layout[axis, MARGIN] if count >= _LARGEST_GROUP else np.inf
        last = layout[axis, LENGTH] - reads[axis] - least
        for i in range(count):
            x = positions[at + np.uintp(i)]
            whole = np.floor(x + lead)
            fractions[at + np.uintp(i)] = x + lead - whole
            offset = (
                whole * stride if (whole >= least) & (whole <= last) else _NEAR_EDGE
            )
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
    rows: int,
    columns: int,
    out: Array,
    out_pitch: int,
    scratch: tuple[Array, ...],
    colours: tuple[int, ...],
    target: Array,
    spare: Array | None,
) -> ledger.Entry:
    """Sample every plane at a box of points: given `coordinates`, or lines of a matrix.

    Each row of `starts` is the homogeneous position of a row's first point, and `step`
    leads to the next. `vectors` is `polynomials` padded to whole vectors, and `reads`
    the samples that a vector path touches along each axis. `ahead` is the offset to what a
    later row will read, since no hardware prefetcher follows a slanted line.

    The planes of `out` begin `out_pitch` apart. `target` is `out` again; or, with a
    `spare`, room for one run, which is then rounded into `out`. That may so hold integers,
    or `colours` side by side.
    """
    positions, fractions, offsets, kinds, points = scratch[:5]
    index, weights, share, partial, products = scratch[5:]
    size, each, zero = len(source) // planes, len(colours), filled(np.float32(0), TILE)
    tally, origin = (zero, zero, zero), np.intp(0)
    for axis in range(len(strides)):
        origin += int(layout[axis, MARGIN] * layout[axis, STRIDE])
    ndim, lead, pitch = len(strides), 1 - index.shape[2] / 2, np.intp(RUN)
    for column in range(0, columns, RUN):
        count = min(RUN, columns - column)
        for row in range(rows):
            first = row * columns + column
            # The two ends of a straight run tell if all of it is well inside, or outside.
            straight = (
                len(coordinates) == 0 and starts[row, ndim] == 1 and step[ndim] == 0
            )
            inside, outside = straight and count >= _LARGEST_GROUP, False
            for axis in range(ndim if straight else 0):
                begin, slope = _line(starts, row, step, column, layout, axis)
                end, margin = begin + slope * (count - 1), layout[axis, MARGIN] - _SLACK
                room = layout[axis, LENGTH] - reads[axis] + 1
                low, high = layout[axis, LOW], layout[axis, HIGH]
                for x in (begin, end):
                    inside &= (x + lead > -margin) & (x + lead < room + margin)
                    inside &= (x > low + _SLACK) & (x < high - _SLACK)
                low, high = low - _SLACK, high + _SLACK
                outside |= (begin < low) & (end < low) | (begin > high) & (end > high)
            if outside:
                quick = 0
            elif inside:
                quick = count
                z0, dz = _line(starts, row, step, column, layout, 0)
                y0, dy = _line(starts, row, step, column, layout, ndim - 2)
                x0, dx = _line(starts, row, step, column, layout, ndim - 1)
                for i in range(count):
                    y, x = y0 + lead + dy * _COUNTING[i], x0 + lead + dx * _COUNTING[i]
                    offset = np.floor(y) * strides[-2] + np.floor(x) * each
                    fractions[np.uintp((ndim - 2) * RUN + i)] = y - np.floor(y)
                    fractions[np.uintp((ndim - 1) * RUN + i)] = x - np.floor(x)
                    if ndim == 3:
                        z = z0 + lead + dz * _COUNTING[i]
                        fractions[i] = z - np.floor(z)
                        offset += np.floor(z) * strides[0]
                    offsets[i] = _ZERO + origin + offset
            else:
                quick = _locate(
                    coordinates, first, starts, row, step, column, count, layout, origin,
                    index.shape[2], reads, positions, fractions, offsets, kinds,
                )  # fmt: skip
            for plane in range(planes):
                start, place = plane * size, plane * out_pitch + first * each
                at = place if spare is None else place - place
                later = start + ahead - _ZERO_BITS
                # Every point is evaluated as if inside; the others are then done again.
                for point in range(0, count if quick else 0, group):
                    i = min(point, count - group)
                    prefetch(source, np.float64(offsets[i]).view(np.int64) + later)
                    _weighted_sums(
                        source, start, strides, offsets, fractions, i, vectors, degree,
                        taps, colours, target, at + i * each,
                    )  # fmt: skip
                near_edge = count - count
                for i in range(count * each if outside else 0):
                    target[np.uintp(at + i)] = cval
                for i in range(count if quick < count and not outside else 0):
                    if kinds[i] < _OUTSIDE / 2:
                        for colour in range(each):
                            target[np.uintp(at + i * each + colour)] = cval
                    elif kinds[i] < 0:
                        points[near_edge] = i
                        near_edge += 1
                if near_edge and plane == 0:
                    find_taps(
                        positions, pitch, points, near_edge, layout, polynomials, blend,
                        index, weights, share,
                    )  # fmt: skip
                for colour in range(each if near_edge else 0):
                    sum_taps(
                        source, start + origin + colour, points, near_edge, index, weights,
                        share, cval, partial, products, target, at + colour, np.intp(each),
                    )  # fmt: skip
                if spare is not None:
                    tally = _put(target, spare, out, place, count * each, tally)
    return float(summed(tally[0])), float(summed(tally[1])), float(summed(tally[2]))
