"""Recovering lost samples from the spectrum of those that are left.

The lost values are those that make the image most likely under its own power spectrum:
they minimise the sum of each DCT coefficient's square over the power there. The spectrum
and the values are found in turns. For a band-limited image the power outside the band
falls with each turn, until nothing is left there.
"""

import itertools
import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from napari_resample import _progress
from napari_resample._runtime import threads

from .._arguments import Axes, as_axes, as_channel_axis, as_dtype, as_reals, as_stack
from .._engine import dtypes, lazy, missing
from .._engine.dtypes import Array, DType
from .._resize import resize
from .._shift import shift
from ._solver import improve

# Known samples around the gaps that the spectrum is learnt from.
_CONTEXT = 40
_TURNS = 8
_STEPS = 10
# The most by which one frequency may outweigh another, within float32's reach.
_DYNAMIC_RANGE = 1e9


def fill_missing(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    band: ArrayLike | None = None,
    axes: Axes | None = None,
    channel_axis: int | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Recover dead pixels, dropped lines and lost frames. Known samples stay as they are.

    Parameters
    ----------
    image : array_like
        Any number of dimensions. NaN, infinite and masked samples are missing.
    mask : array_like of bool, optional
        True where further samples are missing. It is broadcast to the image, with or
        without its channels.
    band : float or sequence of float, optional
        The highest frequency in the image along each of `axes`, in cycles per pixel. By
        default the spectrum is estimated from the known samples.
    axes : int or sequence of int, optional
        The axes to recover along. By default all but the channels, which lets a lost
        frame come from its neighbours.
    channel_axis : int, optional
        An axis whose planes are filled each by itself.
    dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray
        The same shape. A hole too large to recover is bridged smoothly.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> wave = np.cos(0.6 * np.arange(200))
    >>> damaged = np.where(np.arange(200) % 50 == 21, np.nan, wave)
    >>> bool(np.abs(resample.fill_missing(damaged) - wave).max() < 1e-3)
    True
    """
    array = as_stack(image)
    channels = as_channel_axis(channel_axis, array.ndim)
    chosen = tuple(sorted(a for a in as_axes(axes, array.ndim) if a != channels))
    if not chosen:
        raise ValueError("axes must name an axis that is not the channels'")
    lost = _as_mask(mask, array.shape, channels)
    limits = None if band is None else _as_band(band, as_axes(axes, array.ndim), chosen)
    result = as_dtype(dtype, array)
    threads.thread_count(workers)
    fill = partial(_filled, axes=chosen, band=limits, dtype=result, workers=workers)
    if not lazy.is_lazy(array):
        return fill(array, lost)
    marked = lazy.masked(array, lost)
    lengths = [array.shape[axis] for axis in chosen]
    out: Array = lazy.blockwise(
        partial(fill, lost=np.False_), marked, chosen, lengths, result
    )
    return out


def _as_mask(
    mask: ArrayLike | None, shape: tuple[int, ...], channels: int | None
) -> Array:
    lost = np.asarray(False if mask is None else mask, bool)
    try:
        if channels is not None and lost.ndim < len(shape):
            others = shape[:channels] + shape[channels + 1 :]
            lost = np.expand_dims(np.broadcast_to(lost, others), channels)
        return np.broadcast_to(lost, shape)
    except ValueError:
        raise ValueError(
            f"mask of shape {np.shape(lost)} does not fit an image of shape {shape}; for "
            "colours, give channel_axis"
        ) from None


def _as_band(band: ArrayLike, given: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    limits = as_reals(band, "band")
    if (
        limits.shape not in ((), (len(axes),))
        or not ((limits > 0) & (limits <= 0.5)).all()
    ):
        raise ValueError(
            f"band must be above 0 and at most 0.5 cycles per pixel, once or for each of "
            f"{len(axes)} axes, not {band!r}"
        )
    return np.broadcast_to(limits, len(axes))[
        np.argsort([a for a in given if a in axes])
    ]


def _filled(
    image: Array,
    lost: Array,
    axes: tuple[int, ...],
    band: Array | None,
    dtype: DType,
    workers: int | None,
) -> Array:
    values = np.asarray(image)
    lost = lost | np.ma.getmaskarray(image) | ~np.isfinite(values)
    out = shift(
        np.where(lost, values.dtype.type(0), values), [], dtype=dtype, workers=workers
    )
    order = [*(a for a in range(values.ndim) if a not in axes), *axes]
    planes, gaps, results = (array.transpose(order) for array in (values, lost, out))
    indices = [i for i in np.ndindex(planes.shape[: -len(axes)]) if gaps[i].any()]
    for index in indices:
        if gaps[index].all():
            where = f"plane {index} of the image" if index else "the image"
            raise ValueError(
                f"every sample of {where} is missing: nothing to recover it from"
            )

    def fill_plane(number: int) -> None:
        index = indices[number]
        near = (*index, *_around(gaps[index]))
        found = _recovered(planes[near].real, gaps[near], band, workers)
        if values.dtype.kind == "c":
            found = found + 1j * _recovered(
                planes[near].imag, gaps[near], band, workers
            )
        rounded = np.empty(len(found), dtype)
        dtypes.store(found, rounded)
        results[near][gaps[near]] = rounded

    threads.run(fill_plane, len(indices), workers)
    return out


def _around(gaps: Array) -> list[slice]:
    """Return a box that holds the gaps and their context, of sizes that transform fast."""
    box = []
    for axis, length in enumerate(gaps.shape):
        hit = np.flatnonzero(
            gaps.any(axis=tuple(a for a in range(gaps.ndim) if a != axis))
        )
        size = min(
            fft.next_fast_len(int(hit[-1] - hit[0]) + 2 * _CONTEXT, real=True), length
        )
        start = min(max((hit[0] + hit[-1] + 1 - size) // 2, 0), length - size)
        box.append(slice(start, start + size))
    return box


def _recovered(
    values: Array, gaps: Array, band: Array | None, workers: int | None
) -> Array:
    """Return the values of the gaps, in order."""
    known = ~gaps
    level = values[np.unravel_index(known.argmax(), gaps.shape)].astype(np.float64)
    centred = np.subtract(values, level, out=np.zeros(gaps.shape), where=known)
    scale = max(centred.max(), -centred.min())
    if scale == 0:
        return np.full(np.count_nonzero(gaps), level)
    image = np.divide(
        centred, scale, out=np.empty(gaps.shape, np.float32), casting="same_kind"
    )
    del centred
    # The error of a line of gaps looks like signal, so it is first removed by a fixed rule.
    clustered = max(
        np.count_nonzero(lines[1:] & lines[:-1])
        for lines in (np.moveaxis(gaps, axis, 0) for axis in range(gaps.ndim))
    )
    ruled = band is not None or clustered > 0.1 * np.count_nonzero(gaps)
    # Samples beyond the far edges, free like the gaps, bring each axis to a fast length.
    extra = [(0, fft.next_fast_len(n, real=True) - n) for n in gaps.shape]
    guess = (
        _smooth_guess(image, gaps, workers) if ruled else _from_neighbours(image, gaps)
    )
    image = np.pad(guess, extra, "symmetric")
    places = np.flatnonzero(np.pad(gaps, extra, constant_values=True))
    count = threads.thread_count(workers)

    spread = np.zeros_like(image)

    def pushed(spectrum: Array, weights: Array) -> Array:
        spectrum *= weights
        return np.asarray(
            fft.idctn(spectrum, norm="ortho", overwrite_x=True, workers=count).ravel()[
                places
            ]
        )

    def apply(change: Array, weights: Array) -> Array:
        spread.ravel()[places] = change
        return pushed(fft.dctn(spread, norm="ortho", workers=count), weights)

    # Runs of gaps along a single line converge slowest, and their steps cost least.
    steps = _STEPS * (20 if image.ndim == 1 else 1)
    found = image.ravel()[places]
    for turn in range(_TURNS):
        spectrum = fft.dctn(image, norm="ortho", workers=count)
        weights, doubt = _learnt_weights(spectrum, workers)
        if fixed := ruled and turn == 0:
            weights = _fixed_weights(weights.shape, band)
        # In logarithms, or the weight beside a band's edge would leak into it.
        weights = resize(np.log(weights), image.shape, kernel="linear", workers=workers)
        np.exp(weights, out=weights)
        weights.flat[0] = 0  # any mean is as likely as another
        before, residual = found.copy(), -pushed(spectrum, weights)
        with _progress.stage(turn / _TURNS, (turn + 1) / _TURNS):
            improve(
                partial(apply, weights=weights),
                found,
                residual,
                steps,
                2 * doubt / steps,
            )
        image.ravel()[places] = found
        if not fixed and np.sqrt(np.mean((found - before) ** 2)) < 15 * doubt / steps:
            break
    return np.asarray(image[tuple(map(slice, gaps.shape))][gaps] * scale + level)


def _learnt_weights(spectrum: Array, workers: int | None) -> tuple[Array, float]:
    """Return one over the power in coarse bins, and the error of the best possible fill."""
    bins = [min(max(n // 8, min(n, 8)), 48) for n in spectrum.shape]
    squares = np.square(spectrum)
    squares.flat[0] = 0
    power = resize(squares, bins, kernel="area", workers=workers)
    # Equal weights where there is nothing but the gaps' own error keep the steps few.
    floor = max(np.quantile(power, 0.25), power.max() / _DYNAMIC_RANGE, 1e-14)
    weights = floor / np.maximum(power, floor)
    return weights, math.sqrt(floor / weights.mean())


def _fixed_weights(bins: tuple[int, ...], band: Array | None) -> Array:
    """Return weights that favour a smooth image, or one within the band."""
    centres = np.ix_(*((np.arange(n, dtype=np.float32) + 0.5) / (2 * n) for n in bins))
    weights = (sum(np.sin(np.pi * f) ** 2 for f in centres) / len(bins)) ** 3
    if band is not None:
        outside = sum(
            f > limit + 0.25 / n
            for f, limit, n in zip(centres, band, bins, strict=True)
        )
        weights = np.where(outside, 1, 1e-4 * weights)
    return np.asarray(np.maximum(weights, 1 / _DYNAMIC_RANGE), np.float32)


def _from_neighbours(image: Array, gaps: Array) -> Array:
    """Give each of a few scattered gaps the mean of the known samples beside it."""
    places = np.unravel_index(np.flatnonzero(gaps), gaps.shape)
    total, count = np.zeros((2, len(places[0])))
    for axis, step in itertools.product(range(gaps.ndim), (-1, 1)):
        moved = (places[axis] + step).clip(0, gaps.shape[axis] - 1)
        beside = (*places[:axis], moved, *places[axis + 1 :])
        total += image[beside]
        count += ~gaps[beside]
    image[places] = total / np.maximum(count, 1)
    return image


def _smooth_guess(image: Array, gaps: Array, workers: int | None) -> Array:
    """Bridge each gap from its nearest samples, and large ones from a coarser image."""
    axes = tuple(range(image.ndim))
    guess = missing.bridged(image, gaps, axes, image.dtype)
    half = [-(-n // 2) for n in image.shape]
    cover = resize((~gaps).astype(np.float32), half, kernel="area", workers=workers)
    holes = cover == 0
    if holes.mean() < 0.1 * gaps.mean() or max(image.shape) < 8:
        return guess
    coarse = resize(image, half, kernel="area", workers=workers) / np.where(
        holes, 1, cover
    )
    finer = resize(
        _smooth_guess(coarse, holes, workers),
        image.shape,
        kernel="mitchell",
        workers=workers,
    )
    return np.where(gaps, finer, image)
