"""Finding a pose from nothing, choosing among rivals, and knowing when not to."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.steps import Fitter
from napari_resample.align._fit.template import template_of_one
from napari_resample.align._models.matrices import Matrices
from napari_resample.align._models.model import Floats, Motion
from napari_resample.align._models.poses import about, shifted, taken_to
from napari_resample.align._prepare.pictures import Matrix, Picture, Vector
from napari_resample.align._result.motion import are_translations
from napari_resample.align._search.correlator import (
    Peaks,
    peaks_far,
    peaks_near,
)
from napari_resample.align._search.details import Detail, Details, Spectrum
from napari_resample.align._search.surface import Bounds
from napari_resample.align._search.sweeping import likely_poses

# The log odds by which a peak must beat its best rival.
_DECIDED = 3.0
# A match with this share of the usual evidence needs no search of other angles.
_AS_USUAL = 0.7
# Trying every angle gives chance many more tries.
_CONVINCING_TURNED = 7.0
_SWEEPS = 30.0
_PLAIN = 6.0
_OTHER_SCALES = (0.9, 1.11, 0.8, 1.25)


class Expectation(NamedTuple):
    """Where a frame should be, and how far it may go.

    `step` is the usual distance from the expected pose. The pose's shift must be within
    `reach` of `home`. `usual` is the evidence that frames have had so far.
    """

    pose: Matrix
    step: float
    home: Vector
    reach: Vector
    usual: float = math.inf
    patchy: bool = False


class Match(NamedTuple):
    """A pose, its evidence in deviations of chance, and whether a rival is as likely.

    If it is `rivalled`, only the size of the step has decided. `spectrum` is the
    frame's detail as it then lies on the target.
    """

    pose: Matrix
    evidence: float
    score: float
    convincing: bool
    tied: bool = False
    rivalled: bool = False
    spectrum: Spectrum | None = None


def step_cost(distances: Floats, step: float) -> Floats:
    """Return the negative log odds of steps: mostly near `step`, and now and then jumps."""
    squares = np.square(distances / step)
    return np.asarray(
        np.minimum(3.5 * np.log1p(squares / 2.5), 7 + 0.5 * np.log1p(squares))
    )


class Patience:
    """Sweeps are slow, so they stop in a series in which they find nothing."""

    def __init__(self) -> None:
        self._left = _SWEEPS

    def allows(self) -> bool:
        """Tell whether to sweep. A refusal brings the next sweep a little nearer."""
        allowed = self._left >= 1
        self._left += -1 if allowed else 0.02
        return allowed

    def reward(self) -> None:
        """Note that a sweep has found a frame."""
        self._left = _SWEEPS


class Target:
    """A detail in which frames are located."""

    def __init__(
        self,
        details: Details,
        detail: Detail,
        model: str,
        patience: Patience | None = None,
    ) -> None:
        self.details, self.detail, self._patience = (
            details,
            detail,
            patience or Patience(),
        )
        self._name = model

    def locate(
        self,
        frame: Detail,
        expected: Expectation,
        *,
        odd: bool = False,
        wide: bool = True,
    ) -> Match:
        """Find a frame at the expected angle, and with `wide` at any other too."""
        if self._name == "translation":
            return self._slide(frame, np.eye(len(expected.pose)), expected, odd, wide)
        picture = self.details.picture(frame)

        def slide(pose: Matrix, wide: bool) -> Match:
            if are_translations(pose):
                return self._slide(frame, np.eye(len(pose)), expected, odd, wide)
            if (turned := self.details.turned(picture, pose)) is None:
                return Match(pose, 0.0, 0.0, False)
            return self._slide(
                turned, about(frame.grid.centre, pose), expected, False, wide
            )

        def polished(pose: Matrix) -> Match:
            return slide(self._fitted(picture, pose), wide)

        def settled(match: Match) -> bool:
            enough = match.evidence > _AS_USUAL * expected.usual or match.score > 0.7
            return match.convincing and enough

        best = slide(expected.pose, wide)
        if best.convincing:
            # Each term that is fitted to noise adds about one to the squared evidence.
            margin = 3 * len(self._model.generators)
            best = _better(best, polished(best.pose), 1, margin)
        for scales in [(1.0,), _OTHER_SCALES][: wide * (1 + self._model.scales)]:
            if settled(best) or not self._patience.allows():
                break
            before = best
            for pose in likely_poses(self._picture, picture, self._name, scales):
                rival = polished(pose)
                if (
                    rival.evidence > _CONVINCING_TURNED + self._model.scales
                    or rival.score > 0.7
                ):
                    # A symmetric specimen keeps the earlier, more ordinary match.
                    best = _better(best, rival, 1.15, 0)
            if best is not before and (best.evidence > 10 or best.score > 0.5):
                self._patience.reward()
        return best

    @cached_property
    def _model(self) -> Matrices:
        return Matrices(self._name, self.detail.grid)

    @cached_property
    def _picture(self) -> Picture:
        return self.details.picture(self.detail)

    @cached_property
    def _fitter(self) -> Fitter:
        return Fitter(template_of_one(self._picture), self._model)

    def _fitted(self, picture: Picture, pose: Matrix) -> Matrix:
        motion, _ = self._fitter.follow(picture, Motion(pose), tolerance=0.05, steps=8)
        return motion.pose

    def _slide(
        self,
        frame: Detail,
        turned: Matrix,
        expected: Expectation,
        odd: bool,
        wide: bool,
    ) -> Match:
        """Find the shift that remains for a frame that has been seen through `turned`."""
        _progress.advance(0.0)
        grid, middle = self.detail.grid, frame.grid.centre
        unshifted = taken_to(middle, turned)
        home, guess = (
            unshifted - expected.home,
            unshifted - taken_to(middle, expected.pose),
        )
        bounds = Bounds(
            guess, home - expected.reach, home + expected.reach, expected.patchy
        )
        if frame.grid.shape == grid.shape:
            peaks = peaks_near(self.details, self.detail, frame, bounds, odd=odd)
        else:
            peaks = Peaks.none(len(guess))
        shift, tied, rivalled = _chosen(peaks, guess, expected.step)
        lags = (frame.grid.origin - grid.origin - shift) / grid.spacing
        # So long a shift wraps much of a frame around.
        if wide and not (peaks.convincing and (np.abs(lags) * 4 <= grid.shape).all()):
            picture = self.details.picture(frame)
            far = peaks_far(self._picture, picture, bounds, wary=not peaks.convincing)
            if far.convincing:
                peaks = far
                shift, tied, rivalled = _chosen(far, guess, expected.step)
        # Beside frames that match plainly, a bare match is more likely chance.
        enough = min(expected.usual / 4, _PLAIN) if math.isfinite(expected.usual) else 0
        return Match(
            turned @ shifted(shift),
            float(peaks.heights[0]),
            peaks.score,
            peaks.convincing and bool(peaks.heights[0] > enough),
            tied,
            rivalled,
            self.details.on(grid, frame, shift),
        )


def _chosen(peaks: Peaks, expected: Vector, step: float) -> tuple[Vector, bool, bool]:
    """Weigh what does not repeat against the size of the step.

    Also tell whether that is a tie, and whether it would be one but for the step.
    """
    if len(peaks.heights) == 1:
        return peaks.shifts[0], False, False
    top = peaks.heights.max()
    # Besides noise, the edges of the frame change the heights by a few per cent.
    alone = -((top - peaks.heights) ** 2) / (2 * (1 + (0.03 * top) ** 2))
    odds = alone - step_cost(np.linalg.norm(peaks.shifts - expected, axis=1), step)
    best = int(odds.argmax())
    tied, rivalled = (
        each[best] - np.delete(each, best).max() < _DECIDED for each in (odds, alone)
    )
    return peaks.shifts[best], bool(tied), bool(rivalled)


def _better(held: Match, rival: Match, factor: float, margin: float) -> Match:
    ahead = rival.evidence**2 > (factor * held.evidence) ** 2 + margin
    ahead = ahead or (
        rival.score > 0.5
        and 1 - rival.score < 0.8 * (1 - held.score) - 0.1 * (factor > 1)
    )
    return rival if (rival.convincing, ahead) > (held.convincing, False) else held
