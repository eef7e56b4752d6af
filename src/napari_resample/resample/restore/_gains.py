"""Bringing the frames of one scene to one brightness."""

import numpy as np

from .._engine.dtypes import Array
from .._resize import resize
from .._shift import shift

# Frames are compared in blocks of this many pixels a side, which aliasing averages out of.
_BLOCK = 4
# A frame with less of the usual contrast than this is blank, or shows something else.
_BLANK = 0.1


def levelled(frames: Array, offsets: Array, workers: int | None) -> Array:
    """Return (frames, ...), each with the mean's gain and offset; NaN for blank ones."""
    axes = range(frames.ndim - 1)
    sizes = [max(n // _BLOCK, 1) for n in frames.shape[1:]]
    coarse = np.empty((len(frames), np.prod(sizes)))
    for row, frame, offset in zip(coarse, frames, offsets, strict=True):
        moved = shift(
            frame, offset, axes=axes, kernel="cubic", cval=np.nan, workers=workers
        )
        # The blocks must have no pixel missing, so gaps are counted in a second channel.
        both = np.stack([np.nan_to_num(moved, posinf=0, neginf=0), ~np.isfinite(moved)])
        means, gaps = resize(both, (2, *sizes), kernel="linear", workers=workers)
        row[:] = np.where(gaps > 0, np.nan, means).ravel()
    known = np.isfinite(coarse)
    seen = known.any(axis=1)
    common = known[seen].all(axis=0)
    if seen.sum() < 2 or common.sum() < 16:
        return frames
    coarse = coarse[seen][:, common]
    means = coarse.mean(axis=1)
    contrast = coarse - means[:, None]
    # Each frame is compared with the others alone, or its own noise would count as gain.
    others = contrast.sum(axis=0) - contrast
    shared = (contrast * others).sum(axis=1)
    usual = np.median(shared)
    if not usual > 0.5 * np.median(
        np.linalg.norm(contrast, axis=1) * np.linalg.norm(others, axis=1)
    ):
        return frames
    shown = shared > _BLANK * usual
    scene = contrast[shown].mean(axis=0)
    gains = contrast @ scene / (scene @ scene)
    # What chance or aliasing could explain is not corrected.
    misfit = np.square(contrast - gains[:, None] * scene).mean(axis=1)
    doubts = np.sqrt(misfit / (scene @ scene)), np.sqrt(misfit / len(scene))
    level = means[shown].mean()
    differ = [
        np.sqrt(np.mean(np.square(found[shown] / np.maximum(doubt[shown], 1e-30)))) > 4
        for found, doubt in zip((gains - 1, means - level), doubts, strict=True)
    ]
    for number, index in enumerate(np.flatnonzero(seen)):
        if not shown[number]:
            frames[index] = np.nan
        elif any(differ):
            frames[index] = (frames[index] - means[number]) / gains[number] + level
    return frames
