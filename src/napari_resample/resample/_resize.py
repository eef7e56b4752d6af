"""Changing the number of pixels that cover an image."""

import math
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arguments import Axes, as_channel_axis, as_reals, as_stack, check_not_empty
from ._counts import counts
from ._engine import planning
from ._engine.dtypes import Array
from ._engine.grid import Grid
from ._engine.operation import apply
from ._engine.tabulated import Tabulated, Taps, kept_if_short
from ._layouts import chosen_axes, doubt_colours, doubt_stack
from ._recipe import KernelLike, Recipe, converted


class EmptyShapeError(ValueError, OverflowError):
    """An output with no pixels, which scikit-image reports as an overflow."""


def resize(
    image: ArrayLike,
    output_shape: Iterable[float],
    order: int | None = None,
    mode: str | None = None,
    cval: complex = 0,
    clip: bool | None = None,
    preserve_range: bool = False,
    anti_aliasing: bool | None = None,
    anti_aliasing_sigma: ArrayLike | None = None,
    *,
    kernel: KernelLike | None = None,
    preserve_sum: bool = False,
    axes: Axes | None = None,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Resample an image onto a grid of another size that covers the same ground.

    Without `kernel` this is `skimage.transform.resize`. With one, the dtype and the
    values are kept, and shrinking widens the kernel instead of blurring first.

    Parameters
    ----------
    image : array_like
        Any number of dimensions. Axes whose size stays are left alone.
    output_shape : sequence of int
        One entry fewer than the image has axes keeps the last; more entries add axes.
    order : int, optional
        The degree of scikit-image's spline, 0 to 5. By default 1, or 0 for bool.
    mode : {"constant", "edge", "symmetric", "reflect", "wrap"}, optional
        How the image goes on beyond its edges. By default ``"reflect"``, and with a
        kernel ``"symmetric"``.
    cval : number
        The value beyond the edges for ``"constant"``.
    clip : bool, optional
        Limit the result to the input's range. By default on, and with a kernel off.
    preserve_range : bool
        Without a kernel, do not scale integers to the range 0 to 1.
    anti_aliasing : bool, optional
        Filter out the detail that the new grid cannot hold. On by default when
        shrinking, except for labels and masks at order 0 or ``"nearest"``.
    anti_aliasing_sigma : float or sequence of float, optional
        The width of scikit-image's Gaussian filter. Not for use with a kernel.
    kernel : str or Kernel, optional
        One of `kernels.names`, or a kernel object.
    preserve_sum : bool
        Keep the total instead of the level, as for counts of photons. Integers keep it
        exactly, and near where it was.
    axes : int or sequence of int, optional
        The axes that `output_shape` is for.
    channel_axis, alpha
        As in `shift`. `output_shape` may then leave the channels out.
    dtype : dtype, optional
        The result's dtype. Integers are rounded and saturated.
    workers : int, optional
        The most threads to use. The result does not depend on it.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.resize([0.0, 1, 2, 3, 4], (2,), kernel="area")
    array([0.8, 3.2])
    >>> resample.resize([0, 1, 2, 3, 4], (2,), kernel="area", preserve_sum=True)
    array([2, 8])
    """
    array, wanted = matched_shapes(
        as_stack(image), output_shape, axes, channel_axis, kernel
    )
    check_not_empty(array, range(array.ndim))
    shape = tuple(round(n) for n in wanted)
    moved = [axis for axis, n in enumerate(shape) if n != array.shape[axis]]
    source = None
    if kernel is None:
        if anti_aliasing is None:
            discrete = array.dtype.kind == "b" or (
                array.dtype.kind in "iu" and order == 0
            )
            anti_aliasing = not discrete and any(
                m < n for m, n in zip(wanted, array.shape, strict=True)
            )
        if array.dtype.kind == "b" and anti_aliasing:
            raise ValueError("anti_aliasing must be False for a bool image")
        recipe = Recipe.like_skimage(
            array,
            order,
            "reflect" if mode is None else mode,
            cval,
            clip,
            preserve_range,
            dtype,
            workers,
            alpha=alpha,
        )
        if anti_aliasing:
            factors = [n / m for n, m in zip(array.shape, wanted, strict=True)]
            source = _blurred(recipe, factors, anti_aliasing_sigma)
    else:
        if anti_aliasing_sigma is not None:
            raise ValueError(
                "anti_aliasing_sigma sets scikit-image's Gaussian and cannot go with a "
                "kernel; kernels.Gaussian(sigma) gives a chosen blur"
            )
        recipe = Recipe.ours(
            array,
            moved,
            kernel,
            "symmetric" if mode is None else mode,
            cval,
            dtype,
            workers,
            clip,
            order,
            alpha=alpha,
        )
    stretch = kernel is not None and (anti_aliasing is None or bool(anti_aliasing))
    grids = {
        axis: Grid.resized(array.shape[axis], shape[axis], stretch) for axis in moved
    }
    operation = planning.on_grids(grids, recipe.kernel)
    if not preserve_sum:
        return recipe.run(operation, source)
    area = math.prod(array.shape[axis] / shape[axis] for axis in moved)
    return counts(recipe, operation, area, source)


def rescale(
    image: ArrayLike,
    scale: ArrayLike,
    order: int | None = None,
    mode: str | None = None,
    cval: complex = 0,
    clip: bool | None = None,
    preserve_range: bool = False,
    anti_aliasing: bool | None = None,
    anti_aliasing_sigma: ArrayLike | None = None,
    *,
    channel_axis: int | None = None,
    kernel: KernelLike | None = None,
    preserve_sum: bool = False,
    axes: Axes | None = None,
    alpha: bool | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Resize an image by a factor.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    scale : float or sequence of float
        One factor, or one for each axis but the channels. Each size is rounded to a
        whole number of at least 1, and the true factor follows from that.
    order, mode, cval, clip, preserve_range, anti_aliasing, anti_aliasing_sigma
        As in `resize`.
    channel_axis : int, optional
        An axis to leave alone.
    axes : int or sequence of int, optional
        The axes that `scale` is for. By default all but the channels.
    kernel, preserve_sum, alpha, dtype, workers
        As in `resize`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.rescale([10, 20, 30], 2, kernel="nearest")
    array([10, 10, 20, 20, 30, 30])
    """
    array, factors = as_stack(image), np.atleast_1d(as_reals(scale, "scale"))
    moved = chosen_axes(array.shape, axes, channel_axis)
    if factors.ndim > 1 or len(factors) not in (1, len(moved)):
        raise ValueError(
            f"scale must be one number, or one for each of the {len(moved)} spatial axes, "
            f"not {scale!r}"
        )
    if kernel is not None and (factors <= 0).any():
        raise ValueError(f"scale must be positive, not {scale!r}")
    if (
        kernel is not None
        and axes is None
        and channel_axis is None
        and len(factors) == 1
    ):
        doubt_colours(array.shape)
    sizes = np.maximum(np.round(factors * [array.shape[axis] for axis in moved]), 1)
    channels = as_channel_axis(channel_axis, array.ndim)
    if channels is not None and np.size(anti_aliasing_sigma) == array.ndim:  # type: ignore[arg-type]
        # scikit-image lists the channels' width last, wherever they are.
        widths = as_reals(anti_aliasing_sigma, "anti_aliasing_sigma").ravel()  # type: ignore[arg-type]
        anti_aliasing_sigma = np.insert(widths[:-1], channels, widths[-1])
    return resize(
        array, sizes, order, mode, cval, clip, preserve_range, anti_aliasing,
        anti_aliasing_sigma, kernel=kernel, preserve_sum=preserve_sum, axes=moved,
        alpha=alpha, dtype=dtype, workers=workers,
    )  # fmt: skip


def matched_shapes(
    image: Array,
    output_shape: Iterable[float],
    axes: Axes | None,
    channel_axis: int | None,
    kernel: KernelLike | None,
) -> tuple[Array, list[float]]:
    """Return the image and the output's shape with the same number of axes."""
    if not np.iterable(output_shape):
        raise TypeError(
            f"output_shape must be a sequence of sizes, not {output_shape!r}"
        )
    sizes = as_reals(list(output_shape), "output_shape")
    if axes is not None or channel_axis is not None:
        moved = chosen_axes(image.shape, axes, channel_axis)
        kept = [axis for axis in range(image.ndim) if axis not in moved]
        whole = np.array(image.shape, float)
        if sizes.shape == (len(moved),):
            whole[list(moved)] = sizes
        elif sizes.shape != whole.shape or (sizes[kept] != whole[kept]).any():
            raise ValueError(
                f"output_shape {output_shape} must give sizes for the axes {moved}, or be "
                f"a whole shape that keeps the channels and other axes of {image.shape}"
            )
        sizes = whole if sizes.shape == (len(moved),) else sizes
    elif sizes.ndim != 1 or len(sizes) < image.ndim - 1:
        raise ValueError(
            f"output_shape {output_shape} is too short for an image of shape "
            f"{image.shape}; only the last axis may be left out, unless axes= names some"
        )
    elif kernel is not None and 1 < len(sizes) < image.ndim:
        doubt_stack(image.shape, len(sizes))
    wanted = sizes.tolist() + list(image.shape[len(sizes) :])
    if min(wanted) <= 0.5:
        raise EmptyShapeError(
            f"output_shape must have sizes of at least 1, not {output_shape}"
        )
    return image[(..., *[None] * (len(wanted) - image.ndim))], wanted


def gaussian_taps(shape: tuple[int, ...], widths: Iterable[float]) -> dict[int, Taps]:
    """Return SciPy's Gaussian filter, for each axis along which it does anything."""
    return {
        axis: _bells(length, width)
        for axis, (length, width) in enumerate(zip(shape, widths, strict=True))
        if int(4 * width + 0.5)
    }


@kept_if_short
def _bells(length: int, width: float) -> Taps:
    radius = int(4 * width + 0.5)
    bell = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    weights = np.broadcast_to(bell / bell.sum(), (length, len(bell)))
    return Taps(np.arange(length) - radius, weights)


def _blurred(recipe: Recipe, factors: list[float], sigma: ArrayLike | None) -> Array:
    """Return the image under scikit-image's Gaussian against aliasing."""
    if sigma is None:
        widths = [max(0.0, (factor - 1) / 2) for factor in factors]
    else:
        given = as_reals(sigma, "anti_aliasing_sigma")
        if given.size not in (1, len(factors)) or (given < 0).any():
            raise ValueError(
                "anti_aliasing_sigma must be one number or one for each axis, none "
                f"negative, not {sigma!r}"
            )
        widths = np.broadcast_to(given.ravel(), len(factors)).tolist()
        if any(w > 0 and f <= 1 for w, f in zip(widths, factors, strict=True)):
            warnings.warn(
                "Anti-aliasing standard deviation greater than zero but not "
                "down-sampling along all axes",
                stacklevel=3,
            )
    image = recipe.image
    taps = gaussian_taps(image.shape, widths)
    if not taps:
        return image
    if recipe.dtype.kind in "fc":
        return apply(
            Tabulated(taps), image, recipe.border, recipe.dtype, recipe.workers
        )
    for axis in taps:
        # An integer image is truncated after each axis.
        step = Tabulated({axis: taps[axis]})
        values = apply(step, image, recipe.border, np.dtype(float), recipe.workers)
        image = converted(np.trunc(values * (1 + 4e-16)), recipe.dtype, recipe.workers)
    return image
