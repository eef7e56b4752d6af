"""Channels, which may show unlike things, matched to one another."""

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.scenes import Fitted
from napari_resample.align._judge import reasons as why
from napari_resample.align._link.path import Path
from napari_resample.align._prepare.pictures import (
    Matrix,
    Picture,
    Vector,
    has_contrast,
)
from napari_resample.align._prepare.series import Series
from napari_resample.align._way import Measured, measure_pair

# Channels that correlate this well show the same thing.
_ALIKE = 0.95


def measure_channels(series: Series, model: str, reach: Vector, first: int) -> Measured:
    """Match each channel to the `first`, or failing that to one that is placed."""
    count, ndim = len(series), len(reach)
    path, fitted = Path.empty(count, ndim), Fitted.empty(count, ndim)
    measured = Measured(series, path, fitted, [why.UNMATCHED] * count)
    path.blank = {i for i in range(count) if not has_contrast(series[i].image)}
    waiting = [
        i
        for i in sorted(range(count), key=lambda i: abs(i - first))
        if i not in path.blank
    ]
    placed, waiting = waiting[:1], waiting[1:]
    fitted.poses[placed] = np.eye(ndim + 1)
    for anchor in placed:  # It grows as channels are placed.
        for index in list(waiting):
            _progress.advance(len(placed) / count)
            with _progress.stage(0, 0):
                pair = _best_pair(series[anchor], series[index], model, reach)
            if not pair.is_placed():
                continue
            pose = pair.last_pose
            fitted.poses[index] = pose @ fitted.poses[anchor]
            fitted.adopt(index, pair.fitted)
            fitted.chained[index] += (
                fitted.chained[anchor] + fitted.findings.variance[anchor]
            )
            scores = fitted.findings.scores
            scores[anchor] = max(scores[anchor], scores[index])
            measured.reasons[index] = pair.last_doubt
            measured.unlike |= pair.unlike
            placed.append(index)
            waiting.remove(index)
    for index in path.blank:
        measured.reasons[index] = why.BLANK
    if len(placed) > 1:
        path.scenes, measured.reasons[placed[0]] = [sorted(placed)], ""
    else:
        fitted.poses[:] = np.nan
    return measured


def _best_pair(fixed: Picture, moving: Picture, model: str, reach: Vector) -> Measured:
    plain = measure_pair(fixed, moving, model, reach, unlike=False)
    alike = (
        not (plain.reasons[1] or plain.notes)
        and plain.fitted.findings.scores.min() > _ALIKE
    )
    # At the edge of another channel, one cell can be just like another.
    if (
        alike
        and np.abs(np.diff(plain.fitted.poses, axis=0)[0, :-1] / _reaches(fixed)).max()
        < 0.1
    ):
        return plain
    return measure_pair(fixed, moving, model, reach, unlike=True)


def _reaches(picture: Picture) -> Matrix:
    """Return the size of each term of a pose that moves a picture by its own size."""
    sizes = picture.grid.spacing * picture.grid.shape
    return np.column_stack([np.ones((len(sizes),) * 2), sizes])
