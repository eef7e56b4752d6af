"""Parting a series into its specimen and its camera, by the link and the fit together."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.layers import Prior, parted
from napari_resample.align._fit.scenes import Fitted, group_of, sample_groups
from napari_resample.align._link.layers import Hidden, layers_of
from napari_resample.align._link.path import Path
from napari_resample.align._link.pooling import linked
from napari_resample.align._prepare.pictures import Picture, Vector, Whole
from napari_resample.align._prepare.series import Series

BEHIND_A_LAYER = (
    "What stands still was taken for the camera's, and what moves behind it was "
    "followed."
)
PASSED_OVER = "Something moves over still ground, and the ground was followed."
ONE_LAYER = "No second layer was found, so there was no choice of which to follow."
# Fewer frames leave the specimen and a faint layer free to trade places.
_FEWEST_FOR_A_LAYER = 8
# The share of the slopes that a layer must make: in a steady specimen, and in one whose
# own changes or bends can pass for a layer.
_LEAST, _LEAST_AMID_CHANGE = 0.01, 0.15


class Specimen(NamedTuple):
    """Frames without the camera's layer, and their path; `scale_doubt` as in `Hidden`."""

    series: Series
    path: Path
    notes: tuple[str, ...] = ()
    scale_doubt: float = 0.0


class Search(NamedTuple):
    """The blocks in which frames are searched, for what motion, and how far."""

    bins: Whole
    model: str
    reach: Vector

    def linked(self, series: Series) -> Path:
        """Return the rough path of some frames."""
        return linked(series.binned(self.bins), self.model, self.reach)


def specimen_of(
    series: Series, path: Path, search: Search, *, any_that_moves: bool, bends: bool
) -> Specimen:
    """Take out the camera's layer, given the path of the frames as they were recorded."""
    with _progress.stage(0, 0.2):
        has_a_still_one, hidden = layers_of(
            series.binned(search.bins), path, search.model, search.reach
        )
    if hidden is not None and (hidden.broad or any_that_moves):
        with _progress.stage(0.2, 0.7):
            behind = _behind(series, path, hidden, search)
        if behind.path.placed.sum() > 0.7 * path.placed.sum():
            return behind
    notes = (PASSED_OVER,) * (hidden is not None) or (ONE_LAYER,) * any_that_moves
    if len(series) < _FEWEST_FOR_A_LAYER or not has_a_still_one:
        return Specimen(series, path, notes)
    prior = Prior(_LEAST_AMID_CHANGE if path.evolves or bends else _LEAST)
    with _progress.stage(0.7, 0.9):
        camera = parted(*sample_groups(series, path, search.model), prior)
    if camera is None:
        return Specimen(series, path, notes)
    clean = camera.taken_from(series)
    with _progress.stage(0.9, 1):
        found = search.linked(clean)
    if found.bears_out(path, 2 * search.bins * series.grid.spacing):
        path = found
    return Specimen(clean, path, notes)


def _behind(series: Series, path: Path, hidden: Hidden, search: Search) -> Specimen:
    pooled, every = series.pooled(hidden.pools), list(range(len(hidden.pools)))
    group = group_of(pooled, every, hidden.poses, search.model, path)
    short = hidden.shown_share < 0.6 and hidden.still_share > 0.4
    with _progress.stage(0, 0.6):
        camera = parted(pooled, [group], Prior(0, hidden.still_share > 0.5, short))
    assert camera is not None
    clean = camera.taken_from(series)
    with _progress.stage(0.6, 1):
        return Specimen(
            clean, search.linked(clean), (BEHIND_A_LAYER,), hidden.scale_doubt
        )


def ground_of(series: Series, flow: Specimen, fitted: Fitted, model: str) -> Series:
    """Return the frames without the layer that moves, if one was parted from the rest."""
    if flow.series is series:
        return series
    runs = flow.path.all_runs()
    run_of = {index: number for number, run in enumerate(runs) for index in run}

    @functools.lru_cache(2)
    def mean(number: int) -> Picture:
        with _progress.stage(0, 0):
            return group_of(
                flow.series, runs[number], fitted.poses, model, flow.path
            ).mean()

    def read(index: int) -> Picture:
        frame = series[index]
        if (number := run_of.get(index)) is None:
            return frame
        back = fitted.poses[runs[number][0]] @ np.linalg.inv(fitted.poses[index])
        seen = mean(number).seen_on(frame.grid, back).on(frame.grid.shape)
        gain = np.float32(fitted.findings.gains[index])
        return Picture(frame.image - gain * seen, frame.grid)

    return replace(series, read=read)
