"""The shift of each frame, whatever the reference."""

import itertools

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample.align._correlation import Correlator
from napari_resample.align._frames import Frames, Image, Vector, has_contrast, spread
from napari_resample.align._refinement import refine, separate_pattern, settle
from napari_resample.align._tracking import Tracking, track

Reference = int | str | Image

# The frames of a scene that are tried on a reference image, and then averaged for it.
_TRIED = 16


def estimate_shifts(
    frames: Frames, reference: Reference, limit: Vector
) -> tuple[Vector, Vector, NDArray[np.bool_]]:
    """Return each frame's shift onto the reference, its score and its flag."""
    pairwise = isinstance(reference, str) and reference == "previous"
    if pairwise:
        reference = 0
    with _progress.stage(0, 0.2, "Following the specimen"):
        # Tracking starts from the first frame, which may itself be at the limit.
        from_first = isinstance(reference, int) and reference == 0
        tracking = track(frames, limit if from_first else 2 * limit)
    start = 0.2
    if frames.has_pattern and tracking.scenes:
        start = 0.6
        with _progress.stage(0.2, start, "Removing the camera's pattern"):
            separate_pattern(frames, max(tracking.scenes, key=len), tracking.shifts)
    with _progress.stage(start, 0.95, "Refining the shifts"):
        shifts = _refined(frames, tracking, pairwise=pairwise)
    scores = np.clip(tracking.scores, 0, 1)
    cuts = [scene[0] for scene in tracking.scenes[1:]]

    if isinstance(reference, np.ndarray):
        with _progress.stage(0.95, 1, "Matching the reference"):
            _place(frames, reference, tracking.scenes, shifts, scores, limit)
        cuts = []
    elif isinstance(reference, int):
        if not tracking.scenes and (
            len(frames) == 1 or has_contrast(frames[reference])
        ):
            shifts[reference], scores[reference] = 0, 1
        shifts -= _bridged(shifts)[reference]
    elif tracking.scenes:
        shifts -= np.nanmean(shifts, axis=0)
    elif len(frames) == 1:
        shifts[0], scores[0] = 0, 1
    _progress.advance(1.0)

    shifts[(np.abs(shifts) > limit + 0.5).any(axis=1)] = np.nan
    flagged = np.isnan(shifts[:, 0])
    flagged[cuts] = True
    if isinstance(reference, int):
        shifts[reference] = 0
    return np.clip(_bridged(shifts), -limit, limit) + 0.0, scores, flagged


def _refined(frames: Frames, tracking: Tracking, *, pairwise: bool) -> Vector:
    """Return exact shifts, NaN for the frames that belong to no scene."""
    shifts = np.full_like(tracking.shifts, np.nan)
    total, done = sum(len(scene) for scene in tracking.scenes), 0
    last = np.zeros(shifts.shape[1])
    for scene in tracking.scenes:
        with _progress.stage(done / total, (done + len(scene)) / total):
            if pairwise:
                refined = _chained(frames, scene, tracking.shifts)
            else:
                refined = refine(frames, scene, tracking.shifts, tracking.turnover)
        # Nothing relates two scenes, so each begins where the one before ended.
        shifts[scene] = refined - refined[0] + last
        last, done = shifts[scene[-1]], done + len(scene)
    return shifts


def _chained(frames: Frames, scene: list[int], rough: Vector) -> Vector:
    """Add up the steps from each frame to the next."""
    pairs = [list(pair) for pair in itertools.pairwise(scene)]

    def step(place: int) -> Vector:
        (before, after), _ = settle(frames, pairs[place], rough[pairs[place]])
        return np.asarray(after - before)

    steps = frames.map(step, range(len(pairs)))
    return np.cumsum([np.zeros(rough.shape[1]), *steps], axis=0)


def _place(
    frames: Frames,
    image: Image,
    scenes: list[list[int]],
    shifts: Vector,
    scores: Vector,
    limit: Vector,
) -> None:
    """Move each scene, and each lone frame, onto an image; NaN if it is not there."""
    extended, last = frames.followed_by(image), len(frames)
    correlator = Correlator(extended)
    target = correlator.spectrum(last)
    lone = np.flatnonzero(np.isnan(shifts[:, 0]))
    within = np.nan_to_num(shifts)
    shifts[:] = np.nan
    if target is None:
        return
    parts = [*scenes, *([index] for index in lone.tolist())]
    for done, part in enumerate(parts):
        _progress.advance(done / len(parts))
        matches = {
            index: correlator.match(target, spectrum, -limit, limit)
            for index in (part[place] for place in spread(len(part), _TRIED))
            if (spectrum := correlator.spectrum(index)) is not None
        }
        found = [(m.score, index) for index, m in matches.items() if m.convincing]
        if not found:
            scores[part] = 0
            continue
        score, best = max(found)
        near = sorted(sorted(part, key=lambda index: abs(index - best))[:_TRIED])
        rough = within[near] - within[best] + matches[best].shift
        with _progress.stage(0, 0):
            exact, _ = settle(extended, [*near, last], np.vstack([rough, 0 * rough[0]]))
        offset = (exact[:-1] - exact[-1] - within[near]).mean(axis=0)
        shifts[part] = within[part] + offset
        if len(part) == 1:
            scores[best] = np.clip(score, 0, 1)


def _bridged(shifts: Vector) -> Vector:
    """Replace rows of NaN by straight lines between their neighbours."""
    known = np.flatnonzero(~np.isnan(shifts[:, 0]))
    if not known.size:
        return np.zeros_like(shifts)
    every = np.arange(len(shifts))
    return np.column_stack([np.interp(every, known, axis[known]) for axis in shifts.T])
