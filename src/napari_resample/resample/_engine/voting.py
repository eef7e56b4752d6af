"""The label kernel: each point takes the ID with the most weight around it."""

import math

import numpy as np

from ..kernels._regions import Label
from . import dtypes
from .dtypes import BLOCK, Array
from .line_loops import frozen
from .point_sampler import compiled_tap_tables, tap_tables
from .tap_loops import vote

_LABEL = Label()


def contested(labels: Array, stretches: tuple[float, ...]) -> Array:
    """Tell which samples have another ID, or the border, within the vote's reach."""
    near = np.zeros(labels.shape, bool)
    for axis in range(labels.ndim):
        lines, marks = labels.swapaxes(0, axis), near.swapaxes(0, axis)
        marks[1:] |= lines[1:] != lines[:-1]
        marks[:1] = marks[-1:] = True
    for axis, stretch in enumerate(stretches):
        marks = near.swapaxes(0, axis)
        for _ in range(max(math.ceil(stretch / 2) + 1, 2)):
            marks[1:] |= marks[:-1]
            marks[:-1] |= marks[1:]
    return near


def voted(
    labels: Array,
    positions: Array,
    nearest: Array,
    stretches: tuple[float, ...],
    mode: str,
) -> Array:
    """Return the ID at each of (axes, points), given the `nearest` sample's."""
    ids = _winners(labels, positions, stretches, mode)
    if max(stretches) == 1:
        outvoted = np.flatnonzero(ids != nearest)
        centres = np.floor(positions[:, outvoted] + 0.5)
        specks = outvoted[
            _winners(labels, centres, stretches, mode) != nearest[outvoted]
        ]
        ids[specks] = nearest[specks]
    return ids


def _winners(
    labels: Array, positions: Array, stretches: tuple[float, ...], mode: str
) -> Array:
    values = labels.reshape(-1)
    # Only equality matters, so one version of the loop serves each size of element.
    numbers = (
        values if values.itemsize <= 8 else np.unique(values, return_inverse=True)[1]
    )
    ids = frozen(numbers.view(f"u{numbers.itemsize}"))
    winners = np.empty(positions.shape[1], np.intp)
    step = max(int(BLOCK / (4 * labels.ndim * max(stretches))), 1)
    for start in range(0, len(winners), step):
        part = slice(start, start + step)
        if max(stretches) == 1:
            index, weights = compiled_tap_tables(
                _LABEL, positions[:, part], labels.shape, mode
            )
        else:
            index, weights = tap_tables(
                _LABEL, positions[:, part], labels.shape, mode, stretches
            )
        offsets = dtypes.allocate((index.shape[2] ** labels.ndim,), np.intp)
        vote(ids, index, weights, offsets, np.empty(len(offsets)), winners[part])
    return values[winners]
