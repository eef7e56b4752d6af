"""The one way from frames to motions: prepare, search, link, fit, judge."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.rounds import EXACT, ROUGH
from napari_resample.align._fit.scenes import Fitted, fit_poses
from napari_resample.align._fit.unlike import fit_unlike
from napari_resample.align._judge.reasons import judged
from napari_resample.align._link.path import Path
from napari_resample.align._parting import Search, Specimen, ground_of, specimen_of
from napari_resample.align._prepare.pictures import Picture, Vector
from napari_resample.align._prepare.series import Series
from napari_resample.align._search.details import search_bins


@dataclass
class Measured:
    """All that is known of a series; `series` is the frames without the camera's layer."""

    series: Series
    path: Path
    fitted: Fitted
    reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: Whether some frames were matched by mutual information.
    unlike: bool = False

    def judge(self) -> None:
        """Give each frame that the fit does not bear out its reason."""
        placed = self.fitted.placed
        self.reasons = judged(self.path, self.fitted.findings, placed)


def measure(
    series: Series,
    model: str,
    reach: Vector,
    *,
    follow: str = "auto",
    pairwise: bool = False,
    bends: bool = False,
) -> Measured:
    """Find the pose of each frame among the others, at most `reach` from the first.

    For a specimen that `bends`, the poses are only a start.
    """
    shapes = [grid.shape for grid in series.grids or [series.grid]]
    search = Search(search_bins(tuple(np.min(shapes, axis=0))), model, reach)
    tolerance, last = ROUGH / 4 if bends else EXACT, 0.7 if follow == "still" else 1
    fit = partial(
        fit_poses,
        model=model,
        block=np.inf if bends else float(search.bins.max()),
        pairwise=pairwise,
        tolerance=tolerance,
    )
    with _progress.stage(0, 0.2, "Following the specimen"):
        path = search.linked(series)
    with _progress.stage(0.2, 0.5, "Parting the specimen from the camera"):
        specimen = specimen_of(
            series, path, search, any_that_moves=follow != "auto", bends=bends
        )
    with _progress.stage(0.5, last, "Refining the motion"):
        fitted = fit(specimen.series, specimen.path)
    if follow == "still":
        ground = ground_of(series, specimen, fitted, model)
        with _progress.stage(last, 0.85, "Following the ground"):
            specimen = Specimen(ground, search.linked(ground))
        with _progress.stage(0.85, 1, "Refining the motion"):
            fitted = fit(specimen.series, specimen.path)
    fitted.scale_doubt = specimen.scale_doubt
    measured = Measured(*specimen[:2], fitted, notes=list(specimen.notes))
    measured.judge()
    return measured


def measure_pair(
    fixed: Picture, moving: Picture, model: str, reach: Vector, *, unlike: bool
) -> Measured:
    """Find one picture in another, by mutual information if they are `unlike`."""
    series = Series.of([fixed, moving])
    if not unlike:
        return measure(series, model, reach)
    measured = Measured(series, *fit_unlike(fixed, moving, model, reach), unlike=True)
    measured.judge()
    return measured
