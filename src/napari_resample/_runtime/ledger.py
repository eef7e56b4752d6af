"""An account of the light that rounding and saturation make or lose."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from napari_resample import _notices
from napari_resample._wording import option

T = TypeVar("T")

# What was gained, the size of what was stored, and the squares of the rounding errors.
Entry = tuple[float, float, float]

_NOTICEABLE = 0.01

account: ContextVar[list[Entry] | None] = ContextVar("account", default=None)


@contextmanager
def kept(dtype: Any) -> Iterator[None]:
    """Warn if storing a result of `dtype` in the enclosed work changes its total."""
    entries: list[Entry] = []
    token = account.set(entries)
    try:
        yield
    finally:
        account.reset(token)
    if not entries:
        return
    gained, stored, squares = map(math.fsum, zip(*entries, strict=True))
    total = abs(stored - gained)
    # A few pixels' rounding errors do not cancel, and are no news.
    by_chance = min(3 * math.sqrt(squares), max(total / 2, 0.75))
    if abs(gained) > max(_NOTICEABLE * total, by_chance):
        change = f"by {gained / total:+.1%}" if abs(gained) < 100 * total else "wholly"
        _notices.warn(
            f"rounding and saturating to {dtype} changed the total {change}; ask for "
            f"float output ({option('dtype', 'float32')}), or take "
            f"{option('kernel', 'auto')}, which keeps the light",
            "total",
        )


def enter(entry: Entry) -> None:
    """Add to the account that is being kept, if there is one and anything was rounded."""
    if any(entry) and (entries := account.get()) is not None:
        entries.append(entry)


def carried(function: Callable[..., T]) -> Callable[..., T]:
    """Return `function` for another thread, with this one's account and notices."""
    entries, given = account.get(), _notices.shared()

    def call(*arguments: Any) -> T:
        token = account.set(entries)
        try:
            return _notices.within(given, function, *arguments)
        finally:
            account.reset(token)

    return call
