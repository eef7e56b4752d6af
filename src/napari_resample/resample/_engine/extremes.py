"""The range of an array's values, found on several threads."""

import math
from typing import Any

import numpy as np

from napari_resample._runtime import threads

from . import dtypes
from .dtypes import BLOCK, Array


def extremes(values: Array, workers: int | None) -> tuple[Any, Any]:
    """Return the least and greatest value, ignoring NaN; both are NaN if all are."""
    if type(values) is np.ndarray and 0 < values.size <= BLOCK:
        # These are quicker to start than `min` and `max`, and also find any NaN.
        least = values.item(values.argmin())
        if least == least:
            return least, values.item(values.argmax())
    if isinstance(values, np.ma.MaskedArray):
        values = values.compressed()
    parts, found = dtypes.blocks(values.shape, 2 * BLOCK), []

    def measure(number: int) -> None:
        block = values[parts[number]]
        if not block.size:
            return
        low, high = block.min(), block.max()
        if low != low:
            low, high = np.fmin.reduce(block, None), np.fmax.reduce(block, None)
        if low == low:
            found.append((low.item(), high.item()))

    threads.run(measure, len(parts), workers)
    if not found:
        return math.nan, math.nan
    return min(low for low, _ in found), max(high for _, high in found)
