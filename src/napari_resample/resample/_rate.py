"""Changing the sampling rate by whole numbers, with the first sample staying in place."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arguments import Axes, as_axis, as_sizes, as_stack
from ._engine import planning
from ._engine.dtypes import Array
from ._engine.grid import Grid
from ._layouts import chosen_axes, last_axes
from ._recipe import KernelLike, Recipe


def resample_poly(
    image: ArrayLike,
    up: int,
    down: int,
    *,
    axis: int = -1,
    kernel: KernelLike = "kaiser",
    mode: str = "symmetric",
    cval: complex = 0,
    anti_aliasing: bool = True,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Change the rate along one axis by ``up / down``.

    One filter, cut off at the lower of the two rates, is applied in polyphase form: no
    inserted zero is multiplied and no discarded sample is computed.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    up, down : int
        Output ``j`` lies at ``j * down / up``, and there are ``ceil(n * up / down)``.
    axis : int
        The axis to resample.
    kernel : str or Kernel
        The filter's shape.
    mode, cval
        As in `shift`.
    anti_aliasing : bool
        Filter out what a lower rate cannot hold.
    dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.resample_poly([0, 30, 60], 3, 2, kernel="linear")
    array([ 0, 20, 40, 60, 60])
    """
    array = as_stack(image)
    ratio = (*as_sizes(up, 1, "up"), *as_sizes(down, 1, "down"))
    ratios = {as_axis(axis, array.ndim): ratio}
    return _at_rates(array, ratios, kernel, mode, cval, anti_aliasing, dtype, workers)


def decimate(
    image: ArrayLike,
    factor: ArrayLike,
    *,
    axes: Axes | None = None,
    kernel: KernelLike = "kaiser",
    mode: str = "symmetric",
    cval: complex = 0,
    anti_aliasing: bool = True,
    channel_axis: int | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Filter an image, and keep every `factor`-th sample from the first on.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    factor : int or sequence of int
        One factor, or one for each of `axes`.
    axes : int or sequence of int, optional
        By default all but the channels.
    channel_axis : int, optional
        An axis to leave alone.
    kernel, mode, cval, anti_aliasing, dtype, workers
        As in `resample_poly`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.decimate([0, 8, 0, 8, 0], 2, kernel="linear", mode="reflect")
    array([4, 4, 4])
    """
    array = as_stack(image)
    chosen = _all_axes(array.shape, axes, channel_axis, factor)
    factors = as_sizes(factor, len(chosen), "factor")
    ratios = {axis: (1, down) for axis, down in zip(chosen, factors, strict=True)}
    return _at_rates(array, ratios, kernel, mode, cval, anti_aliasing, dtype, workers)


def upsample(
    image: ArrayLike,
    factor: ArrayLike,
    *,
    axes: Axes | None = None,
    kernel: KernelLike = "kaiser",
    mode: str = "symmetric",
    cval: complex = 0,
    channel_axis: int | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Put ``factor - 1`` new samples after each one.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    factor : int or sequence of int
        One factor, or one for each of `axes`.
    axes : int or sequence of int, optional
        By default all but the channels.
    channel_axis : int, optional
        An axis to leave alone.
    kernel, mode, cval, dtype, workers
        As in `resample_poly`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.upsample([0, 0, 16, 0, 0], 2, kernel="cubic")
    array([ 0, -1,  0,  9, 16,  9,  0, -1,  0,  0])
    """
    array = as_stack(image)
    chosen = _all_axes(array.shape, axes, channel_axis, factor)
    factors = as_sizes(factor, len(chosen), "factor")
    ratios = {axis: (up, 1) for axis, up in zip(chosen, factors, strict=True)}
    return _at_rates(array, ratios, kernel, mode, cval, False, dtype, workers)


def _all_axes(
    shape: tuple[int, ...],
    axes: Axes | None,
    channel_axis: int | None,
    factor: ArrayLike,
) -> tuple[int, ...]:
    choose = chosen_axes if np.ndim(factor) else last_axes
    return choose(shape, axes, channel_axis)


def _at_rates(
    image: Array,
    ratios: Mapping[int, tuple[int, ...]],
    kernel: KernelLike,
    mode: str,
    cval: complex,
    anti_aliasing: bool,
    dtype: DTypeLike | None,
    workers: int | None,
) -> Array:
    grids = {}
    for axis, (up, down) in ratios.items():
        if up != down:
            length, step = image.shape[axis], down / up
            stretch = min(max(step, 1.0), 2.0 * length) if anti_aliasing else 1.0
            grids[axis] = Grid(-(-length * up // down), 0.0, step, stretch)
    recipe = Recipe.ours(
        image, list(grids), kernel, mode, cval, dtype, workers, alpha=None
    )
    return recipe.run(planning.on_grids(grids, recipe.kernel))
