"""Turning a motion into pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

from napari_resample import _progress, resample
from napari_resample.resample._engine import threads

from ._motion import TOLERANCE, Matrix, Motion


@dataclass(frozen=True)
class Sampling:
    """How values are taken between and beyond the pixels."""

    kernel: Any = "sinc"
    mode: Any = "constant"
    cval: float = 0

    def for_labels(self) -> "Sampling":
        """Choose the sampling that invents no ID and fills with background."""
        return Sampling("nearest", self.mode, 0)


def loaded(array: Any) -> NDArray[Any]:
    """Bring a lazy array into memory, unless it and its edited copy cannot fit."""
    if not isinstance(array, np.ndarray):
        size = np.prod(array.shape, dtype=float) * np.dtype(array.dtype).itemsize
        if 2 * size > psutil.virtual_memory().available:
            raise ValueError(
                f"The layer holds {size / 1e9:.1f} GB, too much to edit in memory; "
                "make a layer of a part of it"
            )
        return np.asarray(array)
    return array


def sample_pyramid(
    levels: list[Any], motion: Motion, shape: tuple[int, ...], sampling: Sampling
) -> list[NDArray[Any]]:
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
            moved.append(_sample(loaded(level), level_motion, level_shape, sampling))
    return moved


def _sample(
    image: NDArray[Any], motion: Motion, shape: tuple[int, ...], sampling: Sampling
) -> NDArray[Any]:
    axis = motion.frame_axis
    if axis is None:
        return np.ascontiguousarray(_warp(image, motion.matrices[0], shape, sampling))
    moved = np.empty(shape + image.shape[len(shape) :], image.dtype)
    frame_shape = shape[:axis] + shape[axis + 1 :]
    matrices = np.delete(np.delete(motion.matrices, axis, 1), axis, 2)

    def fill(index: int) -> None:
        frame = (slice(None),) * axis + (index,)
        moved[frame] = _warp(image[frame], matrices[index], frame_shape, sampling)

    threads.run(fill, len(matrices))
    return moved


def _warp(
    image: NDArray[Any], matrix: Matrix, shape: tuple[int, ...], sampling: Sampling
) -> NDArray[Any]:
    """Sample the leading axes under one matrix: where layers meet the engine."""
    ndim = len(shape)
    if abs(matrix[:, :ndim] - np.eye(ndim + 1, ndim)).max() > TOLERANCE:
        raise ValueError(f"Only translations can be applied to layers, not {matrix}")
    # Ten shifts of 0.1 are a whole pixel, and so an exact copy.
    offset = matrix[:ndim, ndim]
    offset = np.where(abs(offset - offset.round()) < TOLERANCE, offset.round(), offset)
    # The engine is called even for no motion, so that it checks the options.
    axes = np.flatnonzero(offset).tolist() or [ndim - 1]
    moved: NDArray[Any] = resample.shift(
        image,
        offset[axes],
        axes=axes,
        kernel=sampling.kernel,
        mode=sampling.mode,
        cval=sampling.cval,
    )
    return moved[tuple(map(slice, shape))]
