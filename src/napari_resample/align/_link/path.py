"""Rough poses, and which frames belong together."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from napari_resample.align._models.poses import are_known
from napari_resample.align._prepare.pictures import Matrix, Vector

_SHORT_RUN = 8


@dataclass
class Path:
    """The pose of each frame in its scene; NaN for one that belongs to none.

    A scene is an unbroken chain of matching frames; nothing relates two scenes.
    """

    poses: Matrix
    scenes: list[list[int]] = field(default_factory=list)
    #: Frames by which the specimen has changed, or drifted, too much for one template.
    turnovers: set[int] = field(default_factory=set)
    #: Frames that a rival shift fits as well.
    ties: set[int] = field(default_factory=set)
    #: The frames that are all one value, or all unknown.
    blank: set[int] = field(default_factory=set)
    #: The most frames that had to be pooled.
    pool: int = 1

    @classmethod
    def empty(cls, count: int, ndim: int) -> "Path":
        """Return a path on which no frame is placed."""
        return cls(np.full((count, ndim + 1, ndim + 1), np.nan))

    @property
    def placed(self) -> NDArray[np.bool_]:
        """True for the frames that have a pose."""
        return are_known(self.poses)

    @property
    def evolves(self) -> bool:
        """Whether the specimen keeps changing, or keeps drifting out of view."""
        return len(self.turnovers) > max(np.count_nonzero(self.placed) / _SHORT_RUN, 2)

    def bears_out(self, other: "Path", tolerance: Vector) -> bool:
        """Tell whether this path places as many frames as another, and most alike."""
        both = self.placed & other.placed
        if (
            not both.any()
            or self.placed.sum() < other.placed.sum() - len(both) // 20 - 1
        ):
            return False
        apart = (self.poses - other.poses)[both, :-1, -1]
        spread = np.median(np.abs(apart - np.median(apart, axis=0)), axis=0)
        return bool((spread < tolerance).all())

    def all_runs(self, *, pairwise: bool = False) -> list[list[int]]:
        """Return the runs of every scene."""
        return [
            run for scene in self.scenes for run in self.runs(scene, pairwise=pairwise)
        ]

    def runs(self, scene: list[int], *, pairwise: bool = False) -> list[list[int]]:
        """Cut a scene into runs that can share a template. Neighbours share frames."""
        # What changes this quickly is best tied to its neighbours alone.
        if pairwise or self.evolves:
            return [scene[place : place + 2] for place in range(len(scene) - 1)]
        cuts = [p for p, index in enumerate(scene) if index in self.turnovers and p > 1]
        runs, start = [], 0
        for cut in [*cuts, len(scene)]:
            runs.append(scene[start:cut])
            start = cut - min(max((cut - start) // 4, 1), 8)
        return [run for run in runs if len(run) > 1]
