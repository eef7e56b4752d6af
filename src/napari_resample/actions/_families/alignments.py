"""Taking subjects through an `Alignment`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_resample import align
from napari_resample._wording import option
from napari_resample.align._result.mending import with_every_frame
from napari_resample.resample._for_actions.motion import (
    TOLERANCE,
    Matrix,
    Motion,
    translation,
)
from napari_resample.resample._for_actions.sampling import Sampling

from .._core import Change, Subject, axes, stage_of
from .._core.moving import move
from .._core.pixels import kernel_for, replace_pixels
from .._core.space import between

#: What an alignment adds to the record, beside the model.
FINDS = ("shifts", "matrices", "by_hand", "dropped")


class Series(NamedTuple):
    """A letter for each axis; the axis of frames, if any; and the axes that move."""

    letters: str
    frames: int | None
    space: list[int]

    @classmethod
    def of(
        cls,
        subjects: list[Subject],
        given: str | None,
        onto: str = "",
        volumes: bool = False,
    ) -> Series:
        """Find the frames of the first subject. A lone C counts them.

        If they move `onto` something with these letters, one frame needs no axis.
        """
        lead = subjects[0]
        letters = axes.of_series(lead, given, volumes=volumes)
        own = [axis for axis, letter in enumerate(letters) if letter not in "CS"]
        if onto and len(own) == (3 if "Z" in onto and "Z" in letters else 2):
            return cls(letters, None, own)
        moving = moving_axes(letters)
        if len(moving) < 3:
            hint = f"; if it is mislabelled, pass {option('axes')}"
            hint *= lead.arrays[0].ndim > 2
            raise ValueError(
                f"{lead} is a single image; aligning needs more axes, one for the frames"
                if lead.on_screen
                else f"{lead} is a single frame, with nothing to align it to{hint}"
            )
        if "T" in letters and letters[moving[0]] != "T":
            raise ValueError(
                f"{lead} ({letters}) must have its T before its other axes"
            )
        for other in subjects[1:]:
            if len(moving) - 1 < other.ndim < lead.ndim - moving[0]:
                raise ValueError(
                    f"{other} has {other.ndim} axes, so napari does not show it along the "
                    f"{letters[moving[0]]} of {lead} ({letters})"
                )
        return cls(letters, moving[0], moving[1:])

    @property
    def counts_channels(self) -> bool:
        """Whether channels take the place of frames."""
        return self.frames is not None and self.letters[self.frames] == "C"

    def spelled(self, subject: Subject) -> str:
        """Return the letters of a subject's array, its colours included."""
        letters = self.letters[-subject.ndim :]
        return letters + (
            "S" if subject.colours and "C" in letters else subject.colours
        )

    def naming(
        self, subjects: list[Subject], changes: list[Change | None], given: str | None
    ) -> list[Change | None]:
        """Have each subject keep the letters that were given, or that name a sequence."""
        lead = subjects[0]
        letters = (
            self.letters if given else axes.renamed(lead, dict(enumerate(self.letters)))
        )
        return [
            replace(change, letters=letters)
            if change and each.letters == lead.letters != letters
            else change
            for each, change in zip(subjects, changes, strict=True)
        ]


def moving_axes(letters: str) -> list[int]:
    """Return the axis of frames, then those of space. A lone C counts the frames."""
    moving = [axis for axis, letter in enumerate(letters) if letter not in "CS"]
    lone = len(moving) == 2 and "C" in letters[:-1]
    return [letters.index("C"), *moving] if lone else moving


def stacks_among(images: list[Subject], given: str | None) -> list[bool]:
    """Tell which images have frames. Beside a time-lapse, mere channels are an overview."""
    if given is not None:
        return [
            len(given) in (each.arrays[0].ndim, len(axes.counted(each)))
            for each in images
        ]
    stacks = [len(axes.counted(each)) > 2 for each in images]
    return (
        stacks
        if any(stacks)
        else ["C" in each.letters + each.colours for each in images]
    )


def check_output(given: str | None, crop: bool = False, grow: bool = False) -> None:
    """Refuse options that no stack could take."""
    if given is not None and not isinstance(given, str):
        raise TypeError(f"axes must be letters such as 'TCYX', not {given!r}")
    if crop and grow:
        raise ValueError(f"{option('crop')} and {option('grow')} exclude each other")


def require_pixels(subject: Any) -> None:
    """Refuse to measure motion on coordinates."""
    if not isinstance(subject, Subject):
        raise TypeError(
            f"Motion is measured on a layer or an image, not {type(subject).__name__}"
        )
    if not subject.has_pixels:
        raise TypeError(
            f"Motion is measured on an image, and {subject} is a {subject.kind.title()} "
            "layer; put an image first"
        )


def noted(alignment: align.Alignment, series: Series) -> dict[str, Any]:
    """Return what the record shows of an alignment."""
    found = {
        "axes": series.letters,
        "model": alignment.model,
        "shifts": alignment.shifts,
    }
    with_matrices = alignment.model not in ("translation", "nonrigid")
    return found | ({"matrices": alignment.matrices} if with_matrices else {})


def aligned(
    subjects: list[Subject],
    alignment: align.Alignment,
    series: Series,
    kernel: Any,
    crop: bool,
    grow: bool,
) -> list[Change | None]:
    """Move all the subjects by an alignment that is in the first one's indices."""
    lead, (letters, frames, space) = subjects[0], series
    # Dropped frames are taken out of every kind of subject afterwards.
    alignment = with_every_frame(alignment)
    is_flat = alignment.matrices.shape[-1] == 3 and alignment.model != "nonrigid"
    if is_flat and len(space) == 3:
        # Drift that was measured on a projection moves every plane.
        space = [axis for axis in space if letters[axis] != "Z"]
    if len(space) != alignment.matrices.shape[-1] - 1:
        raise ValueError(
            f"The alignment moves {alignment.matrices.shape[-1] - 1} axes, but "
            f"{lead} ({letters}) has {len(space)} in each frame"
        )
    window = None
    if lead.has_pixels:
        shape = tuple(lead.shape[axis] for axis in space)
        count = 1 if frames is None else lead.shape[frames]
        if count != len(alignment) or alignment.frame_shape not in (None, shape):
            raise ValueError(
                f"The alignment is for {len(alignment)} frames of "
                f"{alignment.frame_shape or 'any size'}, but {lead} has {count} of {shape}"
            )
        if alignment.frame_shape is None:
            alignment = align.Alignment(
                alignment.matrices, flagged=alignment.flagged, frame_shape=shape
            )
        area = dict(
            zip(space, alignment.output_area(crop=crop, grow=grow), strict=True)
        )
        window = tuple(area.get(axis, slice(0, n)) for axis, n in enumerate(lead.shape))
    if alignment.model != "nonrigid":
        motion = Motion.along(space, alignment.matrices, lead.ndim, frames)
        return move(subjects, motion, Sampling(kernel), window)

    def pixels(subject: Subject, array: Any) -> Any:
        single = frames is None
        moved = alignment.apply(
            array[None] if single else array, axes="T" * single + series.spelled(subject),
            kernel=kernel_for(subject, kernel), alpha=subject.has_alpha,
            crop=crop, grow=grow,
        )  # fmt: skip
        return moved[0] if single else moved

    start = [0] * lead.ndim if window is None else [side.start for side in window]
    if frames is None:
        return bend(subjects, space, start, pixels, alignment.apply_points)
    return bend(
        subjects,
        [frames, *space],
        start,
        pixels,
        partial(_moved_with_frames, alignment),
    )


def bend(
    subjects: Sequence[Subject],
    along: list[int],
    start: Sequence[float],
    pixels: Callable[[Subject, Any], Any],
    points: Callable[[Matrix], Matrix],
) -> list[Change | None]:
    """Bend the layers that have all of the first one's axes `along`.

    The moved `pixels` begin at its index `start`; `points` takes its indices on `along`.
    """
    lead, changes = subjects[0], list[Change | None]()
    for index, subject in enumerate(subjects):
        with stage_of(index, subjects):
            if subject.ndim < lead.ndim - along[0]:
                changes.append(None)
            elif subject.has_pixels:
                require_grid_of(lead, subject)
                placing = translation(np.negative(start[-subject.ndim :]))
                changes.append(
                    replace_pixels(subject, partial(pixels, subject), placing)
                )
            else:
                changes.append(_moved_coordinates(lead, subject, along, points))
    return changes


def require_grid_of(lead: Subject, subject: Subject) -> None:
    """Refuse a layer whose pixels are not the first one's."""
    offset = between(lead, subject) - np.eye(max(lead.ndim, subject.ndim) + 1)
    if subject.ndim > lead.ndim or abs(offset).max() > TOLERANCE:
        raise ValueError(
            f"{subject} is not on the grid of {lead}, as this edit "
            "needs; use Match grid first"
        )


def _moved_with_frames(alignment: align.Alignment, points: Matrix) -> Matrix:
    placed = points.copy()
    placed[:, 0] = placed[:, 0].round().clip(0, len(alignment) - 1)
    letters = "T" + "ZYX"[1 - points.shape[1] :]
    placed[:, 1:] = alignment.apply_points(placed, axes=letters)[:, 1:]
    placed[:, 0] = points[:, 0]
    return placed


def _moved_coordinates(
    lead: Subject, subject: Subject, along: list[int], moved: Callable[[Matrix], Matrix]
) -> Change:
    """Pass points or shapes through a function of the first layer's indices on `along`."""
    to_grid = between(lead, subject)
    size = len(to_grid) - 1
    columns = [size - lead.ndim + axis for axis in along]
    arrays = []
    for points in subject.arrays:
        own = np.zeros((len(points), size + 1))
        own[:, size - subject.ndim : size], own[:, size] = points, 1
        indices = own @ np.linalg.inv(to_grid).T
        indices[:, columns] = moved(indices[:, columns])
        arrays.append((indices @ to_grid.T)[:, size - subject.ndim : size])
    return Change(arrays)
