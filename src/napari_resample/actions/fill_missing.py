"""Recovering missing samples."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from napari_resample import resample

from ._core import Axes, Outcome, Subject, axes
from ._families import values


class FillMissing(values.Revaluing):
    """Recover dead pixels, dropped lines and lost frames, in place.

    Any labels, points and shapes stay as they are.

    Parameters
    ----------
    mask : Labels or array_like, optional
        Not zero where pixels are missing. It is matched to the image by its last axes.
        NaN is always missing.
    value : float, optional
        Pixels with this value are missing too.
    band, axes
        As in `resample.fill_missing`. The colours of an RGB layer are not an axis.

    Examples
    --------
    >>> layer = Image(np.array([[5, 5, 5], [5, 0, 5]], np.uint8))
    >>> layers.fill_missing(layer, value=0)
    >>> layer.data[1]
    array([5, 5, 5], dtype=uint8)
    """

    mask: Any = None
    _: KW_ONLY
    value: float | None = None
    band: float | None = None
    axes: Axes | None = None

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        marks, lead = values.pixels_of(self.mask), subjects[0]
        lost = None if marks is None else np.asarray(marks) != 0

        def fill(each: Subject, image: Any) -> Any:
            counted, gaps = axes.counted(each), lost
            if self.value is not None:
                image = _masked_where_equal(image, self.value)
            if gaps is not None and gaps.ndim <= len(counted):
                # A file's channels share the mask, as their layers would.
                span = range(counted[-gaps.ndim], each.ndim)
                gaps = np.expand_dims(
                    gaps, [a - each.ndim for a in span if a not in counted]
                )
            along = counted if self.axes is None else axes.named(each, self.axes)
            colours = -1 if each.colours else None
            return resample.fill_missing(
                image, gaps, band=self.band, axes=along, channel_axis=colours
            )

        along = (
            None
            if self.axes is None
            else axes.portable(lead, axes.named(lead, self.axes))
        )
        return self.revalued(subjects, fill, mask=lost, axes=along)


def _masked_where_equal(image: Any, value: float) -> Any:
    if isinstance(image, np.ndarray):
        return np.ma.MaskedArray(image, image == value)
    return image.map_blocks(_masked_where_equal, value, dtype=image.dtype)
