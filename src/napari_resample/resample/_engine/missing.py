"""Stand-in values for missing samples, so that a NaN spoils only its own place."""

import math

import numpy as np

from napari_resample._runtime.jit import compiled_lean
from napari_resample._runtime.threads import run

from .dtypes import BLOCK, Array, DType, blocks, is_working
from .line_loops import all_finite, flat, frozen

_FAR = np.iinfo(np.uint8).max


def has_gaps(values: Array, workers: int | None) -> bool:
    """Tell whether any value is NaN or infinite."""
    if values.dtype.kind != "f":
        return False
    if values.size <= BLOCK:
        known = np.isfinite(values)
        return values.size > 0 and not known.item(known.argmin())
    parts = blocks(values.shape, 4 * BLOCK)
    quick = is_working(values, np.dtype("f4")) or is_working(values, np.dtype("f8"))
    finite = []

    def check(number: int) -> None:
        part = values[parts[number]]
        finite.append(all_finite(frozen(part)) if quick else np.isfinite(part).all())

    run(check, len(parts), workers)
    return not all(finite)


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
