"""Kernels that treat a pixel as a region instead of a point."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ._base import Floats
from ._polynomial import LINEAR, BSpline, PiecewisePolynomial


@dataclass(frozen=True)
class Area(PiecewisePolynomial):
    """The mean over each new pixel's area. Between pixels of one size, it is linear."""

    @property
    def support(self) -> float:
        return 1.0

    def _exact_pieces(self) -> list[list[Fraction]]:
        return LINEAR._exact_pieces()

    def _stretched_weights(
        self, positions: Floats, stretch: float | Floats, tolerance: float
    ) -> tuple[NDArray[np.intp], Floats]:
        return overlaps(positions - stretch / 2, positions + stretch / 2)


def overlaps(low: Floats, high: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return the first pixel that each interval covers, and each pixel's share of it."""
    first = np.floor(low + 0.5)
    taps = max(math.ceil((high + 0.5 - first).max()), 1)
    left = first[:, None] - 0.5 + np.arange(taps)
    shares = np.minimum(left + 1, high[:, None]) - np.maximum(left, low[:, None])
    shares = np.maximum(shares, 0)
    return first.astype(np.intp), shares / shares.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Label(PiecewisePolynomial):
    """A vote among the nearby IDs: outlines are smooth, and no new ID appears.

    The votes are weighted by the cubic B-spline, or by area when shrinking. Specks and thin
    lines, which would lose the vote, keep their pixels and stay connected.
    """

    @property
    def support(self) -> float:
        return 2.0

    @property
    def _reach(self) -> float:
        # Telling a thin label from a thick one's corner looks further than the vote.
        return 6.0

    @property
    def interpolating(self) -> bool:
        return True

    def _exact_pieces(self) -> list[list[Fraction]]:
        return BSpline(3)._exact_pieces()

    def _stretched_weights(
        self, positions: Floats, stretch: float | Floats, tolerance: float
    ) -> tuple[NDArray[np.intp], Floats]:
        return Area()._stretched_weights(positions, stretch, tolerance)
