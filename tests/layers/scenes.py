"""Layers whose content is a known function of the world."""

import itertools

import numpy as np
from napari.layers import Image


def askew(ndim=2):
    """Give every one of a layer's transforms a value."""
    affine = np.eye(ndim + 1)
    affine[-3:-1, -3:] = [[1.1, 0.2, 5], [-0.1, 0.9, -7]]
    return {
        "scale": (1.5, 0.8, 0.5)[-ndim:],
        "translate": (1, -4, 9)[-ndim:],
        "rotate": 25,
        "shear": (0, 0, 0.3) if ndim == 3 else (0.3,),
        "affine": affine,
    }


def shape_of(layer):
    return layer.data.shape[: layer.ndim]


def in_world(layer, indices):
    return np.array([layer.data_to_world(index) for index in indices])


def corners(layer):
    return in_world(
        layer, itertools.product(*((-0.5, n - 0.5) for n in shape_of(layer)))
    )


def positions(layer):
    """Return where each pixel lies in the world, with the coordinates last."""
    origin, *ends = in_world(layer, [np.zeros(layer.ndim), *np.eye(layer.ndim)])
    return np.moveaxis(np.indices(shape_of(layer)), 0, -1) @ (ends - origin) + origin


def blob(layer, centre, width):
    return np.exp(-((positions(layer) - centre) ** 2).sum(-1) / (2 * width**2))


def blob_layer(shape, index, width, **placement):
    """Make an image of a blob that is round in the world, and say where that is."""
    layer = Image(np.zeros(shape), rgb=False, **placement)
    centre = np.array(layer.data_to_world(index))
    layer.data = blob(layer, centre, width)
    return layer, centre
