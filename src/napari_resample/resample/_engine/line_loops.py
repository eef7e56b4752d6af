"""The compiled loops that work along one axis.

Each sees a flat array as (outer, length, width) and works along the middle axis, with
the last in vector lanes. Where that is too narrow, `LANES` lines are first transposed
into a panel, so that they fill the lanes instead.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import compiled, inlined
from .simd import TILE, add_scaled, filled, store, transpose_tile

Array = NDArray[Any]

LANES = 16
_WIDE = 2 * LANES


@inlined
def _transpose(
    source: Array,
    start: int,
    pitch: int,
    out: Array,
    at: int,
    out_pitch: int,
    rows: int,
    columns: int,
) -> None:
    whole_rows, whole_columns = rows - rows % TILE, columns - columns % TILE
    # The short side goes innermost, so that the long one is swept only once.
    if rows >= columns:
        for row in range(0, whole_rows, TILE):
            for column in range(0, whole_columns, TILE):
                here, there = row * pitch + column, column * out_pitch + row
                transpose_tile(source, start + here, pitch, out, at + there, out_pitch)
    else:
        for column in range(0, whole_columns, TILE):
            for row in range(0, whole_rows, TILE):
                here, there = row * pitch + column, column * out_pitch + row
                transpose_tile(source, start + here, pitch, out, at + there, out_pitch)
    for row in range(0 if whole_columns < columns else whole_rows, rows):
        for column in range(whole_columns if row < whole_rows else 0, columns):
            out[at + column * out_pitch + row] = source[start + row * pitch + column]


@compiled
def transpose(
    source: Array,
    start: int,
    pitch: int,
    out: Array,
    at: int,
    out_pitch: int,
    rows: int,
    columns: int,
    sheets: int,
    sheet_pitch: int,
) -> None:
    """Copy `sheets` blocks of rows by columns, transposing each."""
    for sheet in range(sheets):
        skip = sheet * sheet_pitch
        _transpose(
            source, start + skip, pitch, out, at + skip, out_pitch, rows, columns
        )


@compiled
def combine(
    source: Array,
    out: Array,
    outer: int,
    length: int,
    width: int,
    index: Array,
    weights: Array,
    bias: Array,
) -> None:
    """Set ``out[o, j] = bias[j] + sum(weights[j, k] * source[o, index[j, k]])``."""
    count, taps = weights.shape
    for o in range(outer):
        start = o * length * width
        for j in range(count):
            at = (o * count + j) * width
            column = 0
            while column + _WIDE <= width:
                wide = filled(bias[j], _WIDE)
                for k in range(taps):
                    here = start + index[j, k] * width + column
                    wide = add_scaled(wide, source, here, weights[j, k])
                store(out, at + column, wide)
                column += _WIDE
            while column < width and width >= LANES:
                # The last vector overlaps the one before it instead of leaving a tail.
                column = min(column, width - LANES)
                narrow = filled(bias[j], LANES)
                for k in range(taps):
                    here = start + index[j, k] * width + column
                    narrow = add_scaled(narrow, source, here, weights[j, k])
                store(out, at + column, narrow)
                column += LANES
            while column < width:
                single = filled(bias[j], 1)
                for k in range(taps):
                    here = start + index[j, k] * width + column
                    single = add_scaled(single, source, here, weights[j, k])
                store(out, at + column, single)
                column += 1


@compiled
def combine_in_panels(
    source: Array,
    out: Array,
    outer: int,
    length: int,
    width: int,
    index: Array,
    weights: Array,
    bias: Array,
    panel: Array,
    result: Array,
    frozen_panel: Array,
    frozen_result: Array,
) -> None:
    """Do as `combine` for a narrow width.

    The frozen arrays are read-only views of the two panels. Passing them spares the
    callees a second compilation.
    """
    size, out_size = length * width, len(weights) * width
    one, lanes = np.intp(1), np.intp(LANES)
    zero = one - one
    for o in range(0, outer, LANES):
        rows = min(lanes, outer - o)
        transpose(source, o * size, size, panel, zero, lanes, rows, size, one, zero)
        combine(frozen_panel, result, one, length, width * lanes, index, weights, bias)
        transpose(
            frozen_result,
            zero,
            lanes,
            out,
            o * out_size,
            out_size,
            out_size,
            rows,
            one,
            zero,
        )


@compiled
def recurse(
    data: Array,
    outer: int,
    length: int,
    pitch: int,
    first: int,
    last: int,
    poles: Array,
    index: Array,
    weights: Array,
    edge: Array,
) -> None:
    """Prefilter columns `first` to `last` in place, there and back for each pole.

    A sweep starts from a weighted sum of rows: ``index[pole, sweep]`` and
    ``weights[pole, sweep]``. That is all this loop knows about borders.
    """
    width = last - first
    for o in range(outer):
        start = o * length * pitch + first
        for p in range(len(poles)):
            pole = poles[p, 0]
            for sweep in range(2):
                for c in range(width):
                    edge[c] = 0
                for k in range(index.shape[2]):
                    weight, here = (
                        weights[p, sweep, k],
                        start + index[p, sweep, k] * pitch,
                    )
                    if weight != 0:
                        for c in range(width):
                            edge[c] += weight * data[np.uintp(here + c)]
                here = start + sweep * (length - 1) * pitch
                for c in range(width):
                    data[np.uintp(here + c)] = edge[c]
                step, gain = pitch - 2 * sweep * pitch, poles[p, 1]
                for _ in range(1, length):
                    here += step
                    column = 0
                    while column + LANES <= width:
                        at = here + column
                        lanes = add_scaled(filled(poles[p, 2], LANES), data, at, gain)
                        store(data, at, add_scaled(lanes, data, at - step, pole))
                        column += LANES
                    for at in range(here + column, here + width):
                        one = add_scaled(filled(poles[p, 2], 1), data, at, gain)
                        store(data, at, add_scaled(one, data, at - step, pole))


@compiled
def recurse_in_panels(
    data: Array,
    frozen_data: Array,
    outer: int,
    length: int,
    width: int,
    poles: Array,
    index: Array,
    weights: Array,
    edge: Array,
    panel: Array,
    frozen_panel: Array,
) -> None:
    """Do as `recurse` for a narrow width."""
    size = length * width
    one, lanes = np.intp(1), np.intp(LANES)
    zero, wide = one - one, width * lanes
    for o in range(0, outer, LANES):
        rows = min(lanes, outer - o)
        transpose(
            frozen_data, o * size, size, panel, zero, lanes, rows, size, one, zero
        )
        recurse(panel, one, length, wide, zero, wide, poles, index, weights, edge)
        transpose(
            frozen_panel, zero, lanes, data, o * size, size, size, rows, one, zero
        )


@compiled
def all_finite(values: Array) -> bool:
    """Tell whether no value is NaN or infinite."""
    zero = values.dtype.type(0)
    total = zero
    for i in range(len(values)):
        total += values[i] * zero
    return bool(total == zero)


def flat(array: Array) -> Array:
    """Return a flat view of a contiguous array, for a loop to write to."""
    assert array.flags.c_contiguous
    return array.reshape(-1)


def frozen(array: Array) -> Array:
    """Return a flat read-only view, so that a loop has one type for what it reads."""
    view = flat(array)
    view.flags.writeable = False
    return view
