"""Frames that share a template: average them, fit each to the average, and again."""

import math
from collections.abc import Sequence

import numpy as np

from napari_resample import _progress
from napari_resample.align._fit.canvas import Canvas, shared_ground
from napari_resample.align._fit.findings import Findings
from napari_resample.align._fit.steps import LONGEST_STEP, Fitter, Pace, Reading
from napari_resample.align._fit.template import Template, template_of
from napari_resample.align._link.steadying import steadied
from napari_resample.align._models.matrices import Matrices
from napari_resample.align._models.model import Floats, Model, Motion, beyond
from napari_resample.align._prepare.pictures import Grid, Image, Patch, Picture, Vector
from napari_resample.align._prepare.series import Series, spread
from napari_resample.align._result.motion import are_translations

# The frames that make the template: so many while that leaves it with little noise.
_SAMPLE, _LARGEST_SAMPLE = 40, 512
_CLEAR, _UNEVEN = 0.75, 0.3
_LEAST_GAIN = 0.05
# Frames that were warped for a template are kept for the step, if they take no more.
_KEPT_BYTES = 48 << 20
_MOST_ROUNDS, _WEAK_ROUNDS = 12, 2
EXACT, ROUGH = 3e-4, 0.1
# Pixels. Frames less sure than this lean on their neighbours from the first step on.
_WEAK = 0.2
# Pixels, RMS. Frames that are no further off blur their average by nothing that counts.
_SHARP, _MOST_HELD = 0.12, 0.2
# So many frames tell whether a large template needs another round.
_SPOT_CHECKED, _SURE = 24, 0.04
# A stranger has this share of the usual score, where that is so many deviations.
_STRANGE, _PLAIN, _WANDERED = 0.35, 15.0, 0.6
# What is kept of each frame's last reading.
_SCORE, _EVIDENCE, _OVERALL, _EXCESS, _STEP, _COLUMNS = range(6)


class Group:
    """Frames of one unchanging scene, and their motions, which improve in place."""

    def __init__(
        self,
        series: Series,
        frames: Sequence[int],
        motions: Sequence[Motion],
        model: Model,
        *,
        patchy: bool = False,
        evolving: bool = False,
        grid: Grid | None = None,
    ) -> None:
        self.series, self.frames, self.model = series, list(frames), model
        self.motions, self._patchy, self._grid = list(motions), patchy, grid
        self._evolving = evolving
        self.exposures = np.tile([1.0, 0.0], (len(frames), 1))
        #: In pixels, the changes that the last step called for.
        self.proposals: Floats = np.zeros(0)
        self._places = range(len(frames))
        wanted = min(max(len(frames) // 3, _SAMPLE), 3 * _SAMPLE)
        self.members = spread(self._places, _LARGEST_SAMPLE if patchy else wanted)
        #: Frames that are too unlike the rest to be averaged with them.
        self.strangers: set[int] = set()
        self._kept: dict[int, tuple[Motion, Patch]] = {}
        self._tried, self._averaged = self.members, list(motions)
        self._restless: list[int] | None = None
        self._degree, self._pace = 5 if patchy else 3, Pace()
        self._readings = np.full((len(frames), _COLUMNS), np.nan)
        self._variance = np.zeros((len(frames), len(series.grid.shape)))
        self._tolerance, self._bias = EXACT, 0.0
        self._doubts: Floats | None = None
        self._terms: Floats | None = None

    def template(self) -> Template:
        """Average the frames as they now lie."""
        if (grid := self._grid) is None:
            grids = [self.series.grid_of(self.frames[i]) for i in self.members]
            grid = shared_ground(grids, [self.motions[i].pose for i in self.members])
        canvas, self._averaged = Canvas(grid, len(self.members)), list(self.motions)

        def exposed(place: int) -> Patch:
            patch = self._patch(place, grid)
            if np.isnan(self._readings[place, _SCORE]):
                # Unequal levels would draw an edge wherever a frame ends.
                self.exposures[place, 1] = _level(patch.image)
            return patch

        self._kept.clear()
        room = _KEPT_BYTES // (4 * math.prod(grid.shape)) >= len(self.members)
        patches = self.series.map(exposed, self.members)
        for place, patch in zip(self.members, patches, strict=True):
            gain, offset = self.exposures[place]
            canvas.add(patch, max(gain, _LEAST_GAIN), offset)
            if room and self._is_costly(self.motions[place]):
                self._kept[place] = self.motions[place], patch
        return template_of(canvas, self._evolving or self._patchy)

    def mean(self) -> Picture:
        """Return the mean of the frames, each weighted by its light."""
        self.step(self.template(), move=False)
        return self.template().picture()

    def step(self, template: Template, *, move: bool = True, few: bool = False) -> bool:
        """Fit the template's frames, or a `few`, once; tell whether they have settled."""
        fitter = Fitter(template, self.model, self._patchy)
        members = self._tried = (
            spread(self.members, _SPOT_CHECKED) if few else self.members
        )
        first = bool(np.isnan(self._readings[members, _SCORE]).all())
        halves = self._halves()

        def read(place: int) -> Reading:
            patch, exposure = self._patch(place, template.grid), self.exposures[place]
            return fitter.read(
                patch, self.motions[place], tuple(exposure), halves[place]
            )

        readings = list(self.series.map(read, members))
        changes = np.array([reading.change for reading in readings])
        for place, reading in zip(members, readings, strict=True):
            self._note(place, reading, self._freedom)
        if first and not self.strangers and self._drop_strangers():
            return self.step(self.template(), move=move)
        gains = self.exposures[members, 0]
        self.exposures[:, 0] /= max(float(gains.mean()), 0.3)
        self.proposals = self.model.in_pixels(changes - changes.mean(axis=0))
        self._restless = None
        pace = Pace() if few else self._pace
        # A template made with gains that were far off is not one to move to.
        if not move or (first and not self._patchy and np.ptp(gains) > _UNEVEN):
            return False
        self._doubts = None
        if self._is_weak() and len(members) == len(self.frames):
            smooth, doubts = self._steadied(changes)
            if not np.allclose(smooth, changes):
                changes, self._doubts = smooth, doubts
        if (
            isinstance(self.model, Matrices)
            or changes.any(axis=tuple(range(1, changes.ndim))).all()
        ):
            changes -= changes.mean(axis=0)
        scaled = self.model.in_pixels(changes).reshape(len(members), -1)
        lengths = np.linalg.norm(scaled, axis=1)
        limits = np.minimum(1, LONGEST_STEP / (lengths + 1e-30))
        stretch = pace.stretch(scaled * limits[:, None])
        stretch = min(stretch, 1) if self._doubts is not None else stretch
        for place, change, length in zip(members, changes, lengths, strict=True):
            factor = min(stretch, LONGEST_STEP / (length + 1e-30))
            self.motions[place] = self.model.changed(
                self.motions[place], change * factor
            )
        self._readings[members, _STEP] = lengths
        settled = [
            pace.settled(length, variance * max(excess, 1), self._tolerance)
            for variance, excess, length in self._readings[members, _OVERALL:]
        ]
        self._restless = [
            p for p, done in zip(members, settled, strict=True) if not done
        ]
        return not self._restless

    def settle(self, tolerance: float = EXACT) -> Findings:
        """Step until the frames are within about `tolerance` pixels of their rest."""
        self._tolerance = tolerance
        share = len(self.members) / len(self.frames) * 0.5 + 0.45
        for turn in range(_MOST_ROUNDS):
            with _progress.stage(
                share * (1 - 0.6**turn), share * (1 - 0.6 ** (turn + 1))
            ):
                template = None  # Or two would be held while the next is built.
                with _progress.stage(0, 0.5):
                    template = self.template()
                with _progress.stage(0.5, 1):
                    few = not turn and len(self.members) > 2 * _SPOT_CHECKED
                    settled = self.step(template, few=few and not self._patchy)
                before = self._degree, len(self.members)
                with _progress.stage(1, 1):
                    self._adapt(template)
            # A path that is steadied again and again comes to believe its own noise.
            settled = settled or (self._doubts is not None and turn >= _WEAK_ROUNDS)
            if before == (self._degree, len(self.members)):
                if settled and turn:
                    self._restless = []
                    break
                if self._has_settled(template):
                    break
        else:
            self._restless = []
        assert template is not None
        rest = {*self._places} - {*self._tried} | {*(self._restless or ())}
        with _progress.stage(share, 1):
            self._fit_the_rest(template, sorted(rest))
        return self._findings()

    def as_they_lie(self) -> Findings:
        """Judge the frames, and move none."""
        self.members = list(self._places)
        template, self._readings[:] = self.template(), 0  # Then none is a stranger.
        self.step(template, move=False)
        return self._findings()

    def _has_settled(self, template: Template) -> bool:
        """Tell whether the last steps were too small to change the average."""
        variances, excess, lengths = self._readings[self._tried, _OVERALL:].T
        variances = variances * np.maximum(excess, 1)
        sharp = max(_SHARP, 2 * self._tolerance, np.sqrt(np.median(variances)))
        held = template.own_pull + 1 / len(self.members)
        allowed = self._tolerance + 0.3 * np.sqrt(variances)
        return not (self._is_weak() or self._restless is None) and bool(
            np.sqrt(np.mean(lengths**2)) < sharp
            and held < _MOST_HELD
            and (lengths * held / 3 < allowed).all()
        )

    def misfit(self, place: int, template: Template) -> Image:
        """Return what a template does not explain of a frame; NaN off the frame."""
        gain, offset = self.exposures[place].astype(np.float32)
        seen = self._patch(place, template.grid).on(template.grid.shape)
        return np.asarray(seen - max(gain, _LEAST_GAIN) * template.mean - offset)

    @property
    def _freedom(self) -> float:
        return len(self.members) / (len(self.members) - 1)

    def _halves(self) -> dict[int, int]:
        """Return the half of the template that each of its frames has no part in."""
        return {place: 1 - number % 2 for number, place in enumerate(self.members)}

    @staticmethod
    def _is_costly(motion: Motion) -> bool:
        return motion.field is not None or not are_translations(motion.pose)

    def _patch(self, place: int, grid: Grid) -> Patch:
        motion, patch = self._kept.pop(place, (None, None))
        if patch is not None and motion is self.motions[place]:
            return patch
        frame = self.series[self.frames[place]]
        return self.model.sample(frame, grid, self.motions[place], self._degree)

    def _note(self, place: int, reading: Reading, freedom: float) -> None:
        doubt = reading.doubt
        self.exposures[place] = np.clip(reading.gain, 0, 10), reading.offset
        length = np.linalg.norm(self.model.in_pixels(reading.change))
        self._readings[place] = (
            reading.score,
            reading.evidence,
            doubt.overall * freedom,
            doubt.excess,
            length,
        )
        self._variance[place] = doubt.centre * freedom
        if self._terms is None:
            self._terms = np.zeros((len(self.frames), *doubt.terms.shape))
        self._terms[place] = doubt.terms * freedom

    def _drop_strangers(self) -> bool:
        """Keep the few frames that are unlike the rest out of the template."""
        members = np.array(self._tried)
        scores, evidence = self._readings[members][:, [_SCORE, _EVIDENCE]].T
        strange = scores < _STRANGE * np.median(scores)
        if self._patchy or np.median(evidence) < _PLAIN:
            return False
        if not 0 < strange.sum() <= min(len(members) / 3, len(members) - 3):
            return False
        self.strangers = set(members[strange].tolist())
        self.members = [place for place in self.members if place not in self.strangers]
        self._readings[:], self.exposures[:, 0] = np.nan, 1
        return True

    def _is_weak(self) -> bool:
        variances = self._readings[self._tried, _OVERALL]
        return isinstance(self.model, Matrices) and bool(
            self._patchy or np.quantile(variances, 0.9) > _WEAK**2
        )

    def _adapt(self, template: Template) -> None:
        """Take more frames, or an exacter kernel, if the template shows a need."""
        least = float(np.sqrt(np.median(self._readings[self._tried, _OVERALL])))
        shifts = not any(map(self._is_costly, self.motions[:2]))
        # A cubic spline's error is several times a quintic's.
        if (
            template.sharpness * (1 if shifts else 3)
            > 0.15 * least + self._tolerance - EXACT
        ):
            self._degree = 5
        self._bias = 0 if shifts else 0.7 * template.sharpness
        wanted = len(self.members)
        if self._is_weak():
            wanted = _LARGEST_SAMPLE
        elif template.clarity < _CLEAR:
            wanted = 3 * _SAMPLE
        alike = [place for place in self._places if place not in self.strangers]
        members = spread(alike, wanted)
        if len(members) > len(self.members):
            self.members, self._pace = members, Pace()

    def _fit_the_rest(self, template: Template, rest: list[int]) -> None:
        fitter, weak = Fitter(template, self.model, self._patchy), self._is_weak()

        sure = bool(np.median(self._readings[self._tried, _OVERALL]) < _SURE**2)
        halves = self._halves()

        def fitted(place: int) -> tuple[Motion, Reading]:
            frame, motion = self.series[self.frames[place]], self.motions[place]
            if not (weak or place in self.strangers) and np.isnan(
                self._readings[place, _SCORE]
            ):
                motion = fitter.glance(frame, motion, sparingly=sure)
            return fitter.follow(
                frame,
                motion,
                tolerance=self._tolerance,
                degree=self._degree,
                half=halves.get(place, 0),
                steps=1 if weak else _MOST_ROUNDS,
            )

        for place, (motion, reading) in zip(
            rest, self.series.map(fitted, rest), strict=True
        ):
            self._note(place, reading, self._freedom if place in halves else 1)
            self._readings[place, _STEP] *= not weak
            step = (motion.pose - self.motions[place].pose) @ [*template.grid.centre, 1]
            vague = reading.doubt.overall > _WANDERED**2
            if place in self.strangers and (vague or np.abs(step).max() > _WANDERED):
                # The template says less of this frame than its neighbours did.
                self._variance[place], self._readings[place, _STEP] = (
                    _WANDERED**2 / 4,
                    0,
                )
            elif place in halves and template.own_pull < _MOST_HELD:
                held = template.own_pull + 1 / len(halves)
                motion = beyond(self._averaged[place], motion, held / (1 - held))
                self.motions[place] = self.model.changed(motion, 0 * reading.change)
            else:
                self.motions[place] = motion

    def moves_beyond_noise(self) -> bool:
        """Tell whether the path is more than the jitter of measuring a still specimen."""
        places = np.array([motion.pose[:-1, -1] for motion in self.motions])
        extent = (places / self.series.grid.spacing).var(axis=0).sum()
        return bool(extent > 4 * np.nanmedian(self._readings[:, _OVERALL]))

    def excess(self) -> Vector:
        """Return each frame's scatter over its noise: the group's, unless plainly more."""
        own = self._readings[:, _EXCESS]
        usual = max(float(np.nanmedian(own)), 0.7)
        return np.where(own > 2.5 * usual, own, usual)

    def _steadied(self, changes: Floats) -> tuple[Floats, Floats]:
        """Return the changes that the path as a whole bears out, and their variances."""
        assert isinstance(self.model, Matrices)
        assert self._terms is not None
        poses = np.array([motion.pose for motion in self.motions])
        now, linear = self.model.terms(poses), poses[:, :-1, :-1]
        doubts = self._terms * self.excess()[:, None, None]
        if self._patchy:
            # A frame that lights few spots is now and then pulled far by their neighbours.
            changes = np.clip(changes, -2 * np.sqrt(doubts), 2 * np.sqrt(doubts))
        wanted = now + linear @ changes
        for row, column in zip(*np.nonzero(doubts.any(axis=0)), strict=True):
            at = np.s_[:, row, column]
            wanted[at], doubts[at] = steadied(wanted[at], doubts[at], now[at])
        return np.linalg.solve(linear, wanted - now), doubts

    def _findings(self) -> Findings:
        scores, evidence, overall, _, last_step = self._readings.T
        excess, gained = self.excess(), np.ones(len(self.frames))
        if isinstance(self.model, Matrices) and self._terms is not None:
            if (doubts := self._doubts) is None:
                changes, doubts = self._steadied(np.zeros_like(self._terms))
                self.motions = list(map(self.model.changed, self.motions, changes))
            before, after = (
                np.square(self.model.in_pixels(np.sqrt(each))).sum(axis=(1, 2))
                for each in (self._terms * excess[:, None, None], doubts)
            )
            gained = after / np.maximum(before, 1e-300)
        return Findings(
            scores,
            evidence,
            self.exposures[:, 0],
            self._variance * (excess * gained)[:, None] + self._bias**2,
            np.sqrt(overall * gained),
            np.sqrt(overall * excess * gained),
            last_step,
            *np.zeros((2, len(scores))),
        )


def _level(image: Image) -> float:
    sample = image.ravel()[:: image.size // 20_000 * 2 + 1]
    known = sample[~np.isnan(sample)]
    return float(known.mean()) if known.size else 0.0
