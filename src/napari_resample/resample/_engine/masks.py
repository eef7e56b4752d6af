"""Recognising binary masks, which ``kernel="auto"`` moves as labels.

A frame of zeros and ones may also be sparse photon counts, whose intensity must be
conserved instead. The two differ in that the pixels of a mask cluster.
"""

import numpy as np

from .dtypes import Array


def are_masks(
    source: Array, axes: tuple[int, ...], enlarges: bool, uniform: bool = False
) -> Array:
    """Tell for each frame, which spans `axes`, whether it is a mask.

    A mask holds 0 and one of 1, 255 and the dtype's maximum. `uniform` is the answer
    for a frame that holds only one of those.
    """
    top = source.max(axes, keepdims=True)
    if source.dtype.kind == "b":
        return np.ones(top.shape, bool)
    found = (top == 1) | (top == 255) | (top == np.iinfo(source.dtype).max)
    found |= uniform & (top == 0)
    if found.any():
        found &= ((source == 0) | (source == top)).all(axes, keepdims=True)
    if not found.any():
        return np.asarray(found)
    inside = source != 0
    share = inside.mean(axes, keepdims=True)
    clustered = _excess_neighbours(inside ^ (share > 0.5), axes) >= 1
    if len(axes) == 1:
        # A line through a mask may cross just one pixel of it. Only photons are lone
        # ones, and enlarging them as labels conserves their mean too.
        clustered |= (top != 1) | enlarges
    return np.asarray(found & np.where((share == 0) | (share == 1), uniform, clustered))


def _excess_neighbours(inside: Array, axes: tuple[int, ...]) -> Array:
    """Return how many more neighbours a set pixel has, on average, than by chance."""
    near, possible = inside.astype(np.min_scalar_type(3 ** len(axes))), 1.0
    for axis in axes:
        lines = np.moveaxis(near, axis, 0)
        near = near.copy()
        sums = np.moveaxis(near, axis, 0)
        sums[1:] += lines[:-1]
        sums[:-1] += lines[1:]
        possible *= 3 - 2 / len(lines)
    count = np.maximum(inside.sum(axes, keepdims=True), 1)
    neighbours = near.sum(axes, keepdims=True, where=inside) / count - 1
    return np.asarray(neighbours - (possible - 1) * inside.mean(axes, keepdims=True))
