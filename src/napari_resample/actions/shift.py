"""Shifting by any fraction of a pixel."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._core import axes as naming
from ._core.action import Action, Outcome
from ._core.arguments import as_numbers
from ._core.motion import Motion, translation
from ._core.moving import move
from ._core.sampling import Sampling
from ._core.subject import Subject


class Shift(Action[None]):
    """Move a layer's content, in place.

    Consecutive moves are added up and sampled once from the data before the first,
    so blur does not pile up and what left the image can come back.

    Several, and any linked to them, go the same way in the world, as one undo step.

    Parameters
    ----------
    shift : float or sequence of float
        Where the content goes, in pixels of the first layer.
    axes : int, str or a sequence of them, optional
        The layer's axes that `shift` is for, by number or by a letter such as
        ``"Z"``; by default the last ones. The colours of an RGB layer are not an axis.
    kernel : str or Kernel
        As in `resample.shift`. Labels always take the nearest pixel.
    mode : {"constant", "edge", "symmetric", "reflect", "wrap"}
        What comes in at the border.
    cval : float
        What ``mode="constant"`` fills images with. Labels are filled with 0.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Labels
    >>> from napari_resample import layers
    >>> layer = Labels(np.array([[7, 0, 0], [0, 9, 0]]))
    >>> layers.shift(layer, (0, 1))
    >>> layer.data
    array([[0, 7, 0],
           [0, 0, 9]])
    """

    shift: ArrayLike
    _: KW_ONLY
    axes: naming.Axes | None = None
    kernel: Any = "auto"
    mode: str = "constant"
    cval: float = 0

    only_moves = True

    def check(self) -> None:
        if as_numbers(self.shift, "shift").ndim > 1:
            raise ValueError(
                f"shift must be a number for each axis, not {self.shift!r}"
            )

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        lead, offset = subjects[0], np.atleast_1d(as_numbers(self.shift, "shift"))
        along = naming.for_values(len(offset), "shift", self.axes, lead)
        motion = Motion.along(along, translation(offset), lead.ndim)
        asked = {
            "shift": offset,
            "axes": None if self.axes is None else naming.portable(lead, along),
        }
        changes = move(subjects, motion, Sampling(self.kernel, self.mode, self.cval))
        return Outcome(changes, None, {"axes": naming.numbered(lead, along)}, asked)
