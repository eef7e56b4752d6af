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
    step = -(-len(bands) // max(size // (2 * BLOCK), min(size // BLOCK, 2), 1))
    pixels_in, pixels_out = frozen(source), flat(out)

    def task(number: int) -> None:
        scratch = dtypes.aligned(3 * PANEL * pitch)
        scratch[:] = 0  # lanes that no row fills must not hold slow denormal numbers
        entry = _tiles(
            pixels_in, source[0].size, pixels_out, out[0].size, colours, tuple(rows),
            tuple(columns), _COPYING, bands[number * step :][:step], tiles,
            across_first, scratch, frozen(scratch), pitch,
        )  # fmt: skip
        ledger.enter(entry)

    threads.run_apart(task, -(-len(bands) // step), workers)


class _Reads:
    """A table's index and the length of its line, as a key to what was planned before."""

    def __init__(self, index: Array, length: int) -> None:
        self.index, self.zoom = index, len(index) / length
        self._key = index.tobytes(), index.shape, length

    def __hash__(self) -> int:
        return hash(self._key[1:])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Reads) and self._key == other._key


@lru_cache(maxsize=8)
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
    zero = filled(np.float32(0), TILE)
    tally = zero, zero, zero
    for row in range(first, last):
        j, here = np.uintp(row), at + (row - first) * out_pitch
        offset = filled(bias[j], PANEL)
        # The last vector overlaps the one before it instead of leaving a tail.
        if weights.shape[1] == 4:
            a, b = start + index[j, 0] * pitch, start + index[j, 1] * pitch
            c, d = start + index[j, 2] * pitch, start + index[j, 3] * pitch
            p, q, r, s = weights[j, 0], weights[j, 1], weights[j, 2], weights[j, 3]
            for whole in range(0, width, PANEL):
                x = min(whole, width - PANEL)
                total = add_scaled(
                    add_scaled(offset, source, a + x, p), source, b + x, q
                )
                total = add_scaled(
                    add_scaled(total, source, c + x, r), source, d + x, s
                )
                tally = store_rounded(out, here + x, total, tally)
                prefetch(out, here + x + width)
        else:
            for whole in range(0, width, PANEL):
                x, total = min(whole, width - PANEL), offset
                for k in range(weights.shape[1]):
                    a = start + index[j, k] * pitch + x
                    total = add_scaled(total, source, a, weights[j, k])
                tally = store_rounded(out, here + x, total, tally)
                prefetch(source, a + width)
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
    bands: Array,
    tiles: Array,
    across_first: bool,
    scratch: Array,
    read: Array,
    pitch: int,
) -> ledger.Entry:
    """Take each tile of some bands through both axes. `read` is `scratch`, frozen."""
    gained = size = squares = 0.0
    lanes = np.intp(PANEL)
    zero, panel, result, pixel = (
        lanes - lanes,
        lanes * pitch,
        2 * lanes * pitch,
        lanes * colours,
    )
    for band in range(len(bands)):
        top, bottom, above, below = (
            bands[band, 0],
            bands[band, 1],
            bands[band, 2],
            bands[band, 3],
        )
        for tile in range(len(tiles)):
            left, right, low = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2]
            taken, made = (tiles[tile, 3] - low) * colours, (right - left) * colours
            # The step down the rows that is not the real one only converts.
            before, first, last, start = rows, top, bottom, low * colours
            after, begin, end, origin = copying, zero, bottom - top, zero
            if across_first:
                before, first, last = copying, zero, below - above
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
                zero,
                pitch,
            )
            transpose(
                read, zero, pitch, scratch, panel, lanes, lanes, taken + -taken % TILE
            )
            _weigh(
                read,
                panel - low * pixel,
                pixel,
                columns,
                left,
                right,
                pixel,
                scratch,
                result,
                pixel,
            )
            transpose(
                read, result, lanes, scratch, zero, pitch, made + -made % TILE, lanes
            )
            at = top * out_pitch + left * colours
            entry = _weigh(
                read, origin, pitch, after, begin, end, made, out, at, out_pitch
            )
            gained, size, squares = (
                gained + entry[0],
                size + entry[1],
                squares + entry[2],
            )
    return gained, size, squares
