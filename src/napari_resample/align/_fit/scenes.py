"""From a rough path to exact motions: each run is fitted, and joined to the last."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample.align._fit.findings import Findings
from napari_resample.align._fit.opinions import SEARCH_ERROR, Fit, best_opinion
from napari_resample.align._fit.rounds import Group
from napari_resample.align._link.path import Path
from napari_resample.align._models.matrices import Matrices
from napari_resample.align._models.model import Floats, Motion
from napari_resample.align._models.poses import are_known
from napari_resample.align._prepare.pictures import Matrix
from napari_resample.align._prepare.series import Series, spread

T = TypeVar("T")

_CAMERA_SAMPLE = 40


@dataclass
class Fitted:
    """Each frame's motion in its scene, and what was found of it; NaN if it has none.

    `chained` is the variance that joining runs has added since the scene began.
    """

    poses: Matrix
    findings: Findings
    chained: Floats
    fields: Floats | None = None
    #: The standard error of the size of the whole path, as a share of it.
    scale_doubt: float = 0.0

    @classmethod
    def empty(cls, count: int, ndim: int) -> "Fitted":
        """Return the fit of no frame."""
        findings = Findings(*np.zeros((len(Findings._fields), count)))
        findings = findings._replace(variance=np.zeros((count, ndim)))
        poses = np.full((count, ndim + 1, ndim + 1), np.nan)
        return cls(poses, findings, np.zeros((count, ndim)))

    @property
    def placed(self) -> NDArray[np.bool_]:
        """True for the frames that have a pose."""
        return are_known(self.poses)

    def adopt(self, index: int, pair: "Fitted") -> None:
        """Give a frame what was found of it as the second of a pair."""
        for ours, theirs in zip(self.findings, pair.findings, strict=True):
            ours[index] = theirs[1]
        self.chained[index] = pair.findings.variance[0]

    def note(self, run: list[int], findings: Findings, shared: int) -> None:
        """Keep a run's findings; its first `shared` frames end the run before."""
        if shared:
            both = self.findings.variance[run[:shared]] + findings.variance[:shared]
            self.chained[run[shared:]] = (
                self.chained[run[shared - 1]] + both.sum(0) / shared**2
            )
        for ours, theirs in zip(self.findings, findings, strict=True):
            ours[run[shared:]] = theirs[shared:]


def group_of(
    series: Series, run: list[int], poses: Matrix, model: str, path: Path
) -> Group:
    """Return a run's frames as they lie on the first of them."""
    motions = [Motion(pose) for pose in poses[run] @ np.linalg.inv(poses[run[0]])]
    kind = Matrices(model, series.grid_of(run[0]))
    return Group(
        series, run, motions, kind, patchy=path.pool > 1, evolving=path.evolves
    )


def sample_groups(series: Series, path: Path, model: str) -> tuple[Series, list[Group]]:
    """Return few frames or pools, from all through the stack, and their groups."""
    runs = path.all_runs()
    usual = sum(map(len, runs)) // max(len(runs), 1) // path.pool
    chosen = spread(range(len(runs)), max(_CAMERA_SAMPLE // max(usual, 2), 1))
    runs = (
        [runs[which] for which in chosen]
        if len(chosen) > 1
        else sorted(runs, key=len)[-1:]
    )
    pools: list[list[int]] = []
    numbers = []
    for run in runs:
        size = max(min(path.pool, len(run) // 4), 1)
        starts = spread(
            range(0, len(run) - size + 1, size), max(_CAMERA_SAMPLE // len(runs), 2)
        )
        numbers.append(list(range(len(pools), len(pools) + len(starts))))
        pools += [run[start : start + size] for start in starts]
    pooled, poses = series.pooled(pools), path.poses[[p[len(p) // 2] for p in pools]]
    return pooled, [group_of(pooled, some, poses, model, path) for some in numbers]


def fit_poses(
    series: Series,
    path: Path,
    model: str,
    *,
    block: float,
    pairwise: bool,
    tolerance: float,
) -> Fitted:
    """Fit every placed frame. Each scene begins where the one before it ended.

    The path was found in blocks of `block` pixels.
    """
    fitted = Fitted.empty(len(series), len(series.grid.shape))

    def settled(run: list[int]) -> Fit:
        def fit(frames: Series) -> Fit:
            group = group_of(frames, run, path.poses, model, path)
            findings = group.settle(tolerance)
            return np.array([motion.pose for motion in group.motions]), findings

        # Pooled frames have no rough pose of their own.
        if path.pool > 1:
            return fit(series)
        rough = path.poses[run] @ np.linalg.inv(path.poses[run[0]])
        return best_opinion(series, rough, block, fit)

    runs = path.all_runs(pairwise=pairwise)
    last: Matrix = np.eye(fitted.poses.shape[1])
    nearest = Matrices(model, series.grid).nearest
    for run, (poses, findings) in zip(
        runs, each_run(series, runs, settled), strict=True
    ):
        shared = int(np.count_nonzero(are_known(fitted.poses[run])))
        ours, theirs = poses[:1], last[None]
        doubtful = _doubtful(findings, shared)
        if doubtful.size and doubtful.all():
            # The frames that both runs hold are unlike this one, so the search joins them.
            ends = run[:shared]
            gap = np.linalg.solve(path.poses[ends], fitted.poses[ends]).mean(axis=0)
            ours, theirs = poses[shared:], path.poses[run[shared:]] @ gap
            findings.variance[:shared] = shared * (SEARCH_ERROR * min(block, 4)) ** 2
        elif shared:
            ours, theirs = poses[:shared], fitted.poses[run[:shared]]
            ours, theirs = ours[~doubtful], theirs[~doubtful]
        join = nearest(np.linalg.solve(ours, theirs).mean(axis=0))
        fitted.poses[run[shared:]] = poses[shared:] @ join
        fitted.note(run, findings, shared)
        last = fitted.poses[run[-1]]
    return fitted


def _doubtful(findings: Findings, shared: int) -> NDArray[np.bool_]:
    """Mark those of a run's first frames that its template has not placed well."""
    if len(findings.scores) - shared < 2:
        return np.zeros(shared, bool)
    unlike = findings.scores[:shared] < 0.3 * np.median(findings.scores[shared:])
    return np.asarray(unlike | (findings.dissent[:shared] > SEARCH_ERROR))


def each_run(
    series: Series, runs: list[list[int]], work: Callable[[list[int]], T]
) -> Iterable[T]:
    """Yield the work's result for each run; short runs share out the threads themselves."""
    total = sum(map(len, runs))
    if total < 6 * len(runs) and len(runs) > 1:
        yield from series.map(lambda place: work(runs[place]), range(len(runs)))
        return
    done = 0
    for run in runs:
        with _progress.stage(done / total, (done + len(run)) / total):
            result = work(run)
        yield result
        done += len(run)
