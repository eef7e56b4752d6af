"""Twisting about a point."""

import math
from dataclasses import KW_ONLY
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_resample.resample._for_actions.arguments import as_length, as_number
from napari_resample.resample._for_actions.maps import Positions

from ._core import Outcome, Subject
from ._families.warps import Space, Warp, Warping


class Swirl(Warping):
    """Twist every plane of a layer about a point, in place.

    Parameters
    ----------
    center : (float, float), optional
        The point, as a row and a column of the first layer. By default its middle.
    strength : float
        The twist at the point, in radians.
    radius : float, optional
        Where the twist has all but gone, as in `resample.swirl`, in the first layer's
        units. By default its shorter side.
    kernel, mode, cval
        As in `shift`.

    Examples
    --------
    >>> spot = Points([[0, 10]])
    >>> layers.swirl(spot, center=(0, 0), strength=0.5, radius=1e9)
    >>> spot.data.round(2)
    array([[-4.79,  8.78]])
    """

    _: KW_ONLY
    center: ArrayLike | None = None
    strength: float = 1
    radius: float | None = None

    def check(self) -> None:
        as_number(self.strength, "strength")
        as_length(self.radius, "radius")

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        space = Space(subjects[0], self.center)
        reach = self.radius or space.sides.min()

        def turned(by: float, points: Positions) -> Positions:
            y, x = points
            angle = by * np.exp(np.hypot(y, x) * (-5 / (reach * math.log(2))))
            cos, sin = np.cos(angle), np.sin(angle)
            return np.array([y * cos + x * sin, x * cos - y * sin])

        back, forth = (
            space.of_indices(partial(turned, by))
            for by in (self.strength, -self.strength)
        )
        warp = Warp(2, back, forth)
        return self.warped(subjects, warp, center=space.center, radius=reach)
