"""The families of motion, and arithmetic on their poses."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation, Slerp

Matrix = NDArray[np.float64]

MODELS = {
    2: ("translation", "rigid", "similarity", "affine"),
    3: ("translation", "rigid"),
}
_MOST_STRETCH = 2.5


class Motion:
    """A family of poses, with the small changes that stay within it."""

    def __init__(self, model: str, ndim: int) -> None:
        if model not in MODELS.get(ndim, ()):
            choices = ", ".join(map(repr, MODELS.get(ndim, MODELS[2])))
            raise ValueError(
                f"model must be one of {choices} for {ndim}-D images, not {model!r}"
            )
        self.model, self.ndim = model, ndim
        self.turns = model != "translation"
        self.scales = model in ("similarity", "affine")
        unit, axes = np.eye(ndim + 1), range(ndim)
        changes = [np.outer(unit[i], unit[-1]) for i in axes]
        if model == "affine":
            changes += [np.outer(unit[i], unit[j]) for i in axes for j in axes]
        elif self.turns:
            for i, j in itertools.combinations(axes, 2):
                changes.append(np.outer(unit[j], unit[i]) - np.outer(unit[i], unit[j]))
        if model == "similarity":
            changes.append(np.diag([1.0] * ndim + [0.0]))
        self.generators = np.array(changes)

    def nearest(self, pose: Matrix) -> Matrix:
        """Return the member of the family that is closest to `pose`."""
        if self.model in ("translation", "affine"):
            return pose
        left, stretches, right = np.linalg.svd(pose[:-1, :-1])
        pose = pose.copy()
        pose[:-1, :-1] = left @ right * (stretches.mean() if self.scales else 1)
        return pose

    def plausible(self, pose: Matrix) -> bool:
        """Tell a specimen's motion from a fit that has collapsed or flipped."""
        if not self.scales:
            return True
        if not np.isfinite(pose).all() or np.linalg.det(pose) <= 0:
            return False
        stretches = np.linalg.svd(pose[:-1, :-1], compute_uv=False)
        return bool(np.abs(np.log(stretches)).max() < np.log(_MOST_STRETCH))


def turn(ndim: int, angle: float, scale: float = 1.0) -> Matrix:
    """Return a rotation in the plane of the last two axes."""
    pose, cos, sin = np.eye(ndim + 1), np.cos(angle), np.sin(angle)
    pose[-3:-1, -3:-1] = scale * np.array([[cos, -sin], [sin, cos]])
    return pose


def to_space(shape: tuple[int, ...], spacing: NDArray[Any]) -> Matrix:
    """Return the matrix from an image's indices to places about its centre."""
    matrix = np.diag([*spacing, 1.0])
    matrix[:-1, -1] = -spacing * (np.array(shape) - 1) / 2
    return matrix


def into_box(box: tuple[slice, ...]) -> Matrix:
    """Return the matrix from an image's indices to those of a part of it."""
    matrix = np.eye(len(box) + 1)
    matrix[:-1, -1] = [-side.start for side in box]
    return matrix


def bridged(poses: Matrix) -> Matrix:
    """Replace poses of NaN by a steady motion between their neighbours."""
    missing = np.isnan(poses).any(axis=(1, 2))
    known, ndim = np.flatnonzero(~missing), poses.shape[1] - 1
    filled = poses.copy()
    if len(known) < 2:
        filled[missing] = poses[known[0]] if len(known) else np.eye(ndim + 1)
    elif missing.any():
        gaps = np.clip(np.flatnonzero(missing), known[0], known[-1])
        rotations, rest = _without_rotation(poses[known])
        columns = [np.interp(gaps, known, c) for c in rest.reshape(len(known), -1).T]
        between = np.transpose(columns).reshape(-1, ndim + 1, ndim + 1)
        filled[missing] = _with_rotation(Slerp(known, rotations)(gaps), between)
    return filled


def average(poses: Matrix) -> Matrix:
    """Return the mean pose, which is a rotation if they all are."""
    rotations, rest = _without_rotation(poses)
    return np.array(_with_rotation(rotations.mean(), rest.mean(axis=0)[None])[0])


def _without_rotation(poses: Matrix) -> tuple[Rotation, Matrix]:
    ndim = poses.shape[1] - 1
    left, _, right = np.linalg.svd(poses[:, :-1, :-1])
    rotations, rest = np.tile(np.eye(3), (len(poses), 1, 1)), poses.copy()
    rotations[:, :ndim, :ndim] = left @ right
    rest[:, :-1, :-1] = (left @ right).swapaxes(1, 2) @ poses[:, :-1, :-1]
    return Rotation.from_matrix(rotations), rest


def _with_rotation(rotations: Rotation, rest: Matrix) -> Matrix:
    ndim, poses = rest.shape[1] - 1, rest.copy()
    poses[:, :-1, :-1] = rotations.as_matrix()[..., :ndim, :ndim] @ rest[:, :-1, :-1]
    return poses
