"""The one thread pool, and the loop that shares tasks out over it.

Numba's own ``parallel=True`` is not used: its fallback threading layer aborts the
process when two threads enter it, as napari's workers and dask's do.
"""

import itertools
import os
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from numbers import Integral
from typing import Generic, TypeVar

from napari_resample import _progress

from . import ledger, limits

T = TypeVar("T")

CORES = (
    len(os.sched_getaffinity(0))
    if hasattr(os, "sched_getaffinity")
    else os.cpu_count() or 1
)
_usual = min([CORES, *limits.threads()])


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
        return _usual
    if isinstance(workers, bool) or not isinstance(workers, Integral):
        raise TypeError(f"workers must be a whole number or None, not {workers!r}")
    if workers == -1:
        return CORES
    if workers < 1:
        raise ValueError(
            f"workers must be at least 1, or None or -1 for all cores, not {workers}"
        )
    return min(int(workers), CORES)


@contextmanager
def by_default(workers: int | None) -> Iterator[int]:
    """Make ``workers=None`` mean this in the whole process, and yield the number."""
    global _usual
    before, _usual = _usual, thread_count(workers)
    try:
        yield _usual
    finally:
        _usual = before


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

    helpers = [_pool.submit(ledger.carried(drain), task) for _ in range(threads - 1)]
    drain(own_task)
    for helper in helpers:
        # A helper still queued behind another caller's work is no longer needed.
        if not helper.cancel():
            helper.result()
    if errors:
        raise errors[0]


def in_order(
    task: Callable[[int], T], count: int, ahead: int, workers: int | None
) -> Generator[T, None, None]:
    """Yield ``task(i)`` for each ``i < count``, while other threads work `ahead`.

    The calling thread takes a task whenever the next result is not ready.
    """
    helpers = 0 if _state.sharing else min(thread_count(workers), count) - 1
    if helpers < 1:
        yield from map(task, range(count))
        return
    line = _Line(task, count, max(ahead, helpers + 1))
    try:
        for index in range(count):
            line.call(helpers)
            yield line.result(index)
    finally:
        line.close()


class _Line(Generic[T]):
    """Tasks that are begun in order. A helper leaves when it has run too far ahead."""

    def __init__(self, task: Callable[[int], T], count: int, ahead: int) -> None:
        self._task, self._count, self._ahead = task, count, ahead
        self._next = self._wanted = 0
        self._done: dict[int, T] = {}
        self._error: BaseException | None = None
        self._helpers: list[Future[None]] = []
        self._changed = threading.Condition()

    def call(self, helpers: int) -> None:
        self._helpers = [helper for helper in self._helpers if not helper.done()]
        while len(self._helpers) < helpers and self._next < self._count:
            self._helpers.append(_pool.submit(self._help))

    def result(self, index: int) -> T:
        while self._error is None and index not in self._done:
            if not self._work():
                with self._changed:
                    self._changed.wait_for(lambda: self._error or index in self._done)
        if self._error is not None:
            raise self._error
        self._wanted = index + 1
        return self._done.pop(index)

    def close(self) -> None:
        self._count = 0
        wait([helper for helper in self._helpers if not helper.cancel()])

    def _help(self) -> None:
        while self._error is None and self._work():
            pass

    def _work(self) -> bool:
        with self._changed:
            if (index := self._next) >= min(self._count, self._wanted + self._ahead):
                return False
            self._next += 1
        _state.sharing = True
        try:
            self._done[index] = self._task(index)
        except BaseException as error:
            self._error = self._error or error
        finally:
            _state.sharing = False
        with self._changed:
            self._changed.notify()
        return True


def run_apart(task: Callable[[int], object], count: int, workers: int | None) -> None:
    """Do as `run`, for tasks that fill consecutive parts of a new array.

    Threads that first touch the same huge page each pay for clearing it, so they are
    given parts far from each other.
    """
    if count < 2:
        run(task, count, workers)
        return
    each = -(-count // min(thread_count(workers), count))
    order = [i for first in range(each) for i in range(first, count, each)]
    run(lambda number: task(order[number]), count, workers)


def _reporting(task: Callable[[int], object], count: int) -> Callable[[int], None]:
    def reporting_task(index: int) -> None:
        with _progress.stage(index / count, (index + 1) / count):
            _progress.advance(0.0)
            task(index)
            _progress.advance(1.0)

    return reporting_task
