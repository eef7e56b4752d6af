"""Scenes with a formula, so that the true value is known at any position."""

import numpy as np


def wave_packets(shape, top=0.45, width=None, count=24, seed=0):
    """Return a function of positions: waves up to `top` cycles/px under one Gaussian.

    It has died away at the edges of `shape`, so no border mode has an advantage.
    """
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((count, len(shape)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    frequencies = directions * np.linspace(top / count, top, count)[:, None]
    phases = rng.uniform(0, 2 * np.pi, count)
    centre, width = (np.array(shape) - 1) / 2, width or min(shape) / 13

    def scene(positions):
        offsets = np.moveaxis(np.asarray(positions, float), 0, -1) - centre
        waves = np.cos(2 * np.pi * offsets @ frequencies.T + phases).sum(axis=-1)
        return waves * np.exp(-0.5 * (offsets**2).sum(axis=-1) / width**2)

    return scene


def rotation(shape, degrees, plane=(0, 1)):
    """Return the forward matrix of a counter-clockwise turn about the centre."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix, centre = np.eye(len(shape) + 1), (np.array(shape) - 1) / 2
    matrix[np.ix_(plane, plane)] = [[cos, -sin], [sin, cos]]
    matrix[:-1, -1] = centre - matrix[:-1, :-1] @ centre
    return matrix


def sources(matrix, shape):
    """Return where each pixel of `shape` comes from under a forward matrix."""
    points = np.concatenate([np.indices(shape), np.ones((1, *shape))])
    moved = np.tensordot(np.linalg.inv(matrix), points, 1)
    return moved[:-1] / moved[-1]
