"""Resizing by a factor."""

from dataclasses import KW_ONLY
from typing import Any

from numpy.typing import ArrayLike

from napari_resample.resample._for_actions.arguments import as_numbers

from ._core import Action, Axes, Outcome, Subject
from ._families import zooms


class Rescale(Action[None]):
    """Change a layer's number of pixels by a factor, in place.

    The layer's own `scale` and `translate` change so that its corners stay where
    they are in the world. Points and shapes follow the new pixels.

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
    >>> layer = Image(np.ones((8, 8)))
    >>> layers.rescale(layer, 0.25)
    >>> layer.data.shape, layer.scale, layer.translate
    ((2, 2), array([4., 4.]), array([1.5, 1.5]))
    """

    scale: ArrayLike
    _: KW_ONLY
    axes: Axes | None = None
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
