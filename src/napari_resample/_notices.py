"""Warnings that point at the caller's line, and come once however many frames there are."""

import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_PACKAGE = str(Path(__file__).parent)
_EVERYTHING = "*"
_PASSED_THROUGH = ("contextlib.py", "functools.py")

# The topics that the call in progress has warned of.
_given: ContextVar[dict[str, object] | None] = ContextVar("notices", default=None)


def warn(message: str, topic: str | None = None) -> None:
    """Warn at the first line outside this package, and of a `topic` once in `one_call`."""
    given, token = _given.get(), object()
    if given and _EVERYTHING in given:
        return
    if topic and given is not None and given.setdefault(topic, token) is not token:
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_code.co_filename.endswith(_PASSED_THROUGH)
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


class one_call:
    """Counts the enclosed work as one call, unless it is part of one already."""

    def __enter__(self) -> None:
        self._token = _given.set(shared())

    def __exit__(self, *_: object) -> None:
        _given.reset(self._token)


def unheard() -> dict[str, object]:
    """Return what makes `within` keep quiet about totals, as a preview should."""
    return {"total": None, "saturated": None}


def silent() -> dict[str, object]:
    """Return what makes `within` warn of nothing."""
    return {_EVERYTHING: None}


def shared() -> dict[str, object]:
    """Return what `within` needs to make later work a part of the call in progress."""
    given = _given.get()
    return {} if given is None else given


def within(given: dict[str, object], function: Callable[..., T], *arguments: Any) -> T:
    """Call a function, on any thread, as part of the call that `shared` was asked in."""
    token = _given.set(given)
    try:
        return function(*arguments)
    finally:
        _given.reset(token)
