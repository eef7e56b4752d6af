"""Going through an array of any size in order, with little of it in memory."""

import math
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _progress

_BATCH_BYTES = 2**26
# Chunks that span more than this along the leading axes are computed more than once.
_MOST_BYTES = 2**28


def planes(data: Any, ndim: int = 2) -> Iterator[NDArray[Any]]:
    """Yield the sub-arrays over the last `ndim` axes in C order, reporting progress.

    A dask array is computed a batch of whole chunks at a time, by the scheduler in
    force. The planes may be views: do not write to them.
    """
    leading = len(data.shape) - ndim
    count, done = math.prod(data.shape[:leading]), 0
    for box in _batches(data, leading):
        with _progress.stage(done / max(count, 1), done / max(count, 1)):
            parts = _computed(data[box], leading)
        while parts:
            part = parts.pop(0)
            for index in np.ndindex(part.shape[:leading]):
                _progress.advance(done / count)
                # A view would keep this part alive while the next batch is computed.
                is_part = part[index].size == part.size
                yield part[index] if parts or is_part else part[index].copy()
                done += 1
            del part


def _computed(batch: Any, leading: int) -> list[NDArray[Any]]:
    """Return a batch in parts along its first axis, to spare joining its chunks."""
    if not (leading and hasattr(batch, "dask") and set(batch.numblocks[1:]) <= {1}):
        return [np.asarray(batch)]
    import dask.base

    return list(map(np.asarray, dask.base.compute(*batch.to_delayed().ravel())))


def _batches(
    data: Any, leading: int, box: tuple[slice, ...] = ()
) -> Iterator[tuple[slice, ...]]:
    """Cut the leading axes into boxes that follow one another in C order."""
    axis = len(box)
    if axis == leading:
        yield box
        return
    step_bytes = math.prod(data.shape[axis + 1 :]) * data.dtype.itemsize
    chunks = data.chunks[axis] if hasattr(data, "dask") else (1,) * data.shape[axis]
    start = 0
    for first, stop in pairwise(accumulate(chunks, initial=0)):
        if start < first and (stop - start) * step_bytes > _BATCH_BYTES:
            yield (*box, slice(start, first))
            start = first
        if stop - first == 1 and step_bytes > _BATCH_BYTES:
            yield from _batches(data, leading, (*box, slice(first, stop)))
            start = stop
        elif (stop - first) * step_bytes > _MOST_BYTES:
            step = max(_MOST_BYTES // step_bytes, 1)
            for at in range(first, stop, step):
                part = (*box, slice(at, min(at + step, stop)))
                yield from _batches(data, leading, part) if step == 1 else [part]
            start = stop
    if start < data.shape[axis]:
        yield (*box, slice(start, None))
