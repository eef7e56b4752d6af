"""Progress reports and cancellation, carried by context instead of by arguments.

A front end wraps a call in `watch`. Long loops call `advance`, and code that has
several steps gives each its share with `stage`. The engine's task loop calls
`advance` itself, so every resampling function reports and can be cancelled.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import NamedTuple

Report = Callable[[float, str], None]


class Cancelled(Exception):
    """Raised by a report callback to stop the work that it watches."""


class _Span(NamedTuple):
    report: Report
    start: float
    width: float
    label: str


#: The threads on which a loop is being compiled. That cannot report or be cancelled.
compiling: list[int] = []

_UNWATCHED = nullcontext()
_span: ContextVar[_Span | None] = ContextVar("progress", default=None)


@contextmanager
def _entered(span: _Span) -> Iterator[None]:
    token = _span.set(span)
    try:
        yield
    finally:
        _span.reset(token)


@contextmanager
def watch(report: Report) -> Iterator[None]:
    """Call ``report(fraction, label)`` on this thread as the enclosed work goes on.

    The fraction never falls. `report` may raise `Cancelled`.
    """
    furthest = 0.0

    def report_furthest(fraction: float, label: str) -> None:
        nonlocal furthest
        furthest = max(furthest, min(fraction, 1.0))
        report(furthest, label)

    with _entered(_Span(report_furthest, 0.0, 1.0, "")):
        yield


def stage(
    start: float, stop: float, label: str | None = None
) -> AbstractContextManager[None]:
    """Give the enclosed work the part from `start` to `stop` of the current range."""
    span = _span.get()
    if span is None:
        return _UNWATCHED
    origin, width = span.start + start * span.width, (stop - start) * span.width
    return _entered(
        _Span(span.report, origin, width, span.label if label is None else label)
    )


def advance(fraction: float) -> None:
    """Report how much of the current stage is done; this is where a cancel acts."""
    span = _span.get()
    if span is not None:
        span.report(span.start + fraction * span.width, span.label)


def watched() -> bool:
    """Tell whether anyone is listening."""
    return _span.get() is not None
