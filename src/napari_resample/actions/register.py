"""Moving one image onto another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from napari_resample import _notices, _progress, align

from ._core import axes as naming
from ._core.action import Action, Outcome
from ._core.motion import Canvas, Matrix, Motion, translation
from ._core.moving import move
from ._core.pixels import kernel_for
from ._core.sampling import Sampling, workable
from ._core.space import between, in_one_unit, unit_ratio
from ._core.subject import Change, Subject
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
    kernel : str or Kernel
        As in `resample.affine`. Labels keep their IDs.

    Returns
    -------
    Alignment
        Of one frame, from the layer's old indices to the reference's.

    Examples
    --------
    >>> from napari.layers import Image
    >>> from skimage.data import gravel
    >>> from napari_resample import layers
    >>> green, red = Image(gravel()[:96, :96]), Image(gravel()[3:99, 2:98])
    >>> layers.register(red, green).shifts.round(1)
    array([[3., 2.]])
    """

    reference: Any
    _: KW_ONLY
    model: str = "translation"
    metric: str = "correlation"
    kernel: Any = "auto"
    channels: Sequence[str] | None = None

    finds = ("matrix",)
    recorded_only = ("channels",)
    fixed = "reference"

    def check(self) -> None:
        if not (self.channels and isinstance(self.reference, str)):
            alignments.require_pixels(self.reference)

    def work(self, subjects: list[Subject]) -> Outcome[align.Alignment]:
        if self.channels:
            return self._within_file(subjects[0], [self.reference, *self.channels])
        lead, onto = subjects[0], self.reference
        if any(each.is_also(onto) for each in subjects):
            raise ValueError(
                f"{onto} is the reference, so it can neither move nor be linked to what does"
            )
        alignments.require_pixels(lead)
        ndim = min(len(naming.spatial(lead)), len(naming.spatial(onto)), 3)
        if ndim < 2:
            raise ValueError(f"{lead} and {onto} each need two axes of space")
        ours = list(naming.spatial(lead)[-ndim:])
        moving, fixed = (
            _mean(each, naming.spatial(each)[-ndim:]) for each in (lead, onto)
        )
        to_their_unit = unit_ratio(
            moving.geometry["units"][-1], fixed.geometry["units"][-1]
        )
        with _progress.stage(0, 0.8, "Comparing"):
            alignment = align.register(
                fixed.arrays[0], moving.arrays[0], model=self.model, metric=self.metric,
                reference_spacing=np.linalg.norm(in_one_unit(fixed), axis=0),
                moving_spacing=np.linalg.norm(in_one_unit(moving), axis=0) * to_their_unit,
            )  # fmt: skip
        if alignment.flagged[0] and alignment.scores[0]:
            _notices.warn(f"{lead} may be misplaced: {alignment.reasons[0]}")
        elif alignment.flagged[0]:
            raise ValueError(
                f"{lead} and {onto} match no better than chance, so nothing was moved; try "
                "another model or metric"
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

    def _within_file(
        self, image: Subject, names: list[str]
    ) -> Outcome[align.Alignment]:
        """Move some of a file's channels onto the one that is named first."""
        found = [naming.channel_called(image, name) for name in names]
        if None in found or "C" not in image.letters:
            raise ValueError(f"{image} does not have the channels {', '.join(names)}")
        axis, (still, *moved) = image.letters.index("C"), map(int, found)  # type: ignore[arg-type]
        planes, others = (
            list(np.moveaxis(image.arrays[0], axis, 0)),
            [a for a in range(image.ndim) if a != axis],
        )
        parts = [replace(image.along(others, each), defers=False) for each in planes]
        outcome = replace(self, reference=parts[still], channels=None).work(
            [parts[i] for i in moved]
        )
        for index, change in zip(moved, outcome.changes, strict=True):
            planes[index] = change.arrays[0] if change else planes[index]
        return Outcome([Change([np.stack(planes, axis)])], outcome.value, outcome.found)


def _mean(subject: Subject, kept: Sequence[int]) -> Subject:
    """Average some planes along each axis that is not `kept`."""
    array = workable(subject.arrays[0])
    others = tuple(axis for axis in range(array.ndim) if axis not in kept)
    steps = (
        -(-n // _MOST_PLANES) if axis in others else 1
        for axis, n in enumerate(array.shape)
    )
    sample = array[tuple(slice(None, None, step) for step in steps)]
    return subject.along(
        kept,
        np.asarray(sample.mean(axis=others, dtype=np.float32) if others else sample),
    )


def _bent(
    subjects: list[Subject],
    axes: list[int],
    alignment: align.Alignment,
    back: Matrix,
    kernel: Any,
    grow: bool,
) -> list[Change | None]:
    """Bend along `axes` onto the reference, and `back` to the first layer's indices."""
    assert alignment.frame_shape is not None
    assert alignment.local_shifts is not None
    lead, canvas = subjects[0], Canvas(np.zeros(len(axes)), alignment.frame_shape)
    if grow:
        canvas = Canvas.around(alignment.frame_shape, back @ alignment.matrices[0])
        most = np.abs(alignment.local_shifts[0]).reshape(len(axes), -1).max(axis=1)
        margin = np.ceil(np.abs(back[:-1, :-1]) @ most).astype(int)
        canvas = Canvas(
            canvas.start - margin, tuple((canvas.shape + 2 * margin).tolist())
        )
    whole = alignment.then(
        align.Alignment(
            [translation(-canvas.start) @ back],
            frame_shape=alignment.reference_shape,
            reference_shape=canvas.shape,
        )
    )
    start = np.zeros(lead.ndim)
    start[axes] = canvas.start

    def bent(subject: Subject, array: Any) -> Any:
        own, last = (
            [axis - lead.ndim + subject.ndim for axis in axes],
            range(-len(axes), 0),
        )
        colours = "S" * len(subject.colours)
        last = range(last.start - len(colours), -len(colours))
        planes = np.moveaxis(array, own, last)
        flat = planes.reshape(1, -1, *planes.shape[last[0] :])
        moved = whole.apply(
            flat,
            axes="TC" + "ZYX"[-len(axes) :] + colours,
            kernel=kernel_for(subject, kernel),
            alpha=subject.has_alpha,
        )
        return np.moveaxis(
            moved.reshape(*planes.shape[: last[0]], *moved.shape[2:]), last, own
        )

    for subject in subjects:
        if subject.ndim < lead.ndim - axes[0]:
            raise ValueError(f"{subject} has too few axes to follow {lead}")
    return alignments.bend(
        subjects,
        axes,
        start.tolist(),
        bent,
        lambda p: whole.apply_points(p) + canvas.start,
    )
