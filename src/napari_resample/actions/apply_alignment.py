"""Moving by motion that was measured before."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY
from typing import Any

from napari_resample import _progress, align
from napari_resample.align._result.mending import Mended

from ._core import Action, Outcome, Subject
from ._families import alignments, dropping
from ._families.alignments import Series


class ApplyAlignment(Action["align.Alignment"]):
    """Move layers by motion that was measured before, in place.

    The first has the frames and the pixels that the alignment was measured in; it may be
    Labels or Points. The others go the same way in the world.

    Parameters
    ----------
    alignment : Alignment or path
        What `align` returned, or a file that it was saved to. Frames that were dropped
        from it by hand are taken out.
    axes, kernel, crop, grow
        As in `align`.

    Returns
    -------
    Alignment
        The motion that was applied.

    Examples
    --------
    >>> from skimage.data import gravel
    >>> stack = Image(np.stack([gravel()[2 * t :][:96, :96] for t in range(3)]))
    >>> spots = Points([[2, 46, 50]])
    >>> _ = layers.apply_alignment(spots, layers.align(stack))
    >>> spots.data.round(1)
    array([[ 2., 50., 50.]])
    """

    alignment: align.Alignment | str | os.PathLike[str]
    _: KW_ONLY
    axes: str | None = None
    kernel: Any = "auto"
    crop: bool = False
    grow: bool = False
    #: What has become of the alignment since.
    mended: Mended | None = None

    leaves = "scene"
    unrecorded = ("mended",)
    finds = (*alignments.FINDS, "model")
    counts_frames = True

    def check(self) -> None:
        alignments.check_output(self.axes, self.crop, self.grow)
        if not isinstance(self.alignment, str | os.PathLike | align.Alignment):
            raise TypeError(
                f"alignment must be an Alignment or the path of one, not {self.alignment!r}"
            )

    @property
    def _loaded(self) -> align.Alignment:
        given = self.mended.alignment if self.mended else self.alignment
        return (
            given if isinstance(given, align.Alignment) else align.Alignment.load(given)
        )

    def among(self, images: list[Subject]) -> list[bool]:
        single = len(self._loaded) == 1 and self.axes is None
        return (
            [True] * len(images)
            if single
            else alignments.stacks_among(images, self.axes)
        )

    def work(self, subjects: list[Subject]) -> Outcome[align.Alignment]:
        motion = self._loaded
        onto, volumes = motion.axes * (len(motion) == 1), motion.shifts.shape[1] == 3
        series = Series.of(subjects, self.axes, onto, volumes)
        with _progress.stage(0, 1, "Moving frames"):
            changes = alignments.aligned(
                subjects, motion, series, self.kernel, self.crop, self.grow
            )
        mended = self.mended or Mended(motion)
        changes = dropping.without_dropped(subjects, changes, series, mended)
        changes = series.naming(subjects, changes, self.axes)
        found = alignments.noted(motion, series) | dropping.noted(mended)
        return Outcome(changes, motion, found, {"alignment": motion})
