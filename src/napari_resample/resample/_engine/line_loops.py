"""The compiled loops that work along one axis.

Each sees a flat array as (outer, length, width) and works along the middle axis, with
the last in vector lanes. Where that is too narrow, several lines are first transposed
into a panel, so that they fill the lanes instead.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample._runtime.jit import compiled_lean
from napari_resample._runtime.simd import (
    TILE,
    add_scaled,
    filled,
    store,
    transpose_tile,
)

Array = NDArray[Any]

LANES = 16
PANEL = 2 * LANES
_BAND = 16


@compiled_lean
def transpose(
    source: Array,
    start: int,
    pitch: int,
    out: Array,
    at: int,
    out_pitch: int,
    rows: int,
    columns: int,
) -> None:
    """Copy a block of rows by columns, transposed."""
    whole_rows, whole_columns = rows - rows % TILE, columns - columns % TILE
    # Rows a multiple of 4 kB apart compete for one cache set, which holds one tile's
    # worth. So the tiles of a band go along the rows that are written.
    for band in range(0, whole_rows, _BAND):
        for column in range(0, whole_columns, TILE):
            for row in range(band, min(band + _BAND, whole_rows), TILE):
                here, there = row * pitch + column, column * out_pitch + row
                transpose_tile(source, start + here, pitch, out, at + there, out_pitch)
    for row in range(0 if whole_columns < columns else whole_rows, rows):
        for column in range(whole_columns if row < whole_rows else 0, columns):
            out[at + column * out_pitch + row] = source[start + row * pitch + column]


@compiled_lean
def transpose_sheets(
    source: Array,
    start: int,
    pitch: int,
    out: Array,
    at: int,
    out_pitch: int,
    rows: int,
    columns: int,
    sheets: int,
) -> None:
    """Transpose several blocks that follow each other without a gap."""
    for sheet in range(sheets):
        skip = sheet * rows * columns
        transpose(source, start + skip, pitch, out, at + skip, out_pitch, rows, columns)


@compiled_lean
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
            while column + PANEL <= width:
                wide = filled(bias[j], PANEL)
                for k in range(taps):
                    here = start + index[j, k] * width + column
                    wide = add_scaled(wide, source, here, weights[j, k])
                store(out, at + column, wide)
                column += PANEL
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


@compiled_lean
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
    size, count = length * width, len(weights)
    chunk = len(result) // (width * PANEL)
    for o in range(0, outer, PANEL):
        rows = min(PANEL, outer - o)
        transpose(source, o * size, size, panel, 0, PANEL, rows, size)
        for j in range(0, count, chunk):
            end = min(j + chunk, count)
            combine(
                frozen_panel,
                result,
                1,
                length,
                width * PANEL,
                index[j:end],
                weights[j:end],
                bias[j:end],
            )
            at = (o * count + j) * width
            transpose(
                frozen_result, 0, PANEL, out, at, count * width, (end - j) * width, rows
            )


@compiled_lean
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


@compiled_lean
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
    size, wide = length * width, width * LANES
    for o in range(0, outer, LANES):
        rows = min(LANES, outer - o)
        transpose(frozen_data, o * size, size, panel, 0, LANES, rows, size)
        recurse(panel, 1, length, wide, 0, wide, poles, index, weights, edge)
        transpose(frozen_panel, 0, LANES, data, o * size, size, size, rows)


@compiled_lean
def all_within(values: Array, limit: float) -> bool:
    """Tell whether every value is less than `limit` in size, and so is not NaN."""
    beyond = np.int32(0)
    for i in range(len(values)):
        beyond |= np.int32(not abs(values[i]) < limit)
    return bool(beyond == 0)


def flat(array: Array) -> Array:
    """Return a flat view of a contiguous array, for a loop to write to."""
    assert array.flags.c_contiguous
    return array.ravel()


def frozen(array: Array) -> Array:
    """Return a flat read-only view, so that a loop has one type for what it reads."""
    assert array.flags.c_contiguous
    view = array.ravel()
    view.setflags(write=False)
    return view
