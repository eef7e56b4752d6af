"""Finding a pose from nothing, and judging whether to believe one."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_resample import _progress
from napari_resample.align._frames import SHORTEST_AXIS, Image, Vector
from napari_resample.align._models.fitting import Template
from napari_resample.align._models.motion import Matrix, Motion, turn
from napari_resample.align._models.pyramid import Level, correlation

# In deviations of chance. Searching and fitting bring unrelated images to about 5.5.
_CONVINCING = 7.0
_LEAST_OVERLAP = 0.35
_CANDIDATES = 4
_OTHER_SCALES = (0.9, 1.11, 0.8, 1.25)


class Match(NamedTuple):
    """A pose, and how well the fine structure of the two images agrees under it."""

    pose: Matrix
    evidence: float
    agreement: float

    @property
    def convincing(self) -> bool:
        """Whether chance is ruled out. A plain shape must agree almost exactly."""
        return self.evidence > (
            _CONVINCING if self.agreement < 0.9 else _CONVINCING / 2
        )


class Target:
    """A pyramid in which other pyramids, reduced alike, are located."""

    def __init__(
        self, levels: list[Level], motion: Motion, shape: tuple[int, ...]
    ) -> None:
        """Prepare for frames whose coarsest level has `shape`."""
        self._motion, self._top = motion, levels[-1]
        self.templates = [Template(level, motion, 1) for level in levels]
        self._canvas = Level(np.empty(shape, np.float32), self._top.spacing)
        sizes, lags, overlaps = [], [], []
        for ours, theirs in zip(self._top.shape, shape, strict=True):
            short = min(ours, theirs)
            least = (
                math.ceil(_LEAST_OVERLAP * short) if short >= SHORTEST_AXIS else short
            )
            sizes.append(fft.next_fast_len(ours + theirs - least, real=True))
            lag = np.arange(least - theirs, ours - least + 1)
            lags.append(lag)
            overlaps.append(np.minimum(lag + theirs, ours) - np.maximum(lag, 0))
        self._sizes, self._lags = sizes, np.ix_(*lags)
        self._weights = (math.prod(np.ix_(*overlaps)) ** np.float32(-0.5)).astype("f4")
        self._shifts = [
            (lag + (theirs - ours) / 2) * step
            for lag, ours, theirs, step in zip(
                lags, self._top.shape, shape, self._top.spacing, strict=True
            )
        ]
        self._spectrum = fft.rfftn(_detail(self._top.image), sizes)

    def locate(
        self, frame: list[Level], guess: Matrix, reach: Vector, enough: float = math.inf
    ) -> Match:
        """Find `frame` within `reach` of the centre, first at the angle of `guess`.

        Other angles are tried unless the match is plainly right or its evidence is
        `enough`.
        """

        def settled(match: Match) -> bool:
            return match.convincing and (
                match.evidence > enough or match.agreement > 0.8
            )

        best = self._tried(frame, self._slide(frame[-1], guess, reach)[1])
        if not settled(best):
            best = _better(best, self._tried(frame, guess))
        if self._motion.turns and not settled(best):
            best = _better(best, self._sweep(frame, reach, (1.0,)))
        if self._motion.scales and not best.convincing:
            best = _better(best, self._sweep(frame, reach, _OTHER_SCALES))
        return best

    def descend(self, frame: list[Level], pose: Matrix) -> tuple[Matrix, Image]:
        """Refine a located pose level by level; return the frame as it then lies."""
        pairs = list(zip(self.templates, frame, strict=True))
        for template, level in reversed(pairs[:-1] or pairs):
            pose, moved = template.fit(level, pose, 0.06)
        return pose, moved

    def _sweep(
        self, frame: list[Level], reach: Vector, scales: tuple[float, ...]
    ) -> Match:
        # Half a step moves the rim of the smaller image by about a pixel.
        count = max(min(max(self._top.shape[-2:]), max(self._canvas.shape[-2:])), 24)
        angles = np.linspace(0, 2 * np.pi, count // 4 * 4, endpoint=False)
        peaks = []
        for scale in scales:
            found = [
                self._slide(frame[-1], turn(self._motion.ndim, angle, scale), reach)
                for angle in angles
            ]
            heights = np.array([height for height, _ in found])
            tops = heights >= np.maximum(np.roll(heights, 1), np.roll(heights, -1))
            peaks += [found[index] for index in np.flatnonzero(tops)]
        peaks.sort(key=lambda peak: -peak[0])
        likely = [pose for h, pose in peaks[:_CANDIDATES] if h >= 0.7 * peaks[0][0]]
        matches = [self._tried(frame, pose) for pose in likely]
        return max(matches, key=lambda match: match.evidence)

    def _slide(
        self, frame: Level, guess: Matrix, reach: Vector
    ) -> tuple[float, Matrix]:
        """Return the height and pose of the best whole-pixel shift at one angle."""
        _progress.advance(0.0)
        pose = guess.copy()
        pose[:-1, -1] = 0
        detail = _detail(frame.seen_from(self._canvas, pose))
        product = self._spectrum * fft.rfftn(detail, self._sizes).conj()
        surface = fft.irfftn(product, self._sizes)[self._lags] * self._weights
        for axis, shifts in enumerate(self._shifts):
            barred = np.abs(shifts) > reach[axis] + self._top.spacing[axis]
            surface.swapaxes(0, axis)[barred] = 0
        peak = np.unravel_index(surface.argmax(), surface.shape)
        if not surface[peak] > 0:
            return 0.0, guess
        shift = [shifts[i] for shifts, i in zip(self._shifts, peak, strict=True)]
        pose[:-1, -1] = -pose[:-1, :-1] @ shift
        return float(surface[peak]), pose

    def _tried(self, frame: list[Level], pose: Matrix) -> Match:
        """Fit and judge at the coarsest level, and the next if that leaves doubt."""
        best = Match(pose, 0.0, 0.0)
        for template, level in list(zip(self.templates, frame, strict=True))[:-3:-1]:
            pose, moved = template.fit(level, pose, 0.1, steps=12)
            best = _better(
                best, Match(pose, *_evidence(template.level.image, moved)), 1
            )
            if best.convincing:
                break
        return best


def _better(held: Match, rival: Match, margin: float = 1.1) -> Match:
    """Keep the earlier, more ordinary match of a symmetric specimen."""
    ahead = rival.evidence > margin * held.evidence
    return rival if (rival.convincing, ahead) > (held.convincing, False) else held


def _detail(image: Image) -> Image:
    """Remove shading and tame the brightest spots; unknown pixels become zero."""
    known = ~np.isnan(image)
    values = np.where(known, image, np.float32(0))
    cover = ndimage.uniform_filter(known.astype(np.float32), 7)
    values -= ndimage.uniform_filter(values, 7) / np.maximum(cover, 1e-3)
    values *= known
    spread = math.sqrt(np.square(values).sum() / max(np.count_nonzero(known), 1))
    return np.tanh(values / (2 * spread)) if spread > 0 else values


def _evidence(fixed: Image, moved: Image) -> tuple[float, float]:
    """Return the correlation of detail in deviations of chance, and as it is."""
    both = ~np.isnan(fixed + moved)
    count = np.count_nonzero(both)
    if count < 0.1 * min(np.count_nonzero(~np.isnan(i)) for i in (fixed, moved)) + 16:
        return 0.0, 0.0
    (box,) = ndimage.find_objects(both.view(np.uint8))
    pair = [_detail(np.where(both, i, np.float32(np.nan))[box]) for i in (fixed, moved)]
    sizes = [fft.next_fast_len(n, real=True) for n in pair[0].shape]
    first, second = (fft.rfftn(image, sizes) for image in pair)
    # The correlation at all other shifts shows what chance does with these textures.
    surface = fft.irfftn(first * second.conj(), sizes)
    chance = float(surface.std()) * math.sqrt(surface.size / count)
    if not chance > 0:
        return 0.0, 0.0
    return float(surface.flat[0]) / chance, correlation(*pair)
