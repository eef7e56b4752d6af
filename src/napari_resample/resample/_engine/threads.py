"""The one thread pool, and the loop that shares tasks out over it.

Numba's own ``parallel=True`` is not used: its fallback threading layer aborts the
process when two threads enter it, as napari's workers and dask's do.
"""

import itertools
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral

from napari_resample import _progress

CORES = (
    len(os.sched_getaffinity(0))
    if hasattr(os, "sched_getaffinity")
    else os.cpu_count() or 1
)


class _ThreadState(threading.local):
    sharing = False


_state = _ThreadState()
_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max(CORES - 1, 1), thread_name_prefix="resample")


_new_pool()
if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool's bookkeeping but none of its threads.
    os.register_at_fork(after_in_child=_new_pool)


def thread_count(workers: int | None) -> int:
    """Turn a ``workers`` argument into a number of threads."""
    if workers is None:
        return CORES
    if isinstance(workers, bool) or not isinstance(workers, Integral):
        raise TypeError(f"workers must be a whole number or None, not {workers!r}")
    if workers == -1:
        return CORES
    if workers < 1:
        raise ValueError(
            f"workers must be at least 1, or None or -1 for all cores, not {workers}"
        )
    return min(int(workers), CORES)


def run(task: Callable[[int], object], count: int, workers: int | None = None) -> None:
    """Call ``task(i)`` for each ``i < count``, on at most `workers` threads.

    The calling thread takes tasks too, and reports progress between them. A task may
    call `run` again: while the outer loop has the threads, the inner one stays on its
    own. The first exception stops the loop and is raised here.
    """
    if count == 1 and not _progress.watched():
        task(0)
        return
    threads = 1 if _state.sharing else min(thread_count(workers), count)
    own_task = _reporting(task, count) if _progress.watched() else task
    if threads <= 1:
        for index in range(count):
            own_task(index)
        return

    indices = itertools.count()
    errors: list[BaseException] = []

    def drain(do: Callable[[int], object]) -> None:
        _state.sharing = True
        try:
            while not errors and (index := next(indices)) < count:
                do(index)
        except BaseException as error:
            errors.append(error)
        finally:
            _state.sharing = False

    helpers = [_pool.submit(drain, task) for _ in range(threads - 1)]
    drain(own_task)
    for helper in helpers:
        # A helper still queued behind another caller's work is no longer needed.
        if not helper.cancel():
            helper.result()
    if errors:
        raise errors[0]


def run_apart(task: Callable[[int], object], count: int, workers: int | None) -> None:
    """Do as `run`, for tasks that fill consecutive parts of a new array.

    Threads that first touch the same huge page each pay for clearing it, so they are
    given parts far from each other.
    """
    lanes = min(thread_count(workers), count) if count > 1 else 1
    order = (
        [
            i
            for first in range(-(-count // lanes))
            for i in range(first, count, -(-count // lanes))
        ]
        if lanes > 1
        else range(count)
    )
    run(lambda number: task(order[number]), count, workers)


def _reporting(task: Callable[[int], object], count: int) -> Callable[[int], None]:
    def reporting_task(index: int) -> None:
        with _progress.stage(index / count, (index + 1) / count):
            _progress.advance(0.0)
            task(index)
            _progress.advance(1.0)

    return reporting_task
