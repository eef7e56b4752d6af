"""What a kernel is: a support, a prefilter's poles and a weight for each tap."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_HIGHEST_FITTED_DEGREE = 24
# No margin is enough for a sinc; the manual gives the error that this one leaves.
_SINC_MARGIN = 48.0


class Kernel(ABC):
    """The base of all kernels. Call one for its impulse response.

    Examples
    --------
    >>> from napari_resample.resample import kernels
    >>> cubic = kernels.get("cubic")
    >>> cubic([0, 0.5, 1, 1.5])
    array([ 1.    ,  0.5625,  0.    , -0.0625])
    >>> cubic.frequency_response([0, 0.25]).round(3)
    array([1.   , 0.939])
    """

    @property
    @abstractmethod
    def support(self) -> float:
        """The distance, in samples, beyond which a tap has no weight."""

    @property
    @abstractmethod
    def interpolating(self) -> bool:
        """Whether the result passes through the samples."""

    @abstractmethod
    def impulse_response(self, x: ArrayLike) -> Floats:
        """Return the weight of a sample at distance `x`, any prefilter included."""

    @abstractmethod
    def frequency_response(self, frequency: ArrayLike) -> Floats:
        """Return the gain at `frequency`, in cycles per sample."""

    def __call__(self, x: ArrayLike) -> Floats:
        """Return the impulse response at `x`."""
        return self.impulse_response(x)

    @property
    def _reach(self) -> float:
        """How many samples around a position a tile must have for its value."""
        return _SINC_MARGIN

    def _adapted(self, image: NDArray[Any], axes: Sequence[int]) -> "Kernel":
        """Return the kernel to use on this image."""
        return self

    def _between(self, source: np.dtype, result: np.dtype) -> "Kernel":
        """Return the kernel to use from one dtype to another."""
        return self


class FiniteKernel(Kernel):
    """A kernel with a few taps, perhaps after a recursive prefilter.

    A subclass gives `support` and the even function `_basis`. The taps of position
    ``x`` start at sample ``floor(x + 1 - taps / 2)``, and their weights depend only on
    the fraction which that floor drops.
    """

    @abstractmethod
    def _basis(self, x: Floats) -> Floats:
        """Return the weight of a tap at the signed distance `x`."""

    @cached_property
    def _taps(self) -> int:
        return math.ceil(2 * self.support)

    @property
    def _reach(self) -> float:
        return self.support + self._horizon(1e-14)

    @property
    def _poles(self) -> tuple[float, ...]:
        return ()

    @property
    def interpolating(self) -> bool:
        return self._has_one_tap_on_samples

    @cached_property
    def _has_one_tap_on_samples(self) -> bool:
        _, weights = self._weights(np.zeros(1))
        return bool(self._poles) or bool(np.sort(np.abs(weights[0]))[:-1].sum() < 1e-13)

    def _tap_weights(self, fraction: Floats) -> Floats:
        """Return one row of weights, summing to 1, for each fraction in [0, 1)."""
        distance = fraction[..., None] + (self._taps / 2 - 1 - np.arange(self._taps))
        weights = self._basis(distance)
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))

    def _weights(self, positions: Floats) -> tuple[NDArray[np.intp], Floats]:
        """Return the first tap of each position, and the weights from there on."""
        shifted = positions + (1 - self._taps / 2)
        first = np.floor(shifted)
        return first.astype(np.intp), self._tap_weights(shifted - first)

    def _stretched_weights(
        self, positions: Floats, stretch: float | Floats, tolerance: float
    ) -> tuple[NDArray[np.intp], Floats]:
        """Like `_weights`, for the impulse response made `stretch` times as wide."""
        stretch = np.broadcast_to(stretch, positions.shape)
        radius = (self.support + self._horizon(tolerance)) * stretch
        first = np.floor(positions - radius) + 1
        taps = np.arange(math.ceil(2 * radius.max()))
        distance = ((positions - first)[:, None] - taps) / stretch[:, None]
        if self._poles:
            weights = self(distance)
        else:
            within = distance >= -self.support
            weights = self._basis(np.where(within, distance, 0)) * within
        return first.astype(np.intp), weights / weights.sum(axis=-1, keepdims=True)

    def _horizon(self, tolerance: float) -> int:
        """Return the distance over which the prefilter dies down to `tolerance`."""
        if not self._poles:
            return 0
        return math.ceil(math.log(tolerance) / math.log(-min(self._poles)))

    def _polynomials(self, tolerance: float) -> Floats | None:
        """Return the weights as polynomials in the fraction: (powers, taps).

        None means that no polynomial is within `tolerance`, as for a kernel with a
        corner between two samples.
        """
        checked = (np.arange(257) + 0.5) / 257
        wanted = self._tap_weights(checked)
        for count in range(1, _HIGHEST_FITTED_DEGREE + 2):
            nodes = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
            fitted = np.linalg.solve(
                np.vander(nodes, increasing=True), self._tap_weights(nodes)
            )
            values = np.vander(checked, count, increasing=True) @ fitted
            rounding = tolerance * np.abs(fitted).max() / 64
            if np.abs(values - wanted).max() <= tolerance and rounding <= tolerance:
                return np.asarray(fitted, np.float64)
        return None

    @cached_property
    def _cardinal_polynomials(self) -> Floats:
        """Return the prefiltered kernel's pieces: (powers, unit intervals)."""
        reach = self._horizon(1e-17)
        prefilter = np.ones(1)
        for pole in self._poles:
            decay = pole ** np.abs(np.arange(-reach, reach + 1))
            prefilter = np.convolve(prefilter, decay * (1 - pole) / (1 + pole))
        pieces = self._polynomials(1e-15)
        assert pieces is not None
        return np.array([np.convolve(power[::-1], prefilter) for power in pieces])

    def impulse_response(self, x: ArrayLike) -> Floats:
        x = np.asarray(x, np.float64)
        if self._poles:
            return piecewise(self._cardinal_polynomials, x)
        within = (x >= -self.support) & (x < self.support)
        x = np.where(within, x, 0)
        values = self._basis(x) / self._basis_sum((x + self._taps / 2) % 1)
        return np.where(within, values, 0.0) + 0.0

    def _basis_sum(self, fraction: Floats) -> Floats | float:
        """Return what the raw weights add up to, by which they are divided."""
        total = np.zeros_like(fraction)
        for tap in range(self._taps):
            total += self._basis(fraction + (tap - self._taps / 2))
        return total

    def frequency_response(self, frequency: ArrayLike) -> Floats:
        frequency = np.asarray(frequency, np.float64)
        # Gauss-Legendre is exact on each unit interval, where the weights are smooth.
        count = 24 + math.ceil(4 * np.abs(frequency).max(initial=0))
        nodes, masses = np.polynomial.legendre.leggauss(count)
        fraction = (nodes + 1) / 2
        weights = self._tap_weights(fraction) * masses[:, None] / 2
        angle = 2 * np.pi * frequency
        gain = np.zeros_like(frequency)
        for tap in range(self._taps):
            distance = fraction + self._taps / 2 - 1 - tap
            gain += np.cos(angle[..., None] * distance) @ weights[:, tap]
        for pole in self._poles:
            gain *= (1 - pole) ** 2 / (1 - 2 * pole * np.cos(angle) + pole**2)
        return gain


def piecewise(pieces: Floats, x: Floats) -> Floats:
    """Evaluate (powers, unit intervals) of polynomials, centred on 0 and 0 beyond."""
    count = pieces.shape[1]
    within = (x >= -count / 2) & (x < count / 2)
    piece, fraction = np.divmod(np.where(within, x, 0) + count / 2, 1)
    index = np.minimum(piece, count - 1).astype(np.intp)
    fraction += piece - index
    values = np.zeros_like(x)
    for power in pieces[::-1]:
        values = values * fraction + power[index]
    return np.where(within, values, 0.0)


def check_whole(name: str, value: Any, low: int, high: int) -> None:
    """Refuse a kernel's parameter unless it is a whole number in a range."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {value}")


def check_real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf
) -> None:
    """Refuse a kernel's parameter unless it is a finite number in a range."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {value}")
