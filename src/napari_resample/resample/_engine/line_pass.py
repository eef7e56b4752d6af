"""The line pass: weighted sums along one axis after another, with precomputed taps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_resample._runtime import threads

from . import borders, dtypes
from .borders import Border
from .dtypes import BLOCK, Array, DType
from .line_loops import LANES, PANEL, combine, combine_in_panels, flat, frozen

# Outputs of a panel made at once, so that they are still in the nearest cache when read.
_CHUNK = 64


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
    """Apply one table per axis (None leaves an axis alone) to a working array.

    The output is made slab by slab, each taken through every axis while it is in
    cache, so no intermediate image is ever whole.
    """
    largest = [max(sizes) for sizes in zip(source.shape, out.shape, strict=True)]
    row = math.prod(largest[1:])
    if len(out) * row <= BLOCK:
        _whole(source, tables, out)
        return
    table, rest = tables[0], tables[1:]
    rows = max(BLOCK // row, 1)
    rows -= rows % PANEL if rows > PANEL else 0
    if out.ndim > 1 and all(later is None for later in tables[2:]) and row <= 4 * BLOCK:
        rows = max(rows, PANEL) if math.prod(out.shape[2:]) < LANES else rows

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
            block = source[low : low + span]
            wide = np.empty((len(block), *out.shape[1:]), source.dtype)
            _whole(block, [None, *rest], wide)
            _whole(wide, [first._replace(index=first.index - low)], out[start:stop])
        elif rows > 1 or all(later is None for later in rest):
            _whole(block, [first, *rest], out[start:stop])
        else:
            block = block if first is None else _along(block, 0, first)
            line_pass(block[0], rest, out[start], workers)

    threads.run_apart(slab, -(-len(out) // rows), workers)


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
