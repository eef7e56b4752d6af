"""From rough shifts to ones as exact as the noise allows."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage

from napari_resample import _progress, resample
from napari_resample.align._frames import Frames, Image, Vector, spread
from napari_resample.align._template import Canvas, Fit, Patch, Template

# More frames than this add nothing to a template but the specimen's changes.
_LONGEST_GROUP = 128
# The frames that make the template, while that leaves it with little noise.
_SAMPLE = 40
_MOST_ROUNDS = 8
_PATTERN_SAMPLE = 48
_PATTERN_ROUNDS = 8
# Pixels. A step this small leaves an error that is a small part of itself.
_SETTLED = 0.03
# Pixels. The model is linear, and holds no further than this.
_LONGEST_STEP = 1.0
# Interpolation is unreliable this close to a frame's edge.
_MARGIN = 1


def refine(
    frames: Frames, scene: list[int], rough: Vector, turnover: NDArray[np.bool_]
) -> Vector:
    """Return exact shifts for the frames of one scene, given rough ones for all.

    Each group of consecutive frames is fitted to its own mean, and each mean to the
    one before. A mean's error enters its two links with opposite signs, so errors do
    not add up along a still scene; yet a changing one is only compared with its
    recent past.
    """
    refined: list[Vector] = []
    previous, offset, done = None, np.zeros(rough.shape[1]), 0
    for group in _groups(scene, turnover):
        with _progress.stage(done / len(scene), (done + len(group)) / len(scene)):
            shifts, template = settle(frames, group, rough[group])
        if previous is not None:
            with _progress.stage(0, 0):
                offset = offset + _link(template, previous, frames.workers)
        refined.append(shifts + offset)
        previous, done = template, done + len(group)
    return np.concatenate(refined)


def separate_pattern(frames: Frames, scene: list[int], rough: Vector) -> None:
    """Fit the specimen and the camera's fixed pattern in turn, to part them cleanly.

    The first estimate of a pattern comes from the unaligned mean. It holds a ghost of
    the specimen, which would bias every shift.
    """
    if len(scene) < 4:  # Too few frames leave the two free to trade places.
        return
    group = [scene[place] for place in spread(len(scene), _PATTERN_SAMPLE)]
    shifts, fits = rough[group], [Fit.neutral(rough.shape[1])] * len(group)
    for turn in range(_PATTERN_ROUNDS):
        with _progress.stage(turn / _PATTERN_ROUNDS, (turn + 1) / _PATTERN_ROUNDS):
            template, fits = _round(frames, group, shifts, fits, "spline5", len(group))
            with _progress.stage(1, 1):
                frames.correct_pattern(
                    _residuals(frames, group, shifts, fits, template)
                )
        shifts += np.clip([fit.step for fit in fits], -_LONGEST_STEP, _LONGEST_STEP)


def _residuals(
    frames: Frames,
    group: list[int],
    shifts: Vector,
    fits: list[Fit],
    template: Template,
) -> Iterator[Image]:
    """Yield each frame less the part of the template that it sees."""
    mean = template.image()
    for index, shift, fit in zip(group, shifts, fits, strict=True):
        whole = np.rint(shift).astype(np.intp)
        start = whole - template.corner
        seen = resample.shift(
            mean[tuple(map(slice, start, start + frames.shape))],
            tuple(whole - shift),
            kernel="spline5",
            mode="symmetric",
            workers=frames.workers,
        )
        yield np.asarray(frames[index] - fit.gain * seen - fit.offset, np.float32)


def _groups(scene: list[int], turnover: NDArray[np.bool_]) -> list[list[int]]:
    """Cut a scene at each turnover, into runs of two frames or more."""
    cuts = [0]
    for place, index in enumerate(scene[:-1]):
        if turnover[index] and place - cuts[-1] >= 2:
            cuts.append(place)
    return [
        part.tolist()
        for start, stop in itertools.pairwise([*cuts, len(scene)])
        for part in np.array_split(
            scene[start:stop], math.ceil((stop - start) / _LONGEST_GROUP)
        )
    ]


def settle(frames: Frames, group: list[int], rough: Vector) -> tuple[Vector, Template]:
    """Average the frames and fit each to the average, until they stop moving."""
    shifts = rough.copy()
    fits = [Fit.neutral(rough.shape[1])] * len(group)
    sample = _SAMPLE // 2 if len(group) > 1.5 * _SAMPLE else len(group)
    turn = 0
    while True:
        # The first round only has to get close, which a short kernel does sooner.
        kernel = "sinc" if turn else "spline5"
        with _progress.stage(1 - 0.5**turn, 1 - 0.5 ** (turn + 1)):
            template, fits = _round(frames, group, shifts, fits, kernel, sample)
        steps = np.clip([fit.step for fit in fits], -_LONGEST_STEP, _LONGEST_STEP)
        shifts += steps
        if turn == _MOST_ROUNDS or np.abs(steps).max() < _SETTLED * turn:
            doubts = np.transpose([fit.doubt for fit in fits])
            paths = itertools.starmap(_steadied, zip(shifts.T, doubts, strict=True))
            return np.column_stack(list(paths)), template
        if sample < len(group):
            sample = len(group) if template.noisy else _SAMPLE
        del template  # Or two would be held while the next is built.
        turn += 1


def _steadied(path: Vector, doubt: Vector) -> Vector:
    """Take out of a path the jitter that its measurement's variance explains.

    This is the Kalman smoother of a steady drift plus a random walk, whose size comes
    from the path itself. It does nothing unless the noise rivals the motion.
    """
    if len(path) < 8 or not doubt.all():
        return path
    steps = np.diff(path)
    steps -= steps.mean()
    noise = doubt[1:] + doubt[:-1]
    walk = max(float(np.mean(steps**2 - noise)), 0.1 * float(noise.mean()))
    # A jump that stands clear of the noise is real, however calm the rest.
    walks = np.maximum(walk, steps**2 - 9 * noise)
    bands = np.array([np.r_[0, -doubt[1:-1]], walks + noise])
    pulls = linalg.solveh_banded(bands, steps)
    steadied: Vector = path + doubt * np.diff(pulls, prepend=0, append=0)
    return steadied


def _round(
    frames: Frames,
    group: list[int],
    shifts: Vector,
    fits: list[Fit],
    kernel: str,
    sample: int,
) -> tuple[Template, list[Fit]]:
    """Average `sample` frames from all through a group, and fit every frame."""

    def patch(place: int) -> Patch:
        return _patch(frames[group[place]], shifts[place], kernel, frames.workers)

    corners = np.rint(shifts).astype(np.intp)
    extent = np.ptp(corners, axis=0) + frames.shape
    canvas = Canvas(corners.min(axis=0), tuple(extent.tolist()))
    places = range(len(group))
    with _progress.stage(0, 0.5):
        chosen = spread(len(group), sample)
        for place, each in zip(chosen, frames.map(patch, chosen), strict=True):
            canvas.add(each, fits[place].gain, fits[place].offset)
    template = Template(canvas)
    del canvas  # Six images, of no use to the fits.
    with _progress.stage(0.5, 1):
        return template, list(frames.map(lambda i: template.fit(patch(i)), places))


def _link(template: Template, previous: Template, workers: int | None) -> Vector:
    """Return the shift that takes a group's mean onto the previous group's."""
    mean = template.image()
    shift = np.zeros(mean.ndim)
    for _ in range(2 * _MOST_ROUNDS):
        step = previous.fit(_patch(mean, template.corner + shift, "sinc", workers)).step
        shift += np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        if np.abs(step).max() < _SETTLED / 10:
            break
    return shift


def _patch(image: Image, shift: Vector, kernel: str, workers: int | None) -> Patch:
    """Move an image by a shift's fraction; the whole pixels only place it."""
    corner = np.rint(shift).astype(np.intp)
    moved: Image = resample.shift(
        image, tuple(shift - corner), kernel=kernel, mode="symmetric", workers=workers
    )
    moved = np.ascontiguousarray(moved)
    if (missing := np.isnan(moved)).any() and missing.mean() > 1e-3:
        rim = ndimage.maximum_filter(missing, 3)
        # Scattered gaps would leave nothing if each took its neighbours with it.
        if (~rim).sum() > (~missing).sum() / 4:
            moved[rim] = np.nan
    for axis, length in enumerate(moved.shape):
        if margin := min(_MARGIN, length // 6):
            lines = moved.swapaxes(0, axis)
            lines[:margin] = lines[-margin:] = np.nan
    return Patch(moved, corner)
