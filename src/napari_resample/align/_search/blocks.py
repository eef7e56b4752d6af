"""Bends too large to climb to: each block of a picture is looked for in the other.

Blocks are compared by the direction of their edges, whatever the contrast. One block
alone is often wrong, so each is drawn ever harder toward its neighbours' choice.
"""

import itertools

import numpy as np
from scipy import ndimage

from napari_resample import _progress
from napari_resample.align._models.model import Floats
from napari_resample.align._prepare.pictures import Image, Picture, Whole
from napari_resample.align._prepare.smoothing import local_mean

# The price of lying a pixel from one's neighbours, in deviations of the likeness.
_COUPLINGS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)


def directions(picture: Picture, bins: Whole) -> Image:
    """Return images whose products add up to the likeness of two pictures' edges.

    They are averaged over `bins`, and 0 where the picture is flat or unknown.
    """
    image, ndim = local_mean(picture.image, 3), picture.image.ndim
    slopes = np.nan_to_num(
        [
            np.gradient(image, axis=a) if n > 1 else 0 * image
            for a, n in enumerate(image.shape)
        ]
    )
    power = np.square(slopes).sum(axis=0)
    scale = 1 / (power + np.float32(0.5 * power.mean() + 1e-30))
    terms = [
        slopes[i] * slopes[j] * (2**0.5 if i != j else 1) - (i == j) * power / ndim
        for i, j in itertools.combinations_with_replacement(range(ndim), 2)
    ]
    return np.array(
        [Picture(t * scale, picture.grid).binned(bins).image for t in terms]
    )


def block_moves(ours: Image, theirs: Image, side: Whole, reach: Whole) -> Floats:
    """Return how many pixels off each block of `ours` lies in `theirs`, (d, *blocks)."""
    counts = ours.shape[1:] // side
    ours = ours[:, *map(slice, counts * side)]
    theirs = np.pad(theirs, [(0, 0), *zip(reach, reach, strict=True)])
    ways = np.indices((2 * reach + 1).tolist()).reshape(len(side), -1).T
    blocks = np.ravel([counts, side], "F")
    likeness = np.empty((len(ways), *counts), np.float32)
    for out, way in zip(likeness, ways, strict=True):
        _progress.advance(0.0)
        there = theirs[:, *map(slice, way, way + counts * side)]
        sums = np.einsum("k...,k...->...", ours, there).reshape(blocks)
        # An axis at a time is several times quicker than all at once.
        for axis in range(len(side)):
            sums = sums.sum(axis + 1)
        out[...] = sums
    around = (1, *(3,) * len(side))
    likeness = ndimage.uniform_filter(likeness, around, mode="nearest")
    likeness /= likeness.std(axis=0).mean() + 1e-30
    return _agreed(likeness, (ways - reach).astype(np.float32))


def _agreed(likeness: Image, ways: Image) -> Floats:
    around = (1, *(3,) * ways.shape[1])
    lengths = np.square(ways).sum(axis=1).reshape(-1, *(1,) * ways.shape[1])
    moves = np.zeros((ways.shape[1], *likeness.shape[1:]), np.float32)
    for coupling in (_COUPLINGS[0], *_COUPLINGS):
        apart = lengths - 2 * np.tensordot(ways, moves, 1)
        moves = np.moveaxis(ways[np.argmax(likeness - coupling * apart, axis=0)], -1, 0)
        moves = ndimage.median_filter(moves, around, mode="nearest")
        moves = ndimage.uniform_filter(moves, around, mode="nearest")
    return moves.astype(np.float64)
