"""Local means of images and of power spectra."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample._runtime.jit import compiled_lean
from napari_resample._runtime.simd import filled as vector_of
from napari_resample._runtime.simd import load, store
from napari_resample.resample._for_align import LANES, all_within, frozen

Image = NDArray[np.float32]

# Frequencies a side over which a spectrum's broad level is taken.
_BROAD = 13
# No place counts for more than this many usual ones.
_STRONGEST = 12
# Pixels. Anything wider than this is background.
_BACKGROUND, _PLACE = 21, 7


def local_mean(image: NDArray[Any], size: int | tuple[int, ...]) -> Image:
    """Average over a box of odd sides, cut short at the edges."""
    values = np.require(image, np.float32, ["C", "W"])
    sizes = (size,) * values.ndim if isinstance(size, int) else tuple(map(int, size))
    out, spare = np.empty_like(values), np.empty(values.size, np.float32)
    shape, sizes = (1, 1, *values.shape)[-3:], (1, 1, *sizes)[-3:]
    _box_means(values.ravel(), shape, sizes, spare, out.ravel())
    return out


@compiled_lean
def _box_means(
    values: Image,
    shape: tuple[int, ...],
    sizes: tuple[int, ...],
    spare: Image,
    out: Image,
) -> None:
    if shape[0] > 1 and sizes[0] > 1:
        _along(values, shape[0], shape[1] * shape[2], sizes[0] // 2, out)
        values = out
    _along(values, shape[1], shape[2], sizes[1] // 2, spare)
    _along(spare, shape[2], 1, sizes[2] // 2, out)


@compiled_lean
def _along(lines: Image, length: int, pitch: int, reach: int, out: Image) -> None:
    # Not a running sum, which would lose a spectrum's faint end to rounding.
    zero, size = vector_of(np.float32(0), LANES), length * pitch
    for start in range(0, len(lines), size):
        at, inner_end = start, start + size - reach * pitch
        while at < start + size:
            place = (at - start) // pitch if pitch > 1 else at - start
            low, high = max(-reach, -place), min(reach, length - 1 - place)
            stop = inner_end if high - low == 2 * reach else start + (place + 1) * pitch
            part = np.float32(1 / (high - low + 1))
            if stop - at < LANES:
                for x in range(at, stop):
                    one = np.float32(0)
                    for step in range(low, high + 1):
                        one += lines[np.uintp(x + step * pitch)]
                    out[np.uintp(x)] = one * part
            else:
                share = vector_of(part, LANES)
                for first in range(at, stop, LANES):
                    x, total = min(first, stop - LANES), zero
                    for step in range(low, high + 1):
                        total = total + load(lines, x + step * pitch, LANES)
                    store(out, x, total * share)
            at = stop


def has_gaps(image: Image) -> bool:
    """Tell whether any pixel is unknown."""
    return not all_within(frozen(np.ascontiguousarray(image)), image.dtype.type(np.inf))


def filled(image: Image, known: NDArray[np.bool_]) -> Image:
    """Continue an image smoothly over its unknown pixels, so that they make no edge."""
    if known.all():
        return image
    if not known.any():
        return np.zeros_like(image)
    values = np.where(known, image, np.float32(0))
    cover, near = np.zeros((2, *image.shape), np.float32)
    for line in 1 + 2 * np.eye(image.ndim, dtype=int):
        cover += local_mean(known, tuple(line))
        near += local_mean(values, tuple(line))
    reached = cover > 0
    near /= np.maximum(cover, np.float32(1e-6))
    if not reached.all():
        every_other = (slice(None, None, 2),) * image.ndim
        far = filled(near[every_other], reached[every_other])
        for axis, length in enumerate(image.shape):
            far = far.repeat(2, axis)[(*(slice(None),) * axis, slice(length))]
        np.copyto(near, local_mean(far, 3), where=~reached)
    np.copyto(near, image, where=known)
    return np.asarray(near)


def around_zero(smooth: Callable[[Image], Image], spectrum: Image) -> Image:
    """Smooth the spectrum of a real image, whose first axes wrap around at zero."""
    axes = range(spectrum.ndim - 1)
    return np.fft.ifftshift(smooth(np.fft.fftshift(spectrum, axes)), axes)


def spectral_levels(power: Image, draws: float) -> tuple[Image, Image]:
    """Return a power spectrum's broad level, and the same with its narrow peaks.

    `power` is the mean of `draws` squares at each frequency. Line noise, ripple,
    fringes and lattices are peaks that an average over a band would hide.
    """
    near = local_mean(power, 3)
    near += np.float32(max(1e-12 * float(near.max()), 1e-30))
    freedom = draws * math.prod(min(n, 3) for n in power.shape)
    broad = np.exp(local_mean(np.log(near), _BROAD) + np.float32(1 / freedom))
    # Chance takes a mean of so many squares this high about once in ten thousand.
    peaked = near > broad * np.float32(1 + 5.5 / freedom**0.5 + 12 / freedom)
    return broad, np.where(peaked, np.maximum(near, power), broad)


def restraint(detail: Image) -> Image:
    """Return weights that bring the strongest places down to some times the usual."""
    weights = local_mean(detail * detail, _PLACE)
    _restrain(weights.ravel())
    return weights


@compiled_lean
def _restrain(energy: Image) -> None:
    total, low, high, step = np.float32(0), 1e-15, 1e15, len(energy) // 1000 * 2 + 1
    for i in range(len(energy)):
        total += energy[i]
    # The median, by bisection on a sample.
    for _ in range(13):
        middle, balance = np.sqrt(low * high), 0
        for i in range(0, len(energy), step):
            balance += 1 if energy[np.uintp(i)] > middle else -1
        low, high = (middle, high) if balance > 0 else (low, middle)
    most = np.float32(np.maximum(_STRONGEST * low, total / len(energy)))
    for i in range(len(energy)):
        energy[i] = np.sqrt(most / (energy[i] if energy[i] > most else most))


def tamed(image: Image, window: Image | None = None) -> Image:
    """Return an image without its background, and with its strongest places restrained."""
    values, out = (
        np.require(image, np.float32, ["C", "W"]).ravel(),
        np.empty_like(image, order="C"),
    )
    sizes = [(1, *(side,) * image.ndim)[-3:] for side in (_BACKGROUND, _PLACE)]
    factors = values[:0] if window is None else window.ravel()
    spare = np.empty((2, len(values)), np.float32)
    if _tame(values, (1, *image.shape)[-3:], *sizes, factors, *spare, out.ravel()):
        return out
    known = ~np.isnan(image)
    whole = np.nan_to_num(filled(image, known), posinf=0, neginf=0)
    return np.where(known, tamed(whole, window), np.float32(np.nan))


@compiled_lean
def _tame(
    values: Image,
    shape: tuple[int, ...],
    background: tuple[int, ...],
    place: tuple[int, ...],
    window: Image,
    energy: Image,
    spare: Image,
    out: Image,
) -> bool:
    for i in range(len(values)):
        if values[i] != values[i]:
            return False
    _box_means(values, shape, background, spare, out)
    for i in range(len(out)):
        out[i] = values[i] - out[i]
        energy[i] = out[i] * out[i]
    if shape[0] > 1:
        _along(energy, shape[0], shape[1] * shape[2], place[0] // 2, spare)
        for i in range(len(out)):
            energy[i] = spare[i]
    _box_means(energy, shape, (np.intp(0), place[1], place[2]), spare, energy)
    _restrain(energy)
    for i in range(len(out)):
        out[i] *= energy[i]
    for i in range(len(window)):
        out[i] *= window[i]
    return True


def typical(values: NDArray[Any]) -> float:
    """Return the median of enough of the values; 0 if there are none."""
    sample = values.ravel()[:: values.size // 3000 * 2 + 1]
    middle = sample.size // 2
    return float(np.partition(sample, middle)[middle]) if sample.size else 0.0
