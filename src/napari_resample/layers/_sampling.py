"""Turning a motion into pixels. Lazy arrays stay lazy."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress, resample
from napari_resample.resample._engine import threads

from ._motion import TOLERANCE, Matrix, Motion
from ._pixels import workable


@dataclass(frozen=True)
class Sampling:
    """How values are taken between and beyond the pixels."""

    kernel: Any = "auto"
    mode: Any = "constant"
    cval: float = 0
    anti_aliasing: bool = True


@dataclass(frozen=True)
class Storing(Sampling):
    """That, and what one layer's pixels are."""

    dtype: Any = None
    alpha: bool = False


def sample_pyramid(
    levels: list[Any], motion: Motion, shape: tuple[int, ...], sampling: Storing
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
    image: Any, matrix: Matrix, shape: tuple[int, ...], sampling: Storing
) -> Any:
    """Sample the leading axes under one matrix: where layers meet the engine."""
    ndim = len(shape)
    matrix = _snapped(matrix)
    options = vars(sampling).copy()
    anti_aliasing = options.pop("anti_aliasing")
    only_shifts = np.array_equal(matrix[:, :ndim], np.eye(ndim + 1, ndim))
    if only_shifts and shape == image.shape[:ndim]:
        # The engine is called even for no motion, so that it checks the options.
        axes = np.flatnonzero(matrix[:ndim, ndim]).tolist() or [ndim - 1]
        return resample.shift(image, matrix[axes, ndim], axes=axes, **options)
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
    image: Any, motion: Motion, shape: tuple[int, ...], sampling: Storing
) -> Any:
    if motion.frame_axis is None:
        return through_matrix(image, motion.matrices[0], shape, sampling)
    if isinstance(image, np.ndarray):
        return _sample_frames(image, motion, shape, sampling)
    return _sample_frames_lazily(image, motion, shape, sampling)


def _sample_frames(
    image: NDArray[Any], motion: Motion, shape: tuple[int, ...], sampling: Storing
) -> NDArray[Any]:
    axis = motion.frame_axis
    assert axis is not None
    moved = np.empty(shape + image.shape[len(shape) :], sampling.dtype)
    frame_shape = shape[:axis] + shape[axis + 1 :]
    matrices = np.delete(np.delete(motion.matrices, axis, 1), axis, 2)

    def fill(index: int) -> None:
        frame = (slice(None),) * axis + (index,)
        moved[frame] = through_matrix(
            image[frame], matrices[index], frame_shape, sampling
        )

    threads.run(fill, len(matrices))
    return moved


def _sample_frames_lazily(
    image: Any, motion: Motion, shape: tuple[int, ...], sampling: Storing
) -> Any:
    """Make one graph with a task for each frame."""
    from napari_resample.resample._engine import lazy  # loads the compiler

    axis = motion.frame_axis
    assert axis is not None
    busy = [a for a in _busy_axes(motion.matrices, image.shape, shape) if a != axis]
    sizes = {a: shape[a] for a in busy}
    whole = tuple(slice(0, image.shape[a]) for a in busy)

    def localise(box: tuple[slice, ...]) -> tuple[tuple[slice, ...], lazy.Function]:
        own = Motion(motion.matrices[box[0]], axis)
        return (box[0], *whole), partial(_sample_block, own, sizes, sampling)

    # Bad options are refused now, not when a frame is first shown.
    resample.shift(
        np.zeros(1, image.dtype),
        0,
        kernel="nearest",
        mode=sampling.mode,
        cval=sampling.cval,
        dtype=sampling.dtype,
    )
    tiles = [(1,) * shape[axis], *((size,) for size in sizes.values())]
    return lazy.tiled(image, [axis, *busy], tiles, sampling.dtype, localise)


def _sample_block(
    motion: Motion, sizes: dict[int, int], sampling: Storing, block: NDArray[Any]
) -> NDArray[Any]:
    shape = tuple(sizes.get(a, int(block.shape[a])) for a in range(motion.ndim))
    return _sample_frames(block, motion, shape, sampling)
