"""Moving one image onto another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from napari_resample import _notices, _progress, align
from napari_resample.resample._for_actions.motion import (
    Canvas,
    Matrix,
    Motion,
    translation,
)
from napari_resample.resample._for_actions.sampling import Sampling, workable

from ._core import Action, Change, Outcome, Subject, axes
from ._core.moving import move
from ._core.pixels import kernel_for
from ._core.space import between, indices_in, steps_of, unit_ratio
from ._families import alignments

# Time points and channels that are averaged, along each of their axes.
_MOST_PLANES = 8


class Register(Action["align.Alignment"]):
    """Move a layer's content onto another layer's, in place.

    The first is compared with the reference, and the others go with it. They keep their
    pixel size. Unless they share the reference's grid, their canvas follows their content
    so that nothing is lost.

    Parameters
    ----------
    reference : Image or Labels
        It stays as it is, and may differ in size and pixel size. Both are averaged over
        axes labelled as time or channels.
    model, metric
        As in `align.register`.
    points, reference_points : Points, optional
        The same places on the layer and on the reference, in the same order. Their fit is
        where the search starts.
    refine : bool
        If false, that fit is the result, and the pixels are not compared.
    kernel : str or Kernel
        As in `resample.affine`. Labels keep their IDs.

    Returns
    -------
    Alignment
        Of one frame, from the layer's old indices to the reference's.

    Examples
    --------
    >>> from skimage.data import gravel
    >>> green, red = Image(gravel()[:96, :96]), Image(gravel()[3:99, 2:98])
    >>> layers.register(red, green).shifts.round(1)
    array([[3., 2.]])
    """

    reference: Any
    _: KW_ONLY
    model: str = "translation"
    metric: str = "correlation"
    points: Any = None
    reference_points: Any = None
    refine: bool = True
    kernel: Any = "auto"
    channels: Sequence[str] | None = None

    leaves = "scene"
    finds = ("matrix",)
    recorded_only = ("channels",)
    seldom = ("points", "reference_points", "refine")
    fixed = "reference"

    def check(self) -> None:
        if not (self.channels and isinstance(self.reference, str)):
            alignments.require_pixels(self.reference)
        marks = (self.points, self.reference_points)
        needed = not self.refine or any(each is not None for each in marks)
        if needed and not all(getattr(each, "kind", "") == "points" for each in marks):
            raise ValueError("points and reference_points must both be Points layers")

    def work(self, subjects: list[Subject]) -> Outcome[align.Alignment]:
        if self.channels:
            return self._within_file(subjects[0], [self.reference, *self.channels])
        lead, onto = subjects[0], self.reference
        if any(each.is_also(onto) for each in subjects):
            raise ValueError(
                f"{onto} is the reference, so it cannot be linked to what moves"
            )
        alignments.require_pixels(lead)
        ndim = min(len(axes.spatial(lead)), len(axes.spatial(onto)), 3)
        if ndim < 2:
            raise ValueError(f"{lead} and {onto} each need two axes of space")
        ours = list(axes.spatial(lead)[-ndim:])
        moving, fixed = (
            _mean(each, axes.spatial(each)[-ndim:]) for each in (lead, onto)
        )
        to_their_unit = unit_ratio(
            moving.geometry["units"][-1], fixed.geometry["units"][-1]
        )
        alignment = self._fitted(moving, fixed)
        if self.refine or alignment is None:
            with _progress.stage(0, 0.8, "Comparing"):
                alignment = align.register(
                    fixed.arrays[0], moving.arrays[0], model=self.model,
                    metric=self.metric, initial=alignment,
                    reference_spacing=steps_of(fixed),
                    moving_spacing=steps_of(moving) * to_their_unit,
                )  # fmt: skip
        if alignment.flagged[0] and alignment.scores[0]:
            _notices.warn(f"{lead} may be misplaced: {alignment.reasons[0]}")
        elif alignment.flagged[0]:
            raise ValueError(
                f"{lead} and {onto} match no better than chance, so nothing was moved; "
                "try another model or metric"
            )
        back = between(fixed, moving)
        same_grid = np.allclose(back, np.eye(ndim + 1)) and fixed.shape == moving.shape
        with _progress.stage(0.8, 1, "Moving"):
            if alignment.local_shifts is None:
                motion = Motion.along(ours, back @ alignment.matrices[0], lead.ndim)
                changes = move(
                    subjects, motion, Sampling(self.kernel), grow=not same_grid
                )
            else:
                changes = _bent(
                    subjects, ours, alignment, back, self.kernel, not same_grid
                )
        asked: dict[str, Any] = {"reference": fixed}
        if same_grid and lead.details.get("source", "") == onto.details.get("source"):
            # Other files have a reference channel of their own.
            names = [each.name for each in subjects if each.kind == "image"]
            asked = {"reference": onto.name, "channels": names}
        return Outcome(changes, alignment, {"matrix": alignment.matrices[0]}, asked)

    def _fitted(self, moving: Subject, fixed: Subject) -> align.Alignment | None:
        """Return the fit of the points, between the indices of the two pictures."""
        if self.points is None:
            return None
        # On the reference's grid, a turn is one whatever the sizes of the pixels.
        ours, theirs = (
            indices_in(fixed, each) for each in (self.points, self.reference_points)
        )
        is_start = self.refine and self.model in ("translation", "nonrigid")
        model = "affine" if self.model == "nonrigid" else "translation"
        fit = align.fit_points(
            theirs, ours, model=model if is_start else self.model,
            frame_shape=fixed.shape, spacing=steps_of(fixed),
        )  # fmt: skip
        shapes: Any = {"frame_shape": moving.shape, "reference_shape": fixed.shape}
        return align.Alignment([between(moving, fixed)], **shapes).then(fit)

    def _within_file(
        self, image: Subject, names: list[str]
    ) -> Outcome[align.Alignment]:
        """Move some of a file's channels onto the one that is named first."""
        found = [
            n for name in names if (n := axes.channel_called(image, name)) is not None
        ]
        if len(found) < len(names) or "C" not in image.letters:
            raise ValueError(f"{image} does not have the channels {', '.join(names)}")
        axis, (still, *moved) = image.letters.index("C"), found
        planes = list(np.moveaxis(image.arrays[0], axis, 0))
        others = [a for a in range(image.ndim) if a != axis]
        parts = [replace(image.along(others, each), defers=False) for each in planes]
        plain = replace(self, reference=parts[still], channels=None)
        outcome = plain.work([parts[index] for index in moved])
        for index, change in zip(moved, outcome.changes, strict=True):
            planes[index] = change.arrays[0] if change else planes[index]
        return Outcome([Change([np.stack(planes, axis)])], outcome.value, outcome.found)


def _mean(subject: Subject, kept: Sequence[int]) -> Subject:
    """Average some planes along each axis that is not `kept`."""
    array = workable(subject.arrays[0])
    others = tuple(axis for axis in range(array.ndim) if axis not in kept)
    steps = [
        1 if a in kept else -(-n // _MOST_PLANES) for a, n in enumerate(array.shape)
    ]
    sample = array[tuple(slice(None, None, step) for step in steps)]
    mean = sample.mean(axis=others, dtype=np.float32) if others else sample
    return subject.along(kept, np.asarray(mean))


def _bent(
    subjects: list[Subject],
    along: list[int],
    found: Any,
    back: Matrix,
    kernel: Any,
    grow: bool,
) -> list[Change | None]:
    """Bend `along` some axes onto the reference, and `back` to our own indices."""
    lead, canvas = subjects[0], Canvas(np.zeros(len(along)), found.frame_shape)
    if grow:
        snug = Canvas.around(found.frame_shape, back @ found.matrices[0])
        most = np.abs(found.local_shifts[0]).reshape(len(along), -1).max(axis=1)
        margin = np.ceil(np.abs(back[:-1, :-1]) @ most).astype(int)
        canvas = Canvas(snug.start - margin, tuple((snug.shape + 2 * margin).tolist()))
    shapes = {"frame_shape": found.reference_shape, "reference_shape": canvas.shape}
    whole = found.then(align.Alignment([translation(-canvas.start) @ back], **shapes))
    start = np.zeros(lead.ndim)
    start[along] = canvas.start

    def bent(subject: Subject, array: Any) -> Any:
        own = [axis - lead.ndim + subject.ndim for axis in along]
        last = range(subject.ndim - len(own), subject.ndim)
        planes = np.moveaxis(array, own, last)
        moved = whole.apply(
            planes.reshape(1, -1, *planes.shape[last[0] :]),
            axes="TC" + "ZYX"[-len(own) :] + "S" * len(subject.colours),
            kernel=kernel_for(subject, kernel), alpha=subject.has_alpha,
        )  # fmt: skip
        moved = moved.reshape(*planes.shape[: last[0]], *moved.shape[2:])
        return np.moveaxis(moved, last, own)

    def points(indices: Matrix) -> Any:
        return whole.apply_points(indices) + canvas.start

    for subject in subjects:
        if subject.ndim < lead.ndim - along[0]:
            raise ValueError(f"{subject} has too few axes to follow {lead}")
    return alignments.bend(subjects, along, start.tolist(), bent, points)
