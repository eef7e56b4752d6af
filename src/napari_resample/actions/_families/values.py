"""Edits that change an image's values and leave its geometry alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._core import axes
from .._core.pixels import replace_pixels
from .._core.sampling import workable
from .._core.subject import Change, Subject, stage_of


def pixels_of(given: Any) -> Any:
    """Return the finest pixels of a subject, unread; anything else as it is."""
    if not isinstance(given, Subject):
        return given
    if not given.has_pixels:
        raise TypeError(f"{given} has no pixels; choose an image or labels")
    return workable(given.arrays[0])


def has_intensities(subject: Subject) -> bool:
    """Tell whether the values can be computed with."""
    return subject.has_pixels and not subject.holds_ids


def require_intensities(subject: Subject, action: str) -> None:
    """Refuse a first subject whose values are not intensities."""
    if not has_intensities(subject):
        raise TypeError(
            f"{action} needs an image of intensities, and {subject} is not one"
        )


def revalued(
    subjects: list[Subject], action: str, function: Callable[[Subject, Any], Any]
) -> list[Change | None]:
    """Pass each image's pixels through a function, and leave the other subjects alone."""
    require_intensities(subjects[0], action)
    changes: list[Change | None] = [None] * len(subjects)
    for index, each in enumerate(subjects):
        if has_intensities(each):
            with stage_of(index, subjects):
                changes[index] = replace_pixels(each, partial(function, each))
    return changes


def along(subject: Subject, axis: int | str) -> dict[str, Any]:
    """Return the axis and its spacing, as a derivative or an integral takes them."""
    (number,) = axes.named(subject, axis)
    return {"axis": number, "spacing": subject.geometry["scale"][number]}


def axis_asked(subject: Subject, axis: int | str) -> dict[str, Any]:
    """Return an axis as other data can take it."""
    return {"axis": axes.portable(subject, axes.named(subject, axis))[0]}
