"""Stand-in values for missing samples, so that a NaN spoils only its own place."""

import math
import sys
from functools import cache

import numpy as np

from napari_resample._runtime.jit import compiled_lean
from napari_resample._runtime.threads import run

from .dtypes import BLOCK, Array, DType, blocks, is_working
from .line_loops import all_within, flat, frozen

# GIS and detector software mark missing pixels with the extreme value of a float, often
# rounded, as in -3.4e38. Any sum that held it would overflow.
_NO_DATA, _FLOAT32_MAX = 0.999, float(np.finfo(np.float32).max)
_FAR = np.iinfo(np.uint8).max


def gaps_in(values: Array) -> Array:
    """Mark the values that are NaN, infinite, or the no-data value of their type."""
    sizes = np.abs(values)
    gaps = ~(sizes < _no_data(values.dtype))
    if values.itemsize > 4:  # as in float32 data that were converted
        gaps |= (sizes >= _no_data(np.dtype("f4"))) & (sizes <= _FLOAT32_MAX / _NO_DATA)
    return np.asarray(gaps)


def has_gaps(values: Array, workers: int | None) -> bool:
    """Tell whether `gaps_in` would mark any value."""
    if values.dtype.kind != "f" or not values.size:
        return False
    limit = min(_no_data(values.dtype), _no_data(np.dtype("f4")))
    if values.size <= BLOCK:
        # These are quicker to start than `min` and `max`, and also find any NaN.
        low, high = values.item(values.argmin()), values.item(values.argmax())
        return not -limit < low <= high < limit and bool(gaps_in(values).any())
    parts = blocks(values.shape, 4 * BLOCK)
    quick = is_working(values, np.dtype("f4")) or is_working(values, np.dtype("f8"))
    found = []

    def check(number: int) -> None:
        part = values[parts[number]]
        ordinary = quick and all_within(frozen(part), part.dtype.type(limit))
        found.append(not ordinary and gaps_in(part).any())

    run(check, len(parts), workers)
    return any(found)


@cache
def _no_data(dtype: DType) -> float:
    if dtype.itemsize < 4:  # the largest float16 is an ordinary value
        return math.inf
    return _NO_DATA * (_FLOAT32_MAX if dtype.itemsize == 4 else sys.float_info.max)


def bridged(values: Array, gaps: Array, axes: tuple[int, ...], work: DType) -> Array:
    """Return a working copy with each gap bridged along the axis of its nearest sample."""
    with np.errstate(invalid="ignore", over="ignore"):
        data = np.array(values, work, order="C")
    data[gaps] = 0
    unknown = np.array(gaps, order="C")
    # A sample with no known one in line with it is reached in a later round.
    for _ in axes:
        distance = np.full(data.size, _FAR, np.uint8)
        for axis in axes:
            width = math.prod(data.shape[axis + 1 :])
            last = np.empty(width, np.intp)
            _bridge(flat(data), flat(unknown), distance, data.shape[axis], last)
        unknown &= (distance == _FAR).reshape(data.shape)
        if not unknown.any():
            break
    return data


@compiled_lean
def _bridge(
    data: Array, unknown: Array, distance: Array, length: int, last: Array
) -> None:
    width = len(last)
    for start in range(0, len(data), length * width):
        for column in range(width):
            last[column] = -1
        for after in range(length + 1):
            for column in range(width):
                origin = start + column
                if after < length and unknown[origin + after * width]:
                    continue
                before, last[column] = last[column], after
                if after - before == 1 or after - before > length:
                    continue
                low = data[origin + (before if before >= 0 else after) * width]
                high = data[origin + (after if after < length else before) * width]
                for i in range(before + 1, after):
                    nearest = min(
                        i - before if before >= 0 else length,
                        after - i if after < length else length,
                        _FAR - 1,
                    )
                    at = origin + i * width
                    if nearest < distance[at]:
                        distance[at] = nearest
                        data[at] = low + (high - low) * (i - before) / (after - before)
