"""The discrete sinc, which the engine applies in the spectrum."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._base import Floats, Kernel, check_real
from ._finite import FINITE

NYQUIST_RULES = ("zero", "half", "double", "keep")


@dataclass(frozen=True)
class Sinc(Kernel):
    """Band-limited interpolation: no frequency that the samples hold is weakened.

    Parameters
    ----------
    nyquist : {"half", "zero", "double", "keep"}
        A period of even length has a frequency of exactly half a cycle per sample,
        whose phase the samples cannot tell. A shift by u multiplies it by ``cos(πu)``,
        0, ``2 cos(πu)``, or the sign of ``cos(πu)``. ``"keep"`` loses nothing, so its
        shifts can be undone exactly. Only ``mode="wrap"`` and ``"reflect"`` have this
        frequency.
    zoom : {"pad", "shift"}
        How to enlarge by a whole factor: pad the spectrum with zeros, or interleave
        shifted copies, which needs no enlarged spectrum. The result is the same.
    oversample : float, optional
        A warp samples an image enlarged by this factor, 1.5 by default.
    sampler : str or Kernel, optional
        What samples that image. The default is a short kernel whose response is divided
        out beforehand. ``Sinc(oversample=8, sampler="nearest")`` is the classic method,
        which is far less exact and needs far more memory.

    Examples
    --------
    >>> from napari_resample import resample
    >>> signal, lossless = np.array([3.0, 1, 4, 1]), Sinc(nyquist="keep")
    >>> moved = resample.shift(signal, 0.3, kernel=lossless, mode="wrap")
    >>> resample.shift(moved, -0.3, kernel=lossless, mode="wrap")
    array([3., 1., 4., 1.])
    """

    nyquist: Literal["zero", "half", "double", "keep"] = "half"
    zoom: Literal["pad", "shift"] = "pad"
    _: KW_ONLY
    oversample: float | None = None
    sampler: str | Kernel | None = None

    def __post_init__(self) -> None:
        if self.nyquist not in NYQUIST_RULES:
            raise ValueError(
                f"nyquist must be one of {NYQUIST_RULES}, not {self.nyquist!r}"
            )
        if self.zoom not in ("pad", "shift"):
            raise ValueError(f"zoom must be 'pad' or 'shift', not {self.zoom!r}")
        if self.oversample is not None:
            check_real("oversample", self.oversample, 1 if self.sampler else 1.25, 64)
        if self.sampler is not None:
            given = self.sampler
            sampler = FINITE.get(given) if isinstance(given, str) else given
            if not isinstance(sampler, Kernel) or math.isinf(sampler.support):
                raise ValueError(
                    f"sampler must be a kernel of few taps, such as 'cubic', not {given!r}"
                )

    @property
    def support(self) -> float:
        """Infinite: every sample of a line counts."""
        return math.inf

    @property
    def interpolating(self) -> bool:
        """Whether the result passes through the samples in every mode."""
        return self.nyquist in ("half", "keep")

    def impulse_response(self, x: ArrayLike) -> Floats:
        """Return ``sin(πx) / (πx)``, the response of an endless line."""
        return np.sinc(np.asarray(x, np.float64))

    def frequency_response(self, frequency: ArrayLike) -> Floats:
        """Return 1 below half a cycle per sample and 0 above it."""
        at_edge = {"zero": 0.0, "double": 1.0}.get(self.nyquist, 0.5)
        return np.asarray(np.heaviside(0.5 - np.abs(frequency), at_edge), np.float64)
