"""Making a moving stack stand still."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from napari_resample import _progress, align
from napari_resample._wording import option
from napari_resample.align._result.mending import Mended
from napari_resample.resample._for_actions.motion import Matrix
from napari_resample.resample._for_actions.sampling import workable

from ._core import Outcome, Subject, axes
from ._core.subject import upright
from ._families import alignments, dropping, regions
from ._families.alignments import Series
from ._families.measuring import Measuring


class Align(Measuring):
    """Make a moving stack stand still, in place.

    Motion is measured on the first layer. The others (more channels, labels, points,
    shapes) and any linked layers move with it, as one undo step.

    Parameters
    ----------
    axes : str, optional
        A letter for each of the first layer's axes, such as ``"TCYX"``. By default
        its axis labels, where an unnamed axis counts the frames. The
        colours of an RGB layer are channels, and need no letter.
    kernel : str or Kernel
        As in `resample.shift`. Labels keep their IDs.
    crop : bool
        Keep only the area that all frames cover, at its place in the world.
    grow : bool
        Enlarge the canvas until nothing is lost. With neither, the size stays and the
        borders are filled with 0.
    model, channel, reference, max_shift, follow
        As in `align.estimate`. The reference may be a layer, whose grid the result takes.
    mask : array_like or Layer, optional
        Where to measure, such as in the shapes of a Shapes layer.

    Returns
    -------
    Alignment
        The motion that was applied, with a score for each frame.

    Examples
    --------
    >>> from skimage.data import gravel
    >>> layer = Image(np.stack([gravel()[2 * t :][:96, :96] for t in range(3)]))
    >>> layers.align(layer).shifts[1:, 0].round(1)
    array([2., 4.])
    """

    _: KW_ONLY
    kernel: Any = "auto"
    crop: bool = False
    grow: bool = False
    #: The motion, if it was measured before.
    mended: Mended | None = None

    leaves = "scene"
    unrecorded = ("mended",)

    def check(self) -> None:
        super().check()
        alignments.check_output(self.axes, self.crop, self.grow)

    def among(self, images: list[Subject]) -> list[bool]:
        onto = isinstance(self.reference, Subject) and self.axes is None
        return [True] * len(images) if onto else super().among(images)

    def work(self, subjects: list[Subject]) -> Outcome[align.Alignment]:
        lead, onto, asked = subjects[0], self.reference, self.asked(subjects)
        alignments.require_pixels(lead)
        is_image = isinstance(onto, Subject)
        series = Series.of(
            subjects, self.axes, axes.of_series(onto, None) if is_image else ""
        )
        share = 0.7 if isinstance(lead.arrays[0], np.ndarray) else 1.0
        with _progress.stage(0, share, "Measuring motion"):
            if is_image:
                asked["reference"] = onto = self._still_reference(series)
                subjects = [_placed_as(each, lead, series, onto) for each in subjects]
            measure = self._onto if is_image else self.measure
            alignment = (
                self.mended.alignment if self.mended else measure(lead, series, onto)
            )
        with _progress.stage(share, 1, "Moving frames"):
            changes = alignments.aligned(
                subjects, alignment, series, self.kernel, self.crop, self.grow
            )
        for index, (each, change) in enumerate(zip(subjects, changes, strict=True)):
            if change and is_image:
                placing = {n: each.geometry[n] for n in ("scale", "translate", "units")}
                changes[index] = replace(change, geometry=placing | change.geometry)
        changes = dropping.without_dropped(subjects, changes, series, self.mended)
        found = alignments.noted(alignment, series) | dropping.noted(self.mended)
        return Outcome(
            series.naming(subjects, changes, self.axes), alignment, found, asked
        )

    def _still_reference(self, series: Series) -> Subject:
        """Reduce the reference to one picture with the axes of a frame."""
        onto: Subject = self.reference
        wanted = [series.letters[axis] for axis in series.space]
        alignments.require_pixels(onto)
        letters = axes.of_series(onto, None) + onto.colours
        if not set(wanted) <= set(letters):
            raise ValueError(
                f"the frames are {''.join(wanted)}, so the reference cannot be {onto}"
            )
        space = [letters.index(letter) for letter in wanted]
        channel = self.channel_of(onto, letters) if set(letters) & set("CS") else None
        data = workable(onto.arrays[0])
        if len(letters) == len(space):
            return onto.along(space, data.transpose(space))
        return onto.along(space, _still(data, letters, space, channel))

    def _onto(self, lead: Subject, series: Series, onto: Subject) -> align.Alignment:
        """Measure the frames among themselves, and their mean against the reference."""
        letters, name = series.spelled(lead), onto.details.get("path", onto.name)
        shape, mask = (
            tuple(lead.shape[a] for a in series.space),
            regions.region_in(lead, self.mask),
        )
        if mask is not None and np.shape(mask) not in (shape, shape[-2:]):
            raise ValueError(
                f"mask must have a frame's shape, {shape}, not {np.shape(mask)}"
            )
        several = series.frames is not None and lead.shape[series.frames] > 1
        with _progress.stage(0, 0.7):
            drift = self.measure(lead, series, 0) if several else None
        channel = self.channel_of(lead, letters)
        mean = _still(workable(lead.arrays[0]), letters, series.space, channel, drift)
        sizes = [_pixel(onto, range(onto.ndim)), _pixel(lead, series.space)]
        if any(size is None for size in sizes):
            sizes = [self.spacing_of(lead, series)] * 2
        with _progress.stage(0.7, 1, "Matching the reference"):
            found = align.register(
                np.asarray(onto.arrays[0], np.float32),
                mean if mask is None else np.where(mask, mean, np.nan),
                model=self.model, reference_spacing=sizes[0], moving_spacing=sizes[1],
            )  # fmt: skip
        if not found.scores[0]:
            raise ValueError(
                f"{lead.name} matches nothing in {name}; try another "
                f"{option('model')} or {option('channel')}"
            )
        far = np.abs(found.shifts[0] - np.subtract(onto.shape, shape) / 2)
        if self.max_shift is not None and (far > np.add(self.max_shift, 0.5)).any():
            raise ValueError(
                f"{lead.name} lies {far.max():.1f} px from {name}, which is more than "
                + option("max_shift")
            )
        return found if drift is None else drift.then(found)


def _still(*arguments: Any) -> Any:
    from napari_resample.align._still import still_picture  # loads the compiler

    return still_picture(*arguments)


def _pixel(subject: Subject, axes: Sequence[int]) -> Matrix | None:
    """Return the size of a pixel in metres, if it is calibrated."""
    units = [subject.geometry["units"][axis] for axis in axes]
    steps = np.linalg.norm(subject.to_world[:-1, list(axes)], axis=0)
    return (
        steps * [unit.size for unit in units]
        if {unit.kind for unit in units} == {"[length]"}
        else None
    )


def _placed_as(
    subject: Subject, lead: Subject, series: Series, onto: Subject
) -> Subject:
    """Give a subject the pixel size and the origin of a reference, if that has them."""
    if _pixel(onto, range(onto.ndim)) is None:
        return subject
    alignments.require_grid_of(lead, subject)
    theirs = np.diag(onto.to_world), onto.to_world[:, -1], onto.geometry["units"]
    new = {
        name: list(subject.geometry[name]) for name in ("scale", "translate", "units")
    }
    for own, given in zip(new.values(), theirs, strict=True):
        for index, axis in enumerate(series.space):
            own[axis - lead.ndim] = given[index]
    placing = upright(*new.values())
    return replace(
        subject, geometry=subject.geometry | {name: placing[name] for name in new}
    )
