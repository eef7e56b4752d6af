"""A shift by a finite kernel, which gives every sample the same weights.

So the taps of the last axis are plain offsets, and no line has to be transposed.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from napari_resample._runtime.jit import compiled_lean
from napari_resample._runtime.simd import add_scaled, filled, load_some, store

from . import borders, dtypes
from .dtypes import Array
from .line_loops import LANES, combine, flat, frozen

# Enough separate sums to hide how long each addition takes.
_WIDE = 4 * LANES


def slid(values: Array, weights: Sequence[Array]) -> Array:
    """Return a mirrored float32 image or volume, filtered by an even run of taps an axis.

    The run's first tap lies half their number, less one, before the output.
    """
    out = np.empty_like(values)
    if values.ndim == 3:
        depth, taps = len(values), len(weights[0])
        index = _extended(depth, taps)[np.add.outer(np.arange(depth), np.arange(taps))]
        table = index, np.tile(weights[0], (depth, 1)), np.zeros(depth, np.float32)
        source, values = frozen(values), np.empty_like(values)
        combine(source, flat(values), 1, depth, values[0].size, *table)
    (height, width), (down, across) = values.shape[-2:], weights[-2:]
    rows, columns = _extended(height, len(down)), _extended(width, len(across))
    line = dtypes.aligned(width + len(across) + 2 * _WIDE)
    _slide(frozen(values), rows, columns, down, across, line, flat(out))
    return out


@lru_cache(maxsize=16)
def _extended(length: int, taps: int) -> Array:
    return borders.fold(
        np.arange(length + taps - 1) + 1 - taps // 2, length, "symmetric"
    )


@compiled_lean
def _slide(
    values: Array,
    rows: Array,
    columns: Array,
    down: Array,
    across: Array,
    line: Array,
    out: Array,
) -> None:
    height, width = len(rows) - len(down) + 1, len(columns) - len(across) + 1
    lead, zero = len(across) // 2 - 1, filled(np.float32(0), LANES)
    for x in range(len(line)):
        line[x] = 0
    for row in range(len(out) // width):
        plane, y = divmod(row, height)
        for x in range(0, width - _WIDE + 1, _WIDE):
            wide = filled(np.float32(0), _WIDE)
            for k in range(len(down)):
                at = (plane * height + rows[y + k]) * width + x
                wide = add_scaled(wide, values, at, down[k])
            store(line, lead + x, wide)
        for x in range(width - width % _WIDE, width, LANES):
            narrow = zero
            for k in range(len(down)):
                at = (plane * height + rows[y + k]) * width + x
                narrow = narrow + filled(down[k], LANES) * load_some(
                    values, at, width - x, zero
                )
            store(line, lead + x, narrow)
        for k in range(len(across) - 1):
            beyond = k if k < lead else width + k
            line[beyond] = line[lead + columns[beyond]]
        for x in range(0, width, _WIDE):
            total = filled(np.float32(0), _WIDE)
            for k in range(len(across)):
                total = add_scaled(total, line, x + k, across[k])
            if x + _WIDE <= width:
                store(out, row * width + x, total)
            else:
                store(line, x, total)
                for i in range(x, width):
                    out[row * width + i] = line[i]
