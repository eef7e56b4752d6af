"""Filtering in a sliding window."""

from dataclasses import KW_ONLY
from typing import Any

from napari_resample import resample

from ._core import Outcome, Subject, axes
from ._families import values


class FilterLocal(values.Revaluing):
    """Filter each plane of an image in the sliding DCT window, in place.

    Any labels, points and shapes stay as they are.

    Parameters
    ----------
    cutoff : float, array_like or Image, optional
        In cycles per pixel: one number, or one for each pixel of a plane.
    noise, window
        As in `resample.filter_local`.

    Examples
    --------
    >>> layer = Image(np.tile(np.uint8([0, 200]), (4, 40)))
    >>> layers.filter_local(layer, 0.2)
    >>> layer.data[0, 38:42]
    array([100, 100, 100, 100], dtype=uint8)
    """

    cutoff: Any = None
    _: KW_ONLY
    noise: float | None = None
    window: int | None = None

    def check(self) -> None:
        if (self.cutoff is None) == (self.noise is None):
            raise ValueError("give either cutoff or noise")

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        cutoff = values.pixels_of(self.cutoff)

        def smooth(each: Subject, image: Any) -> Any:
            plane = axes.named(each, (-2, -1))
            return resample.filter_local(
                image, cutoff, noise=self.noise, window=self.window, axes=plane
            )

        return self.revalued(subjects, smooth, cutoff=cutoff)
