"""Views of a random scene under known matrices, made with SciPy alone."""

import numpy as np
from scipy import ndimage


def texture(shape, blur=1.5, seed=0):
    """Return structure at two scales, of unit deviation."""
    noise = np.random.default_rng(seed).normal(size=shape)
    fine, coarse = (ndimage.gaussian_filter(noise, s) for s in (blur, 3 * blur))
    image = fine / fine.std() + coarse / coarse.std()
    return image / image.std()


def moved(shape, degrees, shift, stretch=((1, 0), (0, 1))):
    """Return a rotation about the centre of `shape`, and then a shift."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix, centre = np.eye(3), np.subtract(shape, 1) / 2
    matrix[:2, :2] = np.array([[cos, -sin], [sin, cos]]) @ stretch
    matrix[:2, 2] = centre - matrix[:2, :2] @ centre + shift
    return matrix


def view(scene, matrix, shape):
    """Return the frame that `matrix` takes onto a fixed part of `scene`."""
    corner = np.subtract(scene.shape, max(shape)) // 2
    return ndimage.affine_transform(
        scene, matrix[:-1, :-1], matrix[:-1, -1] + corner, shape, mode="mirror"
    )


def error(found, truth, shape):
    """Return the RMS distance between where two sets of matrices put the pixels."""
    points = np.indices(shape).reshape(len(shape), -1)[:, ::17]
    apart = np.subtract(found, truth) @ np.vstack([points, np.ones(points.shape[1])])
    return np.sqrt(np.square(apart).sum(axis=-2).mean())
