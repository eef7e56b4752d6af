"""Views for the left and the right eye."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _progress
from napari_resample._runtime.jit import compiled

from .._arguments import as_dtype, as_number, as_reals, as_stack, check_not_empty
from .._engine import dtypes, lazy
from .._engine.dtypes import Array, DType
from .._recipe import KernelLike, converted
from .._shift import shift
from .._warp import warp

_LUMA = np.array([0.299, 0.587, 0.114])


def stereo_pair(
    image: ArrayLike,
    depth: ArrayLike | None = None,
    *,
    disparity: float = 1.0,
    focus: float = 0.0,
    opaque: float = 0.5,
    anaglyph: bool = False,
    kernel: KernelLike = "spline3",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Make two views of a scene, in which nearer things hide farther ones.

    A point at depth ``z`` lies ``disparity * (z - focus)`` pixels further right in the
    right view than in the left, half of that either way from where it was.

    Parameters
    ----------
    image : array_like
        With `depth`, (rows, columns); without, a z-stack (planes, rows, columns) whose
        first plane is the nearest and whose planes are one unit of depth apart. Either
        may have a last axis of colours.
    depth : array_like, optional
        (rows, columns). Larger is farther.
    disparity : float
        Pixels between the views for each unit of depth.
    focus : float
        The depth that appears to lie in the screen.
    opaque : float
        In a z-stack, the share of its range at which a voxel hides all behind it. Below
        half of that it hides nothing; so 2 gives plain maximum projections.
    anaglyph : bool
        Return one RGB image for red and cyan glasses.
    kernel, dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray
        The left and the right view along a new first axis, or the anaglyph.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> stack = np.zeros((3, 1, 5), int)
    >>> stack[2, 0, 2] = 9
    >>> left, right = resample.stereo_pair(stack)
    >>> left, right
    (array([[0, 9, 0, 0, 0]]), array([[0, 0, 0, 9, 0]]))
    """
    array = as_stack(image)
    depths = None if depth is None else as_reals(depth, "depth")
    spatial = 3 if depths is None else 2
    coloured = array.ndim == spatial + 1
    if depths is None and array.ndim not in (3, 4):
        raise ValueError(
            f"an image of shape {array.shape} is no z-stack, so it needs a depth map"
        )
    if depths is not None and (
        array.ndim not in (2, 3) or depths.shape != array.shape[:2]
    ):
        raise ValueError(
            f"depth has shape {depths.shape}, but the image has {array.shape}"
        )
    if array.dtype.kind == "c" or (
        anaglyph and coloured and array.shape[-1] not in (3, 4)
    ):
        raise ValueError(
            f"image must be grey or RGB, not {array.dtype} of shape {array.shape}"
        )
    check_not_empty(array, range(array.ndim))
    result = as_dtype(dtype, array)
    render = partial(
        _views,
        depths=depths,
        half=as_number(disparity, "disparity") / 2,
        focus=as_number(focus, "focus"),
        opaque=as_number(opaque, "opaque", positive=True),
        anaglyph=anaglyph,
        kernel=kernel,
        dtype=result,
        workers=workers,
    )
    if not lazy.is_lazy(array):
        return render(array)
    view = array.shape[spatial - 2 :]
    shape = (*view[:2], 3) if anaglyph else (2, *view)
    views: Array = lazy.blockwise(render, array, range(array.ndim), shape, result)
    return views


def _views(
    image: Array,
    depths: Array | None,
    half: float,
    focus: float,
    opaque: float,
    anaglyph: bool,
    kernel: KernelLike,
    dtype: DType,
    workers: int | None,
) -> Array:
    views = []
    for eye, slope in enumerate((-half, half)):
        with _progress.stage(eye / 2, (eye + 1) / 2):
            if depths is None:
                views.append(_projected(image, slope, focus, opaque, kernel, workers))
                continue
            positions = np.indices(depths.shape, np.float64)
            _look(depths, slope * (depths - focus), positions[1])
            views.append(
                warp(
                    image,
                    positions,
                    mode="edge",
                    kernel=kernel,
                    anti_aliasing=False,
                    dtype=dtype,
                    workers=workers,
                )
            )
    left, right = views
    join: Any = np.ma if np.ma.isMA(left) else np
    if not anaglyph:
        return converted(join.stack(views), dtype, workers)
    if left.ndim == 2:
        return converted(join.stack([left, right, right], axis=-1), dtype, workers)
    # The left eye sees only red, so it is given the whole brightness.
    red = join.dot(left[..., :3], _LUMA)
    return converted(join.dstack([red, right[..., 1:3]]), dtype, workers)


def _projected(
    stack: Array,
    slope: float,
    focus: float,
    opaque: float,
    kernel: KernelLike,
    workers: int | None,
) -> Array:
    work = dtypes.working_dtype(stack.dtype)
    known = np.isfinite(np.asarray(stack)) & ~np.ma.getmaskarray(stack)
    if not known.any():
        raise ValueError("every sample of the image is missing")
    low, high = (
        float(extreme(np.asarray(stack)[known])) for extreme in (np.min, np.max)
    )
    view = np.zeros(stack.shape[1:], work)
    light = np.ones(stack.shape[1:3] + (1,) * (stack.ndim - 3), work)
    for z, plane in enumerate(stack):
        with _progress.stage(z / len(stack), (z + 1) / len(stack)):
            moved = shift(
                plane,
                slope * (z - focus),
                axes=1,
                kernel=kernel,
                cval=low,
                dtype=work,
                workers=workers,
            )
        moved = np.nan_to_num(moved - low, posinf=0, neginf=0)
        np.maximum(view, light * moved, out=view)
        brightness = moved.max(axis=-1, keepdims=True) if moved.ndim == 3 else moved
        light *= np.clip(2 - 2 * brightness / (opaque * (high - low) or 1), 0, 1)
    return view + low


@compiled
def _look(depths: Array, shifts: Array, sources: Array) -> None:
    """Find the column of the nearest surface that shows at each pixel of a view."""
    width = depths.shape[1]
    nearest = np.empty(width)
    for y in range(len(depths)):
        nearest[:] = np.inf
        for x in range(width):
            # A pixel's ends move with its neighbours, unless the surface breaks there.
            own = shifts[y, x]
            before, after = shifts[y, max(x - 1, 0)], shifts[y, min(x + 1, width - 1)]
            start = x - 0.5 + ((own + before) / 2 if abs(own - before) < 0.9 else own)
            stop = x + 0.5 + ((own + after) / 2 if abs(own - after) < 0.9 else own)
            for j in range(
                int(np.ceil(min(max(start, 0), width))),
                int(np.ceil(min(max(stop, 0), width))),
            ):
                if depths[y, x] < nearest[j]:
                    nearest[j] = depths[y, x]
                    sources[y, j] = x - 0.5 + (j - start) / (stop - start)
        # What a near thing uncovers was never seen: the farther side of the gap goes on.
        last = -1
        for j in range(width + 1):
            if j < width and nearest[j] == np.inf:
                continue
            if last >= 0 or j < width:
                side = (
                    last
                    if j == width or (last >= 0 and nearest[last] > nearest[j])
                    else j
                )
                for gap in range(last + 1, j):
                    sources[y, gap] = np.rint(sources[y, side])
            last = j
