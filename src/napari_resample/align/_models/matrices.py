"""Motion that a matrix describes: a shift, and perhaps a turn, a scale and a shear."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from napari_resample.align._models.model import Doubt, Floats, Forces, Motion
from napari_resample.align._models.over_cells import by_part, combined, dots
from napari_resample.align._models.poses import taken_to
from napari_resample.align._prepare.pictures import (
    SHORTEST_AXIS,
    Grid,
    Matrix,
    Patch,
    Picture,
    Vector,
)

_MOST_STRETCH = 2.5
# A direction with less than this share of the stiffest's is left alone, as stripes are
# along themselves. It is then unknown by so many pixels.
_SLACK, _UNKNOWN = 1e-5, 10.0


class Matrices:
    """A family of poses for frames on `grid`.

    A change is a (d, d + 1) matrix: how far it moves ``(p - grid.centre, 1)``.
    """

    def __init__(self, name: str, grid: Grid) -> None:
        self.name, self.grid, ndim = name, grid, len(grid.shape)
        self.turns = name != "translation"
        self.scales = name in ("similarity", "affine")
        unit = np.eye(ndim + 1)
        axes = [axis for axis in range(ndim) if grid.shape[axis] >= SHORTEST_AXIS]
        changes = [np.outer(unit[i], unit[-1]) for i in axes]
        if name == "affine":
            changes += [np.outer(unit[i], unit[j]) for i in axes for j in axes]
        elif self.turns:
            for i, j in itertools.combinations(axes, 2):
                changes.append(np.outer(unit[j], unit[i]) - np.outer(unit[i], unit[j]))
        if name == "similarity":
            changes.append(np.diag([1.0] * ndim + [0.0]))
        self._from_centre = unit.copy()
        self._from_centre[:-1, -1] = -grid.centre
        levers = np.append(grid.spacing * grid.shape / 12**0.5, 1)
        self._scale = levers / grid.spacing[:, None]
        generators = np.reshape(changes, (-1, ndim + 1, ndim + 1))[:, :-1]
        sizes = np.linalg.norm(self.in_pixels(generators), axis=(1, 2), keepdims=True)
        self.generators = generators / sizes

    def sample(self, frame: Picture, grid: Grid, motion: Motion, degree: int) -> Patch:
        """Return the frame as it lies on a template's grid."""
        return frame.seen_on(grid, motion.pose, degree)

    def solver(self, centres: Sequence[Vector], stiffness: Floats) -> "MatrixSolver":
        """Prepare for cells with these centres along each axis."""
        return MatrixSolver(self, centres)

    def changed(self, motion: Motion, change: Floats) -> Motion:
        """Return the motion after a change, unless that collapses or flips the frame."""
        step = np.eye(len(motion.pose))
        step[:-1] += change @ self._from_centre
        pose = self.nearest(motion.pose @ step)
        if self.scales:
            stretches = np.linalg.svd(pose[:-1, :-1], compute_uv=False)
            if np.linalg.det(pose) <= 0 or not (
                1 / _MOST_STRETCH < stretches[-1] <= stretches[0] < _MOST_STRETCH
            ):
                return motion
        return Motion(pose)

    def apart(self, first: Matrix, second: Matrix) -> float:
        """Return the RMS distance in pixels between where two poses put the frame."""
        return float(
            np.linalg.norm(self.in_pixels(self.terms(first) - self.terms(second)))
        )

    def in_pixels(self, change: Floats) -> Floats:
        """Scale changes so that the norm of each is the RMS distance that it moves."""
        return np.asarray(change * self._scale)

    def terms(self, poses: Matrix) -> Floats:
        """Write poses as changes from the identity."""
        steps = poses - np.eye(poses.shape[-1])
        return np.asarray(steps[..., :-1, :] @ np.linalg.inv(self._from_centre))

    def nearest(self, pose: Matrix) -> Matrix:
        """Return the member of the family that agrees best about the grid's centre."""
        if self.name in ("translation", "affine"):
            return pose
        left, stretches, right = np.linalg.svd(pose[:-1, :-1])
        linear = left @ right * (stretches.mean() if self.scales else 1)
        member = pose.copy()
        member[:-1, -1] += (pose[:-1, :-1] - linear) @ self.grid.centre
        member[:-1, :-1] = linear
        return member


class MatrixSolver:
    """Weighted least squares over the cells."""

    def __init__(self, model: Matrices, centres: Sequence[Vector]) -> None:
        self._model = model
        about = [c - m for c, m in zip(centres, model.grid.centre, strict=True)]
        places = np.array(np.meshgrid(*about, [1.0], indexing="ij"))
        self._places = places.reshape(len(places), -1)
        self._squares = (self._places[:, None] * self._places).reshape(
            len(places) ** 2, -1
        )
        generators = model.generators
        self._flat = generators.reshape(len(generators), len(about) * len(places))
        self._pairs = np.einsum("pdi,qej->pqdeij", generators, generators).reshape(
            len(generators) ** 2, self._flat.shape[1] ** 2
        )

    def fresh(self) -> "MatrixSolver":
        """Return this solver, which has nothing to learn."""
        return self

    def solve(self, motion: Motion, forces: Forces) -> tuple[Floats, Floats]:
        """Return the best change, and the error (d, cells) that it takes away."""
        turn, variances = self._directions(forces)
        pulls = self._flat @ dots(forces.pulls, self._places).ravel()
        error = (turn @ (variances * (pulls @ turn))) @ self._flat
        error = error.reshape(len(forces.pulls), -1)
        return -error, combined(error, self._places)

    def doubt(self, motion: Motion, left: Forces, parts: NDArray[np.intp]) -> Doubt:
        """Judge a fit by the forces that it leaves; `parts` numbers each cell's part."""
        (turn, known), ndim = self._directions(left), len(left.pulls)
        variances, changes = (
            np.where(known > 0, known, _UNKNOWN**2),
            turn.T @ self._flat,
        )
        scatter = (
            known @ np.square(changes @ by_part(left.pulls, self._places, parts))
        ).sum()
        # The fit itself takes up the scatter of about as many parts as it has terms.
        stiffness = left.stiffness.reshape(ndim * ndim, -1)
        shares = by_part(stiffness, self._places[-1:], parts)[:: ndim + 1].sum(axis=0)
        telling = shares.sum() ** 2 / max(shares @ shares, 1e-300)
        free = max(1 - len(turn) / ndim / max(telling, 1), 0.3)
        centre = self._model.grid.centre
        middle = [*(taken_to(0 * centre, motion.pose) - centre), 1]
        at_middle = changes.reshape(len(turn), ndim, ndim + 1) @ middle
        return Doubt(
            (variances @ np.square(changes)).reshape(ndim, -1),
            variances @ np.square(at_middle),
            float(variances.sum()),
            float(scatter / max(len(turn), 1) / free),
        )

    def _directions(self, forces: Forces) -> tuple[Floats, Vector]:
        """Return the independent changes, and their variances; 0 for the unknown ones."""
        moments = dots(forces.stiffness, self._squares)
        normal = (self._pairs @ moments.ravel()).reshape((len(self._flat),) * 2)
        if not len(normal):
            return normal, normal.ravel()
        strengths, turn, _ = lapack.dsyev(normal)
        least = max(_SLACK * strengths[-1], _UNKNOWN**-2)
        return turn, (strengths > least) / np.maximum(strengths, least)
