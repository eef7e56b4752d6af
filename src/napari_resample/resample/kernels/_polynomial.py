"""The piecewise-polynomial kernels, with coefficients worked out exactly."""

from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import comb, factorial

import numpy as np

from ._base import FiniteKernel, Floats, check_real, check_whole, piecewise

# Multiples of a B-spline's 2nd, 4th and 6th derivatives (Blu, Thévenaz, Unser 2001).
_OMOMS = {
    3: (Fraction(1, 42),),
    5: (Fraction(1, 33), Fraction(1, 7920)),
    7: (Fraction(1, 30), Fraction(1, 4680), Fraction(1, 3603600)),
}


class PiecewisePolynomial(FiniteKernel):
    """A kernel that is one polynomial on each unit interval."""

    @abstractmethod
    def _exact_pieces(self) -> list[list[Fraction]]:
        """Return each tap's weight, in rising powers of the fraction."""

    @cached_property
    def _pieces(self) -> Floats:
        return np.array(self._exact_pieces(), np.float64).T.copy()

    def _polynomials(self, tolerance: float) -> Floats:
        return self._pieces

    def _tap_weights(self, fraction: Floats) -> Floats:
        weights = np.empty((*fraction.shape, self._taps))
        weights[...] = self._pieces[-1]
        for power in self._pieces[-2::-1]:
            weights *= fraction[..., None]
            weights += power
        return weights

    def _basis(self, x: Floats) -> Floats:
        return piecewise(self._pieces[:, ::-1], x)

    def _basis_sum(self, fraction: Floats) -> float:
        return 1.0


def _substitute(polynomial: list[Fraction], offset: int, sign: int) -> list[Fraction]:
    """Return ``p(offset + sign * t)`` in rising powers of t."""
    result = [Fraction(0)] * len(polynomial)
    for degree, factor in enumerate(polynomial):
        for power in range(degree + 1):
            term = comb(degree, power) * offset ** (degree - power) * sign**power
            result[power] += factor * term
    return result


def _cubic_pieces(b: Fraction, c: Fraction) -> list[list[Fraction]]:
    near = [6 - 2 * b, Fraction(0), -18 + 12 * b + 6 * c, 12 - 9 * b - 6 * c]
    far = [8 * b + 24 * c, -12 * b - 48 * c, 6 * b + 30 * c, -b - 6 * c]
    return [
        [factor / 6 for factor in _substitute(piece, offset, sign)]
        for piece, offset, sign in [
            (far, 1, 1),
            (near, 0, 1),
            (near, 1, -1),
            (far, 2, -1),
        ]
    ]


@dataclass(frozen=True)
class Keys(PiecewisePolynomial):
    """Keys's cubic convolution: four taps and no prefilter.

    Parameters
    ----------
    a : float
        The slope at distance 1. The default, -0.5, is the Catmull-Rom spline named
        ``"cubic"`` and reproduces parabolas. OpenCV uses -0.75; -1 sharpens more.

    Examples
    --------
    >>> Keys(-1)([0.5, 1.5])
    array([ 0.625, -0.125])
    """

    a: float = -0.5

    def __post_init__(self) -> None:
        check_real("a", self.a)

    @property
    def support(self) -> float:
        """Two samples."""
        return 2.0

    def _exact_pieces(self) -> list[list[Fraction]]:
        return _cubic_pieces(Fraction(0), -Fraction(float(self.a)))


@dataclass(frozen=True)
class Mitchell(PiecewisePolynomial):
    """The Mitchell-Netravali cubics, which trade ringing against blur.

    Parameters
    ----------
    b : float
        More blurs more. The kernel interpolates only at 0.
    c : float
        More sharpens and rings more.

    Examples
    --------
    >>> Mitchell()([0, 1]) * 18
    array([16.,  1.])
    """

    b: float = 1 / 3
    c: float = 1 / 3

    def __post_init__(self) -> None:
        check_real("b", self.b)
        check_real("c", self.c)

    @property
    def support(self) -> float:
        """Two samples."""
        return 2.0

    def _exact_pieces(self) -> list[list[Fraction]]:
        return _cubic_pieces(Fraction(float(self.b)), Fraction(float(self.c)))


@dataclass(frozen=True)
class _Spline(PiecewisePolynomial):
    n: int = 3

    @property
    def support(self) -> float:
        """Half of one more than the degree."""
        return (self.n + 1) / 2

    def _exact_pieces(self) -> list[list[Fraction]]:
        n = int(self.n)
        monomial = [Fraction(0)] * n + [Fraction(1, factorial(n))]
        pieces = []
        for interval in range(n, -1, -1):
            piece = [Fraction(0)] * (n + 1)
            for knot in range(interval + 1):
                for power, term in enumerate(_substitute(monomial, interval - knot, 1)):
                    piece[power] += (-1) ** knot * comb(n + 1, knot) * term
            pieces.append(piece)
        return pieces

    @cached_property
    def _poles(self) -> tuple[float, ...]:
        if self.n < 2:
            return ()
        reach = self.n // 2
        samples = self._basis(np.arange(-reach, reach + 1.0))
        roots = np.sort(np.roots(samples).real)[reach:]
        for _ in range(2):
            roots -= np.polyval(samples, roots) / np.polyval(np.polyder(samples), roots)
        return tuple(roots.tolist())


@dataclass(frozen=True)
class BSpline(_Spline):
    """The interpolating spline of a degree, as in `scipy.ndimage`.

    Parameters
    ----------
    n : int
        The degree, from 0 (``"nearest"``) and 1 (``"linear"``) to 9. Polynomials up to
        this degree are reproduced.

    Examples
    --------
    >>> BSpline(3)([0.5, 1.5]).round(4)
    array([ 0.6005, -0.1274])
    """

    def __post_init__(self) -> None:
        check_whole("n", self.n, 0, 9)


@dataclass(frozen=True)
class OMoms(_Spline):
    """The kernel of least error among those with a B-spline's taps and order.

    Parameters
    ----------
    n : {3, 5, 7}
        The degree.

    Examples
    --------
    >>> bool(OMoms(3).frequency_response(0.4) > BSpline(3).frequency_response(0.4))
    True
    """

    def __post_init__(self) -> None:
        check_whole("n", self.n, 3, 7)
        if self.n not in _OMOMS:
            raise ValueError(f"n must be 3, 5 or 7, not {self.n}")

    def _exact_pieces(self) -> list[list[Fraction]]:
        pieces = super()._exact_pieces()
        for piece in pieces:
            derivative = list(piece)
            for multiple in _OMOMS[self.n]:
                derivative = [k * (k - 1) * c for k, c in enumerate(derivative)][2:]
                for power, term in enumerate(derivative):
                    piece[power] += multiple * term
        return pieces


NEAREST = BSpline(0)
LINEAR = BSpline(1)
