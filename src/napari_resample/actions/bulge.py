"""Swelling or pinching a disc."""

from dataclasses import KW_ONLY

import numpy as np
from numpy.typing import ArrayLike

from napari_resample.resample._for_actions.arguments import as_length, as_number
from napari_resample.resample._for_actions.maps import Positions

from ._core import Outcome, Subject
from ._families.warps import Space, Warp, Warping


class Bulge(Warping):
    """Swell or pinch a disc in every plane of a layer, in place.

    Parameters
    ----------
    center : (float, float), optional
        As in `swirl`.
    strength : float
        Between -1 and 1. The centre is magnified ``1 / (1 - strength)`` times.
    radius : float, optional
        Beyond this nothing moves. In the first layer's units; by default half its
        shorter side.
    kernel, mode, cval
        As in `shift`.

    Examples
    --------
    >>> spots = Points([[0, 1], [0, 200]])
    >>> layers.bulge(spots, center=(0, 0), strength=0.5, radius=100)
    >>> spots.data[:, 1].round(2)
    array([  2., 200.])
    """

    _: KW_ONLY
    center: ArrayLike | None = None
    strength: float = 0.5
    radius: float | None = None

    def check(self) -> None:
        as_length(self.radius, "radius")
        if not -1 <= as_number(self.strength, "strength") < 1:
            raise ValueError(
                f"strength must be at least -1 and less than 1, not {self.strength}"
            )

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        space = Space(subjects[0], self.center)
        reach = self.radius or space.sides.min() / 2

        def drawn_in(points: Positions) -> Positions:
            inside = np.maximum(1 - (points**2).sum(axis=0) / reach**2, 0)
            return np.asarray(points * (1 - self.strength * inside**2))

        warp = Warp(2, space.of_indices(drawn_in))
        return self.warped(subjects, warp, center=space.center, radius=reach)
