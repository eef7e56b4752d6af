"""Finding the shifts at which one detail lies on another, and their rivals."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_resample.align._models.model import Floats
from napari_resample.align._prepare.pictures import (
    Image,
    Picture,
    Vector,
)
from napari_resample.align._search.details import (
    Detail,
    Details,
    crossed,
    inner,
    normalise,
    taper,
    window,
)
from napari_resample.align._search.surface import Bounds, Surface, likeliest

# The log odds that a peak needs. Unrelated frames reach it about once in a thousand.
_CONVINCING = 8.5
# Standard deviations, likewise, for the search that does not wrap around.
_CONVINCING_FAR = 6.5
# The least share of a frame that must overlap another for the two to be compared.
_LEAST_OVERLAP = 0.06
# A correlation that a few coinciding specks do not reach.
_PLAINLY_ALIKE = 0.6
_MOST_RIVALS = 24
# For patchy frames: the pixels that are no jump, and the deviations that a jump needs.
_CLOSE, _JUMP = 4.5, 10.0


class Peaks(NamedTuple):
    """Shifts (k, d) of a pose, and their heights in deviations of chance.

    The heights allow for each shift's overlap. The first peak is the most probable one,
    and `score` its correlation coefficient.
    """

    shifts: Floats
    heights: Vector
    score: float
    convincing: bool

    @classmethod
    def none(cls, ndim: int) -> "Peaks":
        """Return what is found in a blank picture."""
        return cls(np.zeros((1, ndim)), np.zeros(1), 0.0, False)


def circular(
    details: Details, target: Detail, frame: Detail, *, odd: bool = False
) -> tuple[Surface, float]:
    """Correlate with wrapping; also return the coefficient of one deviation.

    The `odd` part holds no peak for what lies at the same place in both.
    """
    cross = crossed(target.spectrum, frame.spectrum)
    if odd:
        cross.real = 0
    values = fft.irfftn(cross, details.shape, overwrite_x=True)
    deviation = normalise(values, math.sqrt(values.size))
    norms = math.sqrt(inner(target.spectrum, target.spectrum))
    lags = [_lags(n) for n in details.shape]
    unit = deviation * values.size / 2 / (norms or 1) * (1 + odd)
    return Surface(values, lags, target.grid, frame.grid), unit


def peaks_near(
    details: Details,
    target: Detail,
    frame: Detail,
    bounds: Bounds,
    *,
    odd: bool = False,
) -> Peaks:
    """Search the shifts of up to half a frame, leaning to the expected one."""
    surface, unit = circular(details, target, frame, odd=odd)
    allowed = surface.within(bounds)
    # Far peaks have many more chances to arise by accident than near ones.
    expected = np.rint(surface.lag_of(bounds.expected)).astype(int)
    first = likeliest(allowed, _penalty(details.shape), expected)
    top = float(allowed[first])
    if not top > 0:
        return Peaks.none(len(first))
    penalty = float(_penalty(details.shape)[tuple((first - expected) % details.shape)])
    needed = math.sqrt(2 * (_CONVINCING + penalty))
    indices, shifts, heights = surface.summits(allowed, first)
    score, convincing = min(float(heights[0]) * unit, 1), top > needed
    jumps = bounds.patchy and bool(
        np.abs(surface.lag_of(shifts[0]) - expected).max() > _CLOSE
    )
    if convincing and (score < _PLAINLY_ALIKE or jumps):
        convincing = top > surface.allowing_for_skew(needed, first)
    if jumps and not (convincing and top > _JUMP and len(indices) == 1):
        close = (_CLOSE - 1.5) * target.grid.spacing
        near = Bounds(bounds.expected, bounds.expected - close, bounds.expected + close)
        found = peaks_near(details, target, frame, near, odd=odd)
        return found._replace(shifts=found.shifts[:1], heights=found.heights[:1])
    if len(indices) == 1:
        return Peaks(shifts, heights, score, convincing)
    overlaps = [
        _overlap(n, m) for n, m in zip(frame.grid.shape, details.shape, strict=True)
    ]
    shares = np.prod([o[i] for o, i in zip(overlaps, indices.T, strict=True)], axis=0)
    heights *= np.minimum(shares[0] / np.maximum(shares, 1e-3), 2)
    return _fewest(Peaks(shifts, heights, score, convincing), bounds)


def peaks_far(target: Picture, frame: Picture, bounds: Bounds, *, wary: bool) -> Peaks:
    """Search every overlap of two filtered pictures by its own correlation coefficient."""
    shapes = target.grid.shape, frame.grid.shape
    padded = [
        fft.next_fast_len(a + b - min(a, b) // 4, real=True)
        for a, b in zip(*shapes, strict=True)
    ]
    if math.prod(padded) > 2**22:
        padded[:-2] = np.max(shapes, axis=0)[:-2]

    def correlate(first: Image, second: Image) -> Image:
        cross = fft.rfftn(first, padded) * fft.rfftn(second, padded).conj()
        return np.asarray(fft.irfftn(cross, padded))

    # Each picture's window weights the other, so that both count a pixel alike.
    (a, b), (ours, theirs) = (target.image, frame.image), map(window, shapes)
    overlap = correlate(ours**2, theirs**2)
    usable = overlap > _LEAST_OVERLAP * overlap.max()
    energy = correlate(a * a, theirs**2) * correlate(ours**2, b * b)
    if not energy.max() > 0:
        return Peaks.none(a.ndim)
    scores = correlate(a * ours, b * theirs)
    scores /= np.sqrt(np.maximum(energy, 1e-4 * energy.max()))
    evidence = np.arctanh(scores.clip(-0.99, 0.99)) * np.sqrt(np.abs(overlap)) * usable
    chance = float(evidence[usable].std())
    if not chance > 0:
        return Peaks.none(a.ndim)
    evidence /= np.float32(chance)
    lags = [
        (np.arange(n) + (n - mine + other) // 2) % n - (n - mine + other) // 2.0
        for n, mine, other in zip(padded, *shapes, strict=True)
    ]
    surface = Surface(evidence, lags, target.grid, frame.grid)
    allowed = surface.within(bounds)
    first = tuple(map(int, np.unravel_index(allowed.argmax(), allowed.shape)))
    top = float(allowed[first])
    if not top > 0:
        return Peaks.none(a.ndim)
    indices, shifts, heights = surface.summits(allowed, first)
    needed = _CONVINCING_FAR
    if bounds.patchy or (wary and scores[first] < _PLAINLY_ALIKE):
        needed = surface.allowing_for_skew(_JUMP if bounds.patchy else needed, first)
    shares = overlap[tuple(indices.T)]
    heights *= np.minimum(np.sqrt(shares[0] / shares), 1.4)
    found = Peaks(shifts, heights, float(scores[first]), top > needed)
    return _fewest(found, bounds)


def _fewest(peaks: Peaks, bounds: Bounds) -> Peaks:
    """Of many rivals, keep the highest and the nearest."""
    if len(peaks.heights) <= _MOST_RIVALS:
        return peaks
    distances = np.linalg.norm(peaks.shifts - bounds.expected, axis=1)
    some = (np.argsort(key)[: _MOST_RIVALS // 2] for key in (distances, -peaks.heights))
    kept = np.unique([0, *itertools.chain(*some)])
    return peaks._replace(shifts=peaks.shifts[kept], heights=peaks.heights[kept])


@functools.lru_cache(maxsize=16)
def _lags(length: int) -> Vector:
    return np.asarray(np.rint(fft.fftfreq(length, 1 / length)))


@functools.lru_cache(maxsize=4)
def _penalty(shape: tuple[int, ...]) -> Image:
    distance = sum(np.ix_(*(_lags(n) ** 2 for n in shape)))
    return np.asarray(np.float32(1.5) * np.log1p(distance / 9, dtype=np.float32))


@functools.lru_cache(maxsize=16)
def _overlap(length: int, padded: int) -> NDArray[np.float64]:
    """Return the share of a tapered line that meets itself at each lag."""
    shares = np.correlate(np.pad(taper(length), (0, padded)), taper(length))
    return np.asarray(shares[np.abs(_lags(padded)).astype(int)] / shares[0], np.float64)
