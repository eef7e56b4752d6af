"""Line transforms that evaluate the band-limited interpolant on a grid."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft

from ..kernels._base import Kernel
from ..kernels._sinc import Sinc
from . import borders
from .dtypes import Array, DType
from .grid import Grid
from .spectral_pass import LineTransform

# An edge value goes on for ever, but a spectrum needs an end. This far out, a mirror
# image of the line no longer shows.
EDGE_MARGIN = 64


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
    length: int,
    grid: Grid,
    mode: str,
    kernel: Sinc,
    work: DType,
    divisor: Kernel | None = None,
) -> LineTransform:
    """Return the quickest transform from lines of `length` samples to `grid`.

    The response that `divisor` has on the new grid is divided out.
    """
    if length == 1:
        return lambda lines, _: np.repeat(lines, grid.size, axis=1)
    if mode == "edge":
        return _edge_extended(length, grid, kernel, work)
    if grid.stretch == 1 and divisor is None:
        copies = round(1 / grid.step) if grid.step > 1e-6 else 0
        whole_zoom = (
            abs(copies * grid.step - 1) < 1e-15 and grid.size <= copies * length
        )
        if whole_zoom and grid.step == 1:
            return _shift(length, -grid.first, grid.size, mode, kernel.nyquist, work)
        if whole_zoom and kernel.zoom == "shift":
            return _interleaved(length, grid, copies, mode, kernel.nyquist, work)
    return _series(length, grid, mode, kernel.nyquist, divisor, work)


def _shift(
    length: int, shift: float, size: int, mode: str, rule: str, work: DType
) -> LineTransform:
    shift = math.fmod(shift, borders.period(length, mode))
    if mode == "wrap" and is_fast(length):
        transform = _periodic_shift(length, shift, rule, work)
    elif mode == "symmetric" and is_fast(length):
        transform = _mirrored_shift(length, shift, work)
    else:
        transform = _convolved_shift(length, shift, mode, rule, work)
    return lambda lines, first: transform(lines, first)[:, :size]


def _interleaved(
    length: int, grid: Grid, copies: int, mode: str, rule: str, work: DType
) -> LineTransform:
    # Keeping the Nyquist bin whole has a meaning for one shift only.
    rule = "half" if rule == "keep" else rule
    shifts = [
        _shift(
            length, -position, len(range(phase, grid.size, copies)), mode, rule, work
        )
        for phase, position in enumerate(grid.positions()[:copies])
    ]

    def transform(lines: Array, first: int) -> Array:
        result = np.empty((len(lines), grid.size), work)
        for phase, shifted in enumerate(shifts):
            result[:, phase::copies] = shifted(lines.copy(), first)
        return result

    return transform


def _series(
    length: int, grid: Grid, mode: str, rule: str, divisor: Kernel | None, work: DType
) -> LineTransform:
    """Sum the Fourier series of the extended line, up to the grid's cut-off."""
    period, mirrored = borders.period(length, mode), mode == "symmetric"
    top = min(math.floor(period / 2 / grid.stretch + 1e-9), period // 2 - mirrored)
    bins = np.arange(top + 1)
    gain = np.where(bins == 0, 1.0, 2.0) / period
    if 2 * top == period:
        gain[-1] *= {"zero": 0, "double": 1}.get(rule, 0.5)
    if divisor is not None:
        gain /= divisor.frequency_response(bins * grid.step / period)

    def spectrum(lines: Array) -> Array:
        if mode == "reflect":
            return np.asarray(fft.dct(lines, 1, overwrite_x=True)[:, : top + 1])
        forward = fft.dct if mirrored else fft.rfft
        return np.asarray(forward(lines, overwrite_x=True)[:, : top + 1])

    size, first = grid.size, math.fmod(grid.first, period) + mirrored / 2
    same_ground = (
        abs(size * grid.step - length) < 1e-10 and abs(first - grid.step / 2) < 1e-12
    )
    if mirrored and same_ground and top <= size:
        factors = (gain * np.where(bins == 0, 2, 1) * size).astype(work)

        def padded_or_cut(lines: Array, _: int) -> Array:
            terms, kept = np.empty((len(lines), size), work), min(top + 1, size)
            np.multiply(spectrum(lines)[:, :kept], factors[:kept], out=terms[:, :kept])
            terms[:, kept:] = 0
            return np.asarray(fft.idct(terms, overwrite_x=True))

        return padded_or_cut

    terms = gain * np.exp(2j * np.pi * first / period * bins)
    cycle = round(min(period / grid.step, 1e15))
    if (
        abs(cycle * grid.step - period) < 1e-10
        and 2 * top <= cycle <= 4 * (size + top)
        and is_fast(cycle)
    ):
        terms *= np.where((bins == 0) | (2 * bins == cycle), cycle, cycle / 2)
        terms = terms.astype(complex_dtype(work))
        part = slice(size) if size <= cycle else np.arange(size) % cycle
        return lambda lines, _: fft.irfft(
            spectrum(lines) * terms, cycle, overwrite_x=True
        )[:, part]
    evaluate = _chirp_z(terms, math.fmod(grid.step, period) / period, size, work)
    return lambda lines, _: evaluate(spectrum(lines))


def _chirp_z(
    terms: Array, rate: float, size: int, work: DType
) -> Callable[[Array], Array]:
    """Return the map from c to ``Re sum(c[r] terms[r] exp(2πi rate r j))``, j < size.

    Bluestein's ``2rj = r² + j² - (j - r)²`` makes the sum a convolution.
    """
    padded = fft.next_fast_len(len(terms) + size - 1)
    lags = np.arange(padded, dtype=np.float64)
    chirp = np.exp(1j * np.pi * (rate * lags**2 % 2))
    echo = np.r_[chirp[:size], chirp[padded - size : 0 : -1]].conj()
    before, during, after = (
        factors.astype(complex_dtype(work))
        for factors in (terms * chirp[: len(terms)], fft.fft(echo), chirp[:size])
    )

    def evaluate(spectrum: Array) -> Array:
        product = fft.fft(spectrum * before, padded, overwrite_x=True)
        product *= during
        return np.asarray((fft.ifft(product, overwrite_x=True)[:, :size] * after).real)

    return evaluate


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
    size = fft.next_fast_len(length + 2 * EDGE_MARGIN, real=True)
    before = (size - length) // 2
    index = borders.fold(np.arange(size) - before, length, "edge")
    positions = grid.positions()
    near = np.flatnonzero((positions >= -before) & (positions <= length - 1 + before))
    left = positions < 0
    if near.size:
        inner = Grid(near.size, positions[near[0]] + before, grid.step, grid.stretch)
        evaluate = sinc_transform(size, inner, "symmetric", kernel, work)

    def transform(lines: Array, first: int) -> Array:
        result = np.where(left, lines[:, :1], lines[:, -1:])
        if near.size:
            padded = np.take(lines, index, axis=1)
            result[:, near[0] : near[-1] + 1] = evaluate(padded, first)
        return result

    return transform
