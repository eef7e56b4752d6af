"""Taking an integral."""

from dataclasses import KW_ONLY
from typing import Any

from napari_resample import resample

from ._core import Outcome, Subject, axes
from ._families import values


class Integrate(values.Revaluing):
    """Replace an image by its integral from the first pixel, in the units of its `scale`.

    Any labels, points and shapes stay as they are.

    Parameters
    ----------
    axis : int
        As in `resample.integrate`.

    Examples
    --------
    >>> layer = Image(np.ones((1, 4)), scale=(1, 0.5))
    >>> layers.integrate(layer)
    >>> layer.data
    array([[0. , 0.5, 1. , 1.5]])
    """

    _: KW_ONLY
    axis: int | str = -1

    rescales_values = True

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        def accumulate(each: Subject, image: Any) -> Any:
            return resample.integrate(image, **values.along(each, self.axis))

        (axis,) = axes.portable(subjects[0], axes.named(subjects[0], self.axis))
        return self.revalued(subjects, accumulate, axis=axis)
