"""What stays with the camera while the specimen moves: hot pixels, a fixed pattern."""

import itertools
import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Plane = NDArray[np.float32]
Pixels = tuple[NDArray[np.intp], ...]

_AROUND = [step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]
# Fewer pixels a side than this cannot tell a pattern from chance.
SMALLEST_SIDE = 16
# A pattern is the same all over, so this much of a frame is enough to measure it.
_LARGEST_SIDE = 384
# Mean deviations by which a cosmic ray outshines its neighbours.
_STRIKE = 10
# Pixels. The finest detail of a specimen no longer resembles itself this far away.
_CLEAR_MOVE = 3


def spikes(plane: Plane) -> NDArray[np.bool_]:
    """Mark pixels that stand out from their neighbours more than optics allows."""
    padded = np.pad(plane, 1, "reflect")
    height, width = plane.shape
    highest, lowest = padded[:-2, :-2].copy(), padded[:-2, :-2].copy()
    for down, across in _AROUND[1:]:
        other = padded[1 + down :, 1 + across :][:height, :width]
        np.fmax(highest, other, out=highest)
        np.fmin(lowest, other, out=lowest)
    spread = highest - lowest
    excess = np.maximum(plane - highest, lowest - plane)
    return np.asarray(excess > 3 * spread + _mean(spread) / 2)


def mend(image: Plane, pixels: Pixels) -> None:
    """Give `pixels` the median of their neighbours, in every plane of `image`."""
    where: tuple[Any, ...] = (..., *pixels)
    image[where] = np.median(_neighbours(image, pixels), axis=-1)


def mend_strikes(image: Plane) -> None:
    """Mend the cosmic rays in an image whose mean deviation is about 1."""
    if not np.fmax.reduce(image, None) > _STRIKE:
        return
    bright = np.nonzero(image > _STRIKE)
    around = _neighbours(image, bright)
    struck = image[bright] - around.max(axis=-1) > 3 * np.ptp(around, axis=-1) + _STRIKE
    mend(image, tuple(places[struck] for places in bright))


def is_resolved(plane: Plane) -> bool:
    """Tell whether neighbours are alike, so that lone pixels are not the specimen."""
    values = _filled(plane).clip(-3, 3)
    values -= values.mean()
    return _mean(values[1:] * values[:-1]) > 0.2 * _mean(values**2)


def _neighbours(image: Plane, pixels: Pixels) -> Plane:
    rows, columns = (
        # Mirrored at the edges, so that no pixel is its own neighbour.
        length - 1 - np.abs(length - 1 - np.abs(np.add.outer(places, steps)))
        for places, steps, length in zip(
            pixels[-2:], np.transpose(_AROUND), image.shape[-2:], strict=True
        )
    )
    planes = (places[:, np.newaxis] for places in pixels[:-2])
    where: tuple[Any, ...] = (..., *planes, rows, columns)
    return np.asarray(image[where])


def middle(plane: Plane) -> Plane:
    """Return a copy of as much of a plane as `pattern_variances` needs."""
    top, left = (max(n - _LARGEST_SIDE, 0) // 2 for n in plane.shape)
    return plane[top:, left:][:_LARGEST_SIDE, :_LARGEST_SIDE].copy()


def pattern_variances(planes: Sequence[Plane]) -> list[float]:
    """Return the variance of the fixed offsets of columns, rows and single pixels.

    A pattern is fine detail that two frames share in place although the specimen has
    moved between them. Without such frames it cannot be told from the specimen, and
    all three are zero.
    """
    parts = [_parts(plane) for plane in planes]
    details = [[_finest(part) for part in each] for each in parts]
    half = len(planes) // 2
    pairs = [(i, i + half) for i in range(len(planes) - half)] + [(0, len(planes) - 1)]
    shared = {
        (i, j): list(map(_shared_variance, details[i], details[j])) for i, j in pairs
    }
    if not any(map(any, shared.values())):
        return [0.0] * 3
    evidence: list[list[float]] = [[], [], []]
    for (i, j), variances in shared.items():
        down, across = _distance(parts[i][2], parts[j][2])
        # A specimen that slides along the columns keeps their means too.
        for kind, distance in enumerate((across, down, max(down, across))):
            if distance >= _CLEAR_MOVE:
                evidence[kind].append(variances[kind])
    return [statistics.median_low(each or [0.0]) for each in evidence]


def fixed_pattern(planes: Iterable[Plane], variances: Sequence[float]) -> Plane:
    """Return the Wiener estimate of a white pattern from the mean of many planes."""
    total = count = np.zeros((), np.float32)
    for plane in planes:
        total, count = total + np.nan_to_num(plane), count + ~np.isnan(plane)
    mean = np.where(count > 0, total / np.maximum(count, 1), np.float32(np.nan))
    pattern = np.zeros_like(mean)
    for part, variance in zip(_parts(mean), variances, strict=True):
        if variance:
            spectrum = fft.dctn(_filled(part), norm="ortho")
            power = ndimage.uniform_filter(spectrum**2, 15)
            # Stripes are few, so that their power is uneven; and any left would hold.
            most = variance * (3 if 1 in part.shape else 1)
            share = most / np.maximum(power, most)
            pattern += fft.idctn(spectrum * share, norm="ortho")
    return pattern.astype(np.float32, copy=False)


def _parts(plane: Plane) -> list[Plane]:
    """Split a plane into the means of its columns and rows, and the rest."""
    parts, known = [], ~np.isnan(plane)
    for axis in (0, 1):
        counts = np.maximum(known.sum(axis, np.float32, keepdims=True), 1)
        parts.append(plane.sum(axis, where=known, keepdims=True) / counts)
        plane = plane - parts[-1]
    return [*parts, plane]


def _finest(part: Plane) -> Plane:
    """Keep only the finest detail, and the variance of whatever is white."""
    for axis in np.flatnonzero(np.array(part.shape) > 1).tolist():
        part = np.diff(part, 2, axis) / np.float32(math.sqrt(6))
    return part


def _shared_variance(first: Plane, second: Plane) -> float:
    """Return the covariance of two samples of detail, or 0 if chance explains it."""
    covariance = _mean(first * second)
    # Differencing along an axis leaves half as many independent samples.
    chance = math.prod(n / 2 for n in first.shape if n > 1) ** -0.5
    least = min(max(4 * chance, 0.05), 0.9)
    power = math.sqrt(_mean(first**2) * _mean(second**2))
    return covariance if covariance > least * power else 0.0


def _distance(first: Plane, second: Plane) -> list[int]:
    """Return how far apart two planes match on each axis, pattern aside, or zeros."""
    window = np.sqrt(np.outer(*map(np.hanning, first.shape)), dtype=np.float32)
    a, b = (fft.rfft2(_filled(plane) * window) for plane in (first, second))
    down, across = np.ix_(fft.fftfreq(len(first)), fft.rfftfreq(first.shape[1]))
    fine = np.hypot(down, across) > 0.4
    cross, power = a * b.conj(), np.abs(a) ** 2 + np.abs(b) ** 2
    power = ndimage.uniform_filter(power, 5, mode=("wrap", "mirror"))
    floor = power[fine].mean() + 1e-4 * power.mean()
    if not floor > 0:
        return [0, 0]
    weight = np.maximum(power - floor, 0) / (power + 3 * floor) ** 2
    # A white pattern adds the same to every frequency of the cross spectrum.
    surface = fft.irfft2((cross - cross[fine].real.mean()) * weight, first.shape)
    peak = np.array(np.unravel_index(surface.argmax(), surface.shape))
    found = surface.max() > 5 * surface.std()
    return list((np.minimum(peak, first.shape - peak) * found).tolist())


def _mean(values: Plane) -> float:
    known = ~np.isnan(values)
    return float(values.sum(where=known)) / max(int(known.sum()), 1)


def _filled(part: Plane) -> Plane:
    return np.nan_to_num(part - np.float32(_mean(part)))
