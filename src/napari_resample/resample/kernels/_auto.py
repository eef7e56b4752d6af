"""The kernel that is sinc wherever sinc is harmless, and what moves the rest."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ._base import FiniteKernel, Floats, Kernel
from ._regions import Area
from ._sinc import Sinc

UNLIMITED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Auto(Sinc):
    """Sinc, but sharp features are moved locally and the intensity is conserved.

    Ringing is kept within `limits`, the range of the result's dtype, and below
    `saturation`, the highest value of the sensor. With `keeps_masks`, a frame that is a
    binary mask stays one.
    """

    limits: tuple[float, float] = UNLIMITED
    saturation: float = math.inf
    keeps_masks: bool = True
    #: Whether the range also holds for floats, as between the passes of an integer result.
    limits_floats: bool = False

    def __repr__(self) -> str:
        return "Auto()"

    def _between(self, source: np.dtype, result: np.dtype) -> Kernel:
        if source.kind not in "biu" or result.kind not in "iu":
            return replace(self, limits=UNLIMITED, saturation=math.inf)
        # Only ringing is redistributed. Values that a narrower dtype cannot hold saturate.
        have = np.iinfo(np.uint8 if source.kind == "b" else source)
        held = np.iinfo(result)
        low = float(held.min) if held.min <= have.min else -math.inf
        high = float(held.max) if held.max >= have.max else math.inf
        return replace(self, limits=(low, high))


@dataclass(frozen=True)
class Sharing(FiniteKernel):
    """Two taps that keep both a level and a total, on a grid of a `step` of up to 1.

    It is three boxes convolved, of widths 1, `step` and 1 - `step`: linear at either end.
    """

    step: float

    @property
    def support(self) -> float:
        return 1.0

    def _basis(self, x: Floats) -> Floats:
        near, short = np.maximum(1 - np.abs(x), 0), min(self.step, 1 - self.step)
        if short < 1e-9:
            return np.asarray(near)
        rising, falling = np.minimum(near, short), np.maximum(near - 1 + short, 0)
        area = (rising**2 - falling**2) / (2 * short) + near - rising
        return np.asarray(area / (1 - short))


def sharing(step: float, stretch: float) -> FiniteKernel:
    """Return the kernel that shares a sharp part out over a grid, losing none of it."""
    return Area() if stretch > 1 else Sharing(min(step, 1.0))
