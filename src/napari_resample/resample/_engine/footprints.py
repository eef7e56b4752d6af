"""Anti-aliasing where a map shrinks: each value is a weighted mean of probes.

An output pixel covers an ellipse of the input, found from the map's differences. Probes
lie one input pixel apart along each axis of the ellipse that is longer than a pixel, and
their weights are an interpolating kernel stretched to that length. As the ellipse closes
to a pixel only the central probe keeps any weight, so there is no seam.
"""

import math
from functools import partial

import numpy as np

from napari_resample._runtime.jit import compiled_lean, inlined

from ..kernels import Kaiser, Keys
from ..kernels._base import FiniteKernel, Kernel
from ..kernels._polynomial import LINEAR
from .borders import Border
from .dtypes import BLOCK, Array
from .grid import SLIGHT
from .line_loops import frozen
from .mappings import Box, Mapping, box_shape
from .point_sampler import PointSampler, nearest_offsets, polynomials_of

# Neighbours whose differences must agree for a map to count as smooth at a point.
_HALO = 2
_SCREEN = 3

# Unlike a Lanczos window, this leaves the coarse content within 0.1% of what it was.
_FLAT = Kaiser(4, 7.0)


def effective(stretch: Array) -> Array:
    """Return the stretch to filter by: none up to `SLIGHT`, all of it from 1.25."""
    return np.asarray(np.clip(1 + 2 * (stretch - SLIGHT), 1, np.maximum(stretch, 1)))


def probe_kernel(kernel: Kernel) -> FiniteKernel:
    """Return weights for the probes that match `kernel` in sharpness."""
    if kernel.support <= 1:
        return LINEAR
    short = (
        isinstance(kernel, FiniteKernel) and kernel.support <= 2 and not kernel._poles
    )
    return Keys() if short or not kernel.interpolating else _FLAT


def with_halo(box: Box, shape: tuple[int, ...]) -> tuple[Box, Box]:
    """Return a box with the neighbours that its ellipses need, and itself within that."""
    wide = tuple(
        slice(max(side.start - _HALO, 0), min(side.stop + _HALO, size))
        for side, size in zip(box, shape, strict=True)
    )
    inner = tuple(
        slice(a.start - b.start, a.stop - b.start)
        for a, b in zip(box, wide, strict=True)
    )
    return wide, inner


def shrinks_anywhere(mapping: Mapping) -> bool:
    """Tell whether `sample_smoothly` would filter any output of a small mapping."""
    around = np.ascontiguousarray(
        mapping.positions(tuple(slice(0, n) for n in mapping.shape))
    )
    at = np.arange(math.prod(mapping.shape))
    return bool((_ellipses_at(around, at)[1] > SLIGHT).any())


def _ellipses_at(around: Array, at: Array) -> tuple[Array, Array]:
    ndim = len(around)
    directions, lengths = np.empty((at.size, ndim, ndim)), np.empty((at.size, ndim))
    sides, scratch = np.array(around.shape[1:]), np.empty((ndim + 2, ndim))
    _ellipses(frozen(around), sides, at.ravel(), directions, lengths, scratch)
    return directions, lengths


def sample_smoothly(
    sampler: PointSampler,
    weighting: FiniteKernel,
    mapping: Mapping,
    box: Box,
    shape: tuple[int, ...],
    out: Array,
) -> None:
    """Fill (planes, *box), a working array, for an input of `shape`."""
    wide, inner = with_halo(box, mapping.shape)
    around = np.ascontiguousarray(mapping.positions(wide))
    centres = np.ascontiguousarray(around[(slice(None), *inner)])
    sampler.at(centres, out)

    ndim, sides = len(shape), box_shape(wide)
    places = np.arange(math.prod(sides)).reshape(sides)[inner]
    ellipses = partial(_ellipses_at, around)

    # A smooth map that comes nowhere near shrinking at one point does not at the next.
    sparse = places[(slice(None, None, _SCREEN),) * places.ndim]
    suspect = (ellipses(sparse)[1].T > 0.96 * SLIGHT).any(axis=0).reshape(sparse.shape)
    if not suspect.any():
        return
    for axis, length in enumerate(places.shape):
        before = np.arange(length) // _SCREEN
        suspect = suspect.take(before, axis) | suspect.take(
            before + 1, axis, mode="clip"
        )
    points = np.flatnonzero(suspect)
    directions, lengths = ellipses(places[suspect])
    centres = centres.reshape(ndim, -1)[:, points]
    shown = nearest_offsets(centres, shape, sampler.border) >= 0
    shown &= np.ascontiguousarray(lengths.T).max(axis=0) > SLIGHT
    if not shown.any():
        return
    points, centres = points[shown], np.ascontiguousarray(centres[:, shown])
    directions, lengths = (
        directions[shown],
        effective(np.minimum(lengths[shown], max(shape))),
    )

    # Beyond a horizon one pixel can cover the image many times: thin such probes out.
    taps = weighting._taps
    longest = (BLOCK ** (1 / ndim) - 1) / taps
    budget = 4 * taps**ndim * (math.prod(shape) + places.size)
    while (
        longest > 2
        and np.prod(
            np.where(lengths > 1, taps * np.minimum(lengths, longest), 1), axis=1
        ).sum()
        > budget
    ):
        longest /= 1.5
    longest = max(longest, 1.0)

    border = Border(sampler.border.extension)
    unmasked = PointSampler(
        sampler.coefficients, sampler.kernel, border, sampler.placement, sampler.clamp
    )
    polynomials = polynomials_of(weighting, np.dtype(np.float32))
    assert polynomials is not None
    room = max(BLOCK, math.ceil(taps * longest + 1) ** ndim)
    probes, weights = np.empty((ndim, room)), np.empty(room)
    ends, results, done = np.empty(len(points), np.intp), out.reshape(len(out), -1), 0
    while done < len(points):
        stop = _place_probes(
            centres,
            directions,
            lengths,
            longest,
            polynomials[0],
            done,
            probes,
            weights,
            ends,
        )
        used = ends[stop - 1]
        values = np.empty((len(out), used), out.dtype)
        unmasked.at(probes[:, :used], values)
        starts = np.r_[0, ends[done : stop - 1]]
        results[:, points[done:stop]] = np.add.reduceat(
            values * weights[:used], starts, axis=1
        )
        done = stop


@inlined
def _diagonalise(matrix: Array, vectors: Array, ndim: int) -> None:
    """Rotate a small symmetric matrix until it is diagonal (Jacobi's method)."""
    for _ in range(1 if ndim == 2 else 6):
        for p in range(ndim):
            for q in range(p + 1, ndim):
                # A near circle keeps the image's axes, along which probes alias least.
                if abs(matrix[p, q]) <= 0.01 * (matrix[p, p] + matrix[q, q]):
                    continue
                ratio = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
                tan = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio**2 + 1))
                cos = 1 / math.sqrt(tan**2 + 1)
                sin = tan * cos
                for k in range(ndim):
                    a, b = matrix[k, p], matrix[k, q]
                    matrix[k, p], matrix[k, q] = cos * a - sin * b, sin * a + cos * b
                for k in range(ndim):
                    a, b = matrix[p, k], matrix[q, k]
                    matrix[p, k], matrix[q, k] = cos * a - sin * b, sin * a + cos * b
                    a, b = vectors[p, k], vectors[q, k]
                    vectors[p, k], vectors[q, k] = cos * a - sin * b, sin * a + cos * b


@compiled_lean
def _ellipses(
    positions: Array,
    sides: Array,
    places: Array,
    directions: Array,
    lengths: Array,
    scratch: Array,
) -> None:
    """Find each point's ellipse. It is empty where the map is scattered, or has a seam."""
    ndim = lengths.shape[1]
    size = len(positions) // ndim
    for i in range(places.size):
        for a in range(ndim):
            for b in range(ndim):
                scratch[a, b], directions[i, a, b] = 0.0, 1.0 if a == b else 0.0
        smooth, stride, rest = True, 1, places[i]
        for axis in range(len(sides) - 1, -1, -1):
            side = sides[axis]
            rest, index = divmod(rest, side)
            steps = min(2 * _HALO, side - 1)
            # One difference cannot show that a list of points is a map.
            if steps > 1 or (steps == 1 and len(sides) >= ndim > 1):
                first = min(max(index - _HALO, 0), side - 1 - steps)
                here = places[i] + (first - index) * stride
                slope, bend = 0.0, 0.0
                for a in range(ndim):
                    at = a * size + here
                    mean = (positions[at + steps * stride] - positions[at]) / steps
                    for k in range(steps):
                        step = (
                            positions[at + (k + 1) * stride]
                            - positions[at + k * stride]
                        )
                        bend += (step - mean) ** 2
                    scratch[ndim, a] = mean
                    slope += mean**2
                smooth = (
                    smooth
                    and bend <= 0.25 * (steps - 1) * slope + 0.25
                    and slope < 1e30
                )
                for a in range(ndim):
                    for b in range(ndim):
                        scratch[a, b] += scratch[ndim, a] * scratch[ndim, b]
            stride *= side
        if smooth:
            _diagonalise(scratch, directions[i], ndim)
        for a in range(ndim):
            lengths[i, a] = math.sqrt(abs(scratch[a, a])) if smooth else 0.0


@compiled_lean
def _place_probes(
    centres: Array,
    directions: Array,
    lengths: Array,
    longest: float,
    polynomials: Array,
    first: int,
    probes: Array,
    weights: Array,
    ends: Array,
) -> int:
    """List the probes of points from `first` on while there is room; return the next."""
    ndim, taps = lengths.shape[1], polynomials.shape[1]
    start = 0
    for i in range(first, len(lengths)):
        needed = 1
        for axis in range(ndim):
            if lengths[i, axis] > 1:
                needed *= 2 * math.ceil(taps / 2 * min(lengths[i, axis], longest)) - 1
        if start + needed > len(weights):
            return i
        size, weights[start] = 1, 1.0
        for a in range(ndim):
            probes[a, start] = centres[a, i]
        for axis in range(ndim):
            if lengths[i, axis] <= 1:
                continue
            stretch = min(lengths[i, axis], longest)
            spacing, reach = (
                lengths[i, axis] / stretch,
                math.ceil(taps / 2 * stretch) - 1,
            )
            for k in range(1, reach + 1):
                whole = min(int(k / stretch), taps // 2 - 1)
                weight = 0.0
                for power in range(len(polynomials) - 1, -1, -1):
                    term = polynomials[power, taps // 2 - 1 - whole]
                    weight = weight * (k / stretch - whole) + term
                left, right = start + (2 * k - 1) * size, start + 2 * k * size
                for a in range(ndim):
                    step = k * spacing * directions[i, axis, a]
                    for old in range(size):
                        x = probes[a, start + old]
                        probes[a, left + old], probes[a, right + old] = (
                            x - step,
                            x + step,
                        )
                for old in range(size):
                    weights[left + old] = weights[right + old] = (
                        weight * weights[start + old]
                    )
            size *= 2 * reach + 1
        total = 0.0
        for probe in range(start, start + size):
            total += weights[probe]
        for probe in range(start, start + size):
            weights[probe] /= total
        start += size
        ends[i] = start
    return len(lengths)
