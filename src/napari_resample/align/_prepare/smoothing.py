"""Local means of images and of power spectra."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample.resample._engine.jit import compiled_lean

Image = NDArray[np.float32]

# Frequencies a side over which a spectrum's broad level is taken.
_BROAD = 13
# No place counts for more than this many usual ones.
_STRONGEST = 12
# Pixels. Anything wider than this is background.
_BACKGROUND = 21


def local_mean(image: NDArray[Any], size: int | tuple[int, ...]) -> Image:
    """Average over a box of odd sides, cut short at the edges."""
    result = np.array(image, np.float32, order="C")
    sizes = np.broadcast_to(size, result.ndim).tolist()
    spare = np.empty_like(result)
    for axis, (length, side) in enumerate(zip(result.shape, sizes, strict=True)):
        if side > 1 and length > 1:
            inner = math.prod(result.shape[axis + 1 :])
            lines = result.reshape(-1, length * inner)
            _add_neighbours(lines, inner, side // 2, spare.reshape(lines.shape))
            places = np.arange(length)
            counts = np.minimum(places + side // 2, length - 1) + 1
            counts -= np.maximum(places - side // 2, 0)
            shares = (1 / counts).astype(np.float32)
            np.multiply(
                spare,
                shares.reshape(-1, *(1,) * (result.ndim - axis - 1)),
                out=result,
            )
    return result


@compiled_lean
def _add_neighbours(lines: Image, pitch: int, reach: int, out: Image) -> None:
    # Not a running sum, which would lose a spectrum's faint end to rounding.
    length = lines.shape[1]
    for line in range(len(lines)):
        source, total = lines[line], out[line]
        for start in range(0, length, 2048):
            stop = min(start + 2048, length)
            for x in range(start, stop):
                total[np.uintp(x)] = 0
            for offset in range(-reach * pitch, reach * pitch + 1, pitch):
                for x in range(max(start, -offset), min(stop, length - offset)):
                    total[np.uintp(x)] += source[np.uintp(x + offset)]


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
    energy = local_mean(detail * detail, 7)
    most = np.float32(max(_STRONGEST * typical(energy), float(energy.mean())) + 1e-30)
    return np.asarray(np.sqrt(most / np.maximum(energy, most)))


def tamed(image: Image) -> Image:
    """Return an image without its background, and with its strongest places restrained."""
    known = ~np.isnan(image)
    whole = filled(image, known)
    fine = whole - local_mean(whole, _BACKGROUND)
    fine *= restraint(fine)
    if whole is not image:
        fine[~known] = np.nan
    return fine


def typical(values: NDArray[Any]) -> float:
    """Return the median of enough of the values; 0 if there are none."""
    sample = values.ravel()[:: values.size // 3000 * 2 + 1]
    middle = sample.size // 2
    return float(np.partition(sample, middle)[middle]) if sample.size else 0.0
