"""Moving an image by any fraction of a pixel."""

from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _notices

from ._arguments import Axes, as_axes, as_reals, as_stack
from ._engine import planning
from ._engine.dtypes import Array
from ._engine.grid import Grid
from ._layouts import chosen_axes, last_axes
from ._recipe import KernelLike, Recipe


def shift(
    image: ArrayLike,
    shift: ArrayLike,
    *,
    axes: Axes | None = None,
    kernel: KernelLike = "sinc",
    mode: str = "constant",
    cval: complex = 0,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Move an image's content.

    Parameters
    ----------
    image : array_like
        Any number of dimensions, and any numeric dtype.
    shift : float or sequence of float
        How far the content goes along each axis, in pixels. A single number moves
        each of `axes`; without them it moves the last axis alone, with a warning.
    axes : int or sequence of int, optional
        The axes to move. By default the last ``len(shift)``.
    kernel : str or Kernel
        The default, sinc, blurs nothing. ``"auto"`` also keeps the light of sharp or
        sparse data.
    mode : {"constant", "edge", "symmetric", "reflect", "wrap"}
        How the image goes on beyond its edges, as in `numpy.pad`.
    cval : number
        What ``"constant"`` puts where there is no image. It may be NaN.
    channel_axis : int, optional
        An axis of colours or channels, which the default `axes` pass over.
    alpha : bool, optional
        Whether the last of four channels on the last axis is an opacity, by which the
        colours are then weighed. By default it is if it is largely at full scale or 0.
    dtype : dtype, optional
        The result's dtype, by default the image's. Integers are rounded and saturated.
    workers : int, optional
        The most threads to use. The result does not depend on it.

    Returns
    -------
    ndarray
        A new array of the same shape.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> resample.shift([1, 2, 3, 4, 5], 1, mode="wrap")
    array([5, 1, 2, 3, 4])
    >>> resample.shift(np.array([0, 100, 200], np.uint8), 0.25, kernel="linear")
    array([  0,  75, 175], dtype=uint8)
    """
    array = as_stack(image)
    distances = as_reals(shift, "shift")
    if distances.ndim > 1 or distances.size > array.ndim:
        raise ValueError(
            f"shift must have at most one number for each of the image's {array.ndim} "
            f"axes, not {shift!r}"
        )
    if distances.ndim == 0 and axes is not None:
        distances = distances.repeat(len(as_axes(axes, array.ndim)))
    moved = last_axes(array.shape, axes, channel_axis, distances.size)
    grids = {
        axis: Grid(array.shape[axis], -distance)
        for axis, distance in zip(moved, distances.ravel().tolist(), strict=True)
    }
    recipe = Recipe.ours(array, moved, kernel, mode, cval, dtype, workers, alpha=alpha)
    result = recipe.run(planning.on_grids(grids, recipe.kernel))
    others = chosen_axes(array.shape, None, channel_axis)[:-1]
    if distances.ndim == 0 and any(array.shape[axis] > 1 for axis in others):
        _notices.warn(
            "a single number moves only the last axis, where scipy.ndimage.shift moves "
            "them all; give a number for each axis, or name the axes with axes="
        )
    return result
