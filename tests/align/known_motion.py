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


def bend(shape, most, seed=0):
    """Return what moves points (d, ...) by smooth waves of up to `most` pixels."""
    rng, ndim = np.random.default_rng(seed), len(shape)
    waves = rng.normal(size=(4, ndim))
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    waves *= 2 * np.pi / (rng.uniform(0.9, 1.6, (4, 1)) * max(shape))
    phases, heights = rng.uniform(0, 7, (4, 1)), rng.normal(size=(ndim, 4))

    def moves(points):
        flat = points.reshape(ndim, -1)
        return (heights @ np.sin(waves @ flat + phases)).reshape(points.shape)

    scale = most / np.linalg.norm(moves(np.indices(shape)), axis=0).max()
    return lambda points: points + scale * moves(points)


def bent_view(scene, shown, shape):
    """Return the frame whose pixel ``p`` shows the middle of `scene` at ``shown(p)``."""
    corner = np.subtract(scene.shape, shape) // 2
    places = (shown(np.indices(shape, float)).T + corner).T
    return ndimage.map_coordinates(scene, places, mode="mirror")


def misses(alignment, shown, shape, frame=0):
    """Return how far some inner points of a frame land from where they belong."""
    points = np.random.default_rng(1).uniform(0.2, 0.8, (200, len(shape))) * shape
    found = alignment.apply_points(
        np.insert(points, 0, frame, axis=1), axes="T" + "ZYX"[-len(shape) :]
    )
    return np.linalg.norm(found[:, 1:] - shown(points.T).T, axis=1)


def least_area(alignment, frame=0):
    """Return the smallest Jacobian of a frame's motion, which is negative at a fold."""
    sources = np.indices(alignment.reference_shape) - alignment.displacement(frame)
    slopes = np.array([np.gradient(each) for each in sources])
    return np.linalg.det(np.moveaxis(slopes, (0, 1), (-2, -1))).min()
