"""Taking a derivative."""

from dataclasses import KW_ONLY
from typing import Any

from napari_resample import resample

from ._core.action import Action, Outcome
from ._core.subject import Subject
from ._families import values


class Differentiate(Action[None]):
    """Replace an image by its derivative, for each unit of its `scale`.

    Labels, points and shapes among them stay as they are.

    Parameters
    ----------
    axis, order
        As in `resample.differentiate`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.indices((2, 101))[1], scale=(1, 0.5))
    >>> layers.differentiate(layer)
    >>> float(layer.data[0, 50].round(3))
    2.0
    """

    _: KW_ONLY
    axis: int | str = -1
    order: int = 1

    def among(self, images: list[Subject]) -> list[bool]:
        return list(map(values.has_intensities, images))

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        def derive(each: Subject, image: Any) -> Any:
            return resample.differentiate(
                image, order=self.order, **values.along(each, self.axis)
            )

        changes = values.revalued(subjects, self.name, derive)
        return Outcome(changes, None, asked=values.axis_asked(subjects[0], self.axis))
