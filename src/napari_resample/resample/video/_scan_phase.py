"""The sideways offset between the two directions of a bidirectional scan."""

import math
import warnings
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from napari_resample import _notices
from napari_resample._runtime import threads

from .._arguments import (
    as_channel_axis,
    as_dtype,
    as_number,
    as_reals,
    as_sizes,
    as_stack,
)
from .._engine import dtypes, lazy, missing
from .._engine.dtypes import Array
from .._layouts import doubt_colours
from .._recipe import KernelLike
from .._regrid import regrid
from .._shift import shift

# More pixels than this no longer improve an estimate enough to pay for reading them.
_MOST_PIXELS = 1 << 23
# Standard deviations by which the rows' correlation must exceed chance.
_SIGNIFICANT = 4.0
_OVERSAMPLING = 8


def estimate_scan_phase(
    image: ArrayLike,
    *,
    per_frame: bool = False,
    degree: int = 0,
    max_offset: float | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> float | Array:
    """Measure how far the odd rows of a scan are displaced along the line.

    Each odd row is compared with the rows on both sides of it, so slanted structures do
    not count as an offset. Rows that do not resemble each other give 0 and a warning.

    Parameters
    ----------
    image : array_like
        (..., rows, columns).
    per_frame : bool
        Measure each frame by itself, instead of the stack as a whole.
    degree : int
        Let the offset vary along the line as a polynomial, as it does once a resonant
        scan has been straightened.
    max_offset : float, optional
        The largest offset to look for, in pixels. By default a quarter of the line.
    channel_axis : int, optional
        An axis of channels, which counts as the first wherever it is.
    workers : int, optional
        The most threads to use.

    Returns
    -------
    float or ndarray
        Pixels, positive if odd rows show the specimen further right. `per_frame` adds the
        image's leading axes, and a `degree` an axis with a value for each column.

    Examples
    --------
    >>> from skimage import data
    >>> from napari_resample import resample
    >>> scan = data.gravel().astype(float)
    >>> scan[1::2] = resample.shift(scan[1::2], 0.7, axes=-1, mode="symmetric")
    >>> round(resample.estimate_scan_phase(scan), 1)
    0.7
    """
    array = _as_scan(image, channel_axis)
    *leading, rows, width = array.shape
    (order,) = as_sizes(degree, 1, "degree", least=0)
    if rows < 2 or width < 8 * (order + 1) or 0 in leading:
        raise ValueError(
            f"an offset of degree {order} needs at least 2 rows of {8 * (order + 1)} "
            f"pixels, but the image has shape {array.shape}"
        )
    if array.dtype.kind == "c":
        raise TypeError("image must be real; pass abs(image)")
    limit = (
        width / 4
        if max_offset is None
        else as_number(max_offset, "max_offset", positive=True)
    )

    frames = list(np.ndindex(*leading))
    if per_frame:
        groups = [[frame] for frame in frames]
    else:
        groups = [frames[:: math.ceil(array.size / _MOST_PIXELS)]]
    offsets = np.empty((len(groups), width))

    def measure(number: int) -> None:
        stack = np.stack(
            [
                np.ma.filled(np.asanyarray(array[i], np.float32), np.nan)
                for i in groups[number]
            ]
        )
        offsets[number] = _offsets(stack, order, limit, workers)

    threads.run(measure, len(groups), workers)
    if lost := int(np.isnan(offsets[:, 0]).sum()):
        where = f"in {lost} of {len(groups)} frames" if per_frame else "in the image"
        warnings.warn(
            f"neighbouring rows do not resemble each other {where}, so the scan phase "
            "is taken as 0",
            stacklevel=2,
        )
    offsets = np.nan_to_num(offsets).reshape(*(leading if per_frame else ()), width)
    result = offsets if order else offsets[..., 0]
    return result if result.ndim else float(result)


def correct_scan_phase(
    image: ArrayLike,
    offset: ArrayLike | None = None,
    *,
    per_frame: bool = False,
    degree: int = 0,
    kernel: KernelLike = "sinc",
    channel_axis: int | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Move the odd rows of a scan back into line with the even ones.

    Parameters
    ----------
    image : array_like
        (..., rows, columns).
    offset : float or array_like, optional
        The odd rows' displacement, as `estimate_scan_phase` returns it: one number, one
        for each frame, one for each column, or both. By default it is measured.
    per_frame, degree
        How to measure it. `per_frame` also settles what a list of offsets means when
        there are as many frames as columns.
    channel_axis : int, optional
        As in `estimate_scan_phase`.
    kernel, dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray
        The same shape, with the even rows untouched. The ends of a line are mirrored.

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.correct_scan_phase([[0, 7, 0, 0], [0, 0, 7, 0]], 1)
    array([[0, 7, 0, 0],
           [0, 7, 0, 0]])
    """
    array = _as_scan(image, channel_axis)
    with _notices.one_call():
        out = _corrected(array, offset, per_frame, degree, kernel, dtype, workers)
    channels = as_channel_axis(channel_axis, array.ndim)
    return out if channels is None else np.moveaxis(out, 0, channels)


def _corrected(
    array: Array,
    offset: ArrayLike | None,
    per_frame: bool,
    degree: int,
    kernel: KernelLike,
    dtype: DTypeLike | None,
    workers: int | None,
) -> Array:
    *leading, rows, width = array.shape
    if offset is None and rows > 1:
        offset = estimate_scan_phase(
            array,
            per_frame=per_frame,
            degree=degree,
            channel_axis=0 if leading else None,
            workers=workers,
        )
    offsets = as_reals(0 if offset is None else offset, "offset")
    if offsets.shape == tuple(leading) and (per_frame or offsets.shape != (width,)):
        offsets = offsets[..., None]
    if offsets.shape not in [(), (1,), (width,), (*leading, 1), (*leading, width)]:
        raise ValueError(
            f"offset has shape {offsets.shape}, but an image of shape {array.shape} takes "
            f"one number, {tuple(leading)}, {(width,)} or {(*leading, width)}"
        )

    if lazy.is_lazy(array):
        options = {
            "per_frame": True,
            "kernel": kernel,
            "dtype": dtype,
            "workers": workers,
        }
        return _lazily(array, offsets, options)

    # A shift of nothing checks the options, and converts the even rows as the odd will be.
    out = shift(array, [], kernel=kernel, dtype=as_dtype(dtype, array), workers=workers)
    frames = list(np.ndindex(offsets.shape[:-1]))
    columns = np.arange(width, dtype=np.float64)

    def correct(number: int) -> None:
        odd, along = (
            (*frames[number], ..., slice(1, None, 2), slice(None)),
            offsets[frames[number]],
        )
        if along.size == 1:
            out[odd] = shift(
                array[odd],
                -along.item(),
                axes=-1,
                kernel=kernel,
                mode="symmetric",
                dtype=out.dtype,
                workers=workers,
            )
        else:
            out[odd] = regrid(
                array[odd],
                columns,
                columns + along,
                kernel=kernel,
                dtype=out.dtype,
                workers=workers,
            )

    threads.run(correct, len(frames), workers)
    return out


def _lazily(image: Any, offsets: Array, options: dict[str, Any]) -> Array:
    # One frame of zeros checks the options and gives the dtype.
    sample = correct_scan_phase(np.zeros((2, 1), image.dtype), 0, **options)
    spread = np.broadcast_to(
        offsets, (*image.shape[:-2], *(offsets.shape[-1:] or (1,)))
    )

    given = _notices.shared()

    def correct(block: Array, block_info: Any) -> Array:
        frames = tuple(slice(*ends) for ends in block_info[0]["array-location"][:-2])
        return _notices.within(
            given, partial(_corrected, block, spread[frames], degree=0, **options)
        )

    whole = image.rechunk({-2: -1, -1: -1})
    return cast(
        Array, whole.map_blocks(correct, meta=np.empty((0,) * image.ndim, sample.dtype))
    )


def _as_scan(image: ArrayLike, channel_axis: int | None) -> Array:
    array = as_stack(image)
    channels = as_channel_axis(channel_axis, array.ndim)
    if array.ndim - (channels is not None) < 2:
        raise ValueError(f"image must have rows and columns, not shape {array.shape}")
    if channels is None:
        doubt_colours(array.shape)
    return array if channels is None else np.moveaxis(array, channels, 0)


def _offsets(stack: Array, degree: int, limit: float, workers: int | None) -> Array:
    """Return the offset at each column of (frames, rows, columns); NaN if none shows."""
    rows, width = stack.shape[1:]
    if missing.has_gaps(stack, workers):
        stack = missing.bridged(stack, missing.gaps_in(stack), (2,), stack.dtype)
    pairs = max((rows - 1) // 2, 1)
    odd, above = stack[:, 1::2][:, :pairs], stack[:, ::2][:, :pairs]
    even = above + stack[:, 2::2] if rows > 2 else above
    # Slant cancels between the pairs of rows, except where they end abruptly.
    fade = np.sqrt(_window(pairs, 0.5), dtype=stack.dtype)[:, None]
    odd, even = ((lines * fade).reshape(-1, width) for lines in (odd, even))
    columns = np.arange(width, dtype=np.float64)
    if not np.ptp(odd, axis=1).any():
        return np.zeros(width)

    lag, _, significance = _lag(odd, even, limit, 0.25)
    if significance < _SIGNIFICANT:
        return np.full(width, np.nan)
    # A window pulls each measurement toward 0, so what is left is measured again.
    offsets = np.full(width, lag)
    length = width if degree == 0 else max(width // (2 * degree + 2), 8)
    for _ in range(3 if degree == 0 else 5):
        if np.ptp(offsets) == 0:
            moved = shift(odd, -offsets[0], axes=-1, mode="symmetric", workers=workers)
        else:
            moved = regrid(
                odd, columns, columns + offsets, kernel="spline5", workers=workers
            )
        skip = min(math.ceil(np.abs(offsets).max()), width // 4)
        span = min(length, width - 2 * skip)
        starts = np.linspace(skip, width - skip - span, 4 * degree + 1).astype(int)
        taper, reach = (0.25, 1.0) if degree == 0 else (1.0, min(limit, span / 4))
        lags, weights, strength = np.transpose(
            [
                _lag(moved[:, s : s + span], even[:, s : s + span], reach, taper)
                for s in starts
            ]
        )
        weights *= strength > _SIGNIFICANT / 2
        if not weights.any():
            break
        basis = np.polynomial.legendre.legvander(2 * columns / (width - 1) - 1, degree)
        root = np.sqrt(weights)
        fit = np.linalg.lstsq(
            basis[starts + span // 2] * root[:, None], lags * root, rcond=1e-3
        )
        offsets = (offsets + basis @ fit[0]).clip(-limit, limit)
    return offsets


def _window(length: int, taper: float) -> Array:
    """Return ones that fade out over a share `taper` of their length, half at each end."""
    edge = length / 2 - np.abs(np.arange(length) - (length - 1) / 2)
    return np.asarray(
        np.sin(np.pi / 2 * np.minimum(2 * edge / (taper * length), 1)) ** 2
    )


def _lag(
    odd: Array, even: Array, limit: float, taper: float
) -> tuple[float, float, float]:
    """Return how far `odd` lies right of `even`, that figure's weight and significance."""
    count, width = odd.shape
    window = _window(width, taper).astype(odd.dtype)
    cross, powers = np.zeros(width // 2 + 1, complex), np.zeros((2, width // 2 + 1))
    for part in dtypes.blocks((count,), dtypes.BLOCK, width):
        first, second = (
            fft.rfft((lines - (lines @ window / window.sum())[:, None]) * window)
            for lines in (odd[part], even[part])
        )
        cross += (first * second.conj()).sum(axis=0)
        powers += [
            np.square(np.abs(spectrum), dtype=float).sum(axis=0)
            for spectrum in (first, second)
        ]

    # Each frequency counts by its coherence between the rows, less what chance gives.
    floor = 1e-6 * powers.max(axis=1, keepdims=True) + 1e-150
    coherency = cross / np.sqrt(powers + floor).prod(axis=0)
    coherency[0] = coherency[(width + 1) // 2 :] = 0
    coherence = np.abs(coherency) ** 2
    trust = np.sqrt(np.maximum(coherence - 1 / (count + 1), 0)) / (1.02 - coherence)
    angular = 2 * np.pi * np.arange(len(cross)) / width
    # Near Nyquist a scan is aliased, and aliases move the wrong way.
    trust *= np.clip(2.5 - angular, 0, 1)
    size = _OVERSAMPLING * width
    lags = fft.fftfreq(size, 1 / width)
    correlation = fft.irfft(coherency * trust, size)
    lag = lags[np.where(np.abs(lags) <= limit, correlation, -np.inf).argmax()]
    bend = 0.0
    for _ in range(3):
        turned = coherency * trust * np.exp(1j * angular * lag)
        bend = (angular**2 * turned.real).sum()
        if bend > 0:
            lag -= np.clip((angular * turned.imag).sum() / bend, -0.1, 0.1)
    # Judged with weights fixed beforehand, since `trust` favours whatever chance raised.
    prior = 1 / (1 + (angular / 0.5) ** 2)
    agreement = (prior * (coherency * np.exp(1j * angular * lag)).real).sum()
    significance = agreement * math.sqrt(2 * count / (prior[1:] ** 2).sum())
    return float(lag), max(float(bend), 0.0), float(significance)
