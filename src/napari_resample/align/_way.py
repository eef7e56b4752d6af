"""The one way from frames to motions: prepare, search, link, fit, judge."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.rounds import EXACT, ROUGH
from napari_resample.align._fit.scenes import Fitted, fit_poses
from napari_resample.align._fit.unlike import fit_unlike, shared_information
from napari_resample.align._judge import reasons as why
from napari_resample.align._link.path import Path
from napari_resample.align._models.matrices import Matrices
from napari_resample.align._parting import Search, Specimen, ground_of, specimen_of
from napari_resample.align._prepare.pictures import Matrix, Picture, Vector
from napari_resample.align._prepare.series import Series
from napari_resample.align._search.details import search_bins

BY_INFORMATION = (
    "The images hardly correlate, so they were matched by mutual information."
)
# A correlation that needs no second opinion, and the pixels by which one must differ.
_CONVINCING, _DIFFERS = 0.4, 0.7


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
    #: Whether the frames correlate well with the image that they were moved onto.
    like_the_image: bool = True

    @property
    def last_pose(self) -> Matrix:
        """Where the first frame's places lie in the last."""
        return np.asarray(self.fitted.poses[-1] @ np.linalg.inv(self.fitted.poses[0]))

    @property
    def last_doubt(self) -> str:
        """Why the last frame is not to be trusted, a tie included; or ''."""
        return self.reasons[-1] or why.TIED * bool(self.path.ties)

    def is_placed(self, bends: bool = False) -> bool:
        """Tell whether the last frame has a pose, or at least a start if it `bends`."""
        return not why.is_unmeasured(self.reasons[-1], bends)

    @property
    def correlates(self) -> bool:
        """Whether the frames match so well that no second opinion is needed."""
        good = self.fitted.findings.scores.min() > _CONVINCING
        return bool(good and self.is_placed() and not self.unlike)

    def judge(self) -> None:
        """Give each frame that the fit does not bear out its reason."""
        placed = self.fitted.placed
        self.reasons = why.judged(self.path, self.fitted.findings, placed)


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
            specimen = Specimen(
                ground,
                search.linked(ground),
                specimen.notes if ground is series else (),
            )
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


def match_pair(fixed: Picture, moving: Picture, model: str, reach: Vector) -> Measured:
    """Correlate two pictures, unless that is weak and mutual information knows better."""
    plain = measure_pair(fixed, moving, model, reach, unlike=False)
    if plain.correlates:
        return plain
    other = measure_pair(fixed, moving, model, reach, unlike=True)
    if not other.is_placed() or other.path.ties:
        return plain
    if plain.is_placed():
        poses = plain.last_pose, other.last_pose
        apart = Matrices("affine", fixed.grid).apart(*poses)
        ours, theirs = shared_information(fixed, moving, *poses)
        if ours >= theirs or apart < max(_DIFFERS, 4 * other.fitted.findings.spread[1]):
            return plain
    other.notes.append(BY_INFORMATION)
    return other
