"""One frame against one template: a robust step, and what it says of the match."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.cells import Floats, Sums
from napari_resample.align._fit.spectra import filtered
from napari_resample.align._fit.template import Template
from napari_resample.align._models.model import Doubt, Forces, Model, Motion
from napari_resample.align._prepare.pictures import Image, Patch, Picture

# Turns (template, moved) into an image with the template's contrast.
Recolouring = Callable[[Image, Image], Image]

# Pixels. The model is linear, and holds no further than this.
LONGEST_STEP = 1.5
# A cell counts half when its pull, or its misfit, is this many times the usual one.
_ODD_PULL, _ODD_MISFIT = 5.0, 3.0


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
        template, others = self.template, self.template.halves[half]
        levels = None
        if template.whitening is not None:
            patch, levels = self._whitened(patch, exposure[0])
            exposure = exposure[0], 0.0
        sums = template.cells.sums(patch, *exposure, template.guides, others)
        trust = np.ones(len(sums.pixels))
        covered = sums.pixels / template.cells.sizes
        for last in (False, False, True):
            extra = _exposure(sums, trust)
            gain = exposure[0] + extra[0]
            terms = np.array([-extra[1], 1, -extra[0]])
            misfit = np.einsum("i,ijc,j->c", terms, sums.moments[:3, :3], terms).clip(0)
            pulls = np.einsum("i,idc->dc", terms, sums.probes)
            # Scaled so that the stiffness is also the variance of the pulls.
            weights = trust * np.trace(template.stiffness)
            level = (weights @ misfit) / max(weights @ sums.pixels, 1e-30)
            noise = template.noise * level + 1e-9 * gain**2 + 1e-30
            strength = max(gain, 0)
            stiffness = template.stiffness * (covered * strength**2 / noise)
            pulls *= strength / noise
            forces = Forces(stiffness * trust, pulls * trust)
            change, error = self._solver.solve(motion, forces)
            pulls -= np.einsum("dec,ec->dc", stiffness, error)
            if not last:
                trust = self._trust(
                    Forces(stiffness, pulls), misfit, covered, sums, gain
                )
        left = Forces(forces.stiffness, pulls * trust)
        doubt = self._solver.doubt(motion, left, template.cells.parts)
        score, evidence = self._likeness(sums, exposure[0], trust)
        offset = (
            exposure[1] + extra[1]
            if levels is None
            else levels[0] - extra[0] * levels[1]
        )
        return Reading(change, gain, offset, score, evidence, doubt)

    def follow(
        self,
        frame: Picture,
        motion: Motion,
        *,
        tolerance: float,
        kernel: str = "spline3",
        steps: int = 12,
        recolour: Recolouring | None = None,
    ) -> tuple[Motion, Reading]:
        """Step a frame that is no part of the template until it settles."""
        model, grid = self._model, self.template.grid
        # One picture's noise adds to its slopes, so its steps may be far too short.
        pace, exposure = Pace(blind=self.template.misfit is None), (1.0, 0.0)
        for _ in range(steps):
            _progress.advance(0.0)
            patch = model.sample(frame, grid, motion, kernel)
            if recolour is not None:
                image = recolour(self.template.picture().image, patch.on(grid.shape))
                patch = Patch(image, 0 * patch.corner)
            reading = self.read(patch, motion, exposure)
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

    def _trust(
        self, left: Forces, misfit: Floats, covered: Floats, sums: Sums, gain: float
    ) -> Floats:
        """Weigh down cells that pull their own way, or hold what the others do not."""
        shares = np.trace(left.stiffness)
        if not shares.any():
            return np.ones(len(shares))
        odd = np.square(left.pulls).sum(axis=0) / (shares + 1e-3 * shares.mean())
        trust = 1 / (1 + odd / (_ODD_PULL**2 * max(_usual(odd, shares), 1)))
        if self._patchy:
            return np.asarray(trust)
        usual = self.template.misfit
        usual = sums.moments[0, 0] if usual is None else usual * covered
        odd = misfit / (usual + 1e-3 * usual.mean() + 1e-30)
        level = _usual(odd, shares)
        # A misfit far fainter than the cell's own contrast is one of place, not content.
        weights, means, squares = sums.moments[[0, 0, 2], [0, 2, 2]]
        contrast = gain**2 * (squares - means**2 / (weights + 1e-30)).clip(0)
        odd = misfit / (
            _ODD_MISFIT**2 * level * (usual + 1e-3 * usual.mean())
            + contrast / 2
            + 1e-30
        )
        return np.asarray(trust / (1 + odd * odd))

    def _likeness(self, sums: Sums, gain: float, trust: Floats) -> tuple[float, float]:
        """Correlate the frame with the others, each part about its own mean."""
        parts = self.template.cells.parts
        rows = np.array([[1.0, 0, 0, 0], [0, 1, gain, 0], [0, 0, 0, 1]])
        by_cell = np.einsum("ai,bj,ijc->abc", rows, rows, sums.moments * trust)
        moments = np.reshape(
            [np.bincount(parts, each) for each in by_cell.reshape(9, -1)], (3, 3, -1)
        )
        means = moments[0, 1:] / np.maximum(moments[0, 0], 1e-30)
        centred = (moments[1:, 1:] - means * moments[0, 1:, None]).sum(axis=-1)
        if not min(centred[0, 0], centred[1, 1]) > 0:
            return 0.0, 0.0
        score = float(centred[0, 1] / np.sqrt(centred[0, 0] * centred[1, 1]))
        return score, score * float(np.sqrt(sums.pixels @ trust))


class Pace:
    """Reads the true curvature off the last step, as the secant method does."""

    def __init__(self, *, blind: bool = False) -> None:
        self._longest = 30.0 if blind else 4.0
        self._proposal: Floats | None = None
        self.factor, self._left = 1.0, 10.0 if blind else 0.3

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


def _exposure(sums: Sums, trust: Floats) -> tuple[float, float]:
    """Return what the frame's gain and offset lack."""
    weight, misfit, mean = sums.moments[0, :3] @ trust
    guide, with_misfit, with_mean = sums.denoised @ trust
    if not weight > 0:
        return 0.0, 0.0
    contrast = with_mean - guide * mean / weight
    gain = (with_misfit - guide * misfit / weight) / contrast if contrast > 0 else 0.0
    return float(gain), float((misfit - gain * mean) / weight)


def _usual(values: Floats, weights: Floats) -> float:
    """Return the weighted median."""
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, running[-1] / 2)]])
