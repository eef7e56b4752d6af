"""Resizing by averaging over each new pixel's area."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_resample._runtime import threads

from ._arguments import Axes, as_dtype, as_sizes, as_stack, check_not_empty
from ._engine import dtypes, planning
from ._engine.borders import Border
from ._engine.dtypes import Array
from ._engine.grid import Grid
from ._engine.operation import apply
from ._engine.tabulated import Tabulated, Taps, kept_if_short
from ._layouts import chosen_axes, doubt_colours
from ._recipe import (
    KernelLike,
    Recipe,
    as_float,
    asks_for_integers,
    converted,
    refuse_alpha,
    unmasked,
)
from ._resize import matched_shapes
from .kernels._polynomial import LINEAR
from .kernels._regions import overlaps


def downscale_local_mean(
    image: ArrayLike,
    factors: ArrayLike,
    cval: complex = 0,
    clip: bool = True,
    *,
    kernel: KernelLike | None = None,
    axes: Axes | None = None,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Bin an image: replace each block of pixels by its mean.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    factors : int or sequence of int
        The block's size along each axis.
    cval : number
        What fills up the last block, where a size is no multiple of its factor.
    clip : bool
        Unused, as in scikit-image.
    kernel : str or Kernel, optional
        ``"area"`` gives the same means, but keeps the dtype and mirrors the image to
        fill the last block, which then does not darken. Others filter more sharply.
    axes : int or sequence of int, optional
        The axes that `factors` is for. By default all but the channels.
    channel_axis, alpha, dtype, workers
        As in `resize`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.downscale_local_mean([2, 4, 8], 2)
    array([3., 4.])
    >>> resample.downscale_local_mean([2, 4, 8], 2, kernel="area")
    array([3, 8])
    """
    array = as_stack(image)
    if np.asarray(factors).dtype.kind == "f" and np.min(np.asarray(factors)) >= 1:
        raise TypeError(
            f"factors must be whole numbers, not {factors!r}; rescale takes any factor"
        )
    moved = chosen_axes(array.shape, axes, channel_axis)
    if (
        kernel is not None
        and axes is None
        and channel_axis is None
        and not np.ndim(factors)
    ):
        doubt_colours(array.shape)
    named = dict(zip(moved, as_sizes(factors, len(moved), "factors"), strict=True))
    blocks = [named.get(axis, 1) for axis in range(array.ndim)]
    counts = {a: -(-array.shape[a] // f) for a, f in enumerate(blocks) if f > 1}
    if kernel is not None:
        recipe = Recipe.ours(
            array, list(counts), kernel, "symmetric", 0, dtype, workers, alpha=alpha
        )
        grids = {a: Grid(n, -0.5, blocks[a], blocks[a], 0.5) for a, n in counts.items()}
        return recipe.run(planning.on_grids(grids, recipe.kernel))

    refuse_alpha(alpha)
    threads.thread_count(workers)
    check_not_empty(array, list(counts))
    array = unmasked(array)
    natural = (
        array.dtype.newbyteorder("=") if array.dtype.kind in "fc" else np.dtype(float)
    )
    final = natural if dtype is None else as_dtype(dtype, array)
    # Sums first and one division, so that means of small integers are exact.
    taps = {axis: _blocks(array.shape[axis], blocks[axis]) for axis in counts}
    fill = np.asarray(cval).astype(array.dtype).item()
    sums = np.result_type(natural, np.float32)
    out = apply(
        Tabulated(taps, spreads_gaps=True),
        array,
        Border("constant", 0, True),
        sums,
        workers,
    )
    if fill != 0:
        covered = np.ones((1,) * array.ndim)
        for axis, count in counts.items():
            present = np.minimum(
                array.shape[axis] - np.arange(count) * blocks[axis], blocks[axis]
            )
            covered = covered * present.reshape((-1,) + (1,) * (array.ndim - 1 - axis))
        lacking = math.prod(blocks) - covered
        with np.errstate(invalid="ignore"):
            out += np.where(lacking > 0, lacking * fill, 0).astype(sums)
    out /= math.prod(blocks)
    return out if final == out.dtype else converted(out, final, workers)


def resize_local_mean(
    image: ArrayLike,
    output_shape: Iterable[int],
    grid_mode: bool = True,
    preserve_range: bool = False,
    *,
    channel_axis: int | None = None,
    kernel: KernelLike | None = None,
    axes: Axes | None = None,
    alpha: bool | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Resize to any shape, giving each new pixel the mean over the area that it covers.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    output_shape : sequence of int
        The new sizes, with or without the channels.
    grid_mode : bool
        Align the outer edges of the two grids. Otherwise align the outer pixels' centres.
    preserve_range : bool
        Without a kernel, do not scale integers to the range 0 to 1.
    channel_axis : int, optional
        An axis to leave alone.
    kernel : str or Kernel, optional
        ``"area"`` gives the same means and keeps the dtype. Others filter more sharply.
    axes, alpha, dtype, workers
        As in `resize`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.resize_local_mean([0.0, 1, 2, 3, 4], (2,))
    array([0.8, 3.2])
    """
    array, wanted = matched_shapes(
        as_stack(image), output_shape, axes, channel_axis, kernel
    )
    shape = as_sizes(wanted, array.ndim, "output_shape")
    pairs = {
        a: (n, m)
        for a, (n, m) in enumerate(zip(array.shape, shape, strict=True))
        if n != m
    }

    if kernel is not None:
        mode = "symmetric" if grid_mode else "reflect"
        recipe = Recipe.ours(
            array, list(pairs), kernel, mode, 0, dtype, workers, alpha=alpha
        )
        grids = {axis: _grid(n, m, grid_mode) for axis, (n, m) in pairs.items()}
        return recipe.run(planning.on_grids(grids, recipe.kernel))

    refuse_alpha(alpha)
    threads.thread_count(workers)
    check_not_empty(array, list(pairs))
    values = as_float(
        unmasked(array), preserve_range or asks_for_integers(dtype, array), workers
    )
    taps = {axis: _areas(n, m, bool(grid_mode)) for axis, (n, m) in pairs.items()}
    final = None if dtype is None else as_dtype(dtype, values)
    work = dtypes.working_dtype(values.dtype)
    # A mean lies within the range, so clipping only removes rounding error.
    recipe = Recipe(values, LINEAR, Border("edge"), work, True, workers, final)
    return recipe.run(Tabulated(taps))


@kept_if_short
def _blocks(length: int, factor: int) -> Taps:
    firsts = np.arange(0, length, factor)
    return Taps(firsts, np.ones((len(firsts), factor)))


@kept_if_short
def _areas(length: int, size: int, grid_mode: bool) -> Taps:
    grid = _grid(length, size, grid_mode)
    centres, rim = grid.positions(), 0.5 if grid_mode or length == 1 else 0.0
    low, high = centres - grid.step / 2, centres + grid.step / 2
    return Taps(*overlaps(low.clip(min=-rim), high.clip(max=length - 1 + rim)))


def _grid(length: int, size: int, grid_mode: bool) -> Grid:
    if grid_mode or length == 1 or size == 1:
        return Grid.resized(length, size)
    step = (length - 1) / (size - 1)
    return Grid(size, 0.0, step, max(step, 1.0))
