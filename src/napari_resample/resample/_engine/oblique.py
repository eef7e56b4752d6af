"""The filter of `footprints` for an ellipse that is the same everywhere.

Its probes are then one convolution of the whole image, which the FFT does at a cost that
does not depend on the ellipse.
"""

import math

import numpy as np
from scipy import fft

from napari_resample._runtime import memory, threads

from ..kernels._base import FiniteKernel
from . import borders, dtypes
from .dtypes import BLOCK, Array, DType

_TABLE = 1 << 15
_FADE = 16


def blurred(
    planes: Array,
    ellipse: Array,
    weighting: FiniteKernel,
    mode: str,
    work: DType,
    workers: int | None,
) -> Array:
    """Return a working copy of (planes, ...), filtered along each row of `ellipse`."""
    shape, count = planes.shape[1:], threads.thread_count(workers)
    reach = np.ceil(weighting.support * np.abs(ellipse).sum(axis=0)).astype(int) + _FADE
    sizes = [
        fft.next_fast_len(n + 2 * r, real=True)
        for n, r in zip(shape, reach.tolist(), strict=True)
    ]
    memory.check_fits(
        3 * math.prod(sizes) * work.itemsize,
        f"filtering an image of shape {shape} for a slanted shrink",
    )
    extended = np.ix_(
        *(
            borders.fold(np.arange(size) - r, n, mode)
            for size, r, n in zip(sizes, reach, shape, strict=True)
        )
    )
    kept = tuple(slice(r, r + n) for r, n in zip(reach, shape, strict=True))
    frequencies = [*map(fft.fftfreq, sizes[:-1]), fft.rfftfreq(sizes[-1])]
    lengths = np.linalg.norm(ellipse, axis=1)
    responses = [_response(weighting, length).astype(work) for length in lengths]

    out = dtypes.allocate(planes.shape, work)
    for plane, result in zip(planes, out, strict=True):
        spectrum = fft.rfftn(
            _faded(plane[extended].astype(work, copy=False)), workers=count
        )
        step = max(BLOCK // 4 // spectrum[0].size, 1)
        for rows in (slice(i, i + step) for i in range(0, len(spectrum), step)):
            grid = np.ix_(frequencies[0][rows], *frequencies[1:])
            for direction, response in zip(
                ellipse / lengths[:, None], responses, strict=True
            ):
                place = np.abs(
                    sum(f * (u * _TABLE) for f, u in zip(grid, direction, strict=True))
                )
                below = place.astype(np.intp)
                low = response.take(below, mode="wrap")
                spectrum[rows] *= low + (place - below) * (
                    response.take(below + 1, mode="wrap") - low
                )
        result[...] = fft.irfftn(spectrum, sizes, overwrite_x=True, workers=count)[kept]
    return out


def _faded(values: Array) -> Array:
    """Fade the margins to the mean: a jump round the ends would ring right across."""
    level, bell = values.mean(), np.cumsum(np.kaiser(_FADE, 6))
    fade = (bell / bell[-1]).reshape(-1, *[1] * (values.ndim - 1))
    for axis in range(values.ndim):
        lines = values.swapaxes(0, axis)
        for end in (lines[:_FADE], lines[::-1][:_FADE]):
            end[...] = level + fade * (end - level)
    return values


def _response(weighting: FiniteKernel, length: float) -> Array:
    """Return the gain of probes a pixel apart, at `_TABLE` frequencies from 0 to 1."""
    first, weights = weighting._stretched_weights(np.zeros(1), length, 1e-7)
    lags = (first + np.arange(weights.shape[1])) % _TABLE
    return np.asarray(fft.fft(np.bincount(lags, weights[0], _TABLE)).real)
