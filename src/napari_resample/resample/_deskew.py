"""Straightening the stack of a light sheet that lies at an angle to the scan."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._affine import affine
from ._arguments import as_axis, as_number, as_reals, as_stack
from ._engine import lazy, planning, threads
from ._engine.borders import Border
from ._engine.dtypes import Array, DType
from ._engine.grid import Grid
from ._engine.mappings import Box
from ._engine.operation import Operation, apply
from ._recipe import KernelLike, Recipe
from .kernels import Kernel


class Deskewing(NamedTuple):
    """Where a stack's voxels go, and the shape and voxel size of the result."""

    matrix: Array
    shape: tuple[int, ...]
    spacing: tuple[float, ...]


def deskew(
    volume: ArrayLike,
    angle: float,
    spacing: ArrayLike,
    *,
    axis: int = -1,
    coverslip: bool = False,
    kernel: KernelLike = "spline3",
    cval: complex = 0,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Undo the skew of a stage-scanned light-sheet stack.

    Plane ``k`` is moved along `axis` by ``k * step * cos(angle)``, on a canvas wide
    enough to lose nothing. The planes are then ``step * sin(angle)`` apart.

    Parameters
    ----------
    volume : array_like
        (..., planes, rows, columns).
    angle : float
        Between the sheet and the direction of the scan, in degrees. A negative angle
        moves the planes the other way.
    spacing : (float, float, float)
        The stage's step between planes, then the pixel's height and width, in one unit.
    axis : {-1, -2}
        The axis of the camera along which the specimen moves.
    coverslip : bool
        Also turn the result, in the same sampling, so that its planes lie along the
        scan. They are then one pixel of `axis` apart.
    kernel, cval, dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> resample.deskew(np.ones((3, 1, 2), int), 60, (2, 1, 1))[:, 0]
    array([[1, 1, 0, 0],
           [0, 1, 1, 0],
           [0, 0, 1, 1]])
    """
    array = as_stack(volume, "volume")
    if array.ndim < 3:
        raise ValueError(
            f"volume must have planes, rows and columns, not shape {array.shape}"
        )
    along = as_axis(axis, array.ndim)
    matrix, shape, _ = deskewing(
        array.shape[-3:], angle, spacing, along - array.ndim, coverslip
    )
    if coverslip:
        return affine(
            array, matrix, shape, kernel=kernel, cval=cval, dtype=dtype, workers=workers
        )
    recipe = Recipe.ours(
        array, (array.ndim - 3, along), kernel, "constant", cval, dtype, workers
    )
    row = along - array.ndim + 3
    shifts = matrix[row, 0] * np.arange(shape[0]) + matrix[row, -1]
    whole = np.rint(shifts)
    shifts = np.where(np.abs(shifts - whole) < 1e-9, whole, shifts)
    return recipe.run(
        _SlidPlanes(
            (array.ndim - 3, along), (shape[0], shape[row]), shifts, recipe.kernel
        )
    )


def deskewing(
    shape: tuple[int, ...], angle: float, spacing: ArrayLike, axis: int, coverslip: bool
) -> Deskewing:
    """Work out the geometry of `deskew` for the last three axes."""
    sizes, degrees = as_reals(spacing, "spacing"), as_number(angle, "angle")
    if sizes.shape != (3,) or (sizes <= 0).any():
        raise ValueError(
            f"spacing must be three positive numbers (step, height, width), not {spacing!r}"
        )
    if not 0 < abs(degrees) < 180:
        raise ValueError(
            f"angle must be between 0 and 180 degrees either way, not {angle}"
        )
    if axis not in (-1, -2):
        raise ValueError("axis must be one of the camera's two: -1 or -2")
    along, radians = 3 + axis, math.radians(degrees)
    cos, sin = math.copysign(1, degrees) * math.cos(radians), abs(math.sin(radians))
    step, pixel, matrix = sizes[0], sizes[along], np.eye(4)
    if coverslip:
        matrix[0, [0, along]] = 0, -sin
        matrix[along, [0, along]] = step / pixel, cos
    else:
        matrix[along, 0] = step * cos / pixel
    extents = matrix[:3, :3] * (np.array(shape) - 1)
    matrix[:3, 3] = -np.minimum(extents, 0).sum(axis=1)
    new_shape = tuple(math.ceil(n - 1e-9) + 1 for n in np.abs(extents).sum(axis=1))
    depth = pixel if coverslip else step * sin
    return Deskewing(matrix, new_shape, (float(depth), *sizes[1:].tolist()))


@dataclass
class _SlidPlanes(Operation):
    """Shifts each plane along the second of `axes` by its own distance."""

    axes: tuple[int, ...]
    sizes: tuple[int, ...]
    shifts: Array
    kernel: Kernel

    def lazily(
        self, image: Array, border: Border, dtype: DType, workers: int | None
    ) -> Array:
        """Keep the chunks of planes, since no plane needs another."""

        def localise(box: Box) -> tuple[Box, lazy.Function]:
            shifts = self.shifts[box[0]]
            part = replace(self, sizes=(len(shifts), self.sizes[1]), shifts=shifts)
            region = box[0], slice(0, image.shape[self.axes[1]])
            return region, partial(
                apply, part, border=border, dtype=dtype, workers=workers
            )

        plane = self.sizes[1] * image.shape[2 * image.ndim - 3 - self.axes[1]]
        tiles = [
            lazy.pieces_of(self.sizes[0], max(lazy.TILE // max(plane, 1), 1)),
            self.sizes[1:],
        ]
        result: Array = lazy.tiled(image, self.axes, tiles, dtype, localise)
        return result

    def _of_plane(self, plane: int) -> Operation:
        grid = Grid(self.sizes[1], -float(self.shifts[plane]))
        return planning.on_grids({self.axes[1]: grid}, self.kernel)

    def _each(
        self, work: Callable[[Operation, tuple[slice, ...]], None], workers: int | None
    ) -> None:
        before = (slice(None),) * self.axes[0]
        threads.run(
            lambda k: work(self._of_plane(k), (*before, slice(k, k + 1))),
            len(self.shifts),
            workers,
        )

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        return all(
            self._of_plane(k).copies(shape, border) for k in range(len(self.shifts))
        )

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        self._each(
            lambda step, k: step.copy(source[k], out[k], border, workers), workers
        )

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        self._each(
            lambda step, k: step.interpolate(source[k], out[k], border, work, workers),
            workers,
        )
