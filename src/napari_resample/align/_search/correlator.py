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
    SHORTEST_AXIS,
    Image,
    Picture,
    Vector,
    Whole,
)
from napari_resample.align._search.details import (
    Detail,
    Details,
    inner,
    taper,
    window,
)

# The log odds that a peak needs. Unrelated frames reach it about once in a thousand.
_CONVINCING = 8.5
# Standard deviations, likewise, for the search that does not wrap around.
_CONVINCING_FAR = 6.5
# The least share of a frame that must overlap another for the two to be compared.
_LEAST_OVERLAP = 0.06
# A correlation that a few coinciding specks do not reach.
_PLAINLY_ALIKE = 0.6
# A peak of this share of the highest is its rival.
_RIVAL = 0.6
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


class Bounds(NamedTuple):
    """The shift that is expected, and the least and the greatest that are allowed.

    If frames are `patchy`, each may show another part of the specimen, and one spot that
    looks like another is no reason to jump.
    """

    expected: Vector
    lowest: Vector
    highest: Vector
    patchy: bool = False


class Surface:
    """A correlation at every lag, in deviations of chance."""

    def __init__(
        self,
        values: Image,
        lags: list[Vector],
        target: Detail | Picture,
        frame: Detail | Picture,
    ) -> None:
        self.values, self.lags = values, lags
        self._spacing = target.grid.spacing
        self._unmoved = frame.grid.origin - target.grid.origin
        self._movable = np.minimum(target.grid.shape, frame.grid.shape) >= SHORTEST_AXIS

    def lag_of(self, shift: Vector) -> Vector:
        """Turn the shift of a pose into a lag."""
        return np.asarray((self._unmoved - shift) / self._spacing)

    def near(self, shifts: Floats) -> Vector:
        """Return the highest value on the lags around each shift."""
        low = np.floor(self.lag_of(shifts)).astype(np.intp)
        steps = np.array(list(itertools.product((0, 1), repeat=low.shape[1])))
        corners = low[:, None] + steps
        return np.asarray(self._at(corners).max(axis=1), np.float64)

    def within(self, bounds: Bounds) -> Image:
        """Return the values, with minus infinity for every lag that is ruled out."""
        allowed = self.values.copy()
        low, high = self.lag_of(bounds.highest), self.lag_of(bounds.lowest)
        for axis, lags in enumerate(self.lags):
            barred = (lags < np.floor(low[axis])) | (lags > np.ceil(high[axis]))
            barred = barred if self._movable[axis] else lags != 0
            if barred.any():
                allowed.swapaxes(0, axis)[barred] = -np.inf
        return allowed

    def summits(self, allowed: Image, first: Whole, least: float) -> Whole:
        """Return the indices (k, d) of `first` and of the local maxima above `least`."""
        high = np.transpose(np.nonzero(allowed > least))
        high = high[np.abs(high - first).max(axis=1) > 1]
        if len(high):
            steps = list(itertools.product((-1, 0, 1), repeat=len(first)))
            around = (high[:, None] + steps) % allowed.shape
            tops = allowed[tuple(around.T)].max(axis=0)
            high = high[allowed[tuple(high.T)] >= tops]
            # Two tops of one hill are no rivals.
            sizes = np.array(allowed.shape)
            apart = (high - first + sizes // 2) % sizes - sizes // 2
            between = np.rint(np.multiply.outer([0.25, 0.5, 0.75], apart)).astype(
                np.intp
            )
            high = high[self._at(first + between).min(axis=0) < 0.8 * self._at(high)]
        return np.vstack([first, high])

    def refined(self, indices: Whole) -> tuple[Floats, Vector]:
        """Return the shift and the height of the top beside each index."""
        peak = self._at(indices).astype(np.float64)
        heights, lags = peak.copy(), np.zeros(indices.shape)
        unit = np.eye(indices.shape[1], dtype=np.intp)
        for axis, step in enumerate(unit):
            lags[:, axis] = self.lags[axis][indices[:, axis]]
            if self._movable[axis]:
                before, after = self._at(indices - step), self._at(indices + step)
                curvature = np.maximum(
                    2 * peak - before - after, 1e-3 * np.abs(peak) + 1e-9
                )
                offset = np.clip((after - before) / (2 * curvature), -0.5, 0.5)
                # Along a ridge there is no top to find.
                offset *= curvature > 2e-3 * np.abs(peak)
                lags[:, axis] += offset
                heights += (after - before) * offset / 4
        return self._unmoved - lags * self._spacing, heights

    def _at(self, indices: Whole) -> Image:
        wrapped = np.moveaxis(indices % self.values.shape, -1, 0)
        return np.asarray(self.values[tuple(wrapped)])


def circular(
    details: Details, target: Detail, frame: Detail, *, odd: bool = False
) -> tuple[Surface, float]:
    """Correlate with wrapping; also return the coefficient of one deviation.

    The `odd` part holds no peak for what lies at the same place in both.
    """
    cross = target.spectrum * frame.spectrum.conj()
    if odd:
        cross.real = 0
    values = fft.irfftn(cross, details.shape, overwrite_x=True)
    deviation = math.sqrt(inner(values, values) / values.size)
    norms = math.sqrt(inner(target.spectrum, target.spectrum))
    values *= np.float32(1 / deviation if deviation > 0 else 0)
    lags = [_lags(n) for n in details.shape]
    unit = deviation * values.size / 2 / (norms or 1) * (1 + odd)
    return Surface(values, lags, target, frame), unit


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
    penalty = np.roll(_penalty(details.shape), expected, range(len(expected)))
    odds = allowed * np.abs(allowed) * np.float32(0.5) - penalty
    first = np.array(np.unravel_index(odds.argmax(), odds.shape))
    top = float(allowed[tuple(first)])
    if not top > 0:
        return Peaks.none(len(first))
    convincing = bool(odds[tuple(first)] > _CONVINCING)
    indices = surface.summits(allowed, first, max(_RIVAL * top, 3))
    shifts, heights = surface.refined(indices)
    score = min(float(heights[0]) * unit, 1)
    jumps = bounds.patchy and bool(
        np.abs(surface.lag_of(shifts[0]) - expected).max() > _CLOSE
    )
    if convincing and (score < _PLAINLY_ALIKE or jumps):
        needed = math.sqrt(2 * (_CONVINCING + penalty[tuple(first)]))
        convincing = top > _allowing_for_skew(needed, surface.values, indices)
    if jumps and not (convincing and top > _JUMP and len(indices) == 1):
        close = (_CLOSE - 1.5) * target.grid.spacing
        near = Bounds(bounds.expected, bounds.expected - close, bounds.expected + close)
        found = peaks_near(details, target, frame, near, odd=odd)
        return found._replace(shifts=found.shifts[:1], heights=found.heights[:1])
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
    surface = Surface(evidence, lags, target, frame)
    allowed = surface.within(bounds)
    first = np.array(np.unravel_index(allowed.argmax(), allowed.shape))
    top = float(allowed[tuple(first)])
    if not top > 0:
        return Peaks.none(a.ndim)
    indices = surface.summits(allowed, first, max(_RIVAL * top, 3))
    shifts, heights = surface.refined(indices)
    needed = _CONVINCING_FAR
    if bounds.patchy or (wary and scores[tuple(first)] < _PLAINLY_ALIKE):
        needed = _allowing_for_skew(
            _JUMP if bounds.patchy else needed, evidence, indices
        )
    shares = overlap[tuple(indices.T)]
    heights *= np.minimum(np.sqrt(shares[0] / shares), 1.4)
    found = Peaks(shifts, heights, float(scores[tuple(first)]), top > needed)
    return _fewest(found, bounds)


def _fewest(peaks: Peaks, bounds: Bounds) -> Peaks:
    """Of many rivals, keep the highest and the nearest."""
    if len(peaks.heights) <= _MOST_RIVALS:
        return peaks
    distances = np.linalg.norm(peaks.shifts - bounds.expected, axis=1)
    some = (np.argsort(key)[: _MOST_RIVALS // 2] for key in (distances, -peaks.heights))
    kept = np.unique([0, *itertools.chain(*some)])
    return peaks._replace(shifts=peaks.shifts[kept], heights=peaks.heights[kept])


def _allowing_for_skew(deviations: float, surface: Image, peaks: Whole) -> float:
    """Raise a threshold for the long tail that sparse counts give a correlation.

    This is the Cornish-Fisher expansion, with the skewness away from the first peak.
    """
    rest = surface.copy()
    around = (
        (i + np.arange(-max(n // 8, 4), max(n // 8, 4) + 1)) % n
        for i, n in zip(peaks[0], rest.shape, strict=True)
    )
    rest[np.ix_(*around)] = 0
    squares = rest * rest
    if not (power := float(squares.sum())) > 0:
        return deviations
    skewness = inner(squares, rest) * math.sqrt(np.count_nonzero(rest)) / power**1.5
    return deviations + max(skewness, 0) * (deviations**2 - 1) / 6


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
