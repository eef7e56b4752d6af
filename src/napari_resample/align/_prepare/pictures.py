"""Images that know where their pixels lie, and how they look from elsewhere."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_resample import resample
from napari_resample._runtime.jit import compiled_brief, compiled_lean
from napari_resample.align._prepare.smoothing import filled, has_gaps, local_mean
from napari_resample.resample._for_align import (
    Interpolant,
    shifted_by_sinc,
    shifted_quickly,
)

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
        return np.asarray(
            self.origin + self.spacing * [n / 2 - 0.5 for n in self.shape]
        )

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
        self._whole: tuple[Image, NDArray[np.bool_] | None] | None = None
        self._splines: dict[int, Interpolant] = {}

    def seen_on(self, grid: Grid, pose: Matrix, degree: int = 3) -> Patch:
        """Sample where `pose` puts the pixels of `grid`.

        The `degree` is a spline's, 3 or 5. A mere shift takes something exacter.
        """
        lags, ndim = self._lags(grid, pose), len(grid.shape)
        linear = pose[:-1, :-1] * (grid.spacing / self.grid.spacing[:, None])
        if np.abs(linear - np.eye(ndim)).max() > 1e-9:
            matrix = self.grid.to_index @ pose @ grid.to_space
            return Patch(
                self._spline(degree).along(matrix, grid.shape), np.zeros(ndim, np.intp)
            )
        whole = np.rint(lags)
        values, unknown = self._patched()
        shifted = shifted_by_sinc if degree > 3 else shifted_quickly
        moved = shifted(values, lags - whole)
        if unknown is not None:
            moved[local_mean(unknown, 3) > 0] = np.nan
        _mark_rim(moved, 6)
        return Patch(moved, -whole.astype(np.intp))

    def nearest_on(self, grid: Grid, pose: Matrix) -> tuple[Patch, Matrix]:
        """Return the picture as it is, and the shift by whole pixels nearest to `pose`."""
        lags = self._lags(grid, pose)
        nearest = pose.copy()
        nearest[:-1, -1] += (np.rint(lags) - lags) * grid.spacing
        return Patch(self.image, -np.rint(lags).astype(np.intp)), nearest

    def fill(self, out: Image, indices: NDArray[np.float64], degree: int) -> None:
        """Sample into `out` at fractional indices of shape (axes, ...)."""
        self._spline(degree).fill(out, indices)

    def binned(self, bins: Whole) -> "Picture":
        """Average blocks of pixels; a block that is mostly unknown is unknown."""
        if (bins == 1).all():
            return self
        image, gaps = _block_means(self.image, bins)
        if gaps:
            missing = np.isnan(self.image)
            cover = _block_means((~missing).astype(np.float32), bins)[0]
            cover[cover < 0.5] = np.nan
            image = _block_means(np.where(missing, np.float32(0), self.image), bins)[0]
            image /= cover
        return Picture(image, self.grid.binned(bins))

    def reduced(self, factors: Vector) -> "Picture":
        """Return the same field of view in pixels about `factors` times as large."""
        shape = tuple(max(round(n), 1) for n in self.grid.shape / factors)
        if shape == self.grid.shape:
            return self
        return Picture(shrunk(self.image, shape), self.grid.resized(shape))

    def _lags(self, grid: Grid, pose: Matrix) -> Vector:
        """Return the index at which a pose puts the first pixel of a grid."""
        place = pose[:-1, :-1] @ grid.origin + pose[:-1, -1]
        return np.asarray((place - self.grid.origin) / self.grid.spacing)

    def _patched(self) -> tuple[Image, NDArray[np.bool_] | None]:
        """Fill the holes, and mark those that are too large to pass for data."""
        if self._whole is None:
            values, holes = self.image, None
            if has_gaps(values):
                known = ~np.isnan(values)
                holes = ~known & (local_mean(known, 5) < 0.62)
                values = filled(values, known)
            self._whole = values, holes
        return self._whole

    def _spline(self, degree: int) -> Interpolant:
        if degree not in self._splines:
            values, holes = self._patched()
            spline = self._splines[degree] = Interpolant(values, degree)
            _mark_rim(spline.coefficients, _LONG_AXIS)
            if holes is not None:
                spline.coefficients[holes] = np.nan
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


def as_volume(image: NDArray[Any]) -> NDArray[Any]:
    """View an image as a volume, so that one loop serves both."""
    return image.reshape((1, *image.shape)[-3:])


def has_contrast(image: NDArray[Any]) -> bool:
    """Tell whether an image holds two different values, NaN aside."""
    if image.size and _differ(image.flat[image.size // 2], image.flat[image.size // 3]):
        return True
    return bool(
        image.size and np.fmin.reduce(image, None) < np.fmax.reduce(image, None)
    )


def _differ(first: float, second: float) -> bool:
    return first < second or second < first


def box_around(known: NDArray[np.bool_]) -> tuple[slice, ...]:
    """Return the smallest box that holds every true pixel, or all if none is."""
    if not known.any():
        return tuple(slice(0, n) for n in known.shape)
    axes = range(known.ndim)
    used = (np.flatnonzero(known.any(tuple(set(axes) - {axis}))) for axis in axes)
    return tuple(slice(int(places[0]), int(places[-1]) + 1) for places in used)


def _mark_rim(image: Image, shortest: int) -> None:
    """Mark the outermost pixels as unknown: what lies beyond them is a guess."""
    _mark_ends(as_volume(image), shortest)


@compiled_brief
def _mark_ends(volume: Image, shortest: int) -> None:
    depth, height, width = volume.shape
    for z in range(depth):
        for y in range(height):
            whole = depth >= shortest and z % (depth - 1) == 0
            whole = whole or (height >= shortest and y % (height - 1) == 0)
            if whole or width >= shortest:
                for x in range(0, width, 1 if whole else width - 1):
                    volume[z, y, x] = np.nan


def _block_means(image: Image, bins: Whole) -> tuple[Image, bool]:
    """Also tell whether any is NaN."""
    sizes = (1, *bins.tolist())[-3:]
    out = np.empty(image.shape // bins, np.float32)
    volume = as_volume(np.ascontiguousarray(image))
    row = np.empty(image.shape[-1], np.float32)
    return out, _add_blocks(volume, sizes, row, as_volume(out))


@compiled_lean
def _add_blocks(volume: Image, bins: tuple[int, ...], row: Image, out: Image) -> bool:
    share, gaps = np.float32(1 / (bins[0] * bins[1] * bins[2])), False
    for z in range(len(out)):
        for y in range(out.shape[1]):
            for x in range(len(row)):
                row[x] = 0
            for k in range(z * bins[0], (z + 1) * bins[0]):
                for j in range(y * bins[1], (y + 1) * bins[1]):
                    for x in range(len(row)):
                        row[x] += volume[np.uintp(k), np.uintp(j), x]
            for x in range(out.shape[2]):
                out[z, y, x] = 0
            for i in range(bins[2]):
                for x in range(out.shape[2]):
                    out[z, y, x] += share * row[np.uintp(x * bins[2] + i)]
            for x in range(out.shape[2]):
                gaps |= out[z, y, x] != out[z, y, x]
    return gaps
