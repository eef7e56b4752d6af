"""Forward mapping: the image is a sheet, and each pixel is told where to go."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _progress
from napari_resample._runtime.jit import compiled_lean, inlined

from ._arguments import Axes, as_image, as_output_shape, as_stack
from ._engine import dtypes
from ._engine.dtypes import BLOCK, Array
from ._engine.mappings import ArrayMapping
from ._engine.warped import Warped
from ._layouts import chosen_axes
from ._recipe import KernelLike, Recipe

# How often the sheet may cover the output before it counts as scattered points.
_MOST_LAYERS = 200


def splat(
    image: ArrayLike,
    coordinates: ArrayLike,
    output_shape: ArrayLike,
    *,
    kernel: KernelLike = "spline3",
    axes: Axes | None = None,
    cval: complex = 0,
    anti_aliasing: bool = True,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Send each pixel to a given position, and fill in everything between.

    The map is joined up between neighbouring pixels and inverted, so stretching leaves
    no holes. Where the image folds over itself, its later pixels lie on top.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    coordinates : array_like
        Of shape (axes, *sizes along them): where each pixel goes, in array order. NaN
        leaves a pixel out.
    output_shape : sequence of int
        The sizes along `axes`, or the whole shape.
    kernel : str or Kernel
        One of `kernels.names`, or a kernel object.
    axes : sequence of int, optional
        The axes that move. By default the last ones, or the first if only those fit.
    cval : number
        The value where no part of the image lands.
    anti_aliasing, channel_axis, alpha, dtype, workers
        As in `warp`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.splat([10, 30, 60], [[0, 2, 5]], (8,), kernel="linear")
    array([10, 20, 30, 40, 50, 60, 60,  0])
    """
    array, targets = as_stack(image), as_image(coordinates, "coordinates")
    if targets.dtype.kind == "c":
        raise TypeError("coordinates must be real numbers")
    count, lengths = len(targets), targets.shape[1:]
    if (
        axes is None
        and channel_axis is None
        and count <= array.ndim
        and array.shape[-count:] != lengths
    ):
        axes = range(count)
    fits = count == len(lengths) <= array.ndim
    moved = chosen_axes(array.shape, axes, channel_axis, count) if fits else ()
    if not fits or tuple(array.shape[axis] for axis in moved) != lengths:
        raise ValueError(
            f"coordinates has shape {targets.shape}, but an image of shape {array.shape} "
            f"needs {(array.ndim, *array.shape)}, or the same for some of its axes"
        )
    if min(lengths) < 2:
        raise ValueError(
            f"coordinates of shape {targets.shape} need two pixels along each "
            "axis to span anything"
        )
    sizes = as_output_shape(output_shape, array.shape, moved)
    recipe = Recipe.ours(
        array, moved, kernel, "constant", cval, dtype, workers, alpha=alpha
    )
    with _progress.stage(0, 0.6):
        mapping = ArrayMapping(_inverse(targets, sizes))
    with _progress.stage(0.6, 1):
        return recipe.run(Warped(moved, mapping, recipe.kernel, probing=anti_aliasing))


def _inverse(targets: Array, sizes: tuple[int, ...]) -> Array:
    """Return where each output pixel comes from; NaN where nothing lands."""
    ndim, lengths = len(sizes), targets.shape[1:]
    inverse = dtypes.allocate((ndim, *sizes), np.float64)
    inverse.fill(np.nan)
    # A rim of nodes half a pixel out makes the sheet cover the outer pixels whole.
    nodes = np.pad(
        np.ma.filled(targets.astype(np.float64), np.nan), [(0, 0)] + [(1, 1)] * ndim
    )
    with np.errstate(all="ignore"):
        for axis in range(1, ndim + 1):
            lines = np.moveaxis(nodes, axis, 0)
            lines[0] = 1.5 * lines[1] - 0.5 * lines[2]
            lines[-1] = 1.5 * lines[-2] - 0.5 * lines[-3]
    orders = np.array(list(itertools.permutations(range(ndim))))
    strides = np.array(nodes.strides[1:]) // nodes.itemsize
    cells = math.prod(n + 1 for n in lengths)
    budget = max(_MOST_LAYERS * (cells + math.prod(sizes)), 10**8)
    for first in range(0, cells, BLOCK):
        _progress.advance(first / cells)
        budget = _draw(
            nodes.reshape(ndim, -1), np.array(lengths), strides, orders, first,
            min(first + BLOCK, cells), np.array(sizes), inverse.reshape(ndim, -1), budget,
            np.empty((ndim, 2 * ndim)), np.empty((4, ndim), np.intp), np.empty(ndim),
        )  # fmt: skip
        if budget < 0:
            raise ValueError(
                "coordinates sends neighbouring pixels far apart, so it does not describe "
                "a sheet; for scattered points use scipy.interpolate"
            )
    return inverse


@inlined
def _invert(table: Array) -> bool:
    """Turn [edges | identity] into [identity | inverse], unless the simplex is flat."""
    ndim = len(table)
    for column in range(ndim):
        pivot = column
        for row in range(column + 1, ndim):
            if abs(table[row, column]) > abs(table[pivot, column]):
                pivot = row
        lead = table[pivot, column]
        if not abs(lead) > 1e-12:
            return False
        for k in range(2 * ndim):
            value = table[pivot, k] / lead
            table[pivot, k] = table[column, k]
            table[column, k] = value
        for row in range(ndim):
            factor = table[row, column] if row != column else 0.0
            for k in range(2 * ndim):
                table[row, k] -= factor * table[column, k]
    return True


@compiled_lean
def _draw(
    nodes: Array,
    lengths: Array,
    strides: Array,
    orders: Array,
    first: int,
    last: int,
    sizes: Array,
    inverse: Array,
    budget: int,
    table: Array,
    integers: Array,
    steps: Array,
) -> int:
    """Draw cells of the sheet, each cut into one simplex for each order of the axes."""
    ndim = len(lengths)
    cell, low, extent, pixel = integers[0], integers[1], integers[2], integers[3]
    for number in range(first, last):
        rest, corner = number, 0
        for axis in range(ndim - 1, -1, -1):
            rest, cell[axis] = divmod(rest, lengths[axis] + 1)
            corner += cell[axis] * strides[axis]
        for order in orders:
            pixels = 1
            for axis in range(ndim):
                node = corner
                least = most = total = nodes[axis, node]
                for k in range(ndim):
                    before, node = nodes[axis, node], node + strides[order[k]]
                    here = nodes[axis, node]
                    table[axis, k], table[axis, ndim + k] = here - before, axis == k
                    least, most, total = min(least, here), max(most, here), total + here
                least, most = (
                    max(np.ceil(least - 1e-9), 0),
                    min(most + 1e-9, sizes[axis] - 1),
                )
                if not (np.isfinite(total) and least <= most):
                    pixels = 0
                    break
                low[axis], extent[axis] = least, int(most - least) + 1
                pixels *= extent[axis]
            if pixels == 0 or not _invert(table):
                continue
            budget -= pixels
            if budget < 0:
                return budget
            for index in range(pixels):
                rest, at, stride = index, 0, 1
                for axis in range(ndim - 1, -1, -1):
                    rest, offset = divmod(rest, extent[axis])
                    pixel[axis] = low[axis] + offset
                    at, stride = at + pixel[axis] * stride, stride * sizes[axis]
                # Inside, the steps taken along the successive edges only get shorter.
                previous, inside = 1.0, True
                for k in range(ndim):
                    steps[k] = 0.0
                    for axis in range(ndim):
                        steps[k] += table[k, ndim + axis] * (
                            pixel[axis] - nodes[axis, corner]
                        )
                    inside, previous = (
                        inside and -1e-9 <= steps[k] <= previous + 1e-9,
                        steps[k],
                    )
                for k in range(ndim if inside else 0):
                    axis = order[k]
                    start, stop = (
                        max(cell[axis] - 1, -0.5),
                        min(cell[axis], lengths[axis] - 0.5),
                    )
                    inverse[axis, at] = start + min(max(steps[k], 0), 1) * (
                        stop - start
                    )
    return budget
