"""The spectral pass: a transform of whole lines, over cache-sized blocks of them.

An FFT down the columns costs three times one along the rows, so lines are always
gathered into rows first.
"""

import math
from collections.abc import Callable

import numpy as np

from napari_resample._runtime import threads

from . import dtypes
from .dtypes import BLOCK, Array, DType
from .line_loops import LANES, flat, frozen, transpose_sheets

# Takes (lines, length), which it may overwrite, and the number of the first line.
LineTransform = Callable[[Array, int], Array]


def lines_per_block(lines: int, length: int) -> int:
    """Return how many lines to transform at once: a small share, but worth a task."""
    size = min(max(lines * length // 16, BLOCK // 4), BLOCK)
    return size // length // LANES * LANES or min(LANES, max(4 * BLOCK // length, 1))


def spectral_pass(
    source: Array,
    axis: int,
    transform: LineTransform,
    out: Array,
    work: DType,
    workers: int | None,
) -> None:
    """Transform every line of `source` along `axis` into `out`, which may be `source`.

    `out` is a working array. Lines are numbered in C order of the other axes.
    """
    length, count = source.shape[axis], out.shape[axis]
    width = math.prod(source.shape[axis + 1 :])
    outer = math.prod(source.shape[:axis])
    lines = lines_per_block(outer * width, max(length, count))

    if width == 1:
        rows, results = source.reshape(outer, length), out.reshape(outer, count)

        def along_rows(number: int) -> None:
            part = slice(number * lines, (number + 1) * lines)
            results[part] = transform(rows[part].astype(work, order="C"), part.start)

        threads.run_apart(along_rows, -(-outer // lines), workers)
        return

    values, target = frozen(dtypes.as_working(source, work, workers)), flat(out)
    sheets, across = max(lines // width, 1), -(-width // lines)

    def along_columns(number: int) -> None:
        sheet, column = divmod(number, across)
        sheet, column = sheet * sheets, column * lines
        depth, columns = min(sheets, outer - sheet), min(lines, width - column)
        block = np.empty((depth * columns, length), work)
        start = sheet * length * width + column
        transpose_sheets(
            values, start, width, flat(block), 0, length,
            length, columns, depth,
        )  # fmt: skip
        result = np.ascontiguousarray(transform(block, sheet * width + column), work)
        at = sheet * count * width + column
        transpose_sheets(
            frozen(result), 0, count, target, at, width,
            columns, count, depth,
        )  # fmt: skip

    threads.run(along_columns, -(-outer // sheets) * across, workers)
