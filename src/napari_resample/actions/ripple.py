"""Sending a wave across each plane."""

import math
from dataclasses import KW_ONLY
from functools import partial

import numpy as np

from napari_resample.resample._for_actions.arguments import as_number
from napari_resample.resample._for_actions.maps import Positions

from ._core import Outcome, Subject
from ._families.warps import Space, Warp, Warping


class Ripple(Warping):
    """Send a sine wave across every plane of a layer, in place.

    Parameters
    ----------
    amplitude, wavelength : float
        In the first layer's units. Content moves at right angles to the wave, so
        areas are kept.
    angle : float
        The direction in which the wave runs, in degrees anticlockwise. At 0 it runs
        to the right, and content moves up and down.
    phase : float
        The wave's phase at the first pixel, in degrees.
    kernel, mode, cval
        As in `shift`.

    Examples
    --------
    >>> spot = Points([[0, 5]])
    >>> layers.ripple(spot, 2, 20)
    >>> spot.data
    array([[2., 5.]])
    """

    amplitude: float
    wavelength: float
    _: KW_ONLY
    angle: float = 0
    phase: float = 0

    def check(self) -> None:
        for name in ("amplitude", "wavelength", "angle", "phase"):
            as_number(getattr(self, name), name, positive=name == "wavelength")

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        turn, start = math.radians(self.angle), math.radians(self.phase)
        cos, sin, space = math.cos(turn), math.sin(turn), Space(subjects[0], (0, 0))

        def pushed(by: float, points: Positions) -> Positions:
            y, x = points
            push = by * np.sin(
                (x * cos - y * sin) * (2 * math.pi / self.wavelength) + start
            )
            return np.array([y + push * cos, x + push * sin])

        back, forth = (
            space.of_indices(partial(pushed, by * self.amplitude)) for by in (-1, 1)
        )
        return self.warped(subjects, Warp(2, back, forth))
