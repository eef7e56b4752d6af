"""Resizing by a factor."""

from dataclasses import KW_ONLY
from typing import Any

from numpy.typing import ArrayLike

from ._core import axes as naming
from ._core.action import Action, Outcome
from ._core.arguments import as_numbers
from ._core.subject import Subject
from ._families import zooms


class Rescale(Action[None]):
    """Change a layer's number of pixels by a factor, in place.

    The layer's own `scale` and `translate` change so that its corners stay where
    they are in the world.

    Several, and any linked to them, get the same factors as one undo step. Coordinates
    follow the new pixels.

    Parameters
    ----------
    scale : float or sequence of float
        Above 1 gives more pixels. Each size is rounded to a whole number.
    axes : int or sequence of int, optional
        The axes that `scale` is for. By default the last ones, or for a single
        number those of space.
    kernel : str or Kernel
        As in `resample.resize`. Labels take ``"label"``, unless this is ``"nearest"``.
    preserve_sum : bool
        Keep an image's total instead of its level, as for counts of photons.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.ones((8, 8)))
    >>> layers.rescale(layer, 0.25)
    >>> layer.data.shape, layer.scale, layer.translate
    ((2, 2), array([4., 4.]), array([1.5, 1.5]))
    """

    scale: ArrayLike
    _: KW_ONLY
    axes: naming.Axes | None = None
    kernel: Any = "auto"
    preserve_sum: bool = False

    def check(self) -> None:
        as_numbers(self.scale, "scale", positive=True)

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        factors = zooms.per_axis(
            as_numbers(self.scale, "scale"), "scale", self.axes, subjects[0]
        )
        changes = zooms.zoom(
            subjects, lambda _: factors, self.kernel, preserve_sum=self.preserve_sum
        )
        return Outcome(
            changes, None, *zooms.noted(subjects[0], factors, "scale", self.axes)
        )
