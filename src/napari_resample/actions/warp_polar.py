"""Unrolling about a point."""

import math
from dataclasses import KW_ONLY

import numpy as np
from numpy.typing import ArrayLike

from napari_resample.resample._for_actions.arguments import as_length
from napari_resample.resample._for_actions.maps import Positions

from ._core import Outcome, Subject
from ._families.warps import Space, Warp, Warping


class WarpPolar(Warping):
    """Unroll every plane about a point, in place: rows become angles, columns distances.

    It takes no Shapes, which the seam at 0° would cut.

    Parameters
    ----------
    center : (float, float), optional
        As in `swirl`.
    radius : float, optional
        The greatest distance, in the first layer's units. By default half its diagonal.
    output_shape : (int, int), optional
        By default 360 angles, and columns as far apart as they were.
    scaling : {"linear", "log"}
        How distances are spaced. ``"log"`` starts one column from the point.
    kernel, mode, cval
        As in `shift`.

    Examples
    --------
    >>> spot = Points([[7, 0]])
    >>> layers.warp_polar(spot, center=(0, 0), radius=10)
    >>> spot.data.round(6)
    array([[90.,  7.]])
    """

    _: KW_ONLY
    center: ArrayLike | None = None
    radius: float | None = None
    output_shape: ArrayLike | None = None
    scaling: str = "linear"

    def check(self) -> None:
        as_length(self.radius, "radius")

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        from napari_resample.resample._for_actions.engine import as_sizes

        for each in subjects:
            if each.kind == "shapes":
                raise TypeError(
                    f"The shapes of {each} cannot be unrolled, since the seam at 0° would "
                    "cut them; convert them to labels first"
                )
        logarithmic, given = self.scaling == "log", self.output_shape
        sizes = None if given is None else as_sizes(given, 2, "output_shape")
        space = Space(subjects[0], self.center)
        reach, pixel = self.radius or math.hypot(*space.sides) / 2, space.pixel[1]
        if logarithmic and reach <= pixel:
            raise ValueError(
                f"radius must be more than a pixel for scaling='log', not {reach}"
            )
        shape = sizes or (360, math.ceil(round(reach / pixel, 9)) or 1)
        per_row = 2 * math.pi / shape[0]
        per_column = (math.log(reach / pixel) if logarithmic else reach) / shape[1]

        def backward(indices: Positions) -> Positions:
            angle, distance = indices[0] * per_row, indices[1] * per_column
            distance = pixel * np.exp(distance) if logarithmic else distance
            return space.indices(distance * np.array([np.sin(angle), np.cos(angle)]))

        def forward(indices: Positions) -> Positions:
            y, x = space.lengths(indices)
            row, distance = np.arctan2(y, x) / per_row, np.hypot(y, x)
            if logarithmic:
                distance = np.log(np.maximum(distance / pixel, 1))
            return np.array([(row + 0.5) % shape[0] - 0.5, distance / per_column])

        found = {"center": space.center, "radius": reach, "output_shape": shape}
        return self.warped(subjects, Warp(2, backward, forward, shape), **found)
