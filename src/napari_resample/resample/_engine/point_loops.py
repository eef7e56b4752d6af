"""The compiled point sampler for two and three dimensions, a run of points at a time."""

import numpy as np

from napari_resample._runtime import ledger
from napari_resample._runtime.jit import compiled_lean
from napari_resample._runtime.simd import (
    TILE,
    filled,
    load,
    prefetch,
    store,
    store_rounded,
    summed,
)

from .dtypes import Array
from .point_sums import LARGEST_GROUP, RUN, step_along, weighted_sums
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

# Values that are rounded and stored at once.
PUT = 32
_ROWS_AHEAD = 8
_COUNTING = np.arange(RUN, dtype=np.float64)
# Within the reach, no rounding of a position amounts to the slack.
_SLACK, _REACH = 1e-6, 1e8

# Added to an offset, so that one comparison tells the three kinds of point apart.
_NEAR_EDGE, _OUTSIDE = -(2.0**60), -(2.0**70)

# Offsets are summed as floats, which vectorises. Counted from 2**52, a float's low bits
# are the whole number itself, so they are read back with no conversion.
_ZERO = 2.0**52
_ZERO_BITS = int(np.float64(_ZERO).view(np.int64))


@compiled_lean
def trace_rows(
    matrix: Array, box: Array, layout: Array, lead: float, reads: Array, starts: Array,
    cuts: Array,
) -> None:  # fmt: skip
    """Find where each row of a box, (start, size) along each axis, lies in the source.

    A row of `starts` is the homogeneous position of a row's first point, and the last is
    the step to the next point. `cuts` has the columns at which the row comes into view,
    is well inside, stops being so, and leaves.
    """
    ndim, last, columns = len(layout), len(box) - 1, box[-1, 1]
    step, span = starts[len(cuts)], 0.0
    for axis in range(ndim + 1):
        step[axis] = matrix[axis, last]
    for axis in range(ndim):
        span += (abs(step[axis] * layout[axis, SCALE]) * RUN + 2) * layout[axis, STRIDE]
    for row in range(len(cuts)):
        for axis in range(ndim + 1):
            starts[row, axis] = matrix[axis, last + 1] + step[axis] * box[last, 0]
        rest = row
        for side in range(last - 1, -1, -1):
            index = box[side, 0] + rest % box[side, 1]
            rest //= box[side, 1]
            for axis in range(ndim + 1):
                starts[row, axis] += matrix[axis, side] * index

        straight = (starts[row, ndim] == 1) & (step[ndim] == 0) & (span < 2.0**31)
        enters, begins, ends, leaves = 0.0, 0.0, float(columns), float(columns)
        for axis in range(ndim):
            scale, margin = layout[axis, SCALE], layout[axis, MARGIN]
            x = starts[row, axis] * scale + layout[axis, OFFSET]
            slope = step[axis] * scale
            straight &= abs(x) + abs(slope) * columns < _REACH
            low, high = layout[axis, LOW], layout[axis, HIGH]
            room = layout[axis, LENGTH] - reads[axis] + 1 + margin
            inner = max(low, -margin - lead) + _SLACK, min(high, room - lead) - _SLACK
            outer = low - _SLACK, high + _SLACK
            if slope < 0:
                x, slope = -x, -slope
                inner, outer = (-inner[1], -inner[0]), (-outer[1], -outer[0])
            slope = max(slope, 1e-30)
            enters = max(enters, np.ceil((outer[0] - x) / slope))
            begins = max(begins, np.ceil((inner[0] - x) / slope))
            ends = min(ends, np.ceil((inner[1] - x) / slope))
            leaves = min(leaves, np.ceil((outer[1] - x) / slope))
        if not straight:
            enters, leaves = 0.0, float(columns)
        if enters >= leaves:
            enters = leaves = 0.0
        if not straight or begins >= ends:
            begins = ends = leaves
        cuts[row, 0], cuts[row, 1] = enters, begins
        cuts[row, 2], cuts[row, 3] = ends, leaves


@compiled_lean
def _tabulate(step: Array, layout: Array, wholes: Array, parts: Array) -> None:
    """List the offsets and fractions of a straight run that begins on a sample."""
    for i in range(RUN):
        offset = 0.0
        for axis in range(len(layout)):
            x = step[axis] * layout[axis, SCALE] * i
            parts[axis * RUN + i] = x - np.floor(x)
            offset += np.floor(x) * layout[axis, STRIDE]
        wholes[i] = offset if abs(offset) < 2.0**31 else 0.0


@compiled_lean
def _locate(
    coordinates: Array,
    first: int,
    starts: Array,
    row: int,
    column: int,
    count: int,
    layout: Array,
    lead: float,
    reads: Array,
    positions: Array,
    fractions: Array,
    offsets: Array,
    kinds: Array,
) -> int:
    """Find a run's positions, fractions, first taps and kinds; count those well inside."""
    ndim = len(layout)
    for i in range(count):
        offsets[i] = _ZERO

    for axis in range(ndim):
        at, stride = np.uintp(axis * RUN), layout[axis, STRIDE]
        scale, shift = layout[axis, SCALE], layout[axis, OFFSET]
        if len(coordinates):
            here = np.uintp(axis * (len(coordinates) // ndim) + first)
            for i in range(count):
                positions[at + np.uintp(i)] = (
                    coordinates[here + np.uintp(i)] * scale + shift
                )
        else:
            start, slope = starts[row, axis], starts[-1, axis]
            base, tilt = starts[row, ndim], starts[-1, ndim]
            flat = (base == 1) & (tilt == 0)
            for i in range(count):
                x = column + _COUNTING[i]
                y = start + slope * x
                y = y if flat else y / (base + tilt * x)
                positions[at + np.uintp(i)] = y * scale + shift

        low, high = layout[axis, LOW], layout[axis, HIGH]
        period, mirror = layout[axis, PERIOD], layout[axis, MIRROR]
        if period > 0 and high > 1e300:
            # Folding brings most points outside the image back to the quick path.
            for i in range(count):
                x = positions[at + np.uintp(i)]
                y = x - period * np.floor(x / period)
                positions[at + np.uintp(i)] = min(y, mirror - y) if abs(x) < 1e9 else x

        margin = layout[axis, MARGIN]
        least = -margin if count >= LARGEST_GROUP else np.inf
        last = layout[axis, LENGTH] - reads[axis] - least
        for i in range(count):
            x = positions[at + np.uintp(i)]
            whole = np.floor(x + lead)
            fractions[at + np.uintp(i)] = x + lead - whole
            offset = (
                (whole + margin) * stride
                if (whole >= least) & (whole <= last)
                else _NEAR_EDGE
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
    degree: int | None,
    vectors: Array,
    polynomials: Array,
    reads: Array,
    colours: tuple[int, ...],
    coordinates: Array,
    starts: Array,
    cuts: Array,
    rows: int,
    columns: int,
    out: Array,
    out_pitch: int,
    target: Array,
    spare: Array | None,
    scratch: tuple[Array, ...],
) -> ledger.Entry:
    """Sample every plane at a box of points: given `coordinates`, or by `trace_rows`.

    `vectors` is `polynomials` padded to whole vectors, and `reads` the samples that a
    vector path touches along each axis.

    The planes of `out` begin `out_pitch` apart. `target` is `out` again; or, with a
    `spare`, room for one run, which is then rounded into `out`. That may so hold integers,
    or `colours` side by side.
    """
    positions, fractions, offsets, bits, kinds, points, wholes, parts = scratch[:8]
    index, weights, share, partial, products = scratch[8:]
    size, each, zero = len(source) // planes, len(colours), filled(np.float32(0), TILE)
    ndim, lead = len(strides), 1 - index.shape[2] / 2
    tally, origin, ahead = (zero, zero, zero), 0, 0
    for axis in range(ndim):
        origin += int(layout[axis, MARGIN]) * strides[axis]
        if len(cuts) > 1:
            # No hardware prefetcher follows a slanted line.
            down = (starts[1, axis] - starts[0, axis]) * layout[axis, SCALE]
            reach = _ROWS_AHEAD * down + 1.5 - lead
            ahead += int(np.floor(reach)) * strides[axis] if abs(reach) < 1e4 else 0
    if len(cuts):
        _tabulate(starts[-1], layout, wholes, parts)
    for strip in range(0, columns, RUN):
        stop = min(strip + RUN, columns)
        for row in range(rows):
            column = strip
            while column < stop:
                piece, end = 1, stop
                if len(cuts):
                    piece = 0
                    for k in range(4):
                        piece += column >= cuts[row, k]
                    end = min(cuts[row, piece], stop) if piece < 4 else stop
                count, first = end - column, row * columns + column
                outside, quick, corner = piece % 4 == 0, 0, -_ZERO_BITS
                if piece == 2 and count >= LARGEST_GROUP:
                    quick, corner = count, origin
                    for axis in range(ndim):
                        x = starts[row, axis] + starts[rows, axis] * strip
                        x = x * layout[axis, SCALE] + layout[axis, OFFSET] + lead
                        parts[ndim * RUN + axis] = x - np.floor(x)
                        corner += int(np.floor(x)) * strides[axis]
                    step_along(
                        wholes, parts, strides, column - strip, count, bits, fractions
                    )
                elif not outside:
                    quick = _locate(
                        coordinates, first, starts, row, column, count, layout, lead,
                        reads, positions, fractions, offsets, kinds,
                    )  # fmt: skip
                for plane in range(planes):
                    start, place = plane * size, plane * out_pitch + first * each
                    at = place if spare is None else 0
                    if quick:
                        # Every point is taken as if inside; the others are done again.
                        weighted_sums(
                            source, start + corner, strides, bits, fractions, count,
                            vectors, degree, taps, colours, target, at, ahead,
                        )  # fmt: skip
                    if outside:
                        for i in range(count * each):
                            target[np.uintp(at + i)] = cval
                    elif quick < count:
                        near_edge = 0
                        for i in range(count):
                            if kinds[i] < _OUTSIDE / 2:
                                for colour in range(each):
                                    target[np.uintp(at + i * each + colour)] = cval
                            elif kinds[i] < 0:
                                points[near_edge] = i
                                near_edge += 1
                        if plane == 0:
                            find_taps(
                                positions, RUN, points, near_edge, layout, polynomials,
                                blend, index, weights, share,
                            )  # fmt: skip
                        for colour in range(each):
                            sum_taps(
                                source, start + origin + colour, points, near_edge, index,
                                weights, share, cval, partial, products, target,
                                at + colour, each,
                            )  # fmt: skip
                    if spare is not None:
                        made = count * each
                        whole = made - made % PUT
                        for i in range(0, whole, PUT):
                            prefetch(out, place + i + 2 * columns * each)
                            values = load(target, i, PUT)
                            tally = store_rounded(out, place + i, values, tally)
                        if whole < made:
                            store(target, made, filled(np.float32(0), PUT))
                            tally = store_rounded(
                                spare, 0, load(target, whole, PUT), tally
                            )
                            for i in range(whole, made):
                                out[np.uintp(place + i)] = spare[np.uintp(i - whole)]
                column = end
    return float(summed(tally[0])), float(summed(tally[1])), float(summed(tally[2]))
