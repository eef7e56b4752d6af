"""Line transforms that evaluate the band-limited interpolant on a grid."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ..kernels._sinc import Sinc
from . import borders
from .dtypes import Array, DType
from .grid import Grid
from .spectral_pass import LineTransform

# An edge value goes on for ever, but a spectrum needs an end. This far out, a mirror
# image of the line no longer shows.
_EDGE_MARGIN = 64


def is_fast(length: int) -> bool:
    """Tell whether transforms of this length need no slow general algorithm."""
    for prime in (2, 3, 5, 7, 11, 13):
        while length % prime == 0:
            length //= prime
    return length < 40


def complex_dtype(work: DType) -> DType:
    """Return the complex dtype made of two `work` floats."""
    return np.result_type(work, np.complex64)


def nyquist_factor(rule: str, shift: float | Array) -> Array:
    """Return what a shift multiplies the bin at half a cycle per sample by."""
    wave = np.cos(np.pi * np.asarray(shift))
    if rule == "keep":
        return np.where(wave < 0, -1.0, 1.0)
    return np.asarray({"zero": 0, "half": 1, "double": 2}[rule] * wave)


@lru_cache(maxsize=32)
def sinc_transform(
    length: int, grid: Grid, mode: str, kernel: Sinc, work: DType
) -> LineTransform:
    """Return the quickest transform from lines of `length` samples to `grid`."""
    if length == 1:
        return lambda lines, _: np.repeat(lines, grid.size, axis=1)
    if mode == "edge":
        return _edge_extended(length, grid, kernel, work)
    shift = math.fmod(-grid.first, borders.period(length, mode))
    if mode == "wrap" and is_fast(length):
        return _periodic_shift(length, shift, kernel.nyquist, work)
    if mode == "symmetric" and is_fast(length):
        return _mirrored_shift(length, shift, work)
    return _convolved_shift(length, shift, mode, kernel.nyquist, work)


def _ramp(period: int, shift: float, rule: str) -> Array:
    ramp: Array = np.exp(-2j * np.pi * shift / period * np.arange(period // 2 + 1))
    if period % 2 == 0:
        ramp[-1] = nyquist_factor(rule, shift)
    return ramp


def _periodic_shift(length: int, shift: float, rule: str, work: DType) -> LineTransform:
    ramp = _ramp(length, shift, rule).astype(complex_dtype(work))

    def transform(lines: Array, _: int) -> Array:
        spectrum = fft.rfft(lines)
        spectrum *= ramp
        return np.asarray(fft.irfft(spectrum, length, overwrite_x=True))

    return transform


def _mirrored_shift(length: int, shift: float, work: DType) -> LineTransform:
    angle = np.pi * shift / length * np.arange(length)
    cosine, sine = np.cos(angle).astype(work), np.sin(angle[1:]).astype(work)

    def transform(lines: Array, _: int) -> Array:
        even = fft.dct(lines, overwrite_x=True)
        odd = np.empty_like(even)
        np.multiply(even[:, 1:], sine, out=odd[:, :-1])
        odd[:, -1] = 0
        even *= cosine
        result: Array = fft.idct(even, overwrite_x=True)
        result += fft.idst(odd, overwrite_x=True)
        return result

    return transform


def _convolved_shift(
    length: int, shift: float, mode: str, rule: str, work: DType
) -> LineTransform:
    """Shift by convolving with the periodic sinc, through FFTs of a fast length.

    The mirror image of a line has the conjugate spectrum, so it costs no third FFT.
    """
    period = borders.period(length, mode)
    response = fft.irfft(_ramp(period, shift, rule), period)
    size = fft.next_fast_len(2 * length - 1, real=True)
    lags = np.arange(size)
    direct = response[np.where(lags < length, lags, lags - size) % period]
    direct = fft.rfft(direct).astype(complex_dtype(work))
    mirror = response[(lags + (mode == "symmetric")) % period]
    mirror = fft.rfft(mirror).astype(complex_dtype(work))

    def transform(lines: Array, _: int) -> Array:
        if mode == "reflect":
            # Each end sample is its own mirror image, and would count twice.
            lines[:, :: length - 1] *= 0.5
        spectrum = fft.rfft(lines, size)
        if mode == "wrap":
            spectrum *= direct
        else:
            mirrored = np.conjugate(spectrum)
            mirrored *= mirror
            spectrum *= direct
            spectrum += mirrored
        return np.asarray(fft.irfft(spectrum, size, overwrite_x=True)[:, :length])

    return transform


def _edge_extended(length: int, grid: Grid, kernel: Sinc, work: DType) -> LineTransform:
    size = fft.next_fast_len(length + 2 * _EDGE_MARGIN, real=True)
    before = (size - length) // 2
    index = borders.fold(np.arange(size) - before, length, "edge")
    positions = grid.positions()
    near = np.flatnonzero((positions >= -before) & (positions <= length - 1 + before))
    left = positions < 0
    if near.size:
        inner = Grid(size, positions[near[0]] + before)
        evaluate = sinc_transform(size, inner, "symmetric", kernel, work)

    def transform(lines: Array, first: int) -> Array:
        result = np.where(left, lines[:, :1], lines[:, -1:])
        if near.size:
            values = evaluate(np.take(lines, index, axis=1), first)
            result[:, near[0] : near[-1] + 1] = values[:, : near.size]
        return result

    return transform
