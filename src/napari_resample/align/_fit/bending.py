"""Local shifts on top of each frame's pose, from coarse to fine."""

from collections.abc import Callable, Sequence

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.far_bends import Bend
from napari_resample.align._fit.findings import Findings
from napari_resample.align._fit.rounds import Group
from napari_resample.align._fit.scenes import Fitted, each_run
from napari_resample.align._models.fields import Fields, as_it_lies
from napari_resample.align._models.model import Floats, Motion
from napari_resample.align._prepare.pictures import Grid, Matrix, Vector, Whole
from napari_resample.align._prepare.pyramid import SMALLEST_FRAME, levels_of
from napari_resample.align._prepare.series import Series

Fit = tuple[list[Motion], Findings]

# In a level's pixels. A field's unseen corners never come to rest closer than the first.
CLOSE, ROUGH = 0.03, 0.15
# The levels that every series is fitted on. Bends of so many of the first one's pixels,
# or frames that then score so little, call for the coarser ones too.
_USUAL_LEVELS, _WITHIN_REACH, _MATCHED = 3, 1.5, 0.7
# The share of a frame that must match nothing for it to be searched afresh.
_LOST = 0.02
# So many frames show whether that helps, if they gain this factor of information.
_TRIED, _BETTER = 4, 1.02
# The share of the best score at which the frame that stays still is the better anchor.
_AS_GOOD = 0.8
# A score that no other way of fitting need try to beat.
_PLAIN = 0.95


def add_fields(
    series: Series,
    whole: Grid,
    fitted: Fitted,
    runs: list[list[int]],
    still: int | None,
) -> None:
    """Give `fitted` its fields. The frame that is `still` has none, or else their mean."""
    model = Fields(whole, series.grid)
    fields = fitted.fields = np.zeros((len(series), *model.flat.shape))
    if min(series.grid.shape[-2:]) < SMALLEST_FRAME:
        return

    def settled(run: list[int]) -> tuple[Floats, Findings]:
        motions, findings = _Run(series, whole, run, still).settled(fitted.poses[run])
        return np.array([model.field_of(motion) for motion in motions]), findings

    done, is_bent = np.zeros((2, len(series)), bool)
    bent = Fitted.empty(len(series), len(whole.shape))
    for run, (found, findings) in zip(
        runs, each_run(series, runs, settled), strict=True
    ):
        shared = int(np.count_nonzero(done[run]))
        largest = np.abs(found).reshape(len(run), -1).max(axis=1)
        is_bent[run] |= (largest > 0) | (np.median(largest) > whole.spacing.min())
        if shared:
            joins = (
                model.after(fields[index], model.inverse(field))
                for index, field in zip(run[:shared], found, strict=False)
            )
            join = np.mean(list(joins), axis=0)
            found = np.array([model.after(join, field) for field in found])
        fields[run[shared:]], done[run] = found[shared:], True
        bent.note(run, findings, shared)
    # A frame that is unbent among unbent ones was best judged by its pose.
    for ours, theirs in zip(fitted.findings, bent.findings, strict=True):
        ours[is_bent] = theirs[is_bent]
    if still is not None:
        chained = np.abs(bent.chained - bent.chained[still])
        fitted.chained[is_bent] = chained[is_bent] + fitted.findings.variance[still]
    if done.any() and fields.any() and (still is None or done[still]):
        back = model.inverse(fields[done].mean(0) if still is None else fields[still])
        for index in np.flatnonzero(done):
            fields[index] = model.after(back, fields[index])
        if still is not None:
            fields[still] = 0


class _Run:
    """Frames of one scene, which are bent onto their mean, or failing that onto one."""

    def __init__(
        self, series: Series, whole: Grid, frames: list[int], still: int | None
    ) -> None:
        self._series, self._whole, self._frames = series, whole, frames
        self._still = frames.index(still) if still in frames else None
        self._model = self._latest = Fields(whole, series.grid)

    def settled(self, poses: Matrix) -> Fit:
        """Fit a field on top of each pose."""
        levels, unbent = levels_of(self._series.grid), list(map(Motion, poses))
        cut = max(len(levels) - _USUAL_LEVELS, 0) + 1
        coarse, fine = levels[:cut], levels[cut:]
        with _progress.stage(0, 0.1):
            fit = self._through(coarse[-1:], unbent)
        far = self._is_far(fit[0], coarse[-1])
        if len(coarse) > 1 and (far or np.median(fit[1].scores) < _MATCHED):
            with _progress.stage(0.1, 0.2):
                other = self._through(coarse, unbent)
            fit = max(fit, other, key=lambda each: each[1].scores.mean())
            far = far or self._is_far(fit[0], coarse[-1])
        if far:
            return self._from_afar(fit, fine)
        with _progress.stage(0.2, 1):
            return self._through(fine, fit[0]) if fine else fit

    def _from_afar(self, fit: Fit, fine: list[Whole]) -> Fit:
        """Finish a fit that has had far to go, and so may have left parts behind."""
        with _progress.stage(0.2, 0.25):
            lost = self._has_lost_parts(fit)
        fits = []
        if lost:
            with _progress.stage(0.25, 0.6):
                fits.append(self._in_pairs(fit))
        if not lost or fits[0][1].scores.mean() < _PLAIN:
            with _progress.stage(0.6 if lost else 0.25, 0.7):
                fits.append(self._through(fine, fit[0]) if fine else fit)
        if not lost and fits[0][1].last_step.max() > ROUGH:
            with _progress.stage(0.7, 0.95):
                fits.append(self._in_pairs(fits[0]))
        # One dim frame is a poor anchor, onto whose noise the others can be bent.
        fit = max(fits, key=lambda each: each[1].scores.mean())
        with _progress.stage(0.95, 1):
            return fit[0], fit[1]._replace(unmatched=self._unmatched(fit))

    def _through(self, levels: Sequence[Whole], motions: list[Motion]) -> Fit:
        for done, bins in enumerate(levels):
            group = self._group(self._series.binned(bins), motions)
            share = 3.0 ** (done + 1 - len(levels))
            with _progress.stage(share / 3 * bool(done), share):
                findings = group.settle(ROUGH if bins.max() > 1 else CLOSE)
            motions = group.motions
        return motions, findings

    def _group(self, level: Series, motions: list[Motion]) -> Group:
        self._latest = self._latest.on_level(level.grid)
        return Group(level, self._frames, motions, self._latest, grid=level.grid)

    def _is_far(self, motions: list[Motion], bins: Whole) -> bool:
        reach = _WITHIN_REACH * self._series.grid.spacing * bins
        return any((np.abs(self._model.field_of(m).T) > reach).any() for m in motions)

    def _anchor(self, scores: Vector) -> int:
        """Return the place of the best frame to match the others with."""
        if self._still is not None and scores[self._still] >= _AS_GOOD * scores.max():
            return self._still
        return int(np.argmax(scores))

    def _in_pairs(self, fit: Fit) -> Fit:
        """Bend each frame onto one, since their mean has led some astray."""
        (motions, findings), series, model = fit, self._series, self._model
        best = self._anchor(findings.scores)
        flat, back = (
            Motion(motions[best].pose),
            model.inverse(model.field_of(motions[best])),
        )
        bend_of = self._bends(([flat] * len(motions), findings))

        def bent(place: int) -> tuple[Motion, float]:
            if place == best:
                return flat, 0.0
            pose, bend = motions[place].pose, bend_of(place)
            motion = Motion(pose, model.after(back, model.field_of(motions[place])))
            motion = bend.nearby(motion)
            if bend.unmatched(motion) > _LOST:
                motion = bend.roughly([pose], motion)
            motion, reading = bend.finely(motion)
            steps = np.linalg.norm(reading.change.T / series.grid.spacing, axis=-1)
            return model.on_pose(motion, pose), float(np.median(steps))

        with _progress.stage(0, 0.9):
            found, steps = zip(*series.map(bent, range(len(motions))), strict=True)
        with _progress.stage(0.9, 1):
            findings = self._group(series, list(found)).as_they_lie()
        return list(found), findings._replace(last_step=np.array(steps))

    def _has_lost_parts(self, fit: Fit) -> bool:
        """Tell whether a search improves on the frames that match the least."""
        shares, bend_of = self._unmatched(fit), self._bends(fit)

        def improves(place: int) -> bool:
            bend, motion = bend_of(place), fit[0][place]
            near = bend.nearby(motion)
            far = bend.roughly([motion.pose], near)
            return bend.nats(far) > _BETTER * bend.nats(near) and bend.stands_out(far)

        worst = [p for p in np.argsort(-shares)[:_TRIED].tolist() if shares[p] > _LOST]
        return any(list(self._series.map(improves, worst)))

    def _unmatched(self, fit: Fit) -> Vector:
        """Return the share of each frame that is unlike the anchor."""
        motions, best, bend_of = fit[0], self._anchor(fit[1].scores), self._bends(fit)
        others = [place for place in range(len(motions)) if place != best]
        shares = list(
            self._series.map(lambda p: bend_of(p).unmatched(motions[p]), others)
        )
        return np.insert(shares, best, min(shares))

    def _bends(self, fit: Fit) -> Callable[[int], Bend]:
        """Return what pairs the frame at a place with the anchor, as that now lies."""
        series, best = self._series, self._anchor(fit[1].scores)
        frame = series[self._frames[best]]
        anchor = as_it_lies(frame, series.grid, self._whole, fit[0][best])
        return lambda place: Bend(anchor, series[self._frames[place]], self._whole)
