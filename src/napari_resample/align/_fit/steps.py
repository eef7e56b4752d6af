"""One frame against one template: a robust step, and what it says of the match."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.balance import Balance
from napari_resample.align._fit.cells import Floats
from napari_resample.align._fit.spectra import filtered
from napari_resample.align._fit.template import Template
from napari_resample.align._models.matrices import Matrices
from napari_resample.align._models.model import Doubt, Model, Motion
from napari_resample.align._prepare.pictures import Image, Patch, Picture

# Turns (template, moved) into an image with the template's contrast.
Recolouring = Callable[[Image, Image], Image]

# Pixels. The model is linear, and holds no further than this.
LONGEST_STEP = 1.5
# The pixels that a sparing glance takes in.
_GLANCED = 60_000


class Reading(NamedTuple):
    """A frame is about ``gain * template + offset`` once it has made `change`.

    `score` is its correlation with frames other than itself, and `evidence` the same in
    deviations of chance.
    """

    change: Floats
    gain: float
    offset: float
    score: float
    evidence: float
    doubt: Doubt


class Fitter:
    """Fits frames to a template. With `patchy`, frames may each light another part."""

    def __init__(self, template: Template, model: Model, patchy: bool = False) -> None:
        self.template, self._model, self._patchy = template, model, patchy
        self._solver = model.solver(template.cells.centres, template.stiffness)

    def read(
        self,
        patch: Patch,
        motion: Motion,
        exposure: tuple[float, float] = (1.0, 0.0),
        half: int = 0,
    ) -> Reading:
        """Measure a patch, which must have no part in the `half` that judges it."""
        sums, exposure, levels = self._summed(patch, exposure, half)
        balance, solver = (
            Balance(self.template, sums, exposure[0]),
            self._solver.fresh(),
        )
        for last in (False, False, True):
            change, error = solver.solve(motion, balance.forces())
            balance.take_away(error)
            if not last:
                balance.distrust(self._patchy)
        doubt = solver.doubt(motion, balance.left(), self.template.cells.parts)
        gain, offset = balance.lacking
        offset = (
            exposure[1] + offset if levels is None else levels[0] - gain * levels[1]
        )
        return Reading(change, exposure[0] + gain, offset, *balance.likeness(), doubt)

    def glance(self, frame: Picture, motion: Motion, *, sparingly: bool) -> Motion:
        """Take a quick first step that trusts every cell.

        A shift steps from the nearest whole pixel, so that nothing is resampled. Where
        noise is slight, a part of the frame is enough, and is taken `sparingly`.
        """
        grid, start, model = self.template.grid, motion, self._model
        if isinstance(model, Matrices) and not model.turns:
            patch, pose = frame.nearest_on(grid, motion.pose)
            start = Motion(pose)
        else:
            patch = model.sample(frame, grid, motion, 3)
        every = min(max(math.prod(grid.shape) // _GLANCED, 1), 4) if sparingly else 1
        balance = Balance(self.template, self._summed(patch, (1, 0), 0, every)[0], 1)
        change, _ = self._solver.fresh().solve(start, balance.forces())
        short = np.linalg.norm(model.in_pixels(change)) < LONGEST_STEP
        return model.changed(start, change) if short else motion

    def follow(
        self,
        frame: Picture,
        motion: Motion,
        *,
        tolerance: float,
        degree: int = 3,
        steps: int = 12,
        half: int = 0,
        recolour: Recolouring | None = None,
    ) -> tuple[Motion, Reading]:
        """Step a frame that is little or no part of the template until it settles."""
        model, grid = self._model, self.template.grid
        # One picture's noise adds to its slopes, so its steps may be far too short.
        blind, exposure = self.template.misfit is None, (1.0, 0.0)
        # A step falls short by about the share of the slopes that is noise.
        pace = Pace(
            blind=blind, left=min(max(2 - 2 * self.template.clarity, 0.07), 0.3)
        )
        fixed = None if recolour is None else self.template.picture().image
        for _ in range(steps):
            _progress.advance(0.0)
            patch = model.sample(frame, grid, motion, degree)
            if recolour is not None and fixed is not None:
                image = recolour(fixed, patch.on(grid.shape))
                patch = Patch(image, 0 * patch.corner)
            reading = self.read(patch, motion, exposure, half)
            exposure = reading.gain, reading.offset
            scaled = model.in_pixels(reading.change)
            stretch, length = pace.stretch(scaled), float(np.linalg.norm(scaled))
            stretch = min(stretch, LONGEST_STEP / max(length, 1e-30))
            motion = model.changed(motion, reading.change * stretch)
            if pace.settled(length, reading.doubt.overall, tolerance):
                break
        doubt, factor = reading.doubt, max(pace.factor, 1) ** 2
        doubt = doubt._replace(
            centre=doubt.centre * factor, overall=doubt.overall * factor
        )
        return motion, reading._replace(
            doubt=doubt, change=reading.change * min(stretch, 1)
        )

    def _summed(
        self, patch: Patch, exposure: tuple[float, float], half: int, every: int = 1
    ) -> tuple[Floats, tuple[float, float], tuple[float, float] | None]:
        template, levels = self.template, None
        if template.whitening is not None:
            patch, levels = self._whitened(patch, exposure[0])
            exposure = exposure[0], 0.0
        guides, others = template.guides, template.halves[half]
        return (
            template.cells.sums(patch, *exposure, guides, others, every),
            exposure,
            levels,
        )

    def _whitened(self, patch: Patch, gain: float) -> tuple[Patch, tuple[float, float]]:
        """Return the patch with even noise, and the means of its misfit and the template.

        The misfit is filtered, not the patch, whose edges would ring.
        """
        template = self.template
        assert template.whitening is not None
        misfit = patch.on(template.grid.shape) - np.float32(gain) * template.mean
        known = ~np.isnan(misfit)
        if not known.any():
            return patch, (0.0, 0.0)
        levels = float(misfit.mean(where=known)), float(template.mean.mean(where=known))
        misfit = np.where(known, misfit - np.float32(levels[0]), np.float32(0))
        even = (
            filtered(misfit, template.whitening) + np.float32(gain) * template.guides[1]
        )
        even[~known] = np.nan
        return Patch(even, 0 * patch.corner), levels


class Pace:
    """Reads the true curvature off the last step, as the secant method does."""

    def __init__(self, *, blind: bool = False, left: float = 0.3) -> None:
        self._longest = 30.0 if blind else 4.0
        self._proposal: Floats | None = None
        self.factor, self._left = 1.0, 10.0 if blind else left

    def stretch(self, proposal: Floats) -> float:
        """Return what to multiply a proposed step by."""
        if (earlier := self._proposal) is not None and earlier.any():
            size = float(np.square(earlier).sum())
            done = 1 - float((earlier * proposal).sum()) / size
            self._left = min(float(np.sqrt(np.square(proposal).sum() / size)), 1)
            if done > 1.5:  # It has overshot, and must not swing again.
                self._longest = max(0.7 * self.factor, 0.25)
            self.factor = min(max(self.factor / max(done, 0.4), 0.5), self._longest)
        self._proposal = proposal
        return self.factor

    def settled(self, length: float, variance: float, tolerance: float) -> bool:
        """Tell whether what a step of this length leaves is lost in the noise."""
        left = length * self.factor * max(self._left, 0.05)
        return bool(left < tolerance + min(0.2 * variance**0.5, 0.03))
