"""Local shifts on top of each frame's pose, from coarse to fine."""

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.rounds import ROUGH, Findings, Group
from napari_resample.align._fit.scenes import Fitted, each_run
from napari_resample.align._models.fields import Fields
from napari_resample.align._models.model import Floats, Motion
from napari_resample.align._prepare.pictures import Grid, Matrix, Whole
from napari_resample.align._prepare.series import Series

# Pixels. A field's unseen corners never come to rest any closer.
_CLOSE = 0.02
_SMALLEST_FRAME, _SMALLEST_LEVEL = 24, 40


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
    if min(series.grid.shape[-2:]) < _SMALLEST_FRAME:
        return

    def settled(run: list[int]) -> tuple[Floats, Findings]:
        return _settled(series, whole, run, fitted.poses)

    done, bent = (
        np.zeros(len(series), bool),
        Fitted.empty(len(series), len(whole.shape)),
    )
    has_field = done.copy()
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
        fields[done] = [model.after(back, field) for field in fields[done]]
        if still is not None:
            fields[still] = 0


def _settled(
    series: Series, whole: Grid, run: list[int], poses: Matrix
) -> tuple[Floats, Findings]:
    motions = [Motion(pose) for pose in poses[run]]
    levels = _levels(series.grid)
    for done, bins in enumerate(levels):
        level = series.binned(bins)
        model = Fields(whole, level.grid)
        group = Group(level, run, motions, model, grid=level.grid)
        share = 3.0 ** (done + 1 - len(levels))
        with _progress.stage(share / 3 * bool(done), share):
            findings = group.settle(ROUGH if done + 1 < len(levels) else _CLOSE)
        motions = group.motions
    return np.array([model.changed(m, model.flat).field for m in motions]), findings


def _levels(grid: Grid) -> list[Whole]:
    levels = [np.ones(len(grid.shape), np.intp)]
    while (
        len(levels) < 3
        and (np.array(grid.shape) // levels[0] >= 2 * _SMALLEST_LEVEL).any()
    ):
        levels.insert(
            0, levels[0] * (1 + (grid.shape // levels[0] >= 2 * _SMALLEST_LEVEL))
        )
    return levels
