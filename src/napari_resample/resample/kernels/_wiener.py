"""The kernel of least squared error for an image's own spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._base import FiniteKernel, Floats, Kernel, check_whole, piecewise

_BANDS = 128
_MOST_LINES = 2048
_MOST_SAMPLES = 1 << 21


@dataclass(frozen=True)
class Wiener(FiniteKernel):
    """The taps that predict a kind of image best. Make one with `Wiener.fit`.

    Unfitted, as the name ``"wiener"`` gives it, it is fitted to each image that it
    resamples, and its own responses are those for a power that falls as the cube of
    the frequency.

    Parameters
    ----------
    taps : int
        The even number of samples that make one value.
    """

    taps: int = 6
    _spectrum: tuple[tuple[float, float], ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        check_whole("taps", self.taps, 2, 32)
        if self.taps % 2:
            raise ValueError(f"taps must be even, not {self.taps}")

    @classmethod
    def fit(
        cls, image: ArrayLike, taps: int = 6, *, axes: Sequence[int] | None = None
    ) -> "Wiener":
        """Find the taps that best predict an image from every second sample of it.

        Parameters
        ----------
        image : array_like
            A training image at twice the resolution of those to be resampled. Without
            one, give the image itself: specimens look much alike an octave apart.
        taps : int
            The even number of samples that make one value.
        axes : sequence of int, optional
            The axes to learn from. By default all that are long enough.

        Returns
        -------
        Wiener

        Examples
        --------
        >>> from skimage import data
        >>> kernel = Wiener.fit(data.camera(), taps=4)
        >>> float(kernel([-1.5, -0.5, 0.5, 1.5]).sum().round(9))
        1.0
        """
        cls(taps)
        array = np.asanyarray(image)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"image must hold numbers, not dtype {array.dtype}")
        spectrum = _spectrum(array, range(array.ndim) if axes is None else axes, taps)
        if not spectrum:
            raise ValueError(
                f"fitting {taps} taps needs lines of at least {2 * taps} samples that "
                f"vary and have no NaN; the image of shape {array.shape} has none"
            )
        return cls(taps, spectrum)

    def _adapted(self, image: NDArray[Any], axes: Sequence[int]) -> Kernel:
        if self._spectrum:
            return self
        if not isinstance(image, np.ndarray):
            # A lazy array is judged by its middle, which is read at once.
            side = round(_MOST_SAMPLES ** (1 / max(len(axes), 1)))
            halves = [side // 2 if axis in axes else 1 for axis in range(image.ndim)]
            image = np.asarray(
                image[
                    tuple(
                        slice(max(n // 2 - h, 0), n // 2 + h)
                        for n, h in zip(image.shape, halves, strict=True)
                    )
                ]
            )
        return Wiener(self.taps, _spectrum(image, axes, self.taps))

    @property
    def support(self) -> float:
        return self.taps / 2

    @property
    def interpolating(self) -> bool:
        return True

    @cached_property
    def _pieces(self) -> Floats:
        """Solve for the weights at a few phases, and join those by polynomials."""
        frequency = (np.arange(_BANDS) + 0.5) / _BANDS
        power = frequency**-3
        if self._spectrum:
            frequency, power = np.array(self._spectrum).T
        # The normal equations of the autocorrelation, solved as the least-squares problem
        # that they come from, which has the square root of their condition number.
        amplitude = np.sqrt(power + 1e-12 * power.max())[:, None]

        def waves(positions: Floats) -> Floats:
            angle = 2 * np.pi * frequency[:, None] * positions
            return np.vstack(
                [amplitude * (np.cos(angle) - 1), amplitude * np.sin(angle)]
            )

        fractions = (1 - np.cos(np.linspace(0, np.pi, 16))) / 2
        offsets = np.arange(self.taps) + 1 - self.support
        own = offsets == 0
        weights = np.empty((len(fractions), self.taps))
        solution = np.linalg.lstsq(waves(offsets[~own]), waves(fractions), rcond=None)[
            0
        ]
        weights[:, ~own], weights[:, own] = (
            solution.T,
            1 - solution.sum(axis=0)[:, None],
        )
        weights[0], weights[-1] = own, offsets == 1
        return np.asarray(
            np.linalg.solve(np.vander(fractions, increasing=True), weights)
        )

    def _polynomials(self, tolerance: float) -> Floats:
        shorter = super()._polynomials(tolerance)
        return self._pieces if shorter is None else shorter

    def _basis(self, x: Floats) -> Floats:
        return piecewise(self._pieces[:, ::-1], x)


def _spectrum(
    image: NDArray[Any], axes: Sequence[int], taps: int
) -> tuple[tuple[float, float], ...]:
    """Return (cycles per two samples, power) in bands, from a sample of the lines."""
    from scipy import fft

    power, moment = np.zeros((2, _BANDS))
    for axis in axes:
        view = np.moveaxis(image, axis, -1)[None]
        length, count = view.shape[-1], int(np.prod(view.shape[:-1]))
        if length < 2 * taps or count == 0:
            continue
        wanted = min(count, _MOST_LINES, max(_MOST_SAMPLES // length, 1))
        chosen = np.unravel_index(np.arange(wanted) * count // wanted, view.shape[:-1])
        lines = np.ma.filled(view[chosen].real.astype(np.float64), np.nan)
        lines = lines[np.isfinite(lines).all(axis=1)]
        if len(lines):
            energy = np.square(fft.dct(lines - lines[:, :1], norm="ortho")[:, 1:]).sum(
                0
            )
            frequency = np.arange(1, length) / length
            band = (frequency * _BANDS).astype(np.intp)
            power += np.bincount(band, energy, _BANDS)
            moment += np.bincount(band, energy * frequency, _BANDS)
    if not power.any():
        return ()
    centres = (np.arange(_BANDS) + 0.5) / _BANDS
    np.divide(moment, power, out=centres, where=power > 0)
    return tuple(zip(centres.tolist(), (power / power.max()).tolist(), strict=True))
