"""Moving the content of layers, so that consecutive moves are sampled only once."""

import operator
from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from napari_resample.resample._for_actions.motion import (
    TOLERANCE,
    Canvas,
    Matrix,
    Motion,
    Window,
    padded,
    translation,
    window_on_grid,
)
from napari_resample.resample._for_actions.sampling import Sampling, sample_pyramid

from . import axes
from .action import Action, Outcome
from .pixels import kernel_for
from .space import between, grid_owner
from .subject import Change, Run, Subject, stage_of


class Moving(Action[None]):
    """An action that moves content by a matrix."""

    _: KW_ONLY
    kernel: Any = "auto"
    mode: str = "constant"
    cval: float = 0

    only_moves = True

    def moved(
        self,
        subjects: list[Subject],
        along: Sequence[int],
        matrix: Matrix,
        grow: bool | str = False,
    ) -> Outcome[None]:
        """Move by a matrix over some of the first subject's axes, and record which."""
        lead, sampling = subjects[0], Sampling(self.kernel, self.mode, self.cval)
        motion = Motion.along(along, matrix, lead.ndim)
        if (frame := self.parameters.get("frame")) is not None:
            if grow:
                raise ValueError("One frame cannot have a canvas of its own")
            motion = _of_one_frame(lead, along, matrix, frame)
        changes = move(subjects, motion, sampling, grow=grow)
        if "axes" not in self.parameters:
            return Outcome(changes, None)
        given = self.parameters["axes"] is not None
        asked = {"axes": axes.portable(lead, along) if given else None}
        return Outcome(changes, None, {"axes": axes.numbered(lead, along)}, asked)


def _of_one_frame(
    lead: Subject, along: Sequence[int], matrix: Matrix, frame: Any
) -> Motion:
    axis = axes.of_frames(lead.letters)
    if not lead.has_pixels or axis is None or axis in along:
        raise ValueError(f"{lead} has no frames across the axes that move")
    if not -lead.shape[axis] <= operator.index(frame) < lead.shape[axis]:
        raise ValueError(f"{lead} has {lead.shape[axis]} frames, and no frame {frame}")
    matrices = np.tile(np.eye(len(matrix)), (lead.shape[axis], 1, 1))
    matrices[frame] = matrix
    return Motion.along(along, matrices, lead.ndim, axis)


def move(
    subjects: list[Subject],
    motion: Motion,
    sampling: Sampling,
    window: Window | None = None,
    *,
    grow: bool | str = False,
) -> list[Change | None]:
    """Move all the layers alike in the world, and cut their pixels to `window`.

    `motion` and `window` are in the indices of the first layer. A layer without the
    motion's frame axis, such as one outline for all frames, does not change. With
    `grow`, each layer gets the canvas that holds all of its moved pixels: their centres,
    or with ``"edges"`` their corners.
    """
    lead = subjects[0]
    least_ndim = 0 if motion.frame_axis is None else lead.ndim - motion.frame_axis
    to_grids = {
        each: between(lead, each) for each in subjects if each.ndim >= least_ndim
    }
    for subject, to_grid in to_grids.items():
        _check_can_follow(subject, motion, to_grid)
    samplings = {
        subject: replace(sampling, kernel=kernel_for(subject, sampling.kernel))
        for subject in to_grids
    }

    changes: dict[Subject, Change] = {}
    starts: dict[Subject, Matrix] = {}
    images = [subject for subject in to_grids if subject.has_pixels]
    for index, subject in enumerate(images):
        own_motion = motion.seen_from(to_grids[subject], subject.ndim, subject.shape)
        canvas = Canvas(np.zeros(subject.ndim), subject.shape)
        if grow:
            canvas = Canvas.around(
                subject.shape, own_motion.matrices[0], grow == "edges"
            )
        elif window is not None:
            part = window_on_grid(window, lead.shape, to_grids[subject], subject.shape)
            canvas = Canvas.of(part)
        with stage_of(index, images):
            changes[subject], starts[subject] = _move_pixels(
                subject, own_motion, samplings[subject], canvas, grow
            )
    for subject, to_grid in to_grids.items():
        if not subject.has_pixels:
            # Coordinates that are an image's indices remain so on its new canvas.
            start = starts.get(grid_owner(subject, images), np.zeros(subject.ndim))
            start = start[-subject.ndim :]
            moved = [
                motion.move_points(each, to_grid) - start for each in subject.arrays
            ]
            changes[subject] = Change(moved, _starting_at(subject, start))
    return [changes.get(subject) for subject in subjects]


def _starting_at(subject: Subject, start: Matrix) -> dict[str, Matrix]:
    return (
        {"translate": (subject.to_physical @ [*start, 1])[:-1]} if start.any() else {}
    )


def _check_can_follow(subject: Subject, motion: Motion, to_grid: Matrix) -> None:
    size = len(to_grid) - 1
    missing = size - subject.ndim
    if missing:
        matrices = to_grid @ padded(motion.matrices, size) @ np.linalg.inv(to_grid)
        if abs(matrices[:, missing:, :missing]).max() > TOLERANCE:
            raise ValueError(
                f"{subject} has only {subject.ndim} axes, so it cannot follow a "
                "move out of their plane; leave it out, or unlink it"
            )


def _move_pixels(
    subject: Subject,
    motion: Motion,
    sampling: Sampling,
    canvas: Canvas,
    grow: bool | str,
) -> tuple[Change, Matrix]:
    """Return the change, and the old index at which the new pixels start."""
    if 0 in canvas.shape:
        raise ValueError(f"Nothing of {subject} would be left")
    # The source of a run may be of an earlier dtype than the subject has now.
    dtype = subject.arrays[0].dtype.newbyteorder("=")
    sampling = replace(sampling, dtype=dtype, alpha=subject.has_alpha)
    if subject.holds_ids:
        sampling = replace(sampling, cval=0)
    elif subject.wanted is not None:
        sampling = replace(sampling, dtype=subject.wanted)

    source, run = subject.arrays, subject.run
    if (
        run
        and _same_border(run.sampling, sampling)
        and (whole := run.motion.then(motion))
    ):
        source, motion = run.source, whole
        if grow and whole.frame_axis is None:
            # The empty corners that earlier turns added need no room of their own.
            shape = source[0].shape[: subject.ndim]
            snug = Canvas.around(shape, whole.matrices[0], grow == "edges")
            canvas = snug if canvas.holds(snug) else canvas
    elif run and not run.sampled:
        source = sample_pyramid(run.source, run.motion, subject.shape, run.sampling)
    motion = Motion(translation(-canvas.start) @ motion.matrices, motion.frame_axis)
    if subject.holds_ids and motion.only_shifts:
        # A vote would round the corners of outlines that need only be copied.
        sampling = replace(sampling, kernel="nearest")

    if subject.defers:
        shape = canvas.shape + source[0].shape[subject.ndim :]
        levels = [np.broadcast_to(np.zeros((), sampling.dtype), shape)]
    else:
        levels = sample_pyramid(source, motion, canvas.shape, sampling)
    run = Run(source, motion, sampling, not subject.defers)
    return Change(levels, _starting_at(subject, canvas.start), run), canvas.start


def _same_border(one: Sampling, other: Sampling) -> bool:
    return one.mode == other.mode and np.array_equal(
        one.cval, other.cval, equal_nan=True
    )
