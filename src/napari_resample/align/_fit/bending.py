"""Local shifts on top of each frame's pose, from coarse to fine."""

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.rounds import Findings, Group
from napari_resample.align._fit.scenes import Fitted, each_run
from napari_resample.align._models.fields import Fields
from napari_resample.align._models.model import Floats, Motion
from napari_resample.align._prepare.pictures import Grid, Matrix, Whole
from napari_resample.align._prepare.series import Series

# In a level's pixels. A field's unseen corners never come to rest closer than the first.
CLOSE, ROUGH = 0.03, 0.15
SMALLEST_FRAME, _SMALLEST_LEVEL = 24, {2: 24, 3: 12}
# The levels that every series is fitted on. Bends of so many of the first one's pixels,
# or frames that then score so little, call for the coarser ones too.
_USUAL_LEVELS, _WITHIN_REACH, _MATCHED = 3, 1.5, 0.7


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
        return _settled(series, whole, run, fitted.poses)

    done, has_field = np.zeros((2, len(series)), bool)
    bent = Fitted.empty(len(series), len(whole.shape))
    for run, (found, findings) in zip(
        runs, each_run(series, runs, settled), strict=True
    ):
        shared = int(np.count_nonzero(done[run]))
        has_field[run] |= found.reshape(len(run), -1).any(axis=1)
        if shared:
            joins = (
                model.after(fields[index], model.inverse(field))
                for index, field in zip(run[:shared], found, strict=False)
            )
            join = np.mean(list(joins), axis=0)
            found = np.array([model.after(join, field) for field in found])
        fields[run[shared:]], done[run] = found[shared:], True
        bent.note(run, findings, shared)
    # A frame with no field of its own was best judged by its pose.
    for ours, theirs in zip(fitted.findings, bent.findings, strict=True):
        ours[has_field] = theirs[has_field]
    if done.any() and fields.any() and (still is None or done[still]):
        back = model.inverse(fields[done].mean(0) if still is None else fields[still])
        for index in np.flatnonzero(done):
            fields[index] = model.after(back, fields[index])
        if still is not None:
            fields[still] = 0


def levels_of(grid: Grid) -> list[Whole]:
    """Return ever smaller blocks, down to pixels. The finest axes are binned first."""
    levels, least = (
        [np.ones(len(grid.shape), np.intp)],
        _SMALLEST_LEVEL[len(grid.shape)],
    )
    while (long := grid.shape // levels[0] >= 2 * least)[-2:].any():
        sizes = grid.spacing * levels[0]
        levels.insert(0, levels[0] * (1 + (long & (sizes < 1.5 * sizes[long].min()))))
    return levels


def _settled(
    series: Series, whole: Grid, run: list[int], poses: Matrix
) -> tuple[Floats, Findings]:
    def through(
        levels: list[Whole], motions: list[Motion]
    ) -> tuple[list[Motion], Findings]:
        for done, bins in enumerate(levels):
            level = series.binned(bins)
            group = Group(
                level, run, motions, Fields(whole, level.grid), grid=level.grid
            )
            share = 3.0 ** (done + 1 - len(levels))
            with _progress.stage(share / 3 * bool(done), share):
                findings = group.settle(ROUGH if bins.max() > 1 else CLOSE)
            motions = group.motions
        return motions, findings

    levels, unbent = levels_of(series.grid), [Motion(pose) for pose in poses[run]]
    coarse, fine = np.split(levels, [max(len(levels) - _USUAL_LEVELS, 0) + 1])
    flat = Fields(whole, series.grid).flat
    with _progress.stage(0, 0.1):
        motions, findings = through([coarse[-1]], unbent)
    fields = np.array([flat if m.field is None else m.field for m in motions])
    pixel = (series.grid.spacing * coarse[-1]).reshape(-1, *(1,) * len(whole.shape))
    far = np.abs(fields / pixel).max() > _WITHIN_REACH
    if len(coarse) > 1 and (far or np.median(findings.scores) < _MATCHED):
        with _progress.stage(0.1, 0.2):
            theirs, found = through(list(coarse), unbent)
        if found.scores.mean() > findings.scores.mean():
            motions, findings = theirs, found
    if len(fine):
        with _progress.stage(0.2, 1):
            motions, findings = through(list(fine), motions)
    return np.array([flat if m.field is None else m.field for m in motions]), findings
