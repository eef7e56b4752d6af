"""Cosine spectra of a template: power by band, the Wiener filter, derivatives."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_resample.align._prepare.pictures import Image, Vector
from napari_resample.align._prepare.smoothing import local_mean, spectral_levels


def _band_edges(length: int) -> NDArray[np.intp]:
    """Split an axis's frequencies into bands that widen as they rise."""
    edges = [0]
    while (edge := edges[-1] + max(6, edges[-1] // 3)) < length * 0.88:
        edges.append(edge)
    return np.array([*edges, length])


def _band_sizes(shape: tuple[int, ...]) -> NDArray[np.intp]:
    return np.asarray(math.prod(np.ix_(*(np.diff(_band_edges(n)) for n in shape))))


def _band_means(power: NDArray[Any]) -> Vector:
    for axis in reversed(range(power.ndim)):
        edges = _band_edges(power.shape[axis])
        sums = np.add.reduceat(power, edges[:-1], axis=axis, dtype=np.float64)
        power = (sums.swapaxes(axis, -1) / np.diff(edges)).swapaxes(axis, -1)
    return np.asarray(power, np.float64)


def _unbanded(bands: Vector, shape: tuple[int, ...]) -> Image:
    """Spread one value a band over all frequencies, without steps."""
    values = bands.astype(np.float32)
    for axis, length in enumerate(shape):
        values = np.repeat(values, np.diff(_band_edges(length)), axis=axis)
    return local_mean(values, 5)


def wiener(power: Image) -> Image:
    """Return the share of each frequency that is signal, given its power over noise.

    Fine detail is often too faint to show in any one band, yet holds much of the
    information. So each band leans on those at about its radius, as far as its own
    measurement is in doubt.
    """
    edges = [_band_edges(n) for n in power.shape]
    samples = _band_sizes(power.shape)
    centres = [(each[1:] + each[:-1]) / (2 * each[-1]) for each in edges]
    rings = np.log(sum(np.ix_(*(each**2 for each in centres)))) / 0.7
    rings = (rings.max() - rings).astype(np.intp)
    doubt = np.sqrt(2 / samples)
    ratio = _band_means(power) - 1
    ring_samples = np.maximum(np.bincount(rings.ravel(), samples.ravel()), 1)
    ring = np.bincount(rings.ravel(), (np.minimum(ratio, 10) * samples).ravel())
    ring = np.maximum(ring / ring_samples - 0.5 * np.sqrt(2 / ring_samples), 0)[rings]
    trust = ring**2 / (ring**2 + (doubt * (1 + ring)) ** 2)
    ratio = np.where(ratio > 4 * doubt, ratio, ring + trust * (ratio - ring))
    share = 1 - 1 / (1 + np.maximum(ratio, 0))
    share.flat[0] = max(share.flat[0], 0.1)
    return _unbanded(share, power.shape)


def noise_colour(power: Image, draws: float, broadly: bool) -> tuple[float, Image]:
    """Return the noise's white level, and each frequency's noise as a multiple of it.

    A band is as noisy as most others unless it is clearly noisier. Without `broadly`
    only narrow peaks count.
    """
    broad, peaked = spectral_levels(power, draws)
    bands = _band_means(np.where(peaked > broad, broad, power))
    samples = _band_sizes(power.shape)
    # Interpolation dulls the finest noise, which would make the rest look like signal.
    coarse = math.prod(
        np.ix_(*(1 * (_band_edges(n)[:-1] < 0.55 * n) for n in power.shape))
    )
    everywhere, within = (
        float(np.quantile(bands, 0.5, weights=weights, method="inverted_cdf"))
        for weights in (samples, samples * coarse)
    )
    white = max(min(max(within, everywhere), 1.3 * everywhere), 1e-30)
    plain = bands < white * (1 + 3 * np.sqrt(2 / draws / samples))
    plain |= not broadly
    colour = _unbanded(np.where(plain, 1, np.minimum(bands / white, 1e12)), power.shape)
    usual = np.float32(white) if broadly else np.maximum(3 * broad, np.float32(white))
    np.maximum(colour, peaked / usual, out=colour, where=peaked > broad)
    return white, colour


def filtered(image: Image, response: Image) -> Image:
    """Multiply an image's cosine spectrum."""
    spectrum = fft.dctn(image, norm="ortho")
    spectrum *= response
    return np.asarray(fft.idctn(spectrum, norm="ortho", overwrite_x=True))


def frequencies(shape: tuple[int, ...], axis: int) -> Image:
    """Return the radians a pixel of each cosine along `axis`, ready to broadcast."""
    radians = np.linspace(0, np.pi, shape[axis], endpoint=False, dtype=np.float32)
    return radians.reshape(-1, *(1,) * (len(shape) - axis - 1))


def derivative(spectrum: Image, axis: int) -> Image:
    """Differentiate a cosine series, which makes it a sine series along `axis`."""
    sines = np.roll(spectrum * -frequencies(spectrum.shape, axis), -1, axis)
    others = [other for other in range(spectrum.ndim) if other != axis]
    sines = fft.idst(sines, axis=axis, norm="ortho", overwrite_x=True)
    slope: Image = fft.idctn(sines, axes=others, norm="ortho", overwrite_x=True)
    return slope
