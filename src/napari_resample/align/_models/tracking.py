"""Following a specimen through a series, from one key frame to the next."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from napari_resample.align._frames import Image, Vector
from napari_resample.align._models.motion import Matrix, Motion
from napari_resample.align._models.pyramid import Level, correlation
from napari_resample.align._models.search import Target

# A match with this share of the last one's evidence needs no search of other angles.
AS_USUAL = 0.7


class Member(NamedTuple):
    """A frame's pose, gain and offset, relative to the key frame of its run."""

    frame: int
    pose: Matrix
    gain: float = 1.0
    offset: float = 0.0


# Frames alike enough to share a template. The first, its key, ends the run before.
Run = list[Member]


@dataclass
class Scene:
    """Frames that are linked by matches, in one run if the specimen never changes."""

    runs: list[Run] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(len(run) - 1 for run in self.runs) + 1


class Follower:
    """Adds frames to one scene, holding only its key frame and its latest."""

    def __init__(
        self, index: int, levels: list[Level], motion: Motion, pairwise: bool
    ) -> None:
        self.scene, self._motion, self._pairwise = Scene(), motion, pairwise
        self._latest, self._evidence = levels, np.inf
        self._begin_run(index)

    def follow(self, index: int, levels: list[Level], reach: Vector) -> bool:
        """Add a frame if it can be found; tell whether it was."""
        last = self._run[-1]
        if len(self._run) > 1:
            found = (
                None
                if self._pairwise
                else self._find(self._key, levels, last.pose, reach)
            )
            if found is not None and self._still_alike(found[1]):
                self._add(index, levels, *found)
                return True
        key = self._key if len(self._run) == 1 else self._latest_as_target()
        found = self._find(key, levels, np.eye(len(last.pose)), reach)
        if found is None:
            return False
        if len(self._run) > 1:
            self._begin_run(last.frame, key)
        self._add(index, levels, *found)
        return True

    def _latest_as_target(self) -> Target:
        return Target(self._latest, self._motion, self._latest[-1].shape)

    def _begin_run(self, index: int, key: Target | None = None) -> None:
        self._key = key or self._latest_as_target()
        self._run = [Member(index, np.eye(self._motion.ndim + 1))]
        self._latest_moved = self._latest[0].image
        self.scene.runs.append(self._run)

    def _find(
        self, key: Target, levels: list[Level], guess: Matrix, reach: Vector
    ) -> tuple[Matrix, Image, float] | None:
        match = key.locate(levels, guess, reach, AS_USUAL * self._evidence)
        if not match.convincing:
            return None
        return *key.descend(levels, match.pose), match.evidence

    def _still_alike(self, moved: Image) -> bool:
        """Tell whether the key frame is nearly as good a match as the latest."""
        if np.isnan(moved).mean() > 0.5 + 0.5 * np.isnan(self._latest[0].image).mean():
            return False
        shared = moved + 0 * self._latest_moved
        old = correlation(self._key.templates[0].level.image, shared)
        recent = correlation(self._latest_moved, shared)
        return old > 0.8 * recent and 1 - old < 1.5 * (1 - recent) + 0.005

    def _add(
        self,
        index: int,
        levels: list[Level],
        pose: Matrix,
        moved: Image,
        evidence: float,
    ) -> None:
        gain, offset, _ = self._key.templates[0].exposure(moved)
        self._run.append(Member(index, pose, gain or 1.0, offset))
        self._latest, self._latest_moved, self._evidence = levels, moved, evidence


class Tracker:
    """Sorts the frames of a series, given in order, into scenes."""

    def __init__(self, motion: Motion, reach: Vector, pairwise: bool) -> None:
        self._motion, self._reach, self._pairwise = motion, reach, pairwise
        self._followers: list[Follower] = []
        self._scenes: list[Scene] = []

    def add(self, index: int, levels: list[Level]) -> None:
        """Put a frame in the first live scene that it matches, or else in a new one."""
        for follower in self._followers:
            if follower.follow(index, levels, self._reach):
                return
        # The longest scene may resume after an interruption, and the newest go on.
        established = [f for f in self._followers if len(f.scene) > 1]
        if established:
            longest = max(established, key=lambda follower: len(follower.scene))
            self._followers = [
                f for f in established if f in (longest, established[-1])
            ]
        else:
            self._followers = self._followers[-2:]
        self._followers.append(Follower(index, levels, self._motion, self._pairwise))
        self._scenes.append(self._followers[-1].scene)

    def scenes(self) -> list[Scene]:
        """Return the scenes in order, less those that interrupt a longer one."""
        kept: list[Scene] = []
        for scene in sorted(self._scenes, key=len, reverse=True):
            first, last = _span(scene)
            if first < last and all(
                last < start or stop < first for start, stop in map(_span, kept)
            ):
                kept.append(scene)
        return sorted(kept, key=_span)


def _span(scene: Scene) -> tuple[int, int]:
    return scene.runs[0][0].frame, scene.runs[-1][-1].frame
