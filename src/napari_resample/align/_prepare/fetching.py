"""Taking single frames from a dask array without computing a chunk for each."""

import bisect
import threading
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any

import numpy as np

from napari_resample.resample._for_align import is_lazy, pieces_of

_RUN_BYTES = 2**24
_RUNS_KEPT = 6


class Fetcher:
    """Indexes a stack at one frame, keeping the last few runs of frames if it is lazy."""

    def __init__(self, stack: Any, axis: int) -> None:
        self._stack, self._axis = stack, axis
        self._edges: list[int] = []
        # Our TIFF reader's arrays read no more than they are asked for.
        if is_lazy(stack) and not getattr(stack, "slices_on_disk", False):
            most = _RUN_BYTES * stack.shape[axis] // max(stack.nbytes, 1)
            if min(most, max(stack.chunks[axis])) > 1:
                runs = (
                    n for chunk in stack.chunks[axis] for n in pieces_of(chunk, most)
                )
                self._edges = list(accumulate(runs, initial=0))
        self._run = lru_cache(_RUNS_KEPT)(partial(_computed, stack, axis))
        self._lock = threading.Lock()

    def __getitem__(self, where: tuple[Any, ...]) -> Any:
        if not self._edges:
            return np.asanyarray(self._stack[where])
        axis = self._axis
        after = bisect.bisect(self._edges, where[axis])
        start, stop = self._edges[after - 1 : after + 1]
        # Neighbouring frames are asked for at once, and must not each compute the run.
        with self._lock:
            run = self._run(start, stop)
        return np.asanyarray(
            run[*where[:axis], where[axis] - start, *where[axis + 1 :]]
        )


def _computed(stack: Any, axis: int, start: int, stop: int) -> Any:
    return stack[*[slice(None)] * axis, start:stop].compute()
