"""Warping through scikit-image's kinds of inverse map."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _notices
from napari_resample._runtime import memory

from . import kernels
from ._arguments import Axes, as_axes, as_sizes, as_stack
from ._counts import mapped_counts
from ._engine import dtypes
from ._engine.dtypes import Array
from ._engine.grid import Grid
from ._engine.mappings import ArrayMapping, FunctionMapping, Mapping, MatrixMapping
from ._engine.operation import apply
from ._engine.separable import Separable
from ._layouts import chosen_axes, doubt_stack
from ._recipe import KernelLike, Recipe
from ._warp_operations import mapping_operation, matrix_operation
from .kernels._polynomial import LINEAR, NEAREST

_SPLINE3 = kernels.get("spline3")


class CoordinatesError(ValueError, RuntimeError):
    """Coordinates of the wrong shape, which scikit-image reports as a runtime error."""


@dataclass
class Pointwise:
    """An inverse map of (rows, columns) that may be called on any part of the output."""

    function: Callable[[Array, Array], Sequence[Array]]


def warp(
    image: ArrayLike,
    inverse_map: Any,
    map_args: dict[str, Any] | None = None,
    output_shape: ArrayLike | None = None,
    order: int | None = None,
    mode: str = "constant",
    cval: complex = 0.0,
    clip: bool | None = None,
    preserve_range: bool = False,
    *,
    kernel: KernelLike | None = None,
    axes: Axes | None = None,
    anti_aliasing: bool = True,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    preserve_sum: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Sample an image at the positions that an inverse map gives.

    Without `kernel` this is `skimage.transform.warp`. With one, the dtype and the values
    are kept, the border has no dark rim, and shrinking does not alias.

    Parameters
    ----------
    image : array_like
        The image. Axes that the map does not cover are channels.
    inverse_map : transform, matrix, callable or array
        Where each output pixel comes from. A scikit-image transform, a homogeneous
        matrix and a function of an (N, 2) array all work in (column, row) order. An
        array of shape (axes, ...) lists the positions in array order.
    map_args : dict, optional
        Keyword arguments for a callable.
    output_shape : sequence of int, optional
        By default the image's. An array of positions has its own.
    order : int, optional
        scikit-image's interpolation, 0 to 5. By default 1, or 0 for bool.
    mode : {"constant", "edge", "symmetric", "reflect", "wrap"}
        How the image goes on beyond its edges.
    cval : number
        The value beyond the edges for ``"constant"``, and at positions that are NaN.
    clip, preserve_range
        As in `resize`.
    kernel : str or Kernel, optional
        One of `kernels.names`, or a kernel object.
    axes : sequence of int, optional
        The axes that the map covers. By default the first ones, as in scikit-image; with
        `channel_axis`, the last of the others.
    anti_aliasing : bool
        With a kernel, filter wherever the map shrinks by more than an eighth.
    preserve_sum : bool
        Keep the total of what stays in view instead of the level, as in `resize`.
    channel_axis, alpha, dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray

    See Also
    --------
    affine : A forward matrix in array order, in any number of dimensions.
    splat : Forward positions.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> ramp = np.arange(6).reshape(2, 3) * 10
    >>> resample.warp(ramp, lambda xy: xy + [0.5, 0], kernel="linear", mode="edge")
    array([[ 5, 15, 20],
           [35, 45, 50]])
    """
    array = as_stack(image)
    spatial = array.ndim - (channel_axis is not None) if axes is None else np.size(axes)
    matrix = None if map_args else _matrix_of(inverse_map, array.ndim, spatial, axes)
    defaults = axes is None and channel_axis is None
    listed = (
        matrix is None
        and not callable(inverse_map)
        and not isinstance(inverse_map, Pointwise)
    )
    if listed:
        coordinates = _as_coordinates(inverse_map, array, kernel is None and defaults)
    count = len(coordinates) if listed else 2 if matrix is None else len(matrix) - 1
    if array.size == 0 or array.ndim < count:
        raise ValueError(
            f"a map of {count} axes cannot warp an image of shape {array.shape}"
        )
    moved = first_axes(array.shape, axes, channel_axis, count, kernel)
    recipe = warp_recipe(
        array,
        moved,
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

    sizes = tuple(array.shape[axis] for axis in moved)
    if output_shape is not None and not listed:
        wanted = as_sizes(output_shape, None, "output_shape", least=0)
        if len(wanted) not in (count, array.ndim, count + 1):
            raise ValueError(
                f"output_shape {output_shape} must have a size for each of the "
                f"{count} warped axes"
            )
        sizes = (
            tuple(wanted[a] for a in moved)
            if len(wanted) == array.ndim > count
            else wanted[:count]
        )

    mapping: Mapping
    if matrix is not None:
        flip = np.array([*range(count - 1, -1, -1), count])
        matrix = matrix.take(flip, 0).take(flip, 1)
        operation = matrix_operation(recipe, moved, matrix, sizes, anti_aliasing)
        convolves = recipe.kernel in (LINEAR, _SPLINE3)
    else:
        if listed:
            mapping = ArrayMapping(coordinates)
        elif isinstance(inverse_map, Pointwise):
            mapping = FunctionMapping(inverse_map.function, sizes)
        else:
            mapping = ArrayMapping(_evaluated(inverse_map, map_args or {}, sizes))
        operation, convolves = (
            mapping_operation(recipe, moved, mapping, anti_aliasing),
            False,
        )

    if preserve_sum:
        if matrix is not None:
            mapping = MatrixMapping(matrix, sizes)
        return mapped_counts(recipe, operation, moved, mapping)
    source = None
    if (
        kernel is None
        and defaults
        and array.ndim == 3
        and output_shape is not None
        and not (listed or convolves)
    ):
        source = _with_channels(recipe, wanted[count:])
    return recipe.run(operation, source)


def warp_coords(
    coord_map: Callable[[Array], ArrayLike],
    shape: ArrayLike,
    dtype: DTypeLike = np.float64,
    *,
    kernel: KernelLike | None = None,
) -> Array:
    """List where each output pixel comes from, as `skimage.transform.warp_coords` does.

    Parameters
    ----------
    coord_map : callable
        Takes an (N, 2) array of the output's (column, row) to the input's.
    shape : sequence of int
        The output's (rows, columns), or (rows, columns, channels).
    dtype : dtype
        That of the positions.
    kernel : str or Kernel, optional
        Checked, so that one set of options serves this and `warp`. Positions are the same
        for every kernel.

    Returns
    -------
    ndarray
        Of shape ``(len(shape), *shape)``, in array order, for `warp`.

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.warp_coords(lambda xy: xy + [10, 0], (1, 3)).tolist()
    [[[0.0, 0.0, 0.0]], [[10.0, 11.0, 12.0]]]
    """
    sizes = as_sizes(shape, None, "shape", least=0)
    if len(sizes) not in (2, 3):
        raise ValueError(
            f"shape must be (rows, columns) or have channels too, not {shape!r}"
        )
    if kernel is not None:
        kernels.get(kernel)
    out = dtypes.allocate((len(sizes), *sizes), dtype)
    plane = _evaluated(coord_map, {}, sizes[:2], dtype)
    out[:2] = plane if len(sizes) == 2 else plane[..., None]
    out[2:] = np.arange(sizes[-1])
    return out


def first_axes(
    shape: tuple[int, ...],
    axes: Axes | None,
    channel_axis: int | None,
    count: int,
    kernel: KernelLike | None,
) -> tuple[int, ...]:
    """Return the `count` axes to warp, which are the first if nothing is said of any."""
    if axes is not None or channel_axis is not None:
        return chosen_axes(shape, axes, channel_axis, count)
    if kernel is not None:
        doubt_stack(shape, count)
    elif len(shape) > count + 1:
        raise ValueError(
            f"an image of shape {shape} has more than one axis of channels; say which "
            "axes to move with axes="
        )
    return (
        tuple(range(count))
        if count <= len(shape)
        else as_axes(range(count), len(shape))
    )


def warp_recipe(
    image: Array,
    axes: tuple[int, ...],
    order: int | None,
    mode: str,
    cval: complex,
    clip: bool | None,
    preserve_range: bool,
    kernel: KernelLike | None,
    dtype: DTypeLike | None,
    workers: int | None,
    alpha: bool | None,
) -> Recipe:
    """Return the rules for a warp, with the warning that scikit-image's callers expect."""
    if kernel is not None:
        return Recipe.ours(
            image, axes, kernel, mode, cval, dtype, workers, clip, order, alpha=alpha
        )
    recipe = Recipe.like_skimage(
        image, order, mode, cval, clip, preserve_range, dtype, workers, alpha=alpha
    )
    if order == 2:
        warnings.warn(
            "Bi-quadratic interpolation (order=2) is SciPy's quadratic spline, which "
            "scikit-image put in place of its own after a bug; kernel='spline2' gives it "
            "without this warning",
            stacklevel=3,
        )
    return recipe


def _matrix_of(
    inverse_map: Any, ndim: int, spatial: int, axes: Axes | None
) -> Array | None:
    """Return the homogeneous matrix that `inverse_map` is, if it is one."""
    # Whoever has a transform has imported its module, which is slow to import.
    module = sys.modules.get("skimage.transform")
    if module is not None:
        kinds = (
            module.ProjectiveTransform,
            module.AffineTransform,
            module.EuclideanTransform,
        )
        if isinstance(inverse_map, kinds):
            return np.array(inverse_map.params, np.float64)
    if not isinstance(inverse_map, np.ndarray | list | tuple):
        return None
    shape = np.shape(inverse_map)
    if len(shape) == 2 and 2 <= shape[0] == shape[1] - 1 and shape[0] <= ndim:
        _notices.warn(
            f"inverse_map of shape {shape} is read as {shape[1]} points; for a matrix, as "
            f"OpenCV writes it, add the last row {[0] * shape[0] + [1]}, and for points "
            f"confirm it with the shape {(*shape, 1)}"
        )
    if shape == (3, 3) and spatial == 3:
        if axes is not None:
            return None
        *tilt, corner = np.abs(np.asarray(inverse_map, np.float64)[-1])
        # The last row of an image's matrix does not put the horizon within ten pixels.
        if not 10 * max(tilt) < corner or (corner != 1 and not any(tilt)):
            _notices.warn(
                "inverse_map of shape (3, 3) is read as a matrix for the first two axes; "
                "for three points of a volume pass axes=(0, 1, 2), and for a matrix "
                "confirm it with axes=(0, 1)"
            )
    if shape == (3, 3) or (
        len(shape) == 2 and 3 < shape[0] == shape[1] in (ndim + 1, spatial + 1)
    ):
        return np.array(inverse_map, np.float64)
    return None


def _as_coordinates(coordinates: Any, image: Array, all_axes: bool) -> Array:
    array = np.asarray(coordinates)
    if array.dtype.kind not in "iuf":
        raise TypeError(
            "inverse_map must be a transform, a matrix, a function or an array of real "
            f"positions, not {coordinates!r}"
        )
    if (
        array.ndim < 2
        or not (image.ndim if all_axes else 1) <= len(array) <= image.ndim
    ):
        raise CoordinatesError(
            f"inverse_map has shape {array.shape}, but positions in an image of shape "
            f"{image.shape} need the shape ({image.ndim}, ...), and a matrix (3, 3)"
        )
    return array


def _evaluated(
    function: Callable[..., Any],
    arguments: dict[str, Any],
    shape: tuple[int, ...],
    dtype: DTypeLike = np.float64,
) -> Array:
    """Call a user's map once on all pixels, in scikit-image's order, as it may expect."""
    rows, columns = shape
    memory.check_fits(
        32 * rows * columns, f"the positions of an output of shape {shape}"
    )
    points = np.indices((columns, rows), dtype).reshape(2, -1).T
    moved = np.asarray(function(points, **arguments))
    if moved.shape != points.shape:
        raise ValueError(
            f"inverse_map must return an array of shape {points.shape}, like the one it "
            f"is given, not {moved.shape}"
        )
    return moved.T.reshape(2, columns, rows).transpose(0, 2, 1)[::-1]


def _with_channels(recipe: Recipe, wanted: tuple[int, ...]) -> Array | None:
    """Crop or extend the channels, as scikit-image's general path does, if need be."""
    if wanted in ((), recipe.given.shape[2:]):
        return None
    picking = Separable({2: Grid(wanted[0])}, NEAREST)
    return apply(picking, recipe.image, recipe.border, recipe.dtype, recipe.workers)
