"""The line pass: weighted sums along one axis after another, with precomputed taps."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_resample._runtime import threads

from . import borders, dtypes, tiled_pass
from .borders import Border
from .dtypes import BLOCK, Array, DType
from .line_loops import LANES, PANEL, combine, combine_in_panels, flat, frozen

# Outputs of a panel made at once, so that they are still in the nearest cache when read.
_CHUNK = 64
# The most outputs of a table that is kept for later calls.
LONGEST_CACHED = 1 << 12


class Table(NamedTuple):
    """Output ``j`` is ``bias[j] + sum(weights[j] * line[index[j]])``."""

    index: Array  # type: ignore[assignment]
    weights: Array
    bias: Array

    @classmethod
    def of(
        cls, first: Array, weights: Array, length: int, border: Border, work: DType
    ) -> "Table":
        """Make a table from runs of taps that start at `first`, perhaps off the line."""
        index = first[:, None] + np.arange(weights.shape[1])
        bias = np.zeros(len(first), work)
        if not len(first) or (first.min() >= 0 and index.max() < length):
            return cls(index, np.ascontiguousarray(weights, work), bias)
        if border.extension == "constant":
            beyond = (index < 0) | (index >= length)
            share = (weights * beyond).sum(axis=1)
            touched = (beyond & (weights != 0)).any(axis=1)
            with np.errstate(invalid="ignore", over="ignore"):
                bias[touched] = share[touched] * border.cval
            weights = np.where(beyond, 0, weights)
        index = borders.fold(index, length, border.extension)
        return cls(index, np.ascontiguousarray(weights, work), bias)

    def part(self, start: int, stop: int) -> "Table":
        """Return the table of a range of outputs."""
        return Table(*(column[start:stop] for column in self))


def line_pass(
    source: Array, tables: Sequence[Table | None], out: Array, workers: int | None
) -> None:
    """Apply one table per axis; None leaves an axis alone. The arrays may be of any kind.

    The output is made slab by slab, each converted and taken through every axis while it
    is in cache, so no intermediate image is ever whole.
    """
    given = [axis for axis, table in enumerate(tables) if table is not None]
    used = [table for table in tables if table is not None]
    work = used[0].weights.dtype if used else source.dtype
    size = math.prod(map(max, source.shape, out.shape))
    if (
        size >= BLOCK
        and len(given) == 2
        and given[1] == given[0] + 1
        and work == np.float32
    ):
        first = (0,) * given[0]
        if tiled_pass.suits(source[first], out[first]):
            places = list(itertools.product(*map(range, out.shape[: given[0]])))

            def plane(number: int) -> None:
                at = places[number]
                tiled_pass.tiled_pass(source[at], used[0], used[1], out[at], workers)

            threads.run(plane, len(places), workers if len(places) > 7 else 1)
            return
    if size <= BLOCK:
        _whole(dtypes.as_working(source, work, 1), tables, out)
    else:
        _in_slabs(source, tables, out, work, workers)


def _in_slabs(
    source: Array,
    tables: Sequence[Table | None],
    out: Array,
    work: DType,
    workers: int | None,
) -> None:
    row = math.prod(map(max, source.shape[1:], out.shape[1:]))
    table, rest = tables[0], tables[1:]
    rows = max(BLOCK // row, 1)
    rows -= rows % PANEL if rows > PANEL else 0
    if out.ndim > 1 and all(later is None for later in tables[2:]) and row <= 4 * BLOCK:
        rows = max(rows, PANEL) if math.prod(out.shape[2:]) < LANES else rows

    if table is not None and not dtypes.is_working(source, work):
        # A slab converts what it reads. If slabs share much of that, once for all is less.
        taps, step = table.index.shape[1], len(source) / len(out)
        if taps > 2 * rows * step:
            source = dtypes.as_working(source, work, workers)

    # An axis that grows goes last, which leaves the dearer last axis fewer lines to do.
    span = 0
    if (
        table is not None
        and len(out) > 1.2 * len(source)
        and any(rest)
        and rows >= 2 * PANEL
    ):
        taps = table.index.shape[1]
        if 4 * taps <= rows:
            span, rows = rows, min((rows - taps) * len(out) // len(source), 4 * rows)

    def slab(number: int) -> None:
        start, stop = number * rows, (number + 1) * rows
        if table is None:
            block, first = source[start:stop], None
        else:
            block, first = source, table.part(start, stop)
        if first is not None and span and np.ptp(first.index) < span:
            low = max(min(int(first.index.min()), len(source) - span), 0)
            block = dtypes.as_working(source[low : low + span], work, 1)
            wide = np.empty((len(block), *out.shape[1:]), work)
            _whole(block, [None, *rest], wide)
            _whole(wide, [first._replace(index=first.index - low)], out[start:stop])
            return
        if first is not None and not dtypes.is_working(block, work):
            block, first = _only_what_is_read(block, first)
        if rows > 1 or all(later is None for later in rest):
            _whole(dtypes.as_working(block, work, 1), [first, *rest], out[start:stop])
        else:
            if first is not None:
                block = _along(dtypes.as_working(block, work, 1), 0, first)
            line_pass(block[0], rest, out[start], workers)

    threads.run_apart(slab, -(-len(out) // rows), workers)


def _only_what_is_read(source: Array, table: Table) -> tuple[Array, Table]:
    rows, index = np.unique(table.index, return_inverse=True)
    is_run = rows[-1] - rows[0] == len(rows) - 1
    block = source[rows[0] : rows[-1] + 1] if is_run else source[rows]
    return block, table._replace(index=index.reshape(table.index.shape))


def _whole(source: Array, tables: Sequence[Table | None], out: Array) -> None:
    steps = [(axis, table) for axis, table in enumerate(tables) if table is not None]
    direct = bool(steps) and dtypes.is_working(out, source.dtype)
    for axis, table in steps:
        last = direct and axis == steps[-1][0]
        source = _along(source, axis, table, out if last else None)
    if not direct:
        dtypes.store(source, out)


def _along(source: Array, axis: int, table: Table, out: Array | None = None) -> Array:
    before, length, after = (
        source.shape[:axis],
        source.shape[axis],
        source.shape[axis + 1 :],
    )
    outer, width, count = math.prod(before), math.prod(after), len(table.bias)
    if out is None:
        out = np.empty((*before, count, *after), source.dtype)
    shared = (frozen(source), flat(out), outer, length, width, *table)
    if width >= LANES or outer < 4:
        combine(*shared)
    else:
        # Lanes that no line fills must not hold slow denormal numbers.
        make = np.zeros if outer < PANEL else np.empty
        panel = make(length * width * PANEL, source.dtype)
        result = np.empty(min(count, _CHUNK) * width * PANEL, source.dtype)
        combine_in_panels(*shared, panel, result, frozen(panel), frozen(result))
    return out
