"""Waves that come and go between frames: mains ripple, and the noise of lines."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_resample.align._prepare.pictures import Image, Vector
from napari_resample.align._prepare.smoothing import around_zero, spectral_levels

_MOST_WAVES = 3
# Times the power around it. A wave this strong spills over the whole spectrum.
_STRONG = 40


class Waves:
    """The few strong sinusoids in some frames' changes, which any frame can be rid of."""

    def __init__(self, changes: Sequence[Image]) -> None:
        self._cycles: list[Vector] = []
        planes = np.reshape(changes, (-1, *changes[0].shape[-2:]))
        while (
            len(self._cycles) < _MOST_WAVES
            and (found := _strongest(planes)) is not None
        ):
            # What a margin leaves of a wave is no other wave.
            if any(
                (np.abs(found - c) * planes.shape[1:]).max() < 2 for c in self._cycles
            ):
                break
            self._cycles.append(found)
            planes = planes - _along(planes, found)

    @property
    def are_ripple(self) -> bool:
        """Whether they are too few and too unrelated to be a lattice that moves."""
        sizes = sorted(float(np.linalg.norm(cycles)) for cycles in self._cycles)
        if len(sizes) != 2:
            return len(sizes) == 1
        return all(
            abs(sizes[1] / sizes[0] / ratio - 1) > 0.1 for ratio in (1, 2**0.5, 2, 3)
        )

    def of(self, image: Image) -> Image:
        """Return the waves as an image holds them."""
        waves, known = np.zeros_like(image), ~np.isnan(image)
        if not (self._cycles and known.any()):
            return waves
        rest, share = image - image.mean(where=known), np.float32(known.mean())
        for cycles in self._cycles * (1 if known.all() else 2):
            waves += (
                _along(np.where(known, rest - waves, np.float32(0)), cycles) / share
            )
        return waves


class Ripple:
    """All that is narrow in the spectrum of some frames' changes."""

    def __init__(self, changes: Sequence[Image]) -> None:
        self._waves, self._excess = Waves(changes), None
        rests = (change - self._waves.of(change) for change in changes)
        power = np.asarray(
            sum(np.square(fft.dctn(rest, norm="ortho")) for rest in rests)
        )
        broad, peaked = spectral_levels(power, len(changes) / 2)
        if (peaked > 8 * broad).any():
            self._excess = 1 - np.sqrt(np.minimum(2 * broad / peaked, 1))

    def of(self, change: Image) -> Image:
        """Return the part of a change that is ripple."""
        ripple = self._waves.of(change)
        if self._excess is not None:
            spectrum = fft.dctn(change - ripple, norm="ortho") * self._excess
            ripple += fft.idctn(spectrum, norm="ortho")
        return ripple


def _along(planes: Image, cycles: Vector) -> Image:
    """Return the wave of one frequency that fits each plane."""
    down, across = (
        np.exp(2j * np.pi * each * np.arange(n)).astype(np.complex64)
        for each, n in zip(cycles, planes.shape[-2:], strict=True)
    )
    heights = planes @ across.conj() @ down.conj() * (2 / len(down) / len(across))
    rows = np.multiply.outer(heights, down)[..., None]
    return np.asarray(rows.real * across.real - rows.imag * across.imag, np.float32)


def _strongest(planes: Image) -> Vector | None:
    """Return the frequency of a strong, narrow peak, to a small part of a bin."""
    shape = np.array(planes.shape[1:])
    tapered = planes * np.outer(*map(np.hanning, shape)).astype(np.float32)
    power = np.square(np.abs(fft.rfft2(tapered))).mean(axis=0)
    ratio = power / around_zero(lambda p: spectral_levels(p, len(planes) / 2)[0], power)
    # The lowest frequencies, and the lines' own noise, are always peaks.
    ratio[:, :2] = 0
    ratio[:3, :3] = ratio[-2:, :3] = 0
    peak = np.unravel_index(np.argmax(power * (ratio > _STRONG)), power.shape)
    if not ratio[peak] > _STRONG:
        return None
    cycles = np.array(peak) / shape
    for width in (1, 0.1, 0.01):
        tried = [
            c + np.linspace(-0.6, 0.6, 13) * width / n
            for c, n in zip(cycles, shape, strict=True)
        ]
        down, across = (
            np.exp(-2j * np.pi * np.outer(each, np.arange(n))).astype(np.complex64)
            for each, n in zip(tried, shape, strict=True)
        )
        near = np.square(np.abs(down @ tapered @ across.T)).sum(axis=0)
        row, column = np.unravel_index(near.argmax(), near.shape)
        cycles = np.array([tried[0][row], tried[1][column]])
    # A ripple is about as strong in each ninth of the frame, and a spot's spectrum is not.
    down, across = (
        np.exp(-2j * np.pi * each * np.arange(n)) * (np.arange(n) * 3 // n == np.c_[:3])
        for each, n in zip(cycles, shape, strict=True)
    )
    ninths = np.square(np.abs(down @ planes @ across.T)).sum(axis=0)
    return np.asarray(cycles) if np.median(ninths) > 0.3 * ninths.max() else None
