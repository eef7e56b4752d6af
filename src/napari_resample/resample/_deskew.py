"""Straightening the stack of a light sheet that lies at an angle to the scan."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arguments import as_axis, as_channel_axis, as_number, as_reals, as_stack
from ._counts import counts
from ._engine.dtypes import Array
from ._engine.mappings import MatrixMapping
from ._engine.operation import Operation
from ._engine.slid_planes import SlidAndTurned, SlidPlanes
from ._layouts import last_axes
from ._recipe import KernelLike, Recipe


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
    channel_axis: int | None = None,
    alpha: bool | None = None,
    preserve_sum: bool = False,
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
        The axis of the camera along which the specimen moves, channels aside.
    coverslip : bool
        Also turn the result, so that its planes lie along the scan. They are then one
        pixel of `axis` apart. Values between planes are taken along the sheet's normal.
    preserve_sum : bool
        Keep the total instead of the level, as in `resize`.
    kernel, cval, channel_axis, alpha, dtype, workers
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
    space = [
        a for a in range(array.ndim) if a != as_channel_axis(channel_axis, array.ndim)
    ]
    if len(space) < 3:
        raise ValueError(
            f"volume must have planes, rows and columns, not shape {array.shape}"
        )
    last_axes(array.shape, None, channel_axis, 3)
    side = as_axis(axis, len(space)) - len(space)
    lengths = tuple(array.shape[a] for a in space[-3:])
    matrix, shape, _ = deskewing(lengths, angle, spacing, side, False)
    axes, row = (space[-3], space[side]), side + 3
    recipe = Recipe.ours(
        array, axes, kernel, "constant", cval, dtype, workers, alpha=alpha
    )
    shifts = matrix[row, 0] * np.arange(shape[0]) + matrix[row, -1]
    whole = np.rint(shifts)
    shifts = np.where(np.abs(shifts - whole) < 1e-9, whole, shifts)
    operation: Operation
    operation, area = (
        SlidPlanes(axes, (shape[0], shape[row]), shifts, recipe.kernel),
        1.0,
    )
    if coverslip:
        turned, shape, _ = deskewing(lengths, angle, spacing, side, True)
        plane = np.ix_([0, row, 3], [0, row, 3])
        to_raw = MatrixMapping(np.linalg.inv(turned[plane]), (shape[0], shape[row]))
        operation = SlidAndTurned(operation, matrix[plane], to_raw)
        area = abs(float(np.linalg.det(to_raw.matrix)))
    return counts(recipe, operation, area) if preserve_sum else recipe.run(operation)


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
