"""Moving an image by a matrix, in any number of dimensions."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _notices

from ._arguments import Axes, as_output_shape, as_reals, as_stack
from ._counts import mapped_counts
from ._engine import planning
from ._engine.dtypes import Array
from ._engine.mappings import MatrixMapping
from ._layouts import last_axes
from ._recipe import KernelLike, Recipe


def affine(
    image: ArrayLike,
    matrix: ArrayLike,
    output_shape: ArrayLike | None = None,
    *,
    kernel: KernelLike = "spline3",
    axes: Axes | None = None,
    mode: str = "constant",
    cval: complex = 0,
    anti_aliasing: bool = True,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    preserve_sum: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Move an image's content by an affine or projective matrix.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    matrix : array_like
        Homogeneous and in array order: the content at index ``p`` goes to
        ``matrix @ (*p, 1)``. The last row may be left out of an affine matrix.
    output_shape : sequence of int, optional
        The sizes along `axes`, or the whole shape. By default the image's.
    kernel : str or Kernel
        One of `kernels.names`, or a kernel object.
    axes : sequence of int, optional
        The axes that the matrix covers. By default the last ones.
    mode, cval
        As in `shift`.
    anti_aliasing : bool
        Filter out the detail that a shrunk image cannot hold.
    preserve_sum : bool
        Keep the total of what stays in view instead of the level, as in `resize`.
    channel_axis, alpha, dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> slant = [[1, 0, 0], [1, 1, 0], [0, 0, 1]]
    >>> resample.affine([[1, 2], [3, 4]], slant, (2, 3))
    array([[1, 2, 0],
           [0, 3, 4]])
    """
    array = as_stack(image)
    forward = _as_matrix(matrix, array.ndim)
    moved = last_axes(array.shape, axes, channel_axis, len(forward) - 1)
    if axes is None and len(forward) <= array.ndim - (channel_axis is not None):
        _doubt_if_linear(matrix, forward)
    sizes = as_output_shape(output_shape, array.shape, moved)
    recipe = Recipe.ours(array, moved, kernel, mode, cval, dtype, workers, alpha=alpha)
    backward = _inverted(forward)
    operation = planning.through_matrix(
        array.shape, moved, backward, sizes, recipe.kernel, anti_aliasing
    )
    if preserve_sum:
        return mapped_counts(recipe, operation, moved, MatrixMapping(backward, sizes))
    return recipe.run(operation)


def _doubt_if_linear(given: ArrayLike, matrix: Array) -> None:
    """Warn of a square matrix that was more likely meant as a linear map."""
    size, translates = len(matrix), matrix[:-1, -1].any()
    tilts = matrix[-1, :-1].any()
    # With no translation, as in diag(2, 1, 1), it reads equally well either way.
    usual = matrix[-1, -1] == 1 and translates and not (size == 2 and tilts)
    usual |= np.array_equal(matrix, np.eye(size))
    if np.shape(given) == (size, size) and not usual:
        _notices.warn(
            f"a matrix of shape {matrix.shape} is read as homogeneous, for the last "
            f"{size - 1} of the image's axes; to move {size}, pass a homogeneous one of "
            f"shape {(size + 1, size + 1)}, or confirm it with axes="
        )


def _as_matrix(matrix: ArrayLike, ndim: int) -> Array:
    if hasattr(matrix, "params"):
        raise TypeError(
            "matrix is a scikit-image transform, which works in (column, row) order; "
            "pass its inverse to warp instead"
        )
    array = as_reals(matrix, "matrix")
    if array.ndim == 2 and array.shape[1] == len(array) + 1:
        array = np.vstack([array, np.eye(len(array) + 1)[-1]])
    if (
        array.ndim != 2
        or len(array) != array.shape[1]
        or not 2 <= len(array) <= ndim + 1
    ):
        raise ValueError(
            f"matrix has shape {np.shape(matrix)}, but an image of {ndim} dimensions "
            f"takes a homogeneous one of at most ({ndim + 1}, {ndim + 1})"
        )
    return array


def _inverted(forward: Array) -> Array:
    projective = forward[-1, :-1].any() or forward[-1, -1] == 0
    core = forward if projective else forward[:-1, :-1]
    # Scaling rows and columns first keeps a change of units from looking singular.
    with np.errstate(all="ignore"):
        for axis in (1, 0):
            core = core / np.abs(core).max(axis=axis, keepdims=True)
        if np.isfinite(core).all() and np.linalg.cond(core) < 1e14:
            inverse = np.linalg.inv(forward)
            if not projective:
                inverse[-1, :-1] = 0
            if np.isfinite(inverse).all():
                return inverse
    raise ValueError(
        f"matrix {forward.tolist()} is singular: it flattens the image, so no output "
        "pixel has one place to come from"
    )
