"""Edits that change an image's values and leave its geometry alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari_resample.resample._for_actions.sampling import workable

from .._core import Action, Change, Outcome, Subject, axes, stage_of
from .._core.pixels import replace_pixels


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


class Revaluing(Action[None]):
    """An action on the values of images, which leaves all other subjects alone."""

    leaves = "pixels"

    def among(self, images: list[Subject]) -> list[bool]:
        return list(map(has_intensities, images))

    def revalued(
        self,
        subjects: list[Subject],
        function: Callable[[Subject, Any], Any],
        **asked: Any,
    ) -> Outcome[None]:
        """Pass each image's pixels through a function."""
        require_intensities(subjects[0], self.name)
        changes: list[Change | None] = [None] * len(subjects)
        for index, each in enumerate(subjects):
            if has_intensities(each):
                with stage_of(index, subjects):
                    changes[index] = replace_pixels(each, partial(function, each))
        return Outcome(changes, None, asked=asked)


def along(subject: Subject, axis: int | str) -> dict[str, Any]:
    """Return the axis and its spacing, as a derivative or an integral takes them."""
    (number,) = axes.named(subject, axis)
    return {"axis": number, "spacing": subject.geometry["scale"][number]}
