"""The matrices of a whole series: tracked coarsely, then fitted to templates."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample.align._frames import Frames, Image, Vector, has_contrast
from napari_resample.align._models.fitting import Template, best_smoothing
from napari_resample.align._models.motion import (
    Matrix,
    Motion,
    average,
    bridged,
    into_box,
    to_space,
)
from napari_resample.align._models.pyramid import (
    Level,
    box_around,
    correlation,
    pyramid,
    reductions,
)
from napari_resample.align._models.search import Target
from napari_resample.align._models.tracking import AS_USUAL, Member, Run, Tracker

_TOLERANCE = 0.01
_MOST_ROUNDS = 3
_INSPECTED = 6
# A template made of frames that were off by more pixels than this is made again.
_BLURRING = 0.4


def estimate_matrices(
    frames: Frames,
    model: str,
    *,
    reference: int | str | Image,
    limit: Vector,
    spacing: Sequence[float] | Vector | None,
) -> tuple[Matrix, Vector, NDArray[np.bool_]]:
    """Return each frame's matrix onto the reference, its score and its flag.

    `reference` is an index, ``"previous"``, ``"mean"`` or an image. `limit` is the
    largest shift of a frame's centre along each axis, in pixels.
    """
    series = _Series(frames, model, spacing)
    reach = limit * series.spacing
    if isinstance(reference, np.ndarray):
        series.match_image(reference, reach)
    else:
        index = 0 if isinstance(reference, str) else reference
        # Two frames may be at opposite limits.
        series.match_each_other(2 * reach, pairwise=reference == "previous")
        known = ~np.isnan(series.poses[:, 0, 0])
        if not known.any() and (len(frames) == 1 or has_contrast(frames[index])):
            series.poses[index], series.scores[index] = series.unit, 1
        origin = bridged(series.poses)[index]
        if reference == "mean" and known.any():
            origin = average(series.poses[known])
        series.poses = series.poses @ np.linalg.inv(origin)

    flagged = np.isnan(series.poses[:, 0, 0])
    forward = np.full_like(series.poses, np.nan)
    forward[~flagged] = np.linalg.solve(
        series.poses[~flagged] @ series.to_box, series.to_box[None]
    )
    flagged |= (np.abs(forward[:, :-1, -1]) > reach + series.spacing / 2).any(axis=1)
    forward[flagged] = np.nan
    forward = bridged(forward)
    forward[:, :-1, -1] = np.clip(forward[:, :-1, -1], -reach, reach)
    flagged[series.breaks] = True
    space = to_space(frames.shape, series.spacing)
    matrices = np.linalg.inv(space) @ forward @ space
    matrices[:, -1] = series.unit[-1]
    # Rounding must not make a frame that stays where it is need interpolating.
    matrices[np.abs(matrices - series.unit).max(axis=(1, 2)) < 1e-9] = series.unit
    if not isinstance(reference, np.ndarray) and reference != "mean":
        matrices[index] = series.unit
    return matrices, np.clip(series.scores, 0, 1), flagged


class _Series:
    """The poses and scores found so far; a pose is NaN until its frame is matched."""

    def __init__(
        self, frames: Frames, model: str, spacing: Sequence[float] | Vector | None
    ) -> None:
        ndim = len(frames.shape)
        self._frames, self._motion = frames, Motion(model, ndim)
        sizes = np.ones(ndim) if spacing is None else np.array(spacing, np.float64)
        self.spacing, self.unit = sizes / sizes.min(), np.eye(ndim + 1)
        known = np.zeros(frames.shape, bool)
        for index in np.unique(np.linspace(0, len(frames) - 1, _INSPECTED).astype(int)):
            if not known.all():
                known |= ~np.isnan(frames[index])
        self._box = box_around(known)
        self._shape = known[self._box].shape
        self._steps = reductions(self._shape, self.spacing)
        # Poses are about the centre of the box; results are about that of the frame.
        self.to_box = (
            to_space(self._shape, self.spacing)
            @ into_box(self._box)
            @ np.linalg.inv(to_space(frames.shape, self.spacing))
        )
        self.poses = np.full((len(frames), ndim + 1, ndim + 1), np.nan)
        self.scores = np.zeros(len(frames))
        self.breaks: list[int] = []

    def match_image(self, image: Image, reach: Vector) -> None:
        """Fit every frame to one given image."""
        image = np.ascontiguousarray(image[self._box])
        levels = pyramid(Level(image, self.spacing), self._steps)
        target = Target(levels, self._motion, levels[-1].shape)
        guess, evidence, template = self.unit, np.inf, None
        every = range(len(self._frames))
        with _progress.stage(0, 1, "Matching the reference"):
            for index, frame in enumerate(self._frames.map(self._pyramid, every)):
                if frame is None:
                    continue
                with _progress.stage(0, 0):
                    match = target.locate(frame, guess, reach, AS_USUAL * evidence)
                    if not match.convincing:
                        continue
                    pose, moved = target.descend(frame, match.pose)
                    template = template or Template(
                        levels[0], self._motion, best_smoothing(levels[0], moved)
                    )
                    guess, moved = template.fit(frame[0], pose, _TOLERANCE)
                self.poses[index], evidence = guess, match.evidence
                self.scores[index] = correlation(image, moved)
            _progress.advance(1.0)

    def match_each_other(self, reach: Vector, pairwise: bool) -> None:
        """Find poses relative to the first frame that matches another."""
        tracker = Tracker(self._motion, reach, pairwise)
        finest = min(max(len(self._steps) - 1, 1), len(self._steps), 2)
        every = range(len(self._frames))
        with _progress.stage(0, 0.4, "Following the specimen"):
            for index, levels in enumerate(self._frames.map(self._pyramid, every)):
                if levels is not None:
                    with _progress.stage(0, 0):
                        tracker.add(index, levels[finest:])
        scenes = tracker.scenes()
        # Nothing relates two scenes, so each begins where the one before ended.
        self.breaks = [scene.runs[0][0].frame for scene in scenes[1:]]
        runs = [run for scene in scenes for run in scene.runs]
        total, done, key = sum(map(len, runs)), 0, self.unit
        with _progress.stage(0.4, 1, "Refining the motion"):
            for run in runs:
                with _progress.stage(done / total, (done + len(run)) / total):
                    refined = self._refined(run)
                to_key = np.linalg.inv(refined[0].pose) @ key
                for member in refined:
                    self.poses[member.frame] = key = member.pose @ to_key
                done += len(run)
            _progress.advance(1.0)

    def _level(self, index: int) -> Level:
        return Level(np.ascontiguousarray(self._frames[index][self._box]), self.spacing)

    def _pyramid(self, index: int) -> list[Level] | None:
        level = self._level(index)
        return pyramid(level, self._steps) if has_contrast(level.image) else None

    def _refined(self, run: Run) -> Run:
        if len(run) == 2:
            return self._refined_pair(*run)
        radius = np.append(self.spacing * self._shape / 12**0.5, 1)
        for done in range(_MOST_ROUNDS):
            with _progress.stage(1 - 0.3**done, 1 - 0.3 ** (done + 1)):
                before, run = run, self._fitted_to_the_others(run)
            moves = np.array(
                [a.pose - b.pose for a, b in zip(run, before, strict=True)]
            )
            if np.square(moves * radius).sum() / len(run) < _BLURRING**2:
                break
        return run

    def _refined_pair(self, key: Member, other: Member) -> Run:
        fixed, frame = self._level(key.frame), self._level(other.frame)
        moved = frame.seen_from(fixed, other.pose)
        template = Template(fixed, self._motion, best_smoothing(fixed, moved))
        pose, moved = template.fit(frame, other.pose, _TOLERANCE, moved=moved)
        self.scores[[key.frame, other.frame]] = correlation(fixed.image, moved)
        return [key, other._replace(pose=pose)]

    def _fitted_to_the_others(self, run: Run) -> Run:
        """Fit each frame to the mean of the rest, in which its own noise has no part."""
        total = np.zeros(self._shape, np.float32)
        weight, grid = np.zeros_like(total), Level(total, self.spacing)

        def share(place: int) -> tuple[Level, Image, Image, Image]:
            member = run[place]
            frame = self._level(member.frame)
            moved = frame.seen_from(grid, member.pose)
            known = ~np.isnan(moved)
            # A bleached frame counts for as much as the light that it holds.
            light = np.where(known, moved - member.offset, np.float32(0))
            return frame, moved, light, known * np.float32(member.gain)

        def others(light: Image, gain: Image) -> Level:
            rest = weight - gain
            rest[rest <= 1e-4 * weight] = np.nan
            return Level((total - light) / rest, self.spacing)

        def fitted(place: int) -> Member:
            member, (frame, moved, light, gain) = run[place], share(place)
            template = Template(others(light, gain), self._motion, smoothing)
            pose, moved = template.fit(frame, member.pose, _TOLERANCE, moved=moved)
            self.scores[member.frame] = correlation(template.level.image, moved)
            # The others move too; going all the way would overshoot their mean.
            pose = pose + (member.pose - pose) * member.gain / gains
            return member._replace(pose=self._motion.nearest(pose))

        gains = sum(member.gain for member in run)
        with _progress.stage(0, 0.25):
            for _, moved, light, gain in self._frames.map(share, range(len(run))):  # noqa: B007
                total += light
                weight += gain
        smoothing = best_smoothing(others(light, gain), moved)
        with _progress.stage(0.25, 1):
            return list(self._frames.map(fitted, range(len(run))))
