"""Local shifts on top of poses: for a series, and for one image on another."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.bending import add_fields
from napari_resample.align._fit.far_bends import Bend
from napari_resample.align._fit.findings import Findings
from napari_resample.align._judge import reasons as why
from napari_resample.align._models.fields import Fields, as_it_lies
from napari_resample.align._models.matrices import Matrices
from napari_resample.align._models.model import Motion
from napari_resample.align._parting import Search
from napari_resample.align._prepare.pictures import (
    Grid,
    Matrix,
    Picture,
    Vector,
    has_contrast,
)
from napari_resample.align._prepare.pyramid import SMALLEST_FRAME
from napari_resample.align._prepare.series import Series, mean_of, spread
from napari_resample.align._search.details import search_bins
from napari_resample.align._way import BY_INFORMATION, Measured

UNLIKE = "The channels show unlike things, so they are only shifted."
TOO_FAINT_TO_BEND = (
    "The frames show too little for local motion, so they are only shifted."
)
TOO_SMALL_TO_BEND = (
    f"Under {SMALLEST_FRAME} pixels a side were measured, which is too few for local "
    "motion."
)
NO_BEND = "Too little is shared with the reference to be bent onto it."
PARTLY = "About {:.0%} of the detail matches poorly, and moves with its surroundings."
BENT = (
    "The images are still about {:.1f} px apart in most places, which the model cannot "
    "follow; 'nonrigid' can."
)

# What the judge says of a pose, and may be no more than a bend.
_OF_THE_POSE = (
    why.UNSETTLED,
    why.UNLIKE,
    why.FAINT,
    why.DISPUTED,
    why.RESTLESS,
    why.TIED,
)
# Pixels, RMS: a bend that can upset a pose. And one that a matrix must own up to.
_UPSETTING, _LEFT = 0.7, 1.0
# The shares of two images that match nothing: worth a word, and too much.
_SOME, _MOST = 0.15, 0.5
# The share of a bend's information below which a matrix has plainly failed.
_FAR_LESS = 0.55
_AVERAGED, _STRETCHED = 40, 0.03


def bend_series(
    measured: Measured, whole: Grid, reference: int | Picture | None, pairwise: bool
) -> None:
    """Add local shifts to poses that are already relative to the reference."""
    fitted, path, series = measured.fitted, measured.path, measured.series
    known = fitted.placed
    scenes = [[index for index in scene if known[index]] for scene in path.scenes]
    runs = [run for scene in scenes for run in path.runs(scene, pairwise=pairwise)]
    if path.pool > 1 or measured.unlike:
        runs = []
        measured.notes.append(UNLIKE if measured.unlike else TOO_FAINT_TO_BEND)
    elif min(series.grid.shape[-2:]) < SMALLEST_FRAME:
        measured.notes.append(TOO_SMALL_TO_BEND)
    if not isinstance(reference, Picture):
        add_fields(series, whole, fitted, runs, reference)
        _judge_again(measured, whole)
        return
    lone = sorted(set(np.flatnonzero(known).tolist()).difference(*scenes))
    parts = [scene for scene in scenes if scene] + [[index] for index in lone]
    if measured.like_the_image and path.pool == 1 and not measured.unlike:
        _bend_among(
            measured, whole, reference, runs + [p for p in parts if len(p) == 1]
        )
        _judge_again(measured, whole)
        return
    with _progress.stage(0, 0.7):
        add_fields(series, whole, fitted, runs, None)
        _judge_again(measured, whole)
    for done, part in enumerate([] if measured.unlike else parts):
        with _progress.stage(*(0.7 + 0.3 * (done + np.arange(2)) / len(parts))):
            _bend_onto(measured, whole, reference, part)


def _bend_among(
    measured: Measured, whole: Grid, image: Picture, runs: list[list[int]]
) -> None:
    """Let an image join each run as one more frame, which is the one that stays still."""
    fitted, series, count = measured.fitted, measured.series, len(measured.series)
    longer = replace(
        series, count=count + 1, read=lambda i: series[i] if i < count else image
    )
    extended = replace(
        fitted,
        poses=np.concatenate([fitted.poses, [np.eye(fitted.poses.shape[1])]]),
        findings=Findings(*(np.concatenate([f, f[:1]]) for f in fitted.findings)),
        chained=np.concatenate([fitted.chained, fitted.chained[:1]]),
    )
    add_fields(longer, whole, extended, [[count, *run] for run in runs], count)
    assert extended.fields is not None
    fitted.fields, fitted.chained = extended.fields[:-1], extended.chained[:-1]
    fitted.findings = Findings(*(each[:-1] for each in extended.findings))


def _bend_onto(
    measured: Measured, whole: Grid, image: Picture, part: list[int]
) -> None:
    """Bend frames that already lie on one another onto an image, all alike."""
    fitted, series = measured.fitted, measured.series
    model, fields = Fields(whole, series.grid), fitted.fields
    assert fields is not None
    views = (_unbent(measured, whole, i).image for i in spread(part, _AVERAGED))
    mean = Picture(mean_of(views, series.grid.shape), series.grid)
    unmoved = np.eye(len(whole.shape) + 1)
    found = _bent(image, mean, whole, unmoved, False, measured.notes)
    if found is None:
        return
    first = model.field_of(model.on_pose(found.motion, unmoved))
    fields[part] = [model.after(first, field) for field in fields[part]]
    fitted.chained[part] += found.variance
    for index in part:
        measured.reasons[index] = measured.reasons[index] or found.reason


def _judge_again(measured: Measured, whole: Grid) -> None:
    """Withdraw the doubts that the bends explain."""
    fitted, reasons = measured.fitted, measured.reasons
    assert fitted.fields is not None
    if not fitted.fields.any():
        return
    placed = np.flatnonzero(fitted.placed).tolist()
    nodes = fitted.fields.reshape(*fitted.fields.shape[:2], -1)
    bends = np.sqrt((nodes.var(axis=-1) / whole.spacing**2).sum(axis=-1))
    upset = np.maximum(bends, np.quantile(bends, 0.75)) > _UPSETTING
    explained = {i for i in placed if upset[i] and reasons[i] in _OF_THE_POSE}
    repeats = False
    if explained and measured.path.ties:
        repeats = _repeat(
            *(_unbent(measured, whole, i) for i in (placed[0], placed[-1]))
        )
    again = why.judged(measured.path, fitted.findings, fitted.placed)
    for index in placed:
        if reasons[index] in ("", why.DISAGREEING):
            reasons[index] = again[index]
        elif index in explained:
            reasons[index] = again[index] or why.TIED * repeats


def _unbent(measured: Measured, whole: Grid, index: int) -> Picture:
    fitted, series = measured.fitted, measured.series
    assert fitted.fields is not None
    motion = Motion(fitted.poses[index], fitted.fields[index])
    return as_it_lies(series[index], series.grid, whole, motion)


def _repeat(first: Picture, second: Picture) -> bool:
    """Tell whether two pictures that have been unbent still fit in two ways."""
    anywhere = np.full(first.image.ndim, np.inf)
    search = Search(search_bins(first.grid.shape), "translation", anywhere)
    with _progress.stage(1, 1):
        return bool(search.linked(Series.of([first, second])).ties)


def bend_pair(measured: Measured, whole: Grid) -> None:
    """Add a field to the second of two pictures, whose pose is relative to the first."""
    fitted, fixed, moving = measured.fitted, measured.series[0], measured.series[1]
    model, unmoved = Fields(whole, fixed.grid), np.eye(len(whole.shape) + 1)
    fitted.fields = np.zeros((2, *model.flat.shape))
    if min(*fixed.grid.shape[-2:], *moving.grid.shape[-2:]) < SMALLEST_FRAME:
        measured.notes.append(TOO_SMALL_TO_BEND)
    pose, notes = (
        (fitted.poses[1], measured.notes) if fitted.placed[1] else (unmoved, [])
    )
    found = _bent(fixed, moving, whole, pose, bool(measured.path.ties), notes)
    if found is None:
        return
    motion = model.straightened(found.motion)
    fitted.poses[:] = unmoved, motion.pose
    fitted.fields[1] = model.field_of(motion)
    fitted.findings.scores[1], fitted.findings.variance[1] = found.score, found.variance
    fitted.chained[1], measured.reasons[1], measured.notes = 0, found.reason, notes


class _Found(NamedTuple):
    motion: Motion
    score: float
    variance: Vector
    reason: str


def _bent(
    fixed: Picture,
    moving: Picture,
    whole: Grid,
    pose: Matrix,
    tied: bool,
    notes: list[str],
) -> _Found | None:
    """Bend one picture onto another if they bear that out, and amend the `notes`."""
    if not _can_bend(fixed, moving):
        return None
    bend, poses = Bend(fixed, moving, whole).alike(Motion(pose)), [pose]
    # A pose that is stretched to fit one part can put the rest out of reach.
    if np.abs(np.linalg.svd(pose[:-1, :-1], compute_uv=False) - 1).max() > _STRETCHED:
        poses.append(Matrices("rigid", fixed.grid).nearest(pose))
    with _progress.stage(0, 0.5):
        bend, rough = _roughly(bend, poses)
        if not bend.stands_out(rough):
            notes += [NO_BEND] * (NO_BEND not in notes)
            return None
    with _progress.stage(0.5, 1):
        motion, reading, apart = bend.exactly(rough, pose)
    lost, doubt = bend.unmatched(motion), reading.doubt
    notes[:] = [note for note in notes if note != BY_INFORMATION]
    notes += [PARTLY.format(lost)] * (_SOME < lost <= _MOST)
    tied = tied and _repeat(fixed, as_it_lies(moving, fixed.grid, whole, motion))
    variance = doubt.centre * max(doubt.excess, 1) + apart**2 / len(whole.shape)
    reason = why.PARTLY if lost > _MOST else why.TIED * tied
    return _Found(motion, bend.dependence(motion), variance, reason)


def _roughly(bend: Bend, poses: list[Matrix]) -> tuple[Bend, Motion]:
    """Search for a bend, and again if it shows better how the values relate."""
    rough = bend.roughly(poses)
    closer = bend.alike(rough)
    return closer, rough if closer is bend else closer.roughly(poses, rough)


def check_for_bends(measured: Measured, whole: Grid) -> None:
    """Flag the second of two pictures if its matrix leaves it plainly out of place."""
    fixed, moving = measured.series[0], measured.series[1]
    if not (measured.fitted.placed[1] and _can_bend(fixed, moving)):
        return
    flat = Motion(measured.fitted.poses[1])
    bend = Bend(fixed, moving, whole).alike(flat)
    # No part stands out as unmatched where only the broad layout matches.
    if bend.unmatched(flat) < _SOME and (not measured.unlike or bend.is_plain(flat)):
        return
    bend, rough = _roughly(bend, [flat.pose])
    left = bend.apart(flat, rough) / float(whole.spacing.min())
    if (
        left > _LEFT
        and bend.nats(flat) < _FAR_LESS * bend.nats(rough)
        and bend.stands_out(rough)
    ):
        measured.reasons[1] = measured.reasons[1] or why.DISAGREEING
        measured.notes.append(BENT.format(left))


def _can_bend(*pictures: Picture) -> bool:
    return all(
        min(each.grid.shape[-2:]) >= SMALLEST_FRAME and has_contrast(each.image)
        for each in pictures
    )
