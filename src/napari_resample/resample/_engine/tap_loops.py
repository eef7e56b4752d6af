"""Compiled loops that sample at any point, in any number of dimensions, a tap at a time.

They serve the points that `point_loops` cannot take in vectors: those near an edge, and
all of them when there are many axes or taps. A `layout` has one row for each axis of the
source, with the columns named below.
"""

import numpy as np

from napari_resample._runtime.jit import compiled_lean, inlined

from .dtypes import Array

# A position is first multiplied by SCALE and moved by OFFSET. Outside LOW to HIGH it gets
# the fill value. The line repeats after PERIOD, if at all, and MIRROR - x mirrors x. The
# source may hold a MARGIN of that extension beyond both ends.
SCALE, OFFSET, LENGTH, STRIDE, LOW, HIGH, PERIOD, MIRROR, MARGIN = range(9)


@inlined
def _near(x: float, layout: Array, axis: int, reach: int) -> float:
    period = layout[axis, PERIOD]
    if period == 0:
        return float(min(max(x, -reach), layout[axis, LENGTH] + reach))
    return x if abs(x) < 2 * period else float(np.fmod(x, period))


@inlined
def _folded(index: int, layout: Array, axis: int) -> int:
    length, period = int(layout[axis, LENGTH]), int(layout[axis, PERIOD])
    if period == 0:
        return min(max(index, 0), length - 1)
    index %= period
    return index if index < length else int(layout[axis, MIRROR]) - index


@compiled_lean
def find_taps(
    positions: Array,
    pitch: int,
    points: Array,
    count: int,
    layout: Array,
    polynomials: Array,
    blend: bool,
    index: Array,
    weights: Array,
    share: Array,
) -> None:
    """Fill (point, axis, tap) tables of offsets and weights for the listed `points`.

    When blending, taps beyond the edge get no weight and `share` is what they had.
    """
    taps = index.shape[2]
    for i in range(count):
        within = 1.0
        for axis in range(len(layout)):
            x = _near(positions[axis * pitch + points[i]], layout, axis, taps)
            x += 1 - taps / 2
            first = np.floor(x)
            fraction, lost = x - first, 0.0
            length, stride = int(layout[axis, LENGTH]), int(layout[axis, STRIDE])
            for k in range(taps):
                weight = 0.0
                for power in range(len(polynomials) - 1, -1, -1):
                    weight = weight * fraction + polynomials[power, k]
                sample = int(first) + k
                if not 0 <= sample < length:
                    sample = _folded(sample, layout, axis)
                    if blend:
                        lost, weight = lost + weight, 0.0
                index[i, axis, k], weights[i, axis, k] = sample * stride, weight
            within *= 1 - lost
        share[i] = 1 - within


@inlined
def _spread(
    index: Array, weights: Array, i: int, axes: int, offsets: Array, products: Array
) -> int:
    """List the offset and weight of each combination of taps along the first `axes`."""
    offsets[0], products[0], size = 0, 1.0, 1
    for axis in range(axes):
        taps = index.shape[2]
        for old in range(size - 1, -1, -1):
            offset, product = offsets[old], products[old]
            for k in range(taps):
                offsets[old * taps + k] = offset + index[i, axis, k]
                products[old * taps + k] = product * weights[i, axis, k]
        size *= taps
    return size


@compiled_lean
def sum_taps(
    source: Array,
    start: int,
    points: Array,
    count: int,
    index: Array,
    weights: Array,
    share: Array,
    cval: float,
    offsets: Array,
    products: Array,
    out: Array,
    at: int,
    spacing: int,
) -> None:
    """Write the weighted sum of each listed point's taps, with points `spacing` apart."""
    last = index.shape[1] - 1
    for i in range(count):
        size = _spread(index, weights, i, last, offsets, products)
        total = cval * share[i] if share[i] != 0 else 0.0
        for k in range(index.shape[2]):
            column, here = 0.0, start + index[i, last, k]
            for row in range(size):
                column += products[row] * source[np.uintp(here + offsets[row])]
            total += column * weights[i, last, k]
        out[at + points[i] * spacing] = total


@compiled_lean
def vote(
    source: Array,
    index: Array,
    weights: Array,
    offsets: Array,
    products: Array,
    winners: Array,
) -> None:
    """Find, for each point, a tap whose value has the most weight among its taps."""
    for i in range(len(winners)):
        size = _spread(index, weights, i, index.shape[1], offsets, products)
        # The lists are reused for the tally: it never outgrows the taps already read.
        kinds, current = 1, 0
        for tap in range(1, size):
            offset, weight = offsets[tap], products[tap]
            value = source[np.uintp(offset)]
            if value != source[np.uintp(offsets[current])]:
                current = 0
                while current < kinds and value != source[np.uintp(offsets[current])]:
                    current += 1
                if current == kinds:
                    offsets[current], products[current] = offset, 0.0
                    kinds += 1
            products[current] += weight
        best = 0
        for kind in range(1, kinds):
            if products[kind] > products[best] + 1e-9:
                best = kind
        winners[i] = offsets[best]


@compiled_lean
def find_nearest(positions: Array, layout: Array, offsets: Array) -> None:
    """Find the offset of each point's nearest sample, or -1 for the fill value."""
    count = len(offsets)
    for i in range(count):
        offset = 0
        for axis in range(len(layout)):
            x = positions[axis * count + i]
            if not layout[axis, LOW] <= x <= layout[axis, HIGH]:
                offset = -1
                break
            sample = int(np.floor(_near(x, layout, axis, 1) + 0.5))
            if not 0 <= sample < layout[axis, LENGTH]:
                sample = _folded(sample, layout, axis)
            offset += sample * int(layout[axis, STRIDE])
        offsets[i] = offset
