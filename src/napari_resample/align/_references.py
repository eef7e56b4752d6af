"""What the frames move onto: one of them, their mean, an image, or another channel."""

from dataclasses import replace

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.bending import add_fields
from napari_resample.align._fit.rounds import Findings
from napari_resample.align._fit.scenes import Fitted, group_of
from napari_resample.align._judge import reasons as why
from napari_resample.align._link.path import Path
from napari_resample.align._models.poses import average, bridged
from napari_resample.align._prepare.pictures import (
    Grid,
    Matrix,
    Picture,
    Vector,
    has_contrast,
)
from napari_resample.align._prepare.series import Series, spread
from napari_resample.align._way import Measured, measure_pair

# The runs of a scene that are tried on a reference image.
_TRIED = 6
# Channels that correlate this well show the same thing.
_ALIKE = 0.95

UNLIKE = "The channels show unlike things, so they are only shifted."
TOO_FAINT_TO_BEND = (
    "The frames show too little for local motion, so they are only shifted."
)


def drop_the_unmeasured(measured: Measured) -> None:
    """Forget the poses that the judge has thrown out."""
    measured.fitted.poses[np.isin(measured.reasons, why.UNMEASURED)] = np.nan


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


def onto_image(measured: Measured, image: Picture, model: str, reach: Vector) -> None:
    """Move each scene, and each lone frame, onto an image; NaN if it is not there."""
    fitted, path, series = measured.fitted, measured.path, measured.series
    within, fitted.poses = fitted.poses, np.full_like(fitted.poses, np.nan)
    known = ~np.isnan(within[:, 0, 0])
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
                pair = measure_pair(
                    image,
                    mean,
                    model,
                    reach + np.ptp(within[run, :-1, -1], axis=0)
                    if len(run) > 1
                    else reach,
                    unlike=False,
                )
            score = pair.fitted.findings.scores[1]
            if pair.reasons[1] not in why.UNMEASURED and (
                best is None or score > best[0]
            ):
                best = score, run[0], pair
        if best is None:
            fitted.findings.scores[part] = 0
            for index in part:
                measured.reasons[index] = why.NOT_IN_REFERENCE
            continue
        _, key, pair = best
        pose = pair.fitted.poses[1] @ np.linalg.inv(pair.fitted.poses[0])
        if len(part) == 1:
            fitted.poses[key], measured.reasons[key] = pose, ""
            for ours, theirs in zip(fitted.findings, pair.fitted.findings, strict=True):
                ours[key] = theirs[1]
            fitted.chained[key] = pair.fitted.findings.variance[0]
        else:
            fitted.poses[part] = within[part] @ np.linalg.solve(within[key], pose)
            fitted.chained[part] = np.abs(fitted.chained[part] - fitted.chained[key])
            fitted.chained[part] += pair.fitted.findings.variance.sum(axis=0)
        doubt = pair.reasons[1] or why.TIED * bool(pair.path.ties)
        for index in part:
            measured.reasons[index] = measured.reasons[index] or doubt
    _flag_ties(measured, None)


def bend(
    measured: Measured, whole: Grid, reference: int | Picture | None, pairwise: bool
) -> None:
    """Add local shifts to poses that are already relative to the reference."""
    fitted, path, series = measured.fitted, measured.path, measured.series
    known, count = fitted.placed, len(series)
    if isinstance(reference, Picture):
        # The image joins the frames as one more, which is the one that stays still.
        longer = replace(
            series,
            count=count + 1,
            read=lambda i: series[i] if i < count else reference,
        )
        runs = [[count, index] for index in np.flatnonzero(known).tolist()]
        poses = np.concatenate([fitted.poses, [np.eye(fitted.poses.shape[1])]])
        padded = Findings(
            *(np.concatenate([each, each[:1]]) for each in fitted.findings)
        )
        extended = replace(fitted, poses=poses, findings=padded)
        add_fields(longer, whole, extended, runs, count)
        assert extended.fields is not None
        fitted.fields = extended.fields[:-1]
        fitted.findings = Findings(*(each[:-1] for each in extended.findings))
    else:
        scenes = ([index for index in scene if known[index]] for scene in path.scenes)
        runs = [run for scene in scenes for run in path.runs(scene, pairwise=pairwise)]
        if path.pool > 1 or measured.unlike:
            runs = []
            measured.notes.append(UNLIKE if measured.unlike else TOO_FAINT_TO_BEND)
        add_fields(series, whole, fitted, runs, reference)
    if runs:
        # What is left of a bend is no longer a disagreement.
        again = why.judged(path, fitted.findings, known)
        measured.reasons[:] = [
            new if old in ("", why.DISAGREEING) else old
            for old, new in zip(measured.reasons, again, strict=True)
        ]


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
            if pair.reasons[1] in why.UNMEASURED:
                continue
            pose = pair.fitted.poses[1] @ np.linalg.inv(pair.fitted.poses[0])
            fitted.poses[index] = pose @ fitted.poses[anchor]
            for ours, theirs in zip(fitted.findings, pair.fitted.findings, strict=True):
                ours[index] = theirs[1]
            fitted.chained[index] = pair.fitted.findings.variance[0] + (
                fitted.chained[anchor] + fitted.findings.variance[anchor]
            )
            scores = fitted.findings.scores
            scores[anchor] = max(scores[anchor], scores[index])
            measured.reasons[index] = pair.reasons[1] or why.TIED * bool(pair.path.ties)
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
