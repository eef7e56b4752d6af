"""One interlaced lattice to another, through the band that both can hold.

At each vertical frequency the two diamonds leave an interval of temporal ones, so the
filter is a cosine transform down the lines and then a sinc along time. The sinc has a
window, which lets a clip of any length go through in pieces of constant size.
"""

import math

import numpy as np

from napari_resample import _progress
from napari_resample._runtime import threads

from .._engine import dtypes
from .._engine.dtypes import Array, DType
from .._engine.grid import Grid
from ._fields import Fields, mirrored

# Fields on either side. With this window the gain is within 1e-4 of the ideal's at
# 0.05 cycles per field from the band's edge.
REACH = 32
_KAISER_BETA = 9.0
_FIELDS_AT_ONCE = 48
_COLUMNS_AT_ONCE = 64
# BLAS starts threads of its own for a larger product, and they fight with ours.
_LARGEST_PRODUCT = 1 << 18


def filter_fields(
    source: Fields,
    target: Fields,
    period: float,
    lines: Grid,
    work: DType,
    workers: int | None,
    delay: float = 0.0,
) -> None:
    """Fill `target`, whose fields are `period` apart and whose frames lie on `lines`."""
    height = source.frames.shape[1]
    frequency = np.arange(height) / (2 * height - 2)
    cutoff = np.minimum(0.5 - frequency, (0.5 - frequency * lines.step) / period)
    frequency, cutoff = frequency[cutoff > 0], cutoff[cutoff > 0]
    forward = np.cos(2 * np.pi * np.outer(frequency, np.arange(height)))
    forward *= 2 / (height - 1)
    forward[0] /= 2
    forward[:, [0, -1]] /= 2
    inverse = np.cos(2 * np.pi * np.outer(lines.positions(), frequency))
    analysis = [forward[:, start::2].astype(work) for start in (0, 1)]
    synthesis = [inverse[start::2].astype(work) for start in (0, 1)]
    strips = range(0, source.frames.shape[2], _COLUMNS_AT_ONCE)

    def fill(numbers: range) -> None:
        used, weights = _weights(
            delay + np.array(numbers) * period, period, cutoff, len(source)
        )
        weights = np.ascontiguousarray(weights, work)

        def fill_strip(index: int) -> None:
            columns = np.s_[:, strips[index] : strips[index] + _COLUMNS_AT_ONCE]
            width = source[0][columns][0].size
            spectra = np.empty((len(used), len(cutoff), width), work)
            for spectrum, number in zip(spectra, used, strict=True):
                field = source[number][columns].astype(work).reshape(-1, width)
                spectrum[...] = _product(analysis[source.start(number)], field)
            mixed = _product(weights, spectra.swapaxes(0, 1))
            for i, number in enumerate(numbers):
                out = target[number][columns]
                values = _product(synthesis[target.start(number)], mixed[:, i])
                dtypes.store(values.reshape(out.shape), out)

        threads.run(fill_strip, len(strips), workers)

    total, count = len(target), math.ceil(_FIELDS_AT_ONCE / max(period, 1))
    for first in range(0, total, count):
        last = min(first + count, total)
        with _progress.stage(first / total, last / total):
            fill(range(first, last))


def _product(left: Array, right: Array) -> Array:
    """Return ``left @ right``, a few rows at a time."""
    *lead, rows, inner = left.shape
    width = right.shape[-1]
    step = min(max(_LARGEST_PRODUCT // (inner * width) // 4 * 4, 2), rows)
    whole = rows - rows % step
    out = np.empty((*lead, rows, width), left.dtype)
    np.matmul(
        left[..., :whole, :].reshape(*lead, -1, step, inner),
        right[..., None, :, :],
        out=out[..., :whole, :].reshape(*lead, -1, step, width),
    )
    np.matmul(left[..., whole:, :], right, out=out[..., whole:, :])
    return out


def _weights(
    times: Array, period: float, cutoff: Array, length: int
) -> tuple[list[int], Array]:
    """Return the fields that `times` draw on, and weights: (cutoff, time, field)."""
    reach = REACH * max(period, 1)
    taps = np.arange(math.ceil(times[0] - reach), math.floor(times[-1] + reach) + 1)
    distances, where = np.unique(
        np.abs(times[:, None] - taps).round(9), return_inverse=True
    )
    inside = np.maximum(1 - (distances / reach) ** 2, 0)
    window = np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA) * (inside > 0)
    # The gain is 2 because a field has half the lines.
    table = 4 * cutoff[:, None] * np.sinc(2 * np.outer(cutoff, distances)) * window
    weights = table[:, where.reshape(len(times), -1)]
    # The window's ripple must not make a constant flicker.
    weights[0] *= 2 / weights[0].sum(axis=-1, keepdims=True)
    fields = mirrored(taps, length)
    used = np.unique(fields)
    if not np.array_equal(used, fields):
        folded = np.zeros((*weights.shape[:2], len(used)))
        for tap, place in enumerate(np.searchsorted(used, fields)):
            folded[..., place] += weights[..., tap]
        weights = folded
    return used.tolist(), weights
