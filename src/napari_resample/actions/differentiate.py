"""Taking a derivative."""

from dataclasses import KW_ONLY
from typing import Any

from napari_resample import resample

from ._core import Outcome, Subject, axes
from ._families import values


class Differentiate(values.Revaluing):
    """Replace an image by its derivative, for each unit of its `scale`.

    Any labels, points and shapes stay as they are.

    Parameters
    ----------
    axis, order
        As in `resample.differentiate`.

    Examples
    --------
    >>> layer = Image(np.indices((2, 101))[1], scale=(1, 0.5))
    >>> layers.differentiate(layer)
    >>> float(layer.data[0, 50].round(3))
    2.0
    """

    _: KW_ONLY
    axis: int | str = -1
    order: int = 1

    rescales_values = True

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        def derive(each: Subject, image: Any) -> Any:
            return resample.differentiate(
                image, order=self.order, **values.along(each, self.axis)
            )

        (axis,) = axes.portable(subjects[0], axes.named(subjects[0], self.axis))
        return self.revalued(subjects, derive, axis=axis)
