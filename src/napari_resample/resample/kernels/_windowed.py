"""Kernels given by a formula: windowed sincs, the Gaussian, and a user's own."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._base import FiniteKernel, Floats, check_real, check_whole


@dataclass(frozen=True)
class Lanczos(FiniteKernel):
    """A sinc under the central lobe of a wider sinc, with weights that sum to 1.

    Parameters
    ----------
    n : int
        The number of lobes on each side; there are ``2 n`` taps.

    Examples
    --------
    >>> Lanczos(2)([0.5, 1.5])
    array([ 0.5625, -0.0625])
    """

    n: int = 3

    def __post_init__(self) -> None:
        check_whole("n", self.n, 1, 64)

    @property
    def support(self) -> float:
        return float(self.n)

    def _basis(self, x: Floats) -> Floats:
        return np.sinc(x) * np.sinc(x / self.n)


@dataclass(frozen=True)
class Kaiser(FiniteKernel):
    """A sinc under a Kaiser window: the flattest pass band for its length.

    Parameters
    ----------
    n : int
        The number of lobes on each side; there are ``2 n`` taps.
    beta : float
        More gives less ripple and leakage, and a wider transition around Nyquist.

    Examples
    --------
    >>> Kaiser().frequency_response([0.3, 0.7]).round(3) + 0
    array([1., 0.])
    """

    n: int = 8
    beta: float = 8.0

    def __post_init__(self) -> None:
        check_whole("n", self.n, 1, 64)
        check_real("beta", self.beta, 0, 50)

    @property
    def support(self) -> float:
        return float(self.n)

    def _basis(self, x: Floats) -> Floats:
        window = np.i0(self.beta * np.sqrt(np.maximum(1 - (x / self.n) ** 2, 0)))
        return np.asarray(np.sinc(x) * window / np.i0(self.beta))


@dataclass(frozen=True)
class Gaussian(FiniteKernel):
    """A blur that never overshoots. It does not pass through the samples.

    Parameters
    ----------
    sigma : float
        The standard deviation, in pixels of the coarser of the two grids.

    Examples
    --------
    >>> Gaussian(1)([0, 1]).round(4)
    array([0.3989, 0.242 ])
    """

    sigma: float = 0.5

    def __post_init__(self) -> None:
        check_real("sigma", self.sigma, 0.05, 1000)

    @property
    def support(self) -> float:
        return float(math.ceil(6 * self.sigma))

    def _basis(self, x: Floats) -> Floats:
        return np.exp(-0.5 * (x / self.sigma) ** 2)


@dataclass(frozen=True)
class SlidingSinc(FiniteKernel):
    """The discrete sinc of a window that follows each position.

    It is the DCT interpolant of the nearest `window` samples, so an edge rings no
    further than half a window.

    Parameters
    ----------
    window : int
        An odd number of samples.

    Examples
    --------
    >>> SlidingSinc(7)([0, 1, 3.6]).round(12) + 0
    array([1., 0., 0.])
    """

    window: int = 15

    def __post_init__(self) -> None:
        check_whole("window", self.window, 3, 255)
        if self.window % 2 == 0:
            raise ValueError(f"window must be odd, not {self.window}")

    @property
    def support(self) -> float:
        return self.window / 2

    def _basis(self, x: Floats) -> Floats:
        # The cosine series sums to two Dirichlet kernels: the sample and its mirror image.
        whole = np.floor(x + 0.5)
        mirrored = self.window + x - 2 * whole
        angle = np.pi / (2 * self.window)
        direct = np.sinc(x) * np.cos(angle * x) / np.sinc(x / (2 * self.window))
        image = np.sin(np.pi * mirrored) / np.tan(angle * mirrored) / (2 * self.window)
        return np.asarray(direct + image)


@dataclass(frozen=True, init=False)
class Custom(FiniteKernel):
    """A kernel of your own. Its weights are scaled to sum to 1 at every position.

    Parameters
    ----------
    function : callable
        Takes an array of distances, none negative, and returns their weights.
    support : float
        The distance from which the weight is 0: 1 for linear, 2 for cubic.

    Examples
    --------
    >>> from napari_resample import resample
    >>> raised_cosine = Custom(lambda x: 1 + np.cos(np.pi * x), support=1)
    >>> resample.shift([0.0, 8, 0], 1 / 3, kernel=raised_cosine)
    array([0., 6., 2.])
    """

    function: Callable[[Floats], ArrayLike]
    _support: float

    def __init__(self, function: Callable[[Floats], ArrayLike], support: float) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, not {function!r}")
        check_real("support", support, 0.5, 1000)
        object.__setattr__(self, "function", function)
        object.__setattr__(self, "_support", float(support))
        sums = np.asarray(self._basis_sum(np.arange(64) / 64))
        if not (np.isfinite(sums) & (sums > 1e-6 * np.abs(sums).max())).all():
            raise ValueError(
                f"within a support of {support}, the function's weights must be finite "
                "and have a positive sum at every position"
            )

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "function")
        return f"Custom({name}, support={self.support})"

    # By identity: the function may be unhashable, or depend on state that changes.
    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    @property
    def support(self) -> float:
        return self._support

    def _basis(self, x: Floats) -> Floats:
        # Half open, and a hair inside at its closed end, so that a box has no gap.
        within = (x >= -self.support) & (x < self.support)
        distance = np.minimum(np.abs(x), math.nextafter(self.support, 0))
        return np.where(within, np.asarray(self.function(distance), np.float64), 0.0)
