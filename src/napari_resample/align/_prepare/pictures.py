"""Images that know where their pixels lie, and how they look from elsewhere."""

import functools
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_resample import resample
from napari_resample.align._prepare.smoothing import filled, local_mean
from napari_resample.resample._interpolant import Interpolant

Image = NDArray[np.float32]
Vector = NDArray[np.float64]
Matrix = NDArray[np.floating[Any]]
Whole = NDArray[np.intp]

# Motion along an axis with fewer samples than this cannot be told from change.
SHORTEST_AXIS = 4
# A shorter axis cannot spare the rim that a spline leaves in doubt.
_LONG_AXIS = 20


class Grid(NamedTuple):
    """Pixel ``i`` lies at ``origin + spacing * i``."""

    shape: tuple[int, ...]
    spacing: Vector
    origin: Vector

    @classmethod
    def centred(cls, shape: tuple[int, ...], spacing: Vector) -> "Grid":
        """Return the grid whose middle is the origin of space."""
        return cls(shape, spacing, -spacing * (np.array(shape) - 1) / 2)

    @property
    def to_space(self) -> Matrix:
        """The homogeneous matrix from indices to places."""
        matrix = np.diag([*self.spacing, 1.0])
        matrix[:-1, -1] = self.origin
        return matrix

    @property
    def to_index(self) -> Matrix:
        """The homogeneous matrix from places to indices."""
        matrix = np.diag([*(1 / self.spacing), 1.0])
        matrix[:-1, -1] = -self.origin / self.spacing
        return matrix

    @property
    def centre(self) -> Vector:
        """The place of the middle."""
        return np.asarray(self.origin + self.spacing * (np.array(self.shape) - 1) / 2)

    def part(self, corner: Any, shape: Any) -> "Grid":
        """Return the same lattice from the index `corner` on, which may lie outside."""
        sizes = tuple(int(n) for n in shape)
        return Grid(sizes, self.spacing, self.origin + self.spacing * corner)

    def binned(self, bins: Whole) -> "Grid":
        """Return the grid of whole blocks of pixels."""
        sizes = tuple((self.shape // bins).tolist())
        middle = self.origin + self.spacing * (bins - 1) / 2
        return Grid(sizes, self.spacing * bins, middle)

    def resized(self, shape: tuple[int, ...]) -> "Grid":
        """Return the same field of view in another number of pixels."""
        spacing = self.spacing * self.shape / shape
        return Grid(shape, spacing, self.origin + (spacing - self.spacing) / 2)


class Patch(NamedTuple):
    """A moved picture, NaN where it has nothing, and its first pixel's index."""

    image: Image
    corner: Whole

    def on(self, shape: tuple[int, ...]) -> Image:
        """Return the patch in its place in an image that is otherwise NaN."""
        if self.image.shape == shape and not self.corner.any():
            return self.image
        whole = np.full(shape, np.nan, np.float32)
        there, here = self.overlap(shape)
        whole[there] = self.image[here]
        return whole

    def overlap(self, shape: tuple[int, ...]) -> tuple[Any, Any]:
        """Return the indices of the shared part: in `shape`, and in the patch."""
        first = np.clip(self.corner, 0, shape)
        last = np.clip(self.corner + self.image.shape, first, shape)
        inside = np.maximum([first, last] - self.corner, 0)
        return tuple(map(slice, first, last)), tuple(map(slice, *inside))


class Picture:
    """An image with NaN where nothing is known, on a grid."""

    def __init__(self, image: Image, grid: Grid) -> None:
        self.image, self.grid = image, grid
        self._splines: dict[int, Interpolant] = {}

    def seen_on(self, grid: Grid, pose: Matrix, kernel: str = "lanczos3") -> Patch:
        """Sample where `pose` puts the pixels of `grid`.

        The `kernel` is for a mere shift; any other move takes a spline about as exact.
        """
        matrix = self.grid.to_index @ pose @ grid.to_space
        ndim = len(grid.shape)
        if np.abs(matrix[:-1, :-1] - np.eye(ndim)).max() > 1e-9:
            return Patch(
                self._spline(kernel).along(matrix, grid.shape), np.zeros(ndim, np.intp)
            )
        whole = np.rint(matrix[:-1, -1])
        values, unknown = self._patched
        moved: Image = resample.shift(
            values, whole - matrix[:-1, -1], kernel=kernel, mode="symmetric", workers=1
        )
        moved = np.array(moved, order="C", copy=moved is values or None)
        if unknown is not None:
            moved[local_mean(unknown, 3) > 0] = np.nan
        _mark_rim(moved, 6, np.nan)
        return Patch(moved, -whole.astype(np.intp))

    def at(self, indices: NDArray[np.float64], kernel: str) -> Image:
        """Sample at fractional indices of shape (axes, ...)."""
        return self._spline(kernel).at(indices)

    def binned(self, bins: Whole) -> "Picture":
        """Average blocks of pixels; a block that is mostly unknown is unknown."""
        if (bins == 1).all():
            return self
        image = _block_means(self.image, bins)
        if np.isnan(image).any():
            missing = np.isnan(self.image)
            cover = _block_means((~missing).astype(np.float32), bins)
            cover[cover < 0.5] = np.nan
            image = _block_means(np.where(missing, np.float32(0), self.image), bins)
            image /= cover
        return Picture(image, self.grid.binned(bins))

    def reduced(self, factors: Vector) -> "Picture":
        """Return the same field of view in pixels about `factors` times as large."""
        shape = tuple(max(round(n), 1) for n in self.grid.shape / factors)
        if shape == self.grid.shape:
            return self
        return Picture(shrunk(self.image, shape), self.grid.resized(shape))

    @cached_property
    def _patched(self) -> tuple[Image, NDArray[np.bool_] | None]:
        """Fill the holes, and mark those that are too large to pass for data."""
        if not np.isnan(self.image.sum()):
            return self.image, None
        known = ~np.isnan(self.image)
        return filled(self.image, known), ~known & (local_mean(known, 5) < 0.62)

    def _spline(self, kernel: str) -> Interpolant:
        degree = 5 if kernel == "sinc" else 3
        if degree not in self._splines:
            values, holes = self._patched
            unknown = np.zeros(values.shape, bool) if holes is None else holes.copy()
            _mark_rim(unknown, _LONG_AXIS, True)
            self._splines[degree] = Interpolant(values.copy(), unknown, degree)
        return self._splines[degree]


def shrunk(image: NDArray[Any], shape: tuple[int, ...]) -> Image:
    """Resize without aliasing; a pixel that is mostly unknown is unknown."""

    def resized(values: NDArray[Any]) -> Image:
        return resample.resize(
            values, shape, kernel="cubic", mode="symmetric", dtype=np.float32, workers=1
        )

    if image.dtype.kind != "f" or (known := np.isfinite(image)).all():
        return resized(image)
    cover = resized(known.view(np.uint8))
    cover[cover < 0.5] = np.nan
    return resized(np.where(known, image, 0)) / cover


def has_contrast(image: NDArray[Any]) -> bool:
    """Tell whether an image holds two different values, NaN aside."""
    return bool(
        image.size and np.fmin.reduce(image, None) < np.fmax.reduce(image, None)
    )


def box_around(known: NDArray[np.bool_]) -> tuple[slice, ...]:
    """Return the smallest box that holds every true pixel, or all if none is."""
    if not known.any():
        return tuple(slice(0, n) for n in known.shape)
    axes = range(known.ndim)
    used = (np.flatnonzero(known.any(tuple(set(axes) - {axis}))) for axis in axes)
    return tuple(slice(int(places[0]), int(places[-1]) + 1) for places in used)


def _mark_rim(image: NDArray[Any], shortest: int, mark: float) -> None:
    """Mark the outermost pixels: what lies beyond them is a guess."""
    for axis, length in enumerate(image.shape):
        if length >= shortest:
            image.swapaxes(0, axis)[:: length - 1] = mark


def _block_means(image: Image, bins: Whole) -> Image:
    for axis, size in enumerate(bins.tolist()):
        stop = image.shape[axis] // size * size
        before = (slice(None),) * axis
        parts = [image[(*before, slice(i, stop, size))] for i in range(size)]
        image = functools.reduce(np.add, parts)
    return image * np.float32(1 / bins.prod())
