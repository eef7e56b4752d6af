"""Shifting many lines at once, each by its own distance."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from napari_resample._runtime.jit import compiled_lean

from ..kernels._base import FiniteKernel, Kernel
from ..kernels._sinc import Sinc
from . import borders, dtypes, prefilter
from .dtypes import Array, DType
from .line_loops import flat, frozen
from .sinc_lines import nyquist_factor

# A sinc shift sees a window of each line. This far beyond both ends of the part that is
# wanted, the window fades to one value, so that nothing comes round from the other end.
_FADE = 32


def shift_periodically(lines: Array, shifts: Array, rule: str) -> Array:
    """Return lines each moved by its own distance, round their own ends."""
    length = lines.shape[1]
    spectrum = fft.rfft(lines)
    last = spectrum[:, -1] * nyquist_factor(rule, shifts)
    _turn_phases(
        flat(spectrum).view(lines.dtype),
        shifts * (-2 * np.pi / length),
        np.empty((2, 64), lines.dtype),
    )
    if length % 2 == 0:
        spectrum[:, -1] = last
    return np.asarray(fft.irfft(spectrum, length, overwrite_x=True))


def shifted_windows(
    lines: Array, starts: Array, count: int, kernel: Kernel, mode: str, work: DType
) -> Array:
    """Return each line's values at its own start and the `count` - 1 positions after."""
    reach = reach_of(kernel, work)
    if isinstance(kernel, FiniteKernel):
        first, weights = kernel._weights(starts)
        horizon = reach - math.ceil(kernel.support)
        windows = _windows(lines, first - horizon, count + 2 * reach, mode, work)
        if kernel._poles:
            prefilter.filter_axis(windows, 1, kernel._poles, "symmetric", 1)
        result = np.empty((len(lines), count), work)
        _correlate(flat(windows), horizon, weights.astype(work), flat(result))
        return result
    assert isinstance(kernel, Sinc)
    size = fft.next_fast_len(count + 2 * reach, real=True)
    before, whole = (size - count) // 2, np.rint(starts)
    windows = _windows(lines, whole.astype(np.intp) - before, size, mode, work)
    _fade_ends(windows, _fade(work))
    return shift_periodically(windows, whole - starts, kernel.nyquist)[
        :, before : before + count
    ]


def reach_of(kernel: Kernel, work: DType) -> int:
    if isinstance(kernel, FiniteKernel):
        return math.ceil(kernel.support) + kernel._horizon(dtypes.tolerance(work))
    return _FADE


@lru_cache
def _fade(work: DType) -> Array:
    bell = np.cumsum(np.kaiser(_FADE, 6))
    return np.asarray(bell / bell[-1], work)


def _windows(lines: Array, firsts: Array, size: int, mode: str, work: DType) -> Array:
    length, low = lines.shape[1], int(firsts.min())
    index = borders.fold(np.arange(low, firsts.max() + size), length, mode)
    windows = np.empty((len(lines), size), work)
    source = frozen(np.ascontiguousarray(lines, work))
    _gather(source, length, firsts, index, low, size, flat(windows))
    return windows


@compiled_lean
def _turn_phases(spectra: Array, angles: Array, table: Array) -> None:
    """Multiply bin r of each line by exp(i r angle); real and imaginary parts alternate.

    The ramp comes from two recurrences in double precision, one within a span of bins
    and one from span to span, so that the loop over a span vectorises.
    """
    bins, span = len(spectra) // (2 * len(angles)), table.shape[1]
    for line in range(len(angles)):
        step, phase = complex(math.cos(angles[line]), math.sin(angles[line])), 1 + 0j
        for k in range(span):
            table[0, k], table[1, k] = phase.real, phase.imag
            phase *= step
        step = complex(math.cos(span * angles[line]), math.sin(span * angles[line]))
        phase = 1 + 0j
        for first in range(0, bins, span):
            a, b = spectra.dtype.type(phase.real), spectra.dtype.type(phase.imag)
            at = 2 * (line * bins + first)
            for k in range(min(span, bins - first)):
                cos, sin = (
                    a * table[0, k] - b * table[1, k],
                    a * table[1, k] + b * table[0, k],
                )
                real, imag = (
                    spectra[np.uintp(at + 2 * k)],
                    spectra[np.uintp(at + 2 * k + 1)],
                )
                spectra[np.uintp(at + 2 * k)] = real * cos - imag * sin
                spectra[np.uintp(at + 2 * k + 1)] = real * sin + imag * cos
            phase *= step


@compiled_lean
def _gather(
    lines: Array,
    length: int,
    firsts: Array,
    index: Array,
    low: int,
    size: int,
    out: Array,
) -> None:
    for line in range(len(firsts)):
        first, start, at = firsts[line], line * length, line * size
        begin = min(max(-first, 0), size)
        end = max(min(length - first, size), begin)
        for j in range(begin):
            out[at + j] = lines[start + index[first - low + j]]
        for j in range(begin, end):
            out[np.uintp(at + j)] = lines[np.uintp(start + first + j)]
        for j in range(end, size):
            out[at + j] = lines[start + index[first - low + j]]


@compiled_lean
def _fade_ends(windows: Array, fade: Array) -> None:
    last = windows.shape[1] - 1
    for line in range(len(windows)):
        level = (windows[line, 0] + windows[line, last]) / 2
        for k in range(len(fade)):
            for j in (k, last - k):
                windows[line, j] = level + fade[k] * (windows[line, j] - level)


@compiled_lean
def _correlate(windows: Array, skip: int, weights: Array, out: Array) -> None:
    lines, taps = weights.shape
    size, count = len(windows) // lines, len(out) // lines
    for line in range(lines):
        at = line * count
        for j in range(count):
            out[np.uintp(at + j)] = 0
        for k in range(taps):
            weight, here = weights[line, k], line * size + skip + k
            for j in range(count):
                out[np.uintp(at + j)] += weight * windows[np.uintp(here + j)]
