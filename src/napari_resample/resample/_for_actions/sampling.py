"""Turning a motion into pixels. Lazy arrays stay lazy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_resample import _progress, resample

from .motion import TOLERANCE, Matrix, Motion


@dataclass(frozen=True)
class Sampling:
    """How values are taken between and beyond the pixels, and what they become."""

    kernel: Any = "auto"
    mode: Any = "constant"
    cval: float = 0
    anti_aliasing: bool = True
    dtype: Any = None
    alpha: bool = False


def sample_pyramid(
    levels: list[Any], motion: Motion, shape: tuple[int, ...], sampling: Sampling
) -> list[Any]:
    """Move each level from its own pixels; the finest comes out with `shape`."""
    ndim = motion.ndim
    sizes = np.array([np.prod(level.shape, dtype=float) for level in levels])
    done = np.cumsum([0, *sizes]) / sizes.sum()
    moved = []
    for index, level in enumerate(levels):
        zoom = np.divide(level.shape[:ndim], levels[0].shape[:ndim])
        to_level = np.diag([*zoom, 1])
        to_level[:-1, -1] = (zoom - 1) / 2
        level_motion = motion.seen_from(to_level, ndim, level.shape[:ndim])
        level_shape = tuple(np.rint(zoom * shape).clip(1).astype(int).tolist())
        with _progress.stage(done[index], done[index + 1]):
            moved.append(_sample(workable(level), level_motion, level_shape, sampling))
    return moved


def through_matrix(
    image: Any, matrix: Matrix, shape: tuple[int, ...], sampling: Sampling
) -> Any:
    """Sample the leading axes under one matrix: where layers meet the engine."""
    ndim = len(shape)
    matrix = _snapped(matrix)
    options = vars(sampling).copy()
    anti_aliasing = options.pop("anti_aliasing")
    only_shifts = np.array_equal(matrix[:, :ndim], np.eye(ndim + 1, ndim))
    if only_shifts and all(np.less_equal(shape, image.shape[:ndim])):
        # The engine is called even for no motion, so that it checks the options.
        axes = np.flatnonzero(matrix[:ndim, ndim]).tolist() or [ndim - 1]
        moved = resample.shift(image, matrix[axes, ndim], axes=axes, **options)
        return moved[tuple(map(slice, shape))]
    axes = _busy_axes(matrix[None], image.shape, shape)
    return resample.affine(
        image,
        matrix[np.ix_([*axes, ndim], [*axes, ndim])],
        [shape[axis] for axis in axes],
        axes=axes,
        anti_aliasing=anti_aliasing,
        **options,
    )


def _snapped(matrices: Matrix) -> Matrix:
    """Remove rounding error, so that ten shifts of 0.1 are an exact copy."""
    whole = matrices.round()
    limits = np.full(matrices.shape[-1], TOLERANCE * 1e-4)
    limits[-1] = TOLERANCE
    return np.where(abs(matrices - whole) < limits, whole, matrices)


def _busy_axes(
    matrices: Matrix, old: tuple[int, ...], new: tuple[int, ...]
) -> list[int]:
    """List the axes that are more than a stack, which no kernel should blur."""
    differs = (_snapped(matrices) != np.eye(len(new) + 1)).any(axis=0)
    return [
        axis
        for axis, length in enumerate(new)
        if differs[axis].any() or differs[:, axis].any() or length != old[axis]
    ]


def _sample(
    image: Any, motion: Motion, shape: tuple[int, ...], sampling: Sampling
) -> Any:
    if (axis := motion.frame_axis) is None:
        return through_matrix(image, motion.matrices[0], shape, sampling)
    from napari_resample.resample._for_actions.engine import frame_by_frame

    # Bad options are refused now, not when a frame is first shown.
    with _progress.stage(0, 0):
        blank = np.zeros(1, image.dtype)
        through_matrix(blank, np.eye(2), (1,), replace(sampling, alpha=False))
    busy = _busy_axes(motion.matrices, image.shape, shape)
    apart = [other for other in range(len(shape)) if other not in (axis, *busy)]

    def move(matrix: Matrix, frame: Any) -> Any:
        sizes = np.insert(frame.shape, axis, 1)[: len(shape)]
        sizes[busy] = np.take(shape, busy)
        return through_matrix(
            frame, matrix, (*np.delete(sizes, axis).tolist(),), sampling
        )

    matrices = np.delete(np.delete(motion.matrices, axis, 1), axis, 2)
    moves, whole = (
        [partial(move, m) for m in matrices],
        shape + image.shape[len(shape) :],
    )
    return frame_by_frame(image, axis, moves, whole, sampling.dtype, apart=apart)


def workable(array: Any) -> Any:
    """Return a NumPy or dask array as it is, and wrap any other in dask, unread."""
    if isinstance(array, np.ndarray):
        return array
    import dask.array as da  # too slow for the GUI thread, which imports this module

    if isinstance(array, da.Array):
        return array
    chunks = getattr(array, "chunks", None)
    return da.from_array(
        array,
        chunks=tuple(chunks) if isinstance(chunks, Sequence) else "auto",
        name=False,
        asarray=True,
        meta=np.empty((0,) * len(array.shape), array.dtype),
    )
