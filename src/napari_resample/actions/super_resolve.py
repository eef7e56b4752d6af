"""Combining frames into one finer frame."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from napari_resample import _progress, align, resample
from napari_resample.resample._for_actions.arguments import as_number

from ._core import Change, Outcome, Subject, stage_of
from ._core.pixels import replace_pixels
from ._families import alignments, values
from ._families.alignments import Series
from ._families.measuring import Measuring


class SuperResolve(Measuring):
    """Measure a stack's drift and replace it by one frame with finer pixels, in place.

    Use it on the frames as they were recorded: aligning them spends their aliases.

    Drift is measured on the first, and other stacks on its grid use the same shifts.
    Labels, points and shapes stay as they are, and where they are in the world.

    Parameters
    ----------
    factor, blur
        As in `resample.super_resolve`.
    axes, model, channel, reference, max_shift, mask, follow
        As in `align`. The model is always translation, and flagged frames are left out.

    Returns
    -------
    Alignment
        The drift that was used.

    Examples
    --------
    >>> from skimage.data import gravel
    >>> layer = Image(np.stack([gravel()[y::2, x::2] for y, x in np.ndindex(2, 2)]))
    >>> _ = layers.super_resolve(layer, 2)
    >>> layer.data.shape, layer.scale
    ((1, 512, 512), array([1. , 0.5, 0.5]))
    """

    factor: float = 2
    _: KW_ONLY
    blur: float = 0.0

    def check(self) -> None:
        super().check()
        as_number(self.factor, "factor", positive=True)
        if self.model != "translation":
            raise ValueError(
                f"Super-resolution needs the model 'translation', not {self.model!r}"
            )

    def work(self, subjects: list[Subject]) -> Outcome[align.Alignment]:
        lead = subjects[0]
        values.require_intensities(lead, self.name)
        series = Series.of(subjects, self.axes)
        images = filter(values.has_intensities, subjects)
        stacks = [each for each in images if each.ndim == lead.ndim]
        for each in stacks:
            alignments.require_grid_of(lead, each)
        with _progress.stage(0, 0.3, "Measuring drift"):
            alignment = self.measure(lead, series, self.reference)
        if alignment.flagged.all():
            raise ValueError(
                f"No two frames of {lead} match, so there is nothing to combine"
            )
        own = [series.frames or 0, *series.space]
        last = [0, *range(-len(series.space), 0)]

        def resolved(image: Any) -> Any:
            frames = np.moveaxis(image, own, last)
            fine = resample.super_resolve(
                frames, alignment, self.factor, blur=self.blur
            )
            return np.moveaxis(fine[None], last, own)

        steps = np.ones(lead.ndim + 1)
        steps[series.space] = [
            round(self.factor * lead.shape[a]) / lead.shape[a] for a in series.space
        ]
        old_to_new = np.diag(steps)
        old_to_new[:-1, -1] = (steps[:-1] - 1) / 2
        made: dict[Subject, Change] = {}
        for index, each in enumerate(stacks):
            with _progress.stage(0.3, 1), stage_of(index, stacks):
                made[each] = replace_pixels(each, resolved, old_to_new)
        changes = series.naming(subjects, list(map(made.get, subjects)), self.axes)
        found = alignments.noted(alignment, series)
        return Outcome(changes, alignment, found, self.asked(subjects))
