"""The label kernel: each point takes the ID with the most weight around it."""

import numpy as np

from ..kernels._regions import Label
from . import dtypes
from .dtypes import BLOCK, Array
from .line_loops import frozen
from .point_sampler import tap_tables
from .tap_loops import vote

_LABEL = Label()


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
    if values.itemsize > 8:
        raise TypeError(
            f"kernel='label' takes IDs of up to 64 bits, not dtype {values.dtype}"
        )
    # Only equality matters, so one version of the loop serves each size of element.
    ids = frozen(values.view(f"u{values.itemsize}"))
    winners = np.empty(positions.shape[1], np.intp)
    step = max(int(BLOCK / (4 * labels.ndim * max(stretches))), 1)
    for start in range(0, len(winners), step):
        part = slice(start, start + step)
        index, weights = tap_tables(
            _LABEL, positions[:, part], labels.shape, mode, stretches
        )
        offsets = dtypes.allocate((index.shape[2] ** labels.ndim,), np.intp)
        vote(ids, index, weights, offsets, np.empty(len(offsets)), winners[part])
    return values[winners]
