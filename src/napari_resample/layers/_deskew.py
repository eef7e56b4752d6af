"""Straightening light-sheet stacks."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from numpy.typing import DTypeLike

from napari_resample import _record, resample

from ._arguments import as_number
from ._edit import Change, Edit, Outcome, Snapshot, layer_stage
from ._motion import Matrix, padded
from ._pixels import kernel_for, placed, replace_pixels
from ._space import between, reindexed, spacing_of


def deskew(
    layer: Layer | Iterable[Layer],
    angle: float,
    *,
    axis: int = -1,
    coverslip: bool = False,
    kernel: Any = "spline3",
    dtype: DTypeLike | None = None,
) -> None:
    """Undo the skew of a stage-scanned light-sheet stack, in place.

    The layer's `scale` gives the stage's step and the pixel size, and afterwards
    the true voxel size. The first voxel stays where it is in the world.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        The last three axes are planes, rows and columns. Several layers, and any
        linked to them, stay registered and are one undo step.
    angle : float
        Between the sheet and the direction of the scan, in degrees. A negative angle
        moves the planes the other way.
    axis : {-1, -2}
        The axis of the camera along which the specimen moves.
    coverslip : bool
        Also turn the result, so that its planes lie along the scan.
    kernel : str or Kernel
        As in `rotate`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.ones((3, 5, 6)), scale=(2, 1, 1))
    >>> layers.deskew(layer, 60)
    >>> layer.data.shape, layer.scale.round(2)
    ((3, 5, 8), array([1.73, 1.  , 1.  ]))
    """
    plan_deskew(
        layer, angle, axis=axis, coverslip=coverslip, kernel=kernel, dtype=dtype
    ).run()


def plan_deskew(
    layer: Layer | Iterable[Layer],
    angle: float,
    *,
    axis: int = -1,
    coverslip: bool = False,
    kernel: Any = "spline3",
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `deskew`, to be computed on any thread."""
    degrees = as_number(angle, "angle")

    def work(layers: list[Snapshot]) -> Outcome[None]:
        for each in layers:
            if each.ndim < 3:
                raise ValueError(
                    f"{each.name!r} has {each.ndim} axes; deskewing needs planes, rows "
                    "and columns"
                )
        along = axis - layers[0].ndim if axis in range(layers[0].ndim) else axis
        lead = next((each for each in layers if each.has_pixels), layers[0])
        matrix, regrid = _matrices(lead, degrees, along, coverslip)
        motion = np.asarray(np.linalg.solve(regrid, matrix), np.float64)

        changes: list[Change | None] = []
        for index, each in enumerate(layers):
            own_kernel = kernel_for(each, kernel)
            own_motion = _seen_from(motion, lead, each)
            if not each.has_pixels:
                moved = padded(regrid, each.ndim) @ own_motion
                changes.append(reindexed(each, moved, placed(each, regrid)))
                continue
            own_matrix, _ = _matrices(each, degrees, along, coverslip)
            own_regrid = padded(own_matrix, each.ndim) @ np.linalg.inv(own_motion)
            linear = own_regrid[:-1, :-1]
            if not np.allclose(linear, np.diag(np.diag(linear))):
                raise ValueError(
                    f"{each.name!r} is turned against {lead.name!r}, so they cannot be "
                    "deskewed together; match their grids first"
                )
            straighten = partial(
                _deskewed,
                each,
                angle=degrees,
                axis=along,
                coverslip=coverslip,
                kernel=own_kernel,
            )
            with layer_stage(index, layers):
                changes.append(replace_pixels(each, straighten, own_regrid))
        entry = _record.entry(
            "deskew",
            angle=degrees,
            spacing=spacing_of(lead)[-3:],
            axis=along,
            coverslip=coverslip,
            kernel=kernel,
        )
        return Outcome(changes, entry, None)

    return Edit(layer, work, dtype=dtype)


def _matrices(
    layer: Snapshot, angle: float, axis: int, coverslip: bool
) -> tuple[Matrix, Matrix]:
    """Return where the voxels go, and the part of that which is only a new grid."""
    from napari_resample.resample._deskew import deskewing  # loads the compiler

    spacing = spacing_of(layer)[-3:]
    shape = layer.shape[-3:] if layer.has_pixels else (1, 1, 1)
    matrix, _, new_spacing = deskewing(shape, angle, spacing, axis, coverslip)
    regrid = np.diag([*(spacing / new_spacing), 1])
    regrid[:, -1] = matrix[:, -1]
    return matrix, regrid


def _seen_from(motion: Matrix, lead: Snapshot, layer: Snapshot) -> Matrix:
    to_grid = between(lead, layer)
    matrix = to_grid @ padded(motion, len(to_grid) - 1) @ np.linalg.inv(to_grid)
    return matrix[-layer.ndim - 1 :, -layer.ndim - 1 :]


def _deskewed(layer: Snapshot, volume: Any, **options: Any) -> Any:
    options["spacing"] = spacing_of(layer)[-3:]
    colours = -1 if layer.is_rgb else None
    return resample.deskew(
        volume, channel_axis=colours, alpha=layer.has_alpha, **options
    )
