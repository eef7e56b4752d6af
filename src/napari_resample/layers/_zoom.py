"""Covering the same ground with more or fewer pixels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample import resample

from ._arguments import Axes, as_axes, axes_for
from ._edit import Change, Snapshot, layer_stage
from ._motion import TOLERANCE, Matrix
from ._pixels import holds_ids, kernel_for, placed, replace_pixels
from ._sampling import Storing, through_matrix
from ._space import grid_owner, reindexed, spatial_axes

#: A number for each of some axes, which are counted from the end as napari matches them.
PerAxis = dict[int, float]


def per_axis(
    values: NDArray[np.float64], name: str, axes: Axes | None, layer: Snapshot
) -> PerAxis:
    """Pair values with `axes`: by default the last, or the spatial ones for a scalar."""
    if values.ndim > 1:
        raise ValueError(f"{name} must be one number or a list, not {values.tolist()}")
    if values.ndim:
        along = axes_for(len(values), name, axes, layer)
    else:
        along = spatial_axes(layer) if axes is None else as_axes(axes, layer)
    if not along:
        raise ValueError(f"{layer.name!r} has no spatial axis; name some with axes=")
    each = np.broadcast_to(values, len(along)).tolist()
    return {axis - layer.ndim: value for axis, value in zip(along, each, strict=True)}


def zoom(
    layers: list[Snapshot],
    factors_of: Callable[[Snapshot], PerAxis],
    kernel: Any,
    *,
    preserve_sum: bool = False,
    exact: bool = False,
) -> list[Change | None]:
    """Resample each layer by its factors, leaving it where it is in the world.

    A whole number of pixels rarely fits. Then the factor gives way and the corners
    stay, or with `exact` the edges give way, by a quarter of a new pixel at most.
    """
    changes: list[Change | None] = []
    for index, layer in enumerate(layers):
        own_kernel = kernel_for(layer, kernel)
        owner = grid_owner(layer, layers)
        shape, matrix = _new_grid(owner, factors_of(owner), exact)
        if not layer.has_pixels:
            matrix = matrix[-layer.ndim - 1 :, -layer.ndim - 1 :]
            changes.append(reindexed(layer, matrix, placed(layer, matrix)))
            continue
        function: Callable[[Any], Any]
        if abs(np.diag(matrix)[:-1] * layer.shape - shape).max() < TOLERANCE:
            function = partial(
                resample.resize,
                output_shape=shape,
                axes=range(layer.ndim),
                alpha=layer.has_alpha,
                kernel=own_kernel,
                preserve_sum=preserve_sum and not holds_ids(layer),
            )
        else:
            sampling = Storing(own_kernel, "symmetric", alpha=layer.has_alpha)
            function = partial(
                through_matrix, matrix=matrix, shape=shape, sampling=sampling
            )
        with layer_stage(index, layers):
            changes.append(replace_pixels(layer, function, matrix))
    return changes


def _new_grid(
    layer: Snapshot, wanted: PerAxis, exact: bool
) -> tuple[tuple[int, ...], Matrix]:
    """Return the new shape, and the matrix from old to new indices."""
    factors = np.array([wanted.get(axis, 1.0) for axis in range(-layer.ndim, 0)])
    shape: tuple[int, ...] = ()
    offset = (factors - 1) / 2
    if layer.has_pixels:
        old = np.array(layer.shape)
        new = np.rint(factors * old).clip(1)
        factors = factors if exact else new / old
        offset = (new - 1) / 2 - factors * (old - 1) / 2
        shape = tuple(int(size) for size in new)
    matrix = np.diag([*factors, 1])
    matrix[:-1, -1] = offset
    return shape, matrix
