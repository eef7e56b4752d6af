"""Images that know their pixel size, at several resolutions."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_resample import resample
from napari_resample.align._frames import Image, Vector
from napari_resample.align._models.motion import Matrix, to_space
from napari_resample.resample._engine import prefilter
from napari_resample.resample._engine.borders import Border
from napari_resample.resample._engine.mappings import MatrixMapping
from napari_resample.resample._engine.point_sampler import PointSampler
from napari_resample.resample.kernels import BSpline

_KERNEL = BSpline(3)
_COARSEST_SIZE = {2: 80**2, 3: 36**3}
# A shorter axis can spare neither its rim nor half of its samples.
_LONG_AXIS = 20


class Level:
    """An image with NaN where nothing is known, ready to be sampled many times."""

    def __init__(self, image: Image, spacing: Vector) -> None:
        self.image, self.spacing, self.shape = image, spacing, image.shape
        self.to_space = to_space(image.shape, spacing)
        self._to_index = np.linalg.inv(self.to_space)

    def seen_from(self, grid: "Level", pose: Matrix) -> Image:
        """Sample this image where `pose` puts the pixels of `grid`."""
        mapping = MatrixMapping(self._to_index @ pose @ grid.to_space, grid.shape)
        out = np.empty((1, *grid.shape), np.float32)
        self._sampler.along_matrix(mapping, tuple(slice(0, n) for n in grid.shape), out)
        return out.reshape(grid.shape)

    def reduced(self, factors: Vector) -> "Level":
        """Return the same field of view in pixels about `factors` times as large."""
        shape = tuple(max(round(n), 1) for n in self.shape / factors)
        if shape == self.shape:
            return self

        def shrunk(image: Image) -> Image:
            return resample.resize(
                image, shape, kernel="linear", mode="symmetric", workers=1
            )

        missing = np.isnan(self.image)
        if missing.any():
            cover = shrunk((~missing).astype(np.float32))
            cover[cover < 0.5] = np.nan
            image = shrunk(np.where(missing, np.float32(0), self.image)) / cover
        else:
            image = shrunk(self.image)
        return Level(image, self.spacing * self.shape / shape)

    @cached_property
    def _sampler(self) -> PointSampler:
        values, unknown = self.image.copy(), None
        missing = np.isnan(values)
        if missing.any():
            # Lone holes are patched; each would otherwise spoil a kernel's footprint.
            values[missing] = 0
            cover = ndimage.uniform_filter((~missing).astype(np.float32), 5)
            nearby = ndimage.uniform_filter(values, 5) / np.maximum(cover, 1e-3)
            values[missing] = nearby[missing]
            unknown = missing & (cover < 0.62)
        for axis in range(values.ndim):
            prefilter.filter_axis(
                values[None], axis + 1, _KERNEL._poles, "symmetric", 1
            )
        if unknown is not None:
            values[unknown] = np.nan
        clear_rim(values)
        return PointSampler(values[None], _KERNEL, Border("constant", math.nan))


def clear_rim(image: Image) -> None:
    """Mark the outermost pixels as unknown: what lies beyond them is a guess."""
    for axis, length in enumerate(image.shape):
        if length >= _LONG_AXIS:
            image.swapaxes(0, axis)[:: length - 1] = np.nan


def reductions(shape: tuple[int, ...], spacing: Vector) -> list[Vector]:
    """Plan the steps of a pyramid, halving the finest axes first."""
    sizes, steps = np.array(shape, float), []
    while sizes.prod() > _COARSEST_SIZE[len(shape)]:
        long = sizes >= _LONG_AXIS
        steps.append(np.where(long & (spacing < 1.5 * spacing[long].min()), 2.0, 1.0))
        sizes, spacing = sizes / steps[-1], spacing * steps[-1]
    return steps


def pyramid(finest: Level, steps: list[Vector]) -> list[Level]:
    """Return `finest` and its reductions, the coarsest last."""
    levels = [finest]
    for factors in steps:
        levels.append(levels[-1].reduced(factors))
    return levels


def smoothed(image: Image, passes: int = 1) -> Image:
    """Apply the binomial filter of three taps along every axis, `passes` times."""
    for axis in list(range(image.ndim)) * passes:
        if image.shape[axis] > 1:
            lines = image.swapaxes(0, axis)
            pairs, out = lines[1:] + lines[:-1], np.empty_like(lines)
            np.add(pairs[1:], pairs[:-1], out=out[1:-1])
            out[0], out[-1] = pairs[0] + 2 * lines[0], pairs[-1] + 2 * lines[-1]
            out *= 0.25
            image = out.swapaxes(0, axis)
    return image


def gradient(image: Image, spacing: Vector) -> Image:
    """Return the slope along each axis for a physical unit, (axes, *shape)."""
    slopes = np.zeros((image.ndim, *image.shape), np.float32)
    for axis, step in enumerate(spacing.tolist()):
        if image.shape[axis] > 1:
            lines, out = image.swapaxes(0, axis), slopes[axis].swapaxes(0, axis)
            np.subtract(lines[2:], lines[:-2], out=out[1:-1])
            out[0], out[-1] = 2 * (lines[1] - lines[0]), 2 * (lines[-1] - lines[-2])
            out *= 0.5 / step
    clear_rim(slopes[0])
    return slopes


def box_around(known: NDArray[np.bool_]) -> tuple[slice, ...]:
    """Return the part worth measuring; a small region vanishes in a full pyramid."""
    boxes = ndimage.find_objects(known.view(np.uint8))
    return tuple(boxes[0] if boxes else (slice(0, n) for n in known.shape))


def correlation(first: Image, second: Image) -> float:
    """Return the correlation coefficient over the pixels known in both."""
    both = ~np.isnan(first + second)
    if not both.any():
        return 0.0
    a, b = first[both], second[both]
    a, b = a - a.mean(), b - b.mean()
    norm = math.sqrt(float((a * a).sum()) * float((b * b).sum()))
    return float((a * b).sum()) / norm if norm > 0 else 0.0
