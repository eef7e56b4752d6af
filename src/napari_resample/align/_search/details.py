"""Pictures reduced to what tells where they lie: each frequency by its worth."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_resample._runtime.jit import compiled_brief
from napari_resample.align._models.poses import about
from napari_resample.align._prepare.pictures import (
    Grid,
    Image,
    Matrix,
    Picture,
    Vector,
    Whole,
    as_volume,
    has_contrast,
)
from napari_resample.align._prepare.smoothing import (
    around_zero,
    local_mean,
    tamed,
)

Spectrum = NDArray[np.complex64]

_LONGEST_UNBINNED = {2: 170, 3: 64}


class Detail(NamedTuple):
    """A filtered picture's spectrum, and the grid that its first pixels are on."""

    spectrum: Spectrum
    grid: Grid


def search_bins(shape: tuple[int, ...]) -> Whole:
    """Return the blocks in which frames of this shape are searched."""
    return np.asarray(
        np.clip(-(-np.array(shape) // _LONGEST_UNBINNED[len(shape)]), 1, 4)
    )


class Details:
    """Makes the details of pictures up to `shape`, weighted as `samples` suggest."""

    def __init__(self, samples: Iterable[Picture], shape: tuple[int, ...]) -> None:
        self.shape = tuple(fft.next_fast_len(n, real=True) for n in shape)
        self._frequencies = [fft.fftfreq(n) for n in self.shape[:-1]]
        self._frequencies.append(fft.rfftfreq(self.shape[-1]))
        spectra = (self._raw_spectrum(sample.image) for sample in samples)
        power, count = np.zeros(tuple(map(len, self._frequencies)), np.float32), 0
        for spectrum in spectra:
            if spectrum is not None and (total := inner(spectrum, spectrum)) > 0:
                power += np.abs(spectrum) ** 2 * np.float32(power.size / total)
                count += 1
        response = self._design_filter(power / np.float32(max(count, 1)))
        self._filter, shares = response.astype(np.complex64), power * response**2
        #: Roughly the deviation of `similarity` between unrelated frames.
        self.chance = float(np.linalg.norm(shares / (shares.sum() or 1))) / 2**0.5

    def of(self, picture: Picture) -> Detail | None:
        """Return a picture's detail, of unit norm; None if it is blank."""
        if (spectrum := self._raw_spectrum(picture.image)) is None:
            return None
        return _normalised(crossed(spectrum, self._filter), picture.grid)

    def picture(self, detail: Detail) -> Picture:
        """Return a detail as an image."""
        whole = fft.irfftn(detail.spectrum, self.shape)
        inside = whole[tuple(map(slice, detail.grid.shape))]
        return Picture(np.ascontiguousarray(inside), detail.grid)

    def turned(self, picture: Picture, pose: Matrix) -> Detail | None:
        """Return a filtered picture's detail, seen through ``about(its centre, pose)``."""
        grid = picture.grid
        seen = picture.seen_on(grid, about(grid.centre, pose)).on(grid.shape)
        seen = np.where(np.isnan(seen), np.float32(0), seen)
        return _normalised(fft.rfftn(seen, self.shape), grid)

    def on(self, grid: Grid, detail: Detail, shift: NDArray[Any]) -> Spectrum:
        """Return the spectrum, on `grid`, of a detail whose pose is a shift."""
        lags = (detail.grid.origin - grid.origin - shift) / grid.spacing
        out = np.empty_like(detail.spectrum)
        across = np.empty(out.shape[-1], np.complex64)
        _turn_phases(
            as_volume(detail.spectrum),
            (0.0, *(-2 * np.pi * lags / self.shape).tolist())[-3:],
            across,
            as_volume(out),
        )
        return out

    def _raw_spectrum(self, image: Image) -> Spectrum | None:
        if not has_contrast(image):
            return None
        # Text, an edge or one bright speck must not outvote all the rest.
        fine = tamed(image, window(image.shape))
        if math.isnan(inner(fine, fine)):
            # A hole's rim stays with the camera, and would hold the peak at zero.
            rim = np.clip(2 * local_mean(~np.isnan(fine), 5) - 1, 0, 1)
            fine = np.nan_to_num(fine, copy=False) * rim
        return np.asarray(fft.rfftn(fine, self.shape))

    def _design_filter(self, power: Image) -> Image:
        """Weight each frequency by its signal over its total power squared.

        That is phase correlation where the signal is strong and a matched filter where
        it is weak. Narrow peaks count as one frequency among many, so that neither a
        ripple nor a lattice outvotes what does not repeat. Each of two frames carries
        the square root.
        """
        radius = np.sqrt(sum(np.ix_(*(f**2 for f in self._frequencies))))
        weight = np.exp(-((2 * np.pi * 0.8 * radius) ** 2))
        if power.any():
            rings = np.rint(np.sqrt(radius) * 32).astype(np.intp).ravel()
            sizes = np.bincount(rings)
            radii = (np.flatnonzero(sizes) / 32) ** 2

            def by_ring(values: Any) -> Vector:
                return np.bincount(rings, values.ravel())[sizes > 0] / sizes[sizes > 0]

            near = around_zero(lambda p: local_mean(p, 3), power) + np.float32(1e-20)
            usual = np.interp(radius, radii, np.exp(by_ring(np.log(near))))
            peaked = near > 3 * usual
            broad = by_ring(np.where(peaked, usual, power))
            noise = np.median(broad[radii >= 0.6 * radii[-1]])
            total = np.interp(radius, radii, np.maximum(broad, noise))
            signal = np.interp(radius, radii, np.maximum(broad - noise, 0.03 * broad))
            peaks = np.where(peaked, np.maximum(np.maximum(near, power) - total, 0), 0)
            least = 1e-3 * float((power * radius**2).mean() / (radius**2).mean())
            weight *= (signal + peaks) / (total + peaks + least + 1e-7) ** 2
        weight.flat[0] = 0
        return np.asarray(np.sqrt(weight), np.float32)


def similarity(first: Spectrum, second: Spectrum) -> float:
    """Return the correlation coefficient of two details as they lie."""
    norms = inner(first, first) * inner(second, second)
    return inner(first, second) / math.sqrt(norms) if norms > 0 else 0.0


def inner(first: Spectrum | Image, second: Spectrum | Image) -> float:
    """Return the real inner product."""
    return float(_inner(_reals(first), _reals(second)))


def normalise(values: Spectrum | Image, norm: float = 1.0) -> float:
    """Scale an array to a norm, unless it is all zero; return what it was divided by."""
    return float(_normalise(_reals(values), norm))


def crossed(first: Spectrum, second: Spectrum) -> Spectrum:
    """Return the spectrum of a correlation."""
    out = np.empty_like(first)
    _cross(first.ravel(), second.ravel(), out.ravel())
    return out


def added(first: Spectrum, second: Spectrum) -> Spectrum:
    """Return the sum of two spectra."""
    out = np.empty_like(first)
    _add(_reals(first), _reals(second), _reals(out))
    return out


def _reals(values: Spectrum | Image) -> Image:
    return values.ravel().view(np.float32)


@compiled_brief
def _inner(first: Image, second: Image) -> float:
    total = np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return float(total)


@compiled_brief
def _normalise(values: Image, norm: float) -> float:
    size = np.sqrt(_inner(values, values)) / norm
    factor = np.float32(1 / size if size > 0 else 0)
    for i in range(len(values)):
        values[i] *= factor
    return float(size)


@compiled_brief
def _cross(first: Spectrum, second: Spectrum, out: Spectrum) -> None:
    for i in range(len(out)):
        out[i] = first[i] * second[i].conjugate()


@compiled_brief
def _add(first: Image, second: Image, out: Image) -> None:
    for i in range(len(out)):
        out[i] = first[i] + second[i]


@compiled_brief
def _turn_phases(
    spectrum: Spectrum, radians: tuple[float, ...], across: Spectrum, out: Spectrum
) -> None:
    depth, height, width = out.shape
    for x in range(width):
        across[x] = complex(math.cos(radians[2] * x), math.sin(radians[2] * x))
    for z in range(depth):
        for y in range(height):
            angle = radians[0] * (z - depth if 2 * z >= depth else z)
            angle += radians[1] * (y - height if 2 * y >= height else y)
            down = np.complex64(complex(math.cos(angle), math.sin(angle)))
            for x in range(width):
                out[z, y, x] = spectrum[z, y, x] * (down * across[x])


def outer(factors: list[NDArray[Any]]) -> NDArray[Any]:
    """Multiply a vector for each axis into an array."""
    return functools.reduce(np.multiply.outer, factors)


def taper(length: int) -> Image:
    """Return a window that falls to zero over the outer eighth on either side."""
    inset = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    rise = np.minimum(inset / max(length / 8, 0.5), 1)
    return np.asarray(np.sin(np.pi / 2 * rise) ** 2, np.float32)


@functools.lru_cache(maxsize=4)
def window(shape: tuple[int, ...]) -> Image:
    """Return the taper along every axis."""
    return outer([taper(n) for n in shape])


def _normalised(spectrum: Spectrum, grid: Grid) -> Detail | None:
    return Detail(spectrum, grid) if normalise(spectrum) > 0 else None
