"""Arithmetic on poses."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation, Slerp

from napari_resample.align._prepare.pictures import Matrix, Vector


def are_known(poses: Matrix) -> NDArray[np.bool_]:
    """Mark the frames that have a pose; the others' is NaN."""
    return ~np.isnan(poses[:, 0, 0])


def shifted(distance: Vector) -> Matrix:
    """Return the pose that moves every place by one distance."""
    pose = np.eye(len(distance) + 1)
    pose[:-1, -1] = distance
    return pose


def taken_to(place: Vector, pose: Matrix) -> Vector:
    """Return the place that a pose takes to this one."""
    if len(place) == 3:
        return np.asarray(np.linalg.solve(pose[:-1, :-1], place - pose[:-1, -1]))
    # Several times quicker than the general solver, and asked for many times a frame.
    (a, b, down), (c, d, across), _ = pose.tolist()
    y, x = place[0] - down, place[1] - across
    size = a * d - b * c
    return np.array([(d * y - b * x) / size, (a * x - c * y) / size])


def about(centre: Vector, pose: Matrix) -> Matrix:
    """Return the pose that turns and stretches as one does, but keeps a place still."""
    kept = pose.copy()
    kept[:-1, -1] = centre - pose[:-1, :-1] @ centre
    return kept


def turn(ndim: int, angle: float, scale: float = 1.0) -> Matrix:
    """Return a rotation in the plane of the last two axes."""
    pose, cos, sin = np.eye(ndim + 1), np.cos(angle), np.sin(angle)
    pose[-3:-1, -3:-1] = scale * np.array([[cos, -sin], [sin, cos]])
    return pose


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
