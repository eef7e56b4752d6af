"""From rough shifts to ones as exact as the noise allows."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_resample import _progress, resample
from napari_resample.align._frames import Frames, Image, Vector
from napari_resample.align._template import Canvas, Fit, Patch, Template

# More frames than this add nothing to a template but the specimen's changes.
_LONGEST_GROUP = 128
_MOST_ROUNDS = 8
# Pixels. A step this small leaves an error that is a small part of itself.
_SETTLED = 0.03
# Pixels. The model is linear, and holds no further than this.
_LONGEST_STEP = 1.0
# Interpolation is unreliable this close to a frame's edge.
_MARGIN = 2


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
            shifts, template, mean = _settle(frames, group, rough[group])
        if previous is not None:
            with _progress.stage(0, 0):
                offset = offset + _link(mean, previous, frames.workers)
        refined.append(shifts + offset)
        previous, done = template, done + len(group)
    return np.concatenate(refined)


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


def _settle(
    frames: Frames, group: list[int], rough: Vector
) -> tuple[Vector, Template, Patch]:
    """Average the frames and fit each to the average, until they stop moving."""
    shifts = rough.copy()
    fits = [Fit(np.zeros(rough.shape[1]), 1.0, 0.0)] * len(group)
    for turn in range(_MOST_ROUNDS):
        # The first round only has to get close, which a short kernel does sooner.
        kernel = "sinc" if turn else "spline5"
        with _progress.stage(1 - 0.5**turn, 1 - 0.5 ** (turn + 1)):
            template = None  # Frees the last round's before the next is built.
            template, fits = _round(frames, group, shifts, fits, kernel)
        steps = np.clip([fit.step for fit in fits], -_LONGEST_STEP, _LONGEST_STEP)
        shifts += steps
        if turn and np.abs(steps).max() < _SETTLED * turn:
            break
    assert template is not None
    return shifts, template, Patch(template.image(), template.corner)


def _round(
    frames: Frames, group: list[int], shifts: Vector, fits: list[Fit], kernel: str
) -> tuple[Template, list[Fit]]:
    def patch(place: int) -> Patch:
        return _patch(frames[group[place]], shifts[place], kernel, frames.workers)

    corners = np.rint(shifts).astype(np.intp)
    extent = np.ptp(corners, axis=0) + frames.shape
    canvas = Canvas(corners.min(axis=0), tuple(extent.tolist()))
    places = range(len(group))
    with _progress.stage(0, 0.5):
        for fit, each in zip(fits, frames.map(patch, places), strict=True):
            canvas.add(each, fit.gain, fit.offset)
    template = Template(canvas)
    del canvas
    with _progress.stage(0.5, 1):
        return template, list(frames.map(lambda i: template.fit(patch(i)), places))


def _link(mean: Patch, template: Template, workers: int | None) -> Vector:
    """Return the shift that takes a group's mean onto the previous group's."""
    shift = np.zeros(mean.image.ndim)
    for _ in range(2 * _MOST_ROUNDS):
        step = template.fit(_patch(mean.image, mean.corner + shift, "sinc", workers)).step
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
