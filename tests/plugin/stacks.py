"""Movies whose frames are cut from one picture, so that their drift is known."""

import numpy as np
from skimage.data import gravel

SIDE = 64
DRIFT = np.array([(0, 0), (1, -2), (2, -3), (3, -4), (4, -5), (6, -5)])


def movie(drift=DRIFT, corner=(40, 40)):
    """Return frames in which the specimen has moved by `drift`."""
    starts = np.subtract(corner, drift)
    return np.stack([gravel()[y : y + SIDE, x : x + SIDE] for y, x in starts]).astype(
        "u2"
    )


def inner(data):
    return np.asarray(data, float)[..., 10:-10, 10:-10]


def assert_still(data, like=None):
    expected = np.broadcast_to(data[0] if like is None else like, data.shape)
    np.testing.assert_allclose(inner(data), inner(expected), atol=3)
