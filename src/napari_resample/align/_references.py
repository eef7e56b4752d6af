"""What the frames move onto: one of them, their mean, an image, or another channel."""

from functools import partial

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.scenes import group_of
from napari_resample.align._judge import reasons as why
from napari_resample.align._models.poses import are_known, average, bridged
from napari_resample.align._prepare.pictures import (
    Picture,
    Vector,
    has_contrast,
)
from napari_resample.align._prepare.series import spread
from napari_resample.align._way import Measured, match_pair, measure_pair

# The runs of a scene that are tried on a reference image.
_TRIED = 6


def drop_the_unmeasured(measured: Measured, *, bends: bool = False) -> None:
    """Forget the poses that the judge has thrown out."""
    lost = [why.is_unmeasured(reason, bends) for reason in measured.reasons]
    measured.fitted.poses[lost] = np.nan


def onto_frame(measured: Measured, index: int | None) -> None:
    """Make the poses relative to one frame's, or with None to their mean."""
    fitted, reasons = measured.fitted, measured.reasons
    known = np.flatnonzero(fitted.placed)
    alone = index or 0
    if not known.size:
        if len(reasons) == 1 or (
            index is not None and has_contrast(measured.series[index].image)
        ):
            fitted.poses[alone], reasons[alone] = np.eye(fitted.poses.shape[1]), ""
            fitted.findings.scores[alone] = 1
        return
    origin = (
        average(fitted.poses[known]) if index is None else bridged(fitted.poses)[index]
    )
    fitted.poses = fitted.poses @ np.linalg.inv(origin)
    anchor = known[len(known) // 2 if index is None else np.abs(known - index).argmin()]
    fitted.chained = np.abs(fitted.chained - fitted.chained[anchor])
    if index is not None:
        fitted.chained += fitted.findings.variance[anchor]
    for scene in measured.path.scenes[1:]:
        reasons[scene[0]] = reasons[scene[0]] or why.NEW_SCENE
    _flag_ties(measured, None if index is None else int(anchor))


def _flag_ties(measured: Measured, anchor: int | None) -> None:
    """Flag the frames that a tie parts from the anchor."""
    ties = measured.path.ties
    for index in range(len(measured.reasons)):
        if index != anchor and (index in ties or anchor in ties):
            measured.reasons[index] = measured.reasons[index] or why.TIED


def onto_image(
    measured: Measured, image: Picture, model: str, reach: Vector, bends: bool
) -> None:
    """Move each scene, and each lone frame, onto an image; NaN if it is not there."""
    fitted, path, series = measured.fitted, measured.path, measured.series
    within, fitted.poses = fitted.poses, np.full_like(fitted.poses, np.nan)
    known = are_known(within)
    scenes = [[index for index in scene if known[index]] for scene in path.scenes]
    lone = [
        [index] for index in np.flatnonzero(~known).tolist() if index not in path.blank
    ]
    parts = [scene for scene in scenes if scene] + lone
    for done, part in enumerate(parts):
        _progress.advance(done / len(parts))
        runs, best = path.runs(part) or [part], None
        for place in spread(range(len(runs)), _TRIED):
            run = runs[place]
            with _progress.stage(0, 0):
                mean = series[run[0]]
                if len(run) > 1:
                    mean = group_of(series, run, within, model, path).mean()
                wander = np.ptp(within[run, :-1, -1], axis=0) if len(run) > 1 else 0
                # Mutual information is slow, so the many frames of no scene go without.
                few = len(run) > 1 or len(parts) <= _TRIED
                match = (
                    match_pair
                    if few and best is None
                    else partial(measure_pair, unlike=False)
                )
                pair = match(image, mean, model, reach + wander)
            score = pair.fitted.findings.scores[1]
            if pair.is_placed(bends) and (best is None or score > best[0]):
                best = score, run[0], pair
        if best is None:
            fitted.findings.scores[part] = 0
            for index in part:
                measured.reasons[index] = why.NOT_IN_REFERENCE
            continue
        _, key, pair = best
        pose = pair.last_pose
        if len(part) == 1:
            fitted.poses[key], measured.reasons[key] = pose, ""
            fitted.adopt(key, pair.fitted)
        else:
            fitted.poses[part] = within[part] @ np.linalg.solve(within[key], pose)
            fitted.chained[part] = np.abs(fitted.chained[part] - fitted.chained[key])
            fitted.chained[part] += pair.fitted.findings.variance.sum(axis=0)
        measured.like_the_image &= pair.correlates
        if pair.unlike:
            measured.notes += [
                note for note in pair.notes if note not in measured.notes
            ]
        for index in part:
            measured.reasons[index] = measured.reasons[index] or pair.last_doubt
    _flag_ties(measured, None)
