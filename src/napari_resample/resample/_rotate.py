"""Turning an image in a plane."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arguments import (
    as_choice,
    as_number,
    as_reals,
    as_stack,
    check_not_empty,
)
from ._engine.dtypes import Array
from ._engine.mappings import MatrixMapping
from ._engine.warped import Warped
from ._recipe import KernelLike
from ._warp import first_axes, warp_recipe
from ._warp_operations import matrix_operation
from .kernels import Sinc

# An object of its own, so that the same axes given outright can be told from it.
_ROWS_AND_COLUMNS = tuple(range(2))
_SWAP = np.array([[4, 3, 5], [1, 0, 2], [7, 6, 8]])


def rotate(
    image: ArrayLike,
    angle: float,
    resize: bool = False,
    center: ArrayLike | None = None,
    order: int | None = None,
    mode: str = "constant",
    cval: complex = 0,
    clip: bool | None = None,
    preserve_range: bool = False,
    *,
    kernel: KernelLike | None = None,
    axes: Sequence[int] = _ROWS_AND_COLUMNS,
    method: str = "direct",
    channel_axis: int | None = None,
    alpha: bool | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Turn an image counter-clockwise.

    Without `kernel` this is `skimage.transform.rotate`. With one, the dtype and the
    values are kept, the border has no dark rim, and quarter turns are exact copies.

    Parameters
    ----------
    image : array_like
        Two or more axes.
    angle : float
        In degrees. 90 is `numpy.rot90`.
    resize : bool
        Grow the output so that it holds the whole image.
    center : (float, float), optional
        The pivot, as (column, row). By default the image's centre.
    order, mode, cval, clip, preserve_range, kernel
        As in `warp`.
    axes : (int, int)
        The axes that are the plane's rows and columns. By default the first two, as in
        scikit-image; with `channel_axis`, the last two others.
    method : {"direct", "shear"}
        ``"shear"`` shifts rows, columns and rows again. For sinc it is faster and a
        little less exact. With ``mode="wrap"`` and ``Sinc(nyquist="keep")`` it loses
        nothing: the opposite angle restores the image to rounding error.
    channel_axis, alpha, dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.rotate([[1, 2, 3], [4, 5, 6]], 90, resize=True, kernel="sinc")
    array([[3, 6],
           [2, 5],
           [1, 4]])
    """
    array = as_stack(image)
    named = None if axes is _ROWS_AND_COLUMNS else axes
    plane = first_axes(array.shape, named, channel_axis, 2, kernel)
    check_not_empty(array, range(array.ndim) if kernel is None else plane)
    shear = as_choice(method, ("direct", "shear"), "method") == "shear"
    if shear and kernel is None:
        raise ValueError("method='shear' needs a kernel, such as kernel='sinc'")
    shape = (array.shape[plane[0]], array.shape[plane[1]])
    degrees = as_number(angle, "angle")
    # Whole turns would only add rounding error, which scikit-image's result includes.
    degrees = degrees if kernel is None else math.fmod(degrees, 360)
    matrix, sizes = _inverse_matrix(shape, degrees, center, resize)
    recipe = warp_recipe(
        array,
        plane,
        order,
        mode,
        cval,
        clip,
        preserve_range,
        kernel,
        dtype,
        workers,
        alpha,
    )
    operation = matrix_operation(recipe, plane, matrix, sizes, anti_aliasing=False)
    if shear:
        from ._engine.sheared import ReversiblySheared, Sheared

        mapping, chosen = MatrixMapping(matrix, sizes), recipe.kernel
        lossless = isinstance(chosen, Sinc) and (chosen.nyquist, mode, resize) == (
            "keep",
            "wrap",
            False,
        )
        copies = center is None and degrees % (90 if shape[0] == shape[1] else 180) == 0
        if lossless and not copies:
            middle = (np.array(shape) - 1) / 2
            pivot = (middle if center is None else np.asarray(center)[::-1]) - middle
            operation = ReversiblySheared(
                plane, mapping, chosen, degrees=degrees, pivot=tuple(pivot)
            )
        elif isinstance(operation, Warped):
            operation = Sheared(plane, mapping, chosen)
    return recipe.run(operation)


def _inverse_matrix(
    shape: tuple[int, int], degrees: float, center: ArrayLike | None, resize: bool
) -> tuple[Array, tuple[int, ...]]:
    """Return the matrix from output to input in array order, and the output's shape.

    It is built in (column, row) order by scikit-image's products, to round as they do.
    """
    last = shape[1] - 1.0, shape[0] - 1.0
    x, y = last[0] / 2, last[1] / 2
    if center is not None:
        pivot = as_reals(center, "center")
        if pivot.shape != (2,):
            raise ValueError(
                f"center must be two numbers, (column, row), not {center!r}"
            )
        x, y = pivot.tolist()
    radians = math.radians(degrees)
    cos, sin = float(np.cos(radians)), float(np.sin(radians))
    turned = _matrix(cos, sin, 0.0, 0.0).dot(_matrix(1.0, 0.0, -x, -y))
    matrix, sizes = _matrix(1.0, 0.0, x, y).dot(turned), tuple(shape)
    if resize:
        corners = np.array([[0, 0, 1], [0, last[1], 1], [*last, 1], [last[0], 0, 1]])
        corners = (corners @ np.linalg.inv(matrix).T)[:, :2]
        low, high = corners.min(axis=0), corners.max(axis=0)
        sizes = tuple(round(n) for n in (high - low + 1)[::-1].tolist())
        matrix = matrix @ _matrix(1.0, 0.0, *low.tolist())
    return matrix.take(_SWAP), sizes


def _matrix(cos: float, sin: float, x: float, y: float) -> Array:
    return np.array((cos, -sin, x, sin, cos, y, 0.0, 0.0, 1.0)).reshape(3, 3)
