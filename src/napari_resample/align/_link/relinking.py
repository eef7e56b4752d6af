"""A second look: every frame against all the others, and the likeliest path through."""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_resample.align._link.path import Path
from napari_resample.align._link.tracking import first_expectation
from napari_resample.align._models.model import Floats
from napari_resample.align._models.poses import about, bridged, shifted
from napari_resample.align._prepare.pictures import Matrix, Vector
from napari_resample.align._prepare.series import Series, spread
from napari_resample.align._result.motion import are_translations
from napari_resample.align._search.correlator import circular, peaks_near
from napari_resample.align._search.details import Detail, Details, Spectrum
from napari_resample.align._search.locating import Expectation, Target, step_cost
from napari_resample.align._search.surface import Bounds

_PICTURED = 256
_OWN_PEAKS = 3
# More strays than this are tried only near where they should be.
_SEARCHED_WIDELY = 16


class _Run:
    """The sum of a run's details, on the grid of its first frame."""

    def __init__(
        self, series: Series, details: Details, frames: list[int], poses: Matrix
    ) -> None:
        self._series, self._details = series, details
        self.key = poses[frames[0]].copy()
        self._to_key = np.linalg.inv(self.key)
        self._grid = series.grid_of(frames[0])
        self._pictured = spread(frames, _PICTURED)
        self._total: Spectrum | int = 0
        for found in series.map(lambda i: self.laid(i, poses[i]), self._pictured):
            if found is not None:
                self._total = self._total + found.spectrum

    @property
    def whole(self) -> Detail:
        """The sum of all."""
        return Detail(np.asarray(self._total), self._grid)

    def laid(self, index: int, pose: Matrix) -> Detail | None:
        """Return a frame's detail as it lies under a pose."""
        pose, details = pose @ self._to_key, self._details
        detail = details.of(self._series[index])
        if detail is not None and not are_translations(pose):
            turned = about(detail.grid.centre, pose)
            detail = details.turned(details.picture(detail), pose)
            pose = np.linalg.solve(turned, pose)
        if detail is None:
            return None
        return Detail(details.on(self._grid, detail, pose[:-1, -1]), self._grid)

    def find(
        self, model: str, expected: Expectation, guesses: Matrix, wide: bool, index: int
    ) -> Matrix | None:
        """Return the pose of a frame that is no part of the sum, if it can be found."""
        if (detail := self._details.of(self._series[index])) is None:
            return None
        expected = expected._replace(pose=guesses[index] @ self._to_key)
        match = Target(self._details, self.whole, model).locate(
            detail, expected, wide=wide
        )
        return match.pose @ self.key if match.convincing and not match.tied else None

    def others(self, index: int, own: Detail) -> Detail:
        """Return the sum without a frame that lies as `own`."""
        total = self._total - own.spectrum * np.float32(index in self._pictured)
        return Detail(np.asarray(total), self._grid)


def relink(series: Series, details: Details, path: Path, reach: Vector) -> bool:
    """Move each frame to a peak of its own, where that is worth the steps it takes.

    Tell whether many moved.
    """
    moved = 0
    for run in path.all_runs():
        summed = _Run(series, details, run, path.poses)
        poses = _likeliest(series, details, summed, run, path, reach)
        apart = np.abs(poses - path.poses[run])[:, :-1, -1] / series.grid.spacing
        moved += int(np.count_nonzero(apart.max(axis=1) > 1))
        path.poses[run] = poses
    return moved > len(series) // 10


def _likeliest(
    series: Series,
    details: Details,
    summed: _Run,
    run: list[int],
    path: Path,
    reach: Vector,
) -> Matrix:
    poses = path.poses[run] @ np.linalg.inv(summed.key)
    # Where each frame's pose leaves the middle, which is what a step is measured by.
    places = -np.linalg.inv(poses)[:, :-1, -1]
    still = np.zeros(len(reach))
    bounds = Bounds(still, -2 * reach, 2 * reach, path.pool > 1)

    def options(place: int) -> tuple[Floats, Vector, float]:
        index = run[place]
        if (own := summed.laid(index, path.poses[index])) is None:
            return still[None], np.zeros(1), 0.0
        others = summed.others(index, own)
        peaks = peaks_near(details, others, own, bounds)
        best = np.argsort(-peaks.heights)[:_OWN_PEAKS]
        beside = np.clip([place - path.pool, place + path.pool], 0, len(run) - 1)
        shifts = np.vstack([still, places[beside] - places[place], peaks.shifts[best]])
        heights = circular(details, others, own)[0].near(shifts)
        alone = peaks.convincing and len(peaks.heights) == 1
        return shifts, heights, float(heights[3]) * alone

    found = list(series.map(options, range(len(run))))
    usual = float(np.median([heights[0] for _, heights, _ in found]))
    costs = [
        np.maximum(max(usual, sure) - heights, 0) ** 2 / 2 for _, heights, sure in found
    ]
    candidates = [p + shifts for p, (shifts, _, _) in zip(places, found, strict=True)]
    chosen = _cheapest(candidates, costs, float(series.grid.spacing[-1]))
    moves = [shifted(each[0][pick]) for each, pick in zip(found, chosen, strict=True)]
    return np.asarray(poses @ moves @ summed.key)


def _cheapest(
    places: Sequence[Floats], costs: Sequence[Vector], step: float
) -> list[int]:
    """Choose one place for each frame, by Viterbi's algorithm."""
    total, origins = costs[0], []
    for (before, after), cost in zip(
        itertools.pairwise(places), costs[1:], strict=True
    ):
        steps = (
            step_cost(np.linalg.norm(after[:, None] - before, axis=-1), step) + total
        )
        origins.append(steps.argmin(axis=1))
        total = steps.min(axis=1) + cost
    chosen = [int(total.argmin())]
    for origin in reversed(origins):
        chosen.append(int(origin[chosen[-1]]))
    return chosen[::-1]


def retry_strays(
    series: Series, details: Details, path: Path, model: str, reach: Vector
) -> None:
    """Try each unmatched frame on the run that is nearest in time, later frames too."""
    strays = [i for i in np.flatnonzero(~path.placed).tolist() if i not in path.blank]
    runs = [(scene, run) for scene in path.scenes for run in path.runs(scene)]
    if not (strays and runs):
        return
    guesses = bridged(path.poses)
    spans = np.array([(run[0], run[-1]) for _, run in runs])

    def nearest(index: int) -> int:
        return int(np.maximum(spans[:, 0] - index, index - spans[:, 1]).argmin())

    for which, some in itertools.groupby(strays, nearest):
        scene, run = runs[which]
        summed, indices = _Run(series, details, run, path.poses), list(some)
        expected = first_expectation(summed.whole, reach)
        home = (summed.key @ [*expected.home, 1])[:-1]
        expected = expected._replace(home=home, patchy=path.pool > 1)
        find = partial(
            summed.find, model, expected, guesses, len(strays) < _SEARCHED_WIDELY
        )
        for index, pose in zip(indices, series.map(find, indices), strict=True):
            if pose is not None:
                path.poses[index] = pose
                scene.append(index)
    for scene in path.scenes:
        scene.sort()
