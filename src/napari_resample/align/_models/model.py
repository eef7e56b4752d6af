"""What the fit asks of a kind of motion."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from napari_resample.align._prepare.pictures import Grid, Matrix, Patch, Picture, Vector

Floats = NDArray[np.float64]


class Motion(NamedTuple):
    """The template's place ``p`` is the frame's ``pose @ (p + field(p))``."""

    pose: Matrix
    field: Floats | None = None


def beyond(start: Motion, end: Motion, share: float) -> Motion:
    """Go on from one motion past another by a share of the way between them."""
    pose = end.pose + share * (end.pose - start.pose)
    if end.field is None:
        return Motion(pose)
    before = 0 if start.field is None else start.field
    return Motion(pose, end.field + share * (end.field - before))


class Forces(NamedTuple):
    """What each cell of a template says about a frame.

    If the frame lies off by ``e`` there, `pulls` (d, cells) is ``stiffness @ e`` plus
    noise whose covariance is `stiffness` (d, d, cells).
    """

    stiffness: Floats
    pulls: Floats


class Doubt(NamedTuple):
    """The variances that noise gives a fit, and how far its parts bear them out.

    `terms` is for each term of a change, `centre` for the frame's middle, and `overall`
    the mean over the frame. `excess` is the scatter between independent parts of the
    frame as a multiple of what noise explains.
    """

    terms: Floats
    centre: Vector
    overall: float
    excess: float


class Solver(Protocol):
    """Turns the forces on one template's cells into changes of motion."""

    def fresh(self) -> "Solver":
        """Return a solver for one frame, which may learn from each of its solutions."""

    def solve(self, motion: Motion, forces: Forces) -> tuple[Floats, Floats]:
        """Return the best change, and the error (d, cells) that it takes away."""

    def doubt(self, motion: Motion, left: Forces, parts: NDArray[np.intp]) -> Doubt:
        """Judge a fit by the forces that it leaves; `parts` numbers each cell's part."""


class Model(Protocol):
    """A kind of motion. A change of motion is an array, and changes add."""

    def sample(self, frame: Picture, grid: Grid, motion: Motion, degree: int) -> Patch:
        """Return the frame as it lies on a template's grid."""

    def solver(self, centres: Sequence[Vector], stiffness: Floats) -> Solver:
        """Prepare for cells with these centres along each axis."""

    def changed(self, motion: Motion, change: Floats) -> Motion:
        """Return the motion after a change."""

    def in_pixels(self, change: Floats) -> Floats:
        """Scale changes so that the norm of each is the RMS distance that it moves."""
