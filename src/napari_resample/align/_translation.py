"""The shift of each frame, whatever the reference."""

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample.align._frames import Frames, Image, Vector
from napari_resample.align._refinement import refine
from napari_resample.align._tracking import track

Reference = int | str | Image


def estimate_shifts(
    frames: Frames, target: Reference, limit: Vector
) -> tuple[Vector, Vector, NDArray[np.bool_]]:
    """Return each frame's shift onto the reference, its score and its flag."""
    shape = frames.shape
    reference = target if isinstance(target, int) else 0
    with _progress.stage(0, 0.2, "Following the specimen"):
        # Tracking starts from the first frame, which may itself be at the limit.
        tracking = track(frames, limit * (2 if reference else 1))
    shifts = np.full((len(frames), len(shape)), np.nan)
    total, done = sum(len(scene) for scene in tracking.scenes), 0
    last = np.zeros(len(shape))
    with _progress.stage(0.2, 1, "Refining the shifts"):
        for scene in tracking.scenes:
            with _progress.stage(done / total, (done + len(scene)) / total):
                refined = refine(frames, scene, tracking.shifts, tracking.turnover)
            # Nothing relates two scenes, so each begins where the one before ended.
            shifts[scene] = refined - refined[0] + last
            last, done = shifts[scene[-1]], done + len(scene)
        _progress.advance(1.0)

    scores = np.clip(tracking.scores, 0, 1)
    if not tracking.scenes and (len(frames) == 1 or _has_contrast(frames, reference)):
        shifts[reference], scores[reference] = 0, 1
    shifts -= _bridged(shifts)[reference]
    shifts[(np.abs(shifts) > limit + 0.5).any(axis=1)] = np.nan
    flagged = np.isnan(shifts[:, 0])
    flagged[[scene[0] for scene in tracking.scenes[1:]]] = True
    shifts[reference] = 0
    return np.clip(_bridged(shifts), -limit, limit) + 0.0, scores, flagged


def _has_contrast(frames: Frames, index: int) -> bool:
    frame = frames[index]
    values = frame[~np.isnan(frame)]
    return bool(values.size and values.min() < values.max())


def _bridged(shifts: Vector) -> Vector:
    """Replace rows of NaN by straight lines between their neighbours."""
    known = np.flatnonzero(~np.isnan(shifts[:, 0]))
    if not known.size:
        return np.zeros_like(shifts)
    every = np.arange(len(shifts))
    return np.column_stack([np.interp(every, known, axis[known]) for axis in shifts.T])
