"""Taking an integral."""

from dataclasses import KW_ONLY
from typing import Any

from napari_resample import resample

from ._core.action import Action, Outcome
from ._core.subject import Subject
from ._families import values


class Integrate(Action[None]):
    """Replace an image by its integral from the first pixel, in the units of its `scale`.

    Labels, points and shapes among them stay as they are.

    Parameters
    ----------
    axis : int
        As in `resample.integrate`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.ones((1, 4)), scale=(1, 0.5))
    >>> layers.integrate(layer)
    >>> layer.data
    array([[0. , 0.5, 1. , 1.5]])
    """

    _: KW_ONLY
    axis: int | str = -1

    def among(self, images: list[Subject]) -> list[bool]:
        return list(map(values.has_intensities, images))

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        def accumulate(each: Subject, image: Any) -> Any:
            return resample.integrate(image, **values.along(each, self.axis))

        changes = values.revalued(subjects, self.name, accumulate)
        return Outcome(changes, None, asked=values.axis_asked(subjects[0], self.axis))
