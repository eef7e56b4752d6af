"""Finding one frame in another to about a pixel, however far it has moved."""

import functools
import math
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_resample.align._frames import SHORTEST_AXIS, Frames, Image, Vector

Spectrum = NDArray[np.complex64]
Index = tuple[Any, ...]
Number = TypeVar("Number", bound=np.generic)

# The log odds that a peak needs. Unrelated frames reach it about once in a thousand.
_CONVINCING = 8.5
# Standard deviations, likewise, for the search that does not wrap around.
_CONVINCING_FAR = 6.5
# The least share of a frame that must overlap another for the two to be compared.
_LEAST_OVERLAP = 0.06
# A correlation that a few coinciding specks do not reach.
_PLAINLY_ALIKE = 0.6
_LONGEST_UNBINNED = 320
_SAMPLED_FRAMES = 8


class Match(NamedTuple):
    """The shift that takes a frame onto a target, and whether to believe it."""

    shift: Vector
    score: float
    convincing: bool


class Correlator:
    """Cross-correlation of binned, windowed frames, weighted for this stack."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._bins = np.array(
            [min(math.ceil(n / _LONGEST_UNBINNED), 4) for n in frames.shape]
        )
        binned = [int(n) for n in frames.shape // self._bins]
        self._shape = tuple(fft.next_fast_len(n, real=True) for n in binned)
        self._window = _outer([_taper(n) for n in binned])
        self._frequencies = [fft.fftfreq(n) for n in self._shape[:-1]]
        self._frequencies.append(fft.rfftfreq(self._shape[-1]))
        self._lags = [fft.fftfreq(n, 1 / n) for n in self._shape]
        self._movable = np.array(frames.shape) >= SHORTEST_AXIS
        # Far peaks have many more chances to arise by accident than near ones.
        distance = sum(np.ix_(*(lags**2 for lags in self._lags)))
        self._penalty = np.float32(1.5) * np.log1p(distance / 9, dtype=np.float32)
        self._filter = self._design_filter()
        self.noise = self._chance_correlation()

    def spectrum(self, index: int) -> Spectrum | None:
        """Return a frame's filtered spectrum, of unit norm; None if it is blank."""
        spectrum = self._raw_spectrum(index)
        if spectrum is None:
            return None
        np.multiply(spectrum, self._filter, out=spectrum)
        norm = math.sqrt(_inner(spectrum, spectrum))
        if not norm > 0:
            return None
        np.multiply(spectrum, 1 / norm, out=spectrum)
        return spectrum

    def moved(self, spectrum: Spectrum, shift: Vector) -> Spectrum:
        """Return the spectrum of the same frame after a shift."""
        ramps = [
            np.exp(-2j * np.pi * frequencies * step).astype(np.complex64)
            for frequencies, step in zip(
                self._frequencies, shift / self._bins, strict=True
            )
        ]
        return np.asarray(spectrum * _outer(ramps), np.complex64)

    def match(
        self, target: Spectrum, spectrum: Spectrum, lowest: Vector, highest: Vector
    ) -> Match:
        """Find the most probable shift between `lowest` and `highest`."""
        near = self._match_near(target, spectrum, lowest, highest)
        if near.convincing and not self.is_far(near.shift):
            return near
        far = self._match_far(
            target, spectrum, lowest, highest, wary=not near.convincing
        )
        return far or near

    def is_far(self, shift: Vector) -> bool:
        """Tell whether a shift wraps much of a frame around in its spectrum."""
        return bool((np.abs(shift) > self._bins * self._shape / 4).any())

    def _match_far(
        self,
        target: Spectrum,
        spectrum: Spectrum,
        lowest: Vector,
        highest: Vector,
        *,
        wary: bool,
    ) -> Match | None:
        """Search every overlap by its own correlation coefficient, without wrapping."""
        padded = [fft.next_fast_len(n * 7 // 4, real=True) for n in self._shape]
        if math.prod(padded) > 2**22:
            padded[:-2] = self._shape[:-2]

        def correlate(first: Image, second: Image) -> Image:
            cross = fft.rfftn(first, padded) * fft.rfftn(second, padded).conj()
            return np.asarray(fft.irfftn(cross, padded))

        # Each frame's window weights the other, so that both count a pixel alike.
        inside = tuple(slice(n) for n in self._window.shape)
        a, b = (fft.irfftn(each, self._shape)[inside] for each in (target, spectrum))
        weight = self._window**2
        overlap = correlate(weight, weight)
        allowed = overlap > _LEAST_OVERLAP * overlap.flat[0]
        energy = correlate(a * a, weight) * correlate(weight, b * b)
        if not energy.max() > 0:
            return None
        scores = correlate(a * self._window, b * self._window)
        scores /= np.sqrt(np.maximum(energy, 1e-4 * energy.max()))
        evidence = np.arctanh(scores.clip(-0.99, 0.99)) * np.sqrt(np.abs(overlap))
        chance = evidence[allowed].std()
        lags = [fft.fftfreq(n, 1 / n) for n in padded]
        evidence[~allowed] = -np.inf
        peak, shift = self._peak(evidence, scores, lags, lowest, highest)
        needed = _CONVINCING_FAR
        if wary:
            needed = _allowing_for_skew(needed, np.where(allowed, evidence, 0), peak)
        if not evidence[peak] > needed * chance:
            return None
        return Match(shift, float(scores[peak]), True)

    def _match_near(
        self, target: Spectrum, spectrum: Spectrum, lowest: Vector, highest: Vector
    ) -> Match:
        surface = fft.irfftn(target * spectrum.conj(), self._shape)
        variance = _inner(surface, surface) / surface.size
        if not variance > 0:
            return Match(np.zeros(surface.ndim), 0.0, False)
        odds = surface * np.abs(surface) * np.float32(0.5 / variance) - self._penalty
        peak, shift = self._peak(odds, surface, self._lags, lowest, highest)
        score = similarity(target, self.moved(spectrum, shift))
        convincing = bool(odds[peak] > _CONVINCING)
        if convincing and score < _PLAINLY_ALIKE:
            needed = math.sqrt(2 * (_CONVINCING + self._penalty[peak]))
            needed = _allowing_for_skew(needed, surface, peak)
            convincing = bool(surface[peak] > needed * math.sqrt(variance))
        return Match(shift, score, convincing)

    def _peak(
        self,
        odds: Image,
        surface: Image,
        all_lags: list[Vector],
        lowest: Vector,
        highest: Vector,
    ) -> tuple[Index, Vector]:
        """Return the best index of `odds` in range, and the top of `surface` there."""
        for axis, lags in enumerate(all_lags):
            low, high = (
                lowest[axis] / self._bins[axis],
                highest[axis] / self._bins[axis],
            )
            barred = (lags < np.floor(low)) | (lags > np.ceil(high))
            odds.swapaxes(0, axis)[
                barred if self._movable[axis] else lags != 0
            ] = -np.inf
        peak: Index = np.unravel_index(odds.argmax(), odds.shape)
        shift = np.zeros(surface.ndim)
        for axis in np.flatnonzero(self._movable).tolist():
            line = surface[(*peak[:axis], slice(None), *peak[axis + 1 :])]
            three = line.take(peak[axis] + np.arange(-1, 2), mode="wrap")
            shift[axis] = all_lags[axis][peak[axis]] + _vertex(*three.tolist())
        return peak, shift * self._bins

    def _raw_spectrum(self, index: int) -> Spectrum | None:
        image = _binned(self._frames[index], self._bins)
        missing = np.isnan(image)
        values = image[~missing] if missing.any() else image
        if not values.size or values.min() == values.max():
            return None
        image -= values.mean()
        if missing.any():
            # A hole's sharp rim stays with the camera and would hold the peak at zero.
            image[missing] = 0
            cover = ndimage.gaussian_filter((~missing).astype(np.float32), 2)
            image -= (
                ndimage.gaussian_filter(image, 2)
                / np.maximum(cover, 1e-3)
                * (1 - cover)
            )
            image *= cover * ~missing
        spectrum: Spectrum = fft.rfftn(image * self._window, self._shape)
        return spectrum

    def _design_filter(self) -> Image:
        """Weight each frequency by its signal over its total power squared.

        That is phase correlation where the signal is strong and a matched filter
        where it is weak. Each of the two frames carries the square root.
        """
        radius = np.sqrt(sum(np.ix_(*(f**2 for f in self._frequencies))))
        rings = np.rint(np.sqrt(radius) * 32).astype(np.intp).ravel()
        sizes = np.bincount(rings)
        power = np.zeros(len(sizes))
        count = len(self._frames)
        for index in np.unique(np.linspace(0, count - 1, _SAMPLED_FRAMES).astype(int)):
            if (spectrum := self._raw_spectrum(index)) is not None:
                ring_power = np.bincount(rings, np.abs(spectrum).ravel() ** 2.0)
                power += ring_power / max(ring_power.sum(), 1e-300)
        weight = np.exp(-((2 * np.pi * 0.8 * radius) ** 2))
        if power.any():
            radii = (np.flatnonzero(sizes) / 32) ** 2
            mean_power = power.sum() / sizes.sum()
            power = power[sizes > 0] / sizes[sizes > 0]
            noise = np.median(power[radii >= 0.6 * radii[-1]])
            signal = np.maximum(power - noise, 0.03 * power)
            total = np.maximum(power, noise) + 0.01 * mean_power
            weight *= np.interp(radius, radii, signal / total**2 * mean_power)
        weight.flat[0] = 0
        return np.asarray(np.sqrt(weight), np.float32)

    def _chance_correlation(self) -> float:
        """Return roughly the deviation of `similarity` between unrelated frames."""
        for index in range(len(self._frames)):
            if (spectrum := self.spectrum(index)) is not None:
                return float(np.sqrt(np.sum(np.abs(spectrum) ** 4) / 4))
        return 1.0


def similarity(first: Spectrum, second: Spectrum) -> float:
    """Return the correlation coefficient of two filtered frames as they lie."""
    norms = _inner(first, first) * _inner(second, second)
    return _inner(first, second) / math.sqrt(norms) if norms > 0 else 0.0


def _allowing_for_skew(deviations: float, surface: Image, peak: Index) -> float:
    """Raise a threshold for the long tail that sparse counts give a correlation.

    This is the Cornish-Fisher expansion, with the skewness away from the peak.
    """
    rest = surface.copy()
    around = (
        (i + np.arange(-max(n // 8, 4), max(n // 8, 4) + 1)) % n
        for i, n in zip(peak, rest.shape, strict=True)
    )
    rest[np.ix_(*around)] = 0
    squares = rest * rest
    if not (power := float(squares.sum())) > 0:
        return deviations
    skewness = _inner(squares, rest) * math.sqrt(np.count_nonzero(rest)) / power**1.5
    return deviations + max(skewness, 0) * (deviations**2 - 1) / 6


def _inner(first: Spectrum | Image, second: Spectrum | Image) -> float:
    # Not a BLAS dot product, whose own threads would fight the pool's.
    a, b = first.ravel().view(np.float32), second.ravel().view(np.float32)
    return float(np.einsum("i,i", a, b))


def _outer(factors: list[NDArray[Number]]) -> NDArray[Number]:
    return functools.reduce(np.multiply.outer, factors)


def _taper(length: int) -> Image:
    """Return a window that falls to zero over the outer eighth on either side."""
    inset = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    rise = np.minimum(inset / max(length / 8, 0.5), 1)
    return np.asarray(np.sin(np.pi / 2 * rise) ** 2, np.float32)


def _binned(image: Image, bins: NDArray[np.intp]) -> Image:
    """Sum blocks of pixels; missing ones count as the mean of the rest."""
    if (bins == 1).all():
        return image
    missing = np.isnan(image)
    if missing.any():
        present = _binned((~missing).astype(np.float32), bins)
        with np.errstate(invalid="ignore"):
            return _binned(np.where(missing, np.float32(0), image), bins) / present
    for axis, size in enumerate(bins):
        stop = image.shape[axis] // size * size
        before = (slice(None),) * axis
        parts = [image[(*before, slice(i, stop, size))] for i in range(size)]
        image = functools.reduce(np.add, parts)
    return image


def _vertex(before: float, peak: float, after: float) -> float:
    """Locate the top of the Gaussian, or else the parabola, through three samples."""
    if min(before, peak, after) > 0:
        before, peak, after = math.log(before), math.log(peak), math.log(after)
    curvature = 2 * peak - before - after
    if curvature <= 1e-6 * abs(peak):
        return 0.0
    return min(max((after - before) / (2 * curvature), -1.0), 1.0)
