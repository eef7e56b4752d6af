"""Telling the user, in one warning, all that a file could not keep."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .. import _notices

_told: ContextVar[dict[str, list[str]]] = ContextVar("losses")


@contextmanager
def gathered(format_name: str) -> Iterator[None]:
    """Warn of all that the enclosed write tells, once it has succeeded."""
    told: dict[str, list[str]] = defaultdict(list)
    token = _told.set(told)
    try:
        yield
    finally:
        _told.reset(token)
    sentences = {
        "lost": f"{format_name} cannot keep {_listed(told['lost'], 'or')}",
        "noted": f"{format_name} cannot keep {_listed(told['noted'], 'or')} for other "
        "programs, only for napari-resample",
        "unfit": f"left out {_listed(told['unfit'], 'and')}, which would no longer fit "
        "the pixels",
        "remarks": _listed(told["remarks"], "and"),
    }
    if message := "; ".join(text for kind, text in sentences.items() if told[kind]):
        _notices.warn(message)


def lost(things: Iterable[str]) -> None:
    """Tell of things, such as ``"the origin"``, that will not be in the file."""
    _told.get()["lost"].extend(things)


def noted(thing: str) -> None:
    """Tell of something for which the format has no field, and that our note holds."""
    _told.get()["noted"].append(thing)


def unfit(things: str) -> None:
    """Tell of things that were true only of the pixels as they once were."""
    _told.get()["unfit"].append(things)


def remark(sentence: str) -> None:
    """Add a sentence to the warning."""
    _told.get()["remarks"].append(sentence)


def _listed(things: list[str], last: str) -> str:
    things = list(dict.fromkeys(things))
    return f" {last} ".join(filter(None, (", ".join(things[:-1]), *things[-1:])))
