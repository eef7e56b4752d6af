"""A correlation at every lag, and its summits."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from napari_resample._runtime.jit import compiled_brief
from napari_resample.align._models.model import Floats
from napari_resample.align._prepare.pictures import (
    SHORTEST_AXIS,
    Grid,
    Image,
    Vector,
    Whole,
    as_volume,
)

# A peak of this share of the highest is its rival, if it has so many deviations too.
_RIVAL, _LEAST_RIVAL = 0.6, 3.0
_MOST_SUMMITS = 4096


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
    """A correlation in deviations of chance, between pictures on two grids."""

    def __init__(
        self, values: Image, lags: list[Vector], target: Grid, frame: Grid
    ) -> None:
        self.values, self.lags = values, lags
        self._spacing, self._unmoved = target.spacing, frame.origin - target.origin
        sizes = map(min, target.shape, frame.shape)
        self._movable = tuple(size >= SHORTEST_AXIS for size in sizes)

    def lag_of(self, shift: Vector) -> Vector:
        """Turn the shift of a pose into a lag."""
        return np.asarray((self._unmoved - shift) / self._spacing)

    def near(self, shifts: Floats) -> Vector:
        """Return the highest value on the lags around each shift."""
        low = np.floor(self.lag_of(shifts)).astype(np.intp)
        steps = np.array(list(itertools.product((0, 1), repeat=low.shape[1])))
        corners = np.moveaxis((low[:, None] + steps) % self.values.shape, -1, 0)
        return np.asarray(self.values[tuple(corners)].max(axis=1), np.float64)

    def within(self, bounds: Bounds) -> Image:
        """Return the values, with minus infinity for every lag that is ruled out."""
        if all(self._movable) and np.isinf(bounds.highest - bounds.lowest).all():
            return self.values
        allowed = self.values.copy()
        low, high = self.lag_of(bounds.highest), self.lag_of(bounds.lowest)
        for axis, lags in enumerate(self.lags):
            barred = (lags < np.floor(low[axis])) | (lags > np.ceil(high[axis]))
            barred = barred if self._movable[axis] else lags != 0
            allowed.swapaxes(0, axis)[barred] = -np.inf
        return allowed

    def summits(
        self, allowed: Image, first: tuple[int, ...]
    ) -> tuple[Whole, Floats, Vector]:
        """Return the indices, shifts and heights of the peak at `first` and its rivals."""
        ndim = len(first)
        indices, tops = (
            np.empty((_MOST_SUMMITS, 3), np.intp),
            np.empty((_MOST_SUMMITS, 4)),
        )
        count = _summits(
            as_volume(self.values),
            as_volume(allowed),
            (0, *first)[-3:],
            (False, *self._movable)[-3:],
            indices,
            tops,
        )
        indices, lags = indices[:count, -ndim:], tops[:count, -ndim:]
        for axis, along in enumerate(self.lags):
            lags[:, axis] += along[indices[:, axis]]
        return indices, self._unmoved - lags * self._spacing, tops[:count, 0]

    def allowing_for_skew(self, deviations: float, peak: tuple[int, ...]) -> float:
        """Raise a threshold for the long tail that sparse counts give a correlation.

        This is the Cornish-Fisher expansion, with the skewness away from the peak.
        """
        count, squares, cubes = _moments(as_volume(self.values), (0, *peak)[-3:])
        skewness = cubes * math.sqrt(count) / squares**1.5 if squares > 0 else 0.0
        return float(deviations + max(skewness, 0) * (deviations**2 - 1) / 6)


def likeliest(allowed: Image, penalty: Image, origin: Whole) -> tuple[int, ...]:
    """Return the index with the best odds, given a `penalty` counted from `origin`."""
    corner = (0, *(origin % allowed.shape).tolist())[-3:]
    return tuple(
        _likeliest(as_volume(allowed), as_volume(penalty), corner)[-allowed.ndim :]
    )


@compiled_brief
def _likeliest(
    values: Image, penalty: Image, origin: tuple[int, ...]
) -> tuple[int, int, int]:
    best, where = -1e300, (0, 0, 0)
    depth, height, width = values.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                odds = values[z, y, x] * abs(values[z, y, x]) / 2
                if odds <= best:
                    continue
                # A negative index counts from the end, as a lag does.
                left = odds - penalty[z - origin[0], y - origin[1], x - origin[2]]
                if left > best:
                    best, where = left, (z, y, x)
    return where


@compiled_brief
def _at(values: Image, z: int, y: int, x: int) -> float:
    return float(values[z % len(values), y % values.shape[1], x % values.shape[2]])


@compiled_brief
def _summits(
    values: Image,
    allowed: Image,
    first: tuple[int, ...],
    movable: tuple[bool, ...],
    indices: Whole,
    tops: Floats,
) -> int:
    """List the summits, and the height and the fractions of the top beside each."""
    least = max(_RIVAL * values[first], _LEAST_RIVAL)
    count, (depth, height, width) = 1, values.shape
    indices[0, 0], indices[0, 1], indices[0, 2] = first
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                top = allowed[z, y, x]
                if top <= least or count == len(indices):
                    continue
                k = (z - first[0] + depth // 2) % depth - depth // 2
                j = (y - first[1] + height // 2) % height - height // 2
                i = (x - first[2] + width // 2) % width - width // 2
                highest, saddle = top + 0.0, top + 0.0
                for n in range(27):
                    other = _at(
                        allowed, z + n // 9 - 1, y + n // 3 % 3 - 1, x + n % 3 - 1
                    )
                    highest = max(highest, other)
                # Two tops of one hill are no rivals.
                for n in range(1, 4):
                    back = round(k * n / 4), round(j * n / 4), round(i * n / 4)
                    saddle = min(
                        saddle, _at(values, z - back[0], y - back[1], x - back[2])
                    )
                if (
                    max(abs(k), abs(j), abs(i)) > 1
                    and top >= highest
                    and saddle < 0.8 * top
                ):
                    indices[count, 0], indices[count, 1], indices[count, 2] = z, y, x
                    count += 1
    for n in range(count):
        z, y, x = indices[n, 0], indices[n, 1], indices[n, 2]
        peak = values[z, y, x]
        tops[n, 0] = peak
        for axis in range(3):
            k, j, i = axis == 0, axis == 1, axis == 2
            before = _at(values, z - k, y - j, x - i)
            after = _at(values, z + k, y + j, x + i)
            curvature, offset = 2 * peak - before - after, 0.0
            # Along a ridge there is no top to find.
            if movable[axis] and curvature > 2e-3 * abs(peak):
                offset = min(max((after - before) / (2 * curvature), -0.5), 0.5)
            tops[n, 0] += (after - before) * offset / 4
            tops[n, 1 + axis] = offset
    return count


@compiled_brief
def _moments(values: Image, peak: tuple[int, ...]) -> tuple[int, float, float]:
    """Count the values away from a peak, and add up their squares and their cubes."""
    count, squares, cubes = 0, 0.0, 0.0
    depth, height, width = values.shape
    for z in range(depth):
        for y in range(height):
            k, j = abs(z - peak[0]), abs(y - peak[1])
            close = min(k, depth - k) <= max(depth // 8, 4)
            close &= min(j, height - j) <= max(height // 8, 4)
            reach = max(width // 8, 4) if close else -1
            for x in range(width):
                i = abs(x - peak[2])
                value = values[z, y, x] if min(i, width - i) > reach else np.float32(0)
                count += value != 0
                squares += value * value
                cubes += value * value * value
    return count, squares, cubes
