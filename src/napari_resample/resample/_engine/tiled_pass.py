"""The line pass over the rows and columns of a large picture, as it is stored.

A tile goes through both axes while it is in the nearest caches. Integers are converted as
they are loaded and rounded as they are stored, and a pixel's colours stay side by side.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from napari_resample._runtime import ledger, threads
from napari_resample._runtime.jit import compiled_lean
from napari_resample._runtime.simd import (
    TILE,
    add_scaled,
    filled,
    prefetch,
    store_rounded,
    summed,
)

from . import dtypes
from .dtypes import BLOCK, Array
from .line_loops import LANES, PANEL, flat, frozen, transpose

#: The index, weights and bias of a `Table`.
Taps = tuple[Any, ...]

# Elements across a tile. Rows that are read from afar come faster in long pieces.
_NARROW, _WIDE = 256, 2048
_ROWS_AHEAD = 3
_COPYING = (
    np.arange(PANEL)[:, None].copy(),
    np.ones((PANEL, 1), "f4"),
    np.zeros(PANEL, "f4"),
)


def suits(source: Array, out: Array) -> bool:
    """Tell whether two (rows, columns, ...) arrays can be taken, and are worth it."""
    sides = (*source.shape[:2], *out.shape[:2])
    return (
        max(source.size, out.size) >= BLOCK
        and min(sides) >= PANEL
        and math.prod(source.shape[2:]) < LANES
        and dtypes.is_as_stored(source)
        and dtypes.is_as_stored(out)
    )


def tiled_pass(
    source: Array, rows: Taps, columns: Taps, out: Array, workers: int | None
) -> None:
    """Apply a float32 table to each of the first two axes."""
    colours, size = math.prod(source.shape[2:]), max(source.size, out.size)
    reads = (_Reads(rows[0], len(source)), _Reads(columns[0], source.shape[1]))
    bands, tiles, across_first, pitch = _plan(*reads, colours)
    step = -(-len(bands) // max(min(size // BLOCK, 8), size // (8 * BLOCK), 1))
    shared = (
        frozen(source), source.size // len(source), flat(out), out.size // len(out),
        colours, tuple(rows), tuple(columns), _COPYING, tiles, across_first, pitch,
    )  # fmt: skip

    def task(number: int) -> None:
        scratch = dtypes.aligned(3 * PANEL * pitch)
        part = bands[number * step : (number + 1) * step]
        ledger.enter(_tiles(*shared, part, scratch, frozen(scratch)))

    threads.run_apart(task, -(-len(bands) // step), workers)


class _Reads:
    """A table's index and the length of its line, as a key to what was planned before.

    Tables are cached and never changed, so the same one comes as the same object.
    """

    def __init__(self, index: Array, length: int) -> None:
        self.index, self.zoom = index, len(index) / length

    def __hash__(self) -> int:
        return id(self.index)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, _Reads)
            and other.index is self.index
            and other.zoom == self.zoom
        )


@lru_cache(maxsize=4)
def _plan(
    rows: _Reads, columns: _Reads, colours: int
) -> tuple[Array, Array, bool, int]:
    """Return the bands, the tiles, whether rows go last, and the pitch of a tile's rows."""
    # Rows that grow go last, which leaves fewer of them to be transposed.
    height = int((PANEL - rows.index.shape[1]) * rows.zoom) + 1
    bands = _spans(rows.index, max(height, 1))
    across_first = bool(height > PANEL and np.ptp(bands[:, 2:], axis=1).max() <= PANEL)
    bands = bands if across_first else _spans(rows.index, PANEL)
    width = min(_NARROW * max(columns.zoom, 1), _WIDE) if across_first else _WIDE
    pixels = width / colours * min(columns.zoom, 1)
    tiles = _spans(columns.index, PANEL * max(round(pixels / PANEL), 1), PANEL)
    widest = max(np.ptp(side, axis=1).max() for side in (tiles[:, :2], tiles[:, 2:]))
    pitch = (int(widest) * colours + LANES) // PANEL * PANEL + PANEL + LANES
    return bands, tiles, across_first, pitch


def _spans(index: Array, size: int, least: int = 1) -> Array:
    """Cut the outputs into runs: the start and stop of each, and of what it reads."""
    starts = np.arange(0, max(len(index) - least + 1, 1), size)
    stops = np.append(starts[1:], len(index))
    every, at = index.ravel(), starts * index.shape[1]
    low, high = np.minimum.reduceat(every, at), np.maximum.reduceat(every, at) + 1
    low = np.minimum(low, high - least).clip(0)
    return np.stack([starts, stops, low, np.maximum(high, least)], axis=1)


@compiled_lean
def _weigh(
    source: Array,
    start: int,
    pitch: int,
    taps: Taps,
    first: int,
    last: int,
    width: int,
    out: Array,
    at: int,
    out_pitch: int,
) -> ledger.Entry:
    """Make the rows `first` to `last` of a table, each at least a panel wide."""
    index, weights, bias = taps
    count, zero = weights.shape[1], filled(np.float32(0), TILE)
    tally, few, one = (zero, zero, zero), count <= 4, np.uintp(1)
    second, third = np.uintp(min(1, count - 1)), np.uintp(min(2, count - 1))
    final = np.uintp(count - 1)
    # The last vector of a row overlaps the one before it instead of leaving a tail.
    for row in range(first, last if few else first):
        j, here = np.uintp(row), at + (row - first) * out_pitch
        a, b = start + index[j, 0] * pitch, start + index[j, second] * pitch
        c, d = start + index[j, third] * pitch, start + index[j, final] * pitch
        p, q = weights[j, 0], weights[j, second]
        r, s = weights[j, third], weights[j, final]
        offset = filled(bias[j], PANEL)
        for whole in range(0, width, PANEL):
            x = min(whole, width - PANEL)
            total = add_scaled(offset, source, a + x, p)
            if count > 1:
                total = add_scaled(total, source, b + x, q)
                if count > 2:
                    total = add_scaled(total, source, c + x, r)
                    if count > 3:
                        total = add_scaled(total, source, d + x, s)
                prefetch(out, here + x + _ROWS_AHEAD * out_pitch)
            else:
                prefetch(source, a + x + _ROWS_AHEAD * pitch)
            tally = store_rounded(out, here + x, total, tally)
    # With more taps, two rows go together, and load what both weigh only once.
    for row in range(last if few else first, last, 2):
        i, j = np.uintp(row), np.uintp(min(row + 1, last - 1))
        here, lead = at + (row - first) * out_pitch, index[j, 0] - index[i, 0]
        spans = index[i, final] - index[i, 0], index[j, final] - index[j, 0]
        if not (spans[0] == spans[1] == count - 1 and 0 <= lead <= count):
            lead = count
        alone, shared = np.uintp(lead), np.uintp(count - lead)
        for whole in range(0, width, PANEL):
            x = min(whole, width - PANEL)
            upper, lower = filled(bias[i], PANEL), filled(bias[j], PANEL)
            for k in range(alone):
                a = start + index[i, k] * pitch + x
                upper = add_scaled(upper, source, a, weights[i, k])
            a = start + index[j, 0] * pitch + x
            for k in range(shared):
                upper = add_scaled(upper, source, a, weights[i, k + alone])
                lower = add_scaled(lower, source, a, weights[j, k])
                a += pitch
            for k in range(shared, final + one):
                a = start + index[j, k] * pitch + x
                lower = add_scaled(lower, source, a, weights[j, k])
            tally = store_rounded(out, here + x, upper, tally)
            if j != i:
                tally = store_rounded(out, here + out_pitch + x, lower, tally)
    return float(summed(tally[0])), float(summed(tally[1])), float(summed(tally[2]))


@compiled_lean
def _tiles(
    source: Array,
    source_pitch: int,
    out: Array,
    out_pitch: int,
    colours: int,
    rows: Taps,
    columns: Taps,
    copying: Taps,
    tiles: Array,
    across_first: bool,
    pitch: int,
    bands: Array,
    scratch: Array,
    read: Array,
) -> ledger.Entry:
    """Take each tile of some bands through both axes. `read` is `scratch`, frozen."""
    for i in range(len(scratch)):
        scratch[i] = 0  # lanes that no row fills must not hold slow denormal numbers
    gained = size = squares = 0.0
    panel, result, pixel = PANEL * pitch, 2 * PANEL * pitch, PANEL * colours
    for band in range(len(bands)):
        top, bottom = bands[band, 0], bands[band, 1]
        above, below = bands[band, 2], bands[band, 3]
        for tile in range(len(tiles)):
            left, right, low = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2]
            taken, made = (tiles[tile, 3] - low) * colours, (right - left) * colours
            # The step down the rows that is not the real one only converts.
            before, first, last, start = rows, top, bottom, low * colours
            after, begin, end, origin = copying, 0, bottom - top, 0
            if across_first:
                before, first, last = copying, 0, below - above
                after, begin, end, origin = rows, top, bottom, -above * pitch
                start += above * source_pitch
            _weigh(
                source,
                start,
                source_pitch,
                before,
                first,
                last,
                taken,
                scratch,
                0,
                pitch,
            )
            transpose(
                read, 0, pitch, scratch, panel, PANEL, PANEL, taken + -taken % TILE
            )
            start = panel - low * pixel
            _weigh(
                read, start, pixel, columns, left, right, pixel, scratch, result, pixel
            )
            transpose(
                read, result, PANEL, scratch, 0, pitch, made + -made % TILE, PANEL
            )
            at = top * out_pitch + left * colours
            entry = _weigh(
                read, origin, pitch, after, begin, end, made, out, at, out_pitch
            )
            gained, size = gained + entry[0], size + entry[1]
            squares += entry[2]
    return gained, size, squares
