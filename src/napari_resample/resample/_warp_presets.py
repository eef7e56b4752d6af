"""The warps that scikit-image gives names to."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arguments import (
    Axes,
    as_choice,
    as_number,
    as_output_shape,
    as_reals,
    as_sizes,
    as_stack,
    check_not_empty,
)
from ._engine.dtypes import Array
from ._layouts import chosen_axes
from ._recipe import KernelLike
from ._warp import Pointwise, warp

_MARGIN = 32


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
    channel_axis: int | None = None,
    alpha: bool | None = None,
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
    kernel, axes, anti_aliasing, channel_axis, alpha, dtype, workers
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
    defaults = axes is None and channel_axis is None
    plane = (0, 1) if defaults else chosen_axes(array.shape, axes, channel_axis, 2)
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
        channel_axis=channel_axis, alpha=alpha, dtype=dtype, workers=workers,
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
    plane = _polar_plane(array.shape, kwargs.get("axes"), channel_axis)
    if kwargs.get("kernel") is not None or plane != (0, 1):
        kwargs["axes"] = plane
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
    logarithmic, per_distance = _radial_scale(scaling, reach, shape[1])
    per_radian = shape[0] / (2 * np.pi)

    def positions(row: Array, column: Array) -> tuple[Array, Array]:
        angle, distance = row / per_radian, column / per_distance
        distance = np.exp(distance) if logarithmic else distance
        return distance * np.sin(angle) + y0, distance * np.cos(angle) + x0

    return warp(array, Pointwise(positions), output_shape=shape, **kwargs)


def unwarp_polar(
    image: ArrayLike,
    output_shape: ArrayLike | None = None,
    center: ArrayLike | None = None,
    *,
    radius: float | None = None,
    scaling: str = "linear",
    channel_axis: int | None = None,
    **kwargs: Any,
) -> Array:
    """Roll up again what `warp_polar` unrolled, with no seam where the angles meet.

    Parameters
    ----------
    image : array_like
        Rows are angles and columns are distances.
    output_shape : (int, int), optional
        The shape of the image that was unrolled. By default the square around the disc.
    center, radius, scaling, channel_axis
        What `warp_polar` was given. Without `output_shape`, the default radius is a pixel
        for each column.
    **kwargs
        Passed to `warp`. Beyond `radius` the result has `cval`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> y, x = np.mgrid[:40, :50]
    >>> wave = np.cos(y / 5) * np.cos(x / 7)
    >>> polar = resample.warp_polar(wave, kernel="spline5", mode="reflect")
    >>> back = resample.unwarp_polar(polar, wave.shape, kernel="spline5")
    >>> bool(abs(back - wave)[8:-8, 8:-8].max() < 1e-3)
    True
    """
    array = as_stack(image)
    plane = _polar_plane(array.shape, kwargs.get("axes"), channel_axis)
    check_not_empty(array, plane)
    angles, distances = (array.shape[axis] for axis in plane)
    given = None if radius is None else as_number(radius, "radius", positive=True)
    if output_shape is None:
        sizes: tuple[int, ...] = (2 * math.ceil(given or distances),) * 2
        reach = given or float(distances)
    else:
        sizes = as_output_shape(output_shape, array.shape, plane)
        reach = given or math.hypot(*sizes) / 2
    y0, x0 = _point(center, (sizes[0] / 2 - 0.5, sizes[1] / 2 - 0.5))
    logarithmic, per_distance = _radial_scale(scaling, reach, distances)

    # The angles go on round the circle, and the distances through the centre.
    rows = np.arange(-_MARGIN, angles + _MARGIN)
    inward = 0 if logarithmic or angles % 2 else min(_MARGIN, distances - 1)
    far_side = np.take(array, np.arange(inward, 0, -1), plane[1])
    parts = (
        [np.take(far_side, (rows + angles // 2) % angles, plane[0])] if inward else []
    )
    padded = np.concatenate([*parts, np.take(array, rows % angles, plane[0])], plane[1])

    def positions(y: Array, x: Array) -> tuple[Array, Array]:
        distance = np.hypot(y - y0, x - x0)
        row = np.arctan2(y - y0, x - x0) % (2 * np.pi) * angles / (2 * np.pi)
        column = per_distance * (
            np.log(np.maximum(distance, 1)) if logarithmic else distance
        )
        within = np.minimum(column, distances - 1) + inward
        return row + _MARGIN, np.where(distance <= reach, within, np.nan)

    options: dict[str, Any] = {"anti_aliasing": False} | kwargs | {"axes": plane}
    return warp(padded, Pointwise(positions), output_shape=sizes, **options)


def _polar_plane(
    shape: tuple[int, ...], axes: Axes | None, channel_axis: int | None
) -> tuple[int, ...]:
    if axes is None and len(shape) != (2 if channel_axis is None else 3):
        raise ValueError(
            f"an image of shape {shape} needs 2 axes, or 3 with channel_axis; a stack "
            "needs axes="
        )
    return chosen_axes(shape, axes, channel_axis, 2)


def _radial_scale(scaling: str, reach: float, columns: int) -> tuple[bool, float]:
    """Return whether distances are logarithmic, and the columns for each unit of them."""
    logarithmic = as_choice(scaling, ("linear", "log"), "scaling") == "log"
    if logarithmic and reach == 1:
        raise ValueError("radius must not be 1 for scaling='log', which starts at 1")
    return logarithmic, columns / (np.log(reach) if logarithmic else reach)


def _point(center: ArrayLike | None, default: tuple[float, float]) -> list[float]:
    point = as_reals(default if center is None else center, "center")
    if point.shape != (2,):
        raise ValueError(f"center must be two numbers, not {center!r}")
    return list(point.tolist())
