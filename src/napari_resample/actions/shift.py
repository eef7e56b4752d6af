"""Shifting by any fraction of a pixel."""

from dataclasses import KW_ONLY

import numpy as np
from numpy.typing import ArrayLike

from napari_resample.resample._for_actions.arguments import as_numbers
from napari_resample.resample._for_actions.motion import translation

from ._core import Axes, Outcome, Subject, axes
from ._core.moving import Moving


class Shift(Moving):
    """Move a layer's content, in place.

    Consecutive moves are added up and sampled once from the data before the first,
    so blur does not pile up and what left the image can come back.

    Parameters
    ----------
    shift : float or sequence of float
        Where the content goes, in pixels of the first layer.
    axes : int, str or a sequence of them, optional
        The layer's axes that `shift` is for, by number or by a letter such as
        ``"Z"``; by default the last ones. The colours of an RGB layer are not an axis.
    frame : int, optional
        Move only this one: along time, or else the first axis that is not of channels.
    kernel : str or Kernel
        As in `resample.shift`. Labels always take the nearest pixel.
    mode : {"constant", "edge", "symmetric", "reflect", "wrap"}
        What comes in at the border.
    cval : float
        What ``mode="constant"`` fills images with. Labels are filled with 0.

    Examples
    --------
    >>> layer = Labels(np.array([[7, 0, 0], [0, 9, 0]]))
    >>> layers.shift(layer, (0, 1))
    >>> layer.data
    array([[0, 7, 0],
           [0, 0, 9]])
    """

    shift: ArrayLike
    _: KW_ONLY
    axes: Axes | None = None
    frame: int | None = None

    seldom = ("frame",)

    def check(self) -> None:
        if as_numbers(self.shift, "shift").ndim > 1:
            raise ValueError(
                f"shift must be a number for each axis, not {self.shift!r}"
            )

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        lead, offset = subjects[0], np.atleast_1d(as_numbers(self.shift, "shift"))
        along = axes.for_values(len(offset), "shift", self.axes, lead)
        outcome = self.moved(subjects, along, translation(offset))
        outcome.asked["shift"] = offset
        return outcome
