"""The warps that scikit-image gives names to."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arguments import (
    Axes,
    as_axes,
    as_channel_axis,
    as_choice,
    as_number,
    as_reals,
    as_sizes,
    as_stack,
)
from ._engine.dtypes import Array
from ._recipe import KernelLike
from ._warp import Pointwise, warp


def swirl(
    image: ArrayLike,
    center: ArrayLike | None = None,
    strength: float = 1,
    radius: float = 100,
    rotation: float = 0,
    output_shape: ArrayLike | None = None,
    order: int | None = None,
    mode: str = "reflect",
    cval: complex = 0,
    clip: bool | None = None,
    preserve_range: bool = False,
    *,
    kernel: KernelLike | None = None,
    axes: Axes | None = None,
    anti_aliasing: bool = True,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Twist an image about a point, less and less with distance from it.

    Parameters
    ----------
    image : array_like
        The image.
    center : (float, float), optional
        The point, as (column, row). By default half of each size.
    strength : float
        The twist at the point, in radians.
    radius : float
        The distance at which the twist has fallen to a thousandth.
    rotation : float
        A further turn of the whole image, in radians.
    output_shape, order, mode, cval, clip, preserve_range
        As in `warp`.
    kernel, axes, anti_aliasing, dtype, workers
        As in `warp`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from skimage import data
    >>> from napari_resample import resample
    >>> resample.swirl(data.checkerboard(), strength=4, kernel="spline3").dtype
    dtype('uint8')
    """
    array = as_stack(image)
    if array.ndim < 2:
        raise ValueError(
            f"swirl needs an image of at least two axes, not shape {array.shape}"
        )
    plane = as_axes((0, 1) if axes is None else axes, array.ndim, 2)
    x0, y0 = _point(center, (array.shape[plane[1]] / 2, array.shape[plane[0]] / 2))
    twist, turn = as_number(strength, "strength"), as_number(rotation, "rotation")
    decay = as_number(radius, "radius", positive=True) / 5 * np.log(2)

    def positions(y: Array, x: Array) -> tuple[Array, Array]:
        distance = np.sqrt((x - x0) ** 2 + (y - y0) ** 2)
        angle = turn + twist * np.exp(-distance / decay) + np.arctan2(y - y0, x - x0)
        return y0 + distance * np.sin(angle), x0 + distance * np.cos(angle)

    return warp(
        array, Pointwise(positions), None, output_shape, order, mode, cval, clip,
        preserve_range, kernel=kernel, axes=axes, anti_aliasing=anti_aliasing,
        dtype=dtype, workers=workers,
    )  # fmt: skip


def warp_polar(
    image: ArrayLike,
    center: ArrayLike | None = None,
    *,
    radius: float | None = None,
    output_shape: ArrayLike | None = None,
    scaling: str = "linear",
    channel_axis: int | None = None,
    **kwargs: Any,
) -> Array:
    """Unroll an image about a point: rows are angles and columns are distances.

    Parameters
    ----------
    image : array_like
        Two axes, with or without channels; or any stack, with ``axes=``.
    center : (float, float), optional
        The point, as (row, column). By default the image's centre.
    radius : float, optional
        The greatest distance. By default half the diagonal.
    output_shape : (int, int), optional
        By default 360 angles, and one column for each pixel of radius.
    scaling : {"linear", "log"}
        How distances are spaced.
    channel_axis : int, optional
        The axis of channels.
    **kwargs
        Passed to `warp`: ``kernel``, ``order``, ``mode``, ``axes`` and the rest.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> cone = np.hypot(*np.mgrid[-20:21, -20:21])
    >>> resample.warp_polar(cone, radius=16, kernel="spline5")[45, 10:13].round(3)
    array([10., 11., 12.])
    """
    array = as_stack(image)
    channels = as_channel_axis(channel_axis, array.ndim)
    if kwargs.get("axes") is not None:
        plane = as_axes(kwargs["axes"], array.ndim, 2)
    elif array.ndim != (2 if channels is None else 3):
        raise ValueError(
            f"an image of shape {array.shape} needs 2 axes, or 3 with channel_axis; a "
            "stack needs axes="
        )
    else:
        plane = tuple(axis for axis in range(array.ndim) if axis != channels)
        kwargs["axes"] = None if plane == (0, 1) else plane
    height, width = (array.shape[axis] for axis in plane)
    y0, x0 = _point(center, (height / 2 - 0.5, width / 2 - 0.5))
    reach = math.sqrt((height / 2) ** 2 + (width / 2) ** 2)
    reach = reach if radius is None else as_number(radius, "radius", positive=True)
    shape = as_sizes(
        (360, math.ceil(reach)) if output_shape is None else output_shape,
        None,
        "output_shape",
    )
    if len(shape) < 2:
        raise ValueError(
            f"output_shape must be (angles, distances), not {output_shape!r}"
        )
    logarithmic = as_choice(scaling, ("linear", "log"), "scaling") == "log"
    if logarithmic and reach == 1:
        raise ValueError("radius must not be 1 for scaling='log', which starts at 1")
    per_radian = shape[0] / (2 * np.pi)
    per_distance = shape[1] / (np.log(reach) if logarithmic else reach)

    def positions(row: Array, column: Array) -> tuple[Array, Array]:
        angle, distance = row / per_radian, column / per_distance
        distance = np.exp(distance) if logarithmic else distance
        return distance * np.sin(angle) + y0, distance * np.cos(angle) + x0

    return warp(array, Pointwise(positions), output_shape=shape, **kwargs)


def _point(center: ArrayLike | None, default: tuple[float, float]) -> list[float]:
    point = as_reals(default if center is None else center, "center")
    if point.shape != (2,):
        raise ValueError(f"center must be two numbers, not {center!r}")
    return list(point.tolist())
