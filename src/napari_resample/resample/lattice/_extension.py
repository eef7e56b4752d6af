"""Carrying a field on past its borders, so that a sharp filter finds no edge there."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .._engine.dtypes import Array, DType
from .._engine.mappings import Box
from ._layout import Layout

_ORDER = 24
_FITTED_DEPTH = 64
_FITTED_LINES = 128
# The prediction error, as a share of the power, below which a fit would follow rounding.
_NOISE_FLOOR = 1e-11


@dataclass
class Trend:
    """The plane that fits an array best, as a function of places."""

    level: float
    slopes: Array

    @classmethod
    def of(cls, values: Array, layout: Layout) -> "Trend":
        """Fit by least squares, to an even selection of a large array."""
        most = 128 if values.ndim == 2 else 24
        index = np.ix_(*(np.arange(0, n, n // most | 1) for n in values.shape))
        places = np.reshape(
            np.broadcast_arrays(*layout.places(index)), (values.ndim, -1)
        )
        chosen = values[index].ravel().astype(np.float64)
        centre, mean = places.mean(axis=1), chosen[0] + (chosen - chosen[0]).mean()
        places = places - centre[:, None]
        moments = np.einsum("ap,bp->ab", places, places)
        slopes = np.linalg.pinv(moments) @ (places * (chosen - mean)).sum(axis=1)
        return cls(mean - slopes @ centre, slopes)

    def rise(self, moves: Array | list[Array]) -> Array:
        """Return the change of value over `moves`."""
        return np.asarray(sum(s * m for s, m in zip(self.slopes, moves, strict=True)))

    def at(self, places: Array | list[Array]) -> Array:
        """Return the value at `places`."""
        return self.level + self.rise(places)


class Extension:
    """An array's lattice carried on over `margins`, within one period on each axis.

    A mirror would leave a crease, whose ringing under an ideal filter dies down only
    as 1 / distance. Linear prediction carries waves on instead, and is faded out. The
    margin before the first element lies at the end of the period.
    """

    def __init__(self, layout: Layout, margins: list[int], periods: list[int]) -> None:
        self.margins, self.periods = margins, periods
        index = [
            (np.arange(n) + m) % n - m for n, m in zip(periods, margins, strict=True)
        ]
        self.offsets = [
            offset.reshape(offset.shape or (1,) * len(periods))
            for offset in layout.offsets(np.ix_(*index))
        ]

    def fill(self, period: Array, shape: tuple[int, ...]) -> None:
        """Write the margins of a `period` that starts with an array of `shape`."""
        for axis in reversed(range(len(shape))):
            size, margin = shape[axis], self.margins[axis]
            earlier = tuple(slice(n) for n in shape[:axis])
            # What lies at the far border has no say in this one's forecast.
            depth = min(size, max(size // 2, _ORDER), _FITTED_DEPTH)
            for way, recent, ahead in (
                (1, slice(size - depth, size), slice(size, size + margin)),
                (-1, slice(depth - 1, None, -1), slice(-1, -1 - margin, -1)),
            ):
                self._carry_on(period, (*earlier, recent), (*earlier, ahead), way)

    def _carry_on(self, period: Array, recent: Box, ahead: Box, way: int) -> None:
        axis = len(recent) - 1
        # Staggered rows line up once they are spectra with their offsets taken out.
        staggered = [a for a in range(axis + 1, period.ndim) if self.offsets[a].any()]
        data = period[recent]
        for later in reversed(staggered):
            data = fft.fft(data, axis=later)
            data *= self.phases(later, self._harmonics(later), recent, data.dtype)
        lines = np.moveaxis(data, axis, 0)
        data = np.moveaxis(_forecast(lines, self.margins[axis]), 0, axis)
        for later in staggered:
            data = data * self.phases(later, -self._harmonics(later), ahead, data.dtype)
            data = fft.ifft(data, axis=later)
        # The fade goes by place: by index it would be as jagged as the rows' ends.
        slid, margin = self._offsets(axis, recent[:-1]), self.margins[axis]
        beyond = self._along(np.arange(margin) + 0.5, axis) + way * (slid - slid.mean())
        period[ahead] = data.real * _fade(beyond / margin)

    def phases(self, axis: int, harmonics: Array, box: Box, dtype: DType) -> Array:
        """Return the factors that refer spectra to place 0, not to each line's start."""
        offsets = self._offsets(axis, box)
        distinct, which = np.unique(offsets.round(12), return_inverse=True)
        turns = np.outer(distinct, harmonics / self.periods[axis])
        ramps = np.exp(-2j * np.pi * turns).astype(dtype)
        later = (1,) * (offsets.ndim - 1 - axis)
        return np.asarray(
            ramps[which.ravel()].reshape(*offsets.shape[:axis], -1, *later)
        )

    def _offsets(self, axis: int, box: Box) -> Array:
        return self.offsets[axis][box[:axis]]

    def _harmonics(self, axis: int) -> Array:
        return np.asarray(fft.fftfreq(self.periods[axis]) * self.periods[axis])

    def _along(self, values: Array, axis: int) -> Array:
        return values.reshape(-1, *[1] * (len(self.periods) - 1 - axis))


def _fade(way: Array) -> Array:
    """Fall from 1 to 0 as `way` goes from 0 to 1, with little spread in frequency."""
    return np.asarray(special.betainc(4, 4, 1 - way.clip(0, 1)))


def _forecast(lines: Array, count: int) -> Array:
    """Return the next `count` samples down the first axis."""
    recent = lines.reshape(len(lines), -1)
    taps = _predictor(recent)
    order = len(taps)
    weights = np.eye(order + count, order, dtype=taps.dtype)
    for i in range(count):
        weights[order + i] = taps @ weights[i : order + i]
    ahead = np.einsum("ao,ol->al", weights[order:], recent[len(recent) - order :])
    # A line unlike those that were fitted must not be amplified without bound.
    limit, peak = 2 * np.abs(recent).max(), np.abs(ahead).max(axis=0)
    wild = peak > limit
    ahead[:, wild] *= limit / peak[wild]
    return np.asarray(ahead.reshape(count, *lines.shape[1:]))


def _predictor(lines: Array) -> Array:
    """Fit one stable predictor to all columns by Burg's method; oldest tap first."""
    peaks = np.abs(lines).max(axis=0)
    if lines.dtype.kind == "c":
        # The columns are frequencies, of which a few may hold everything.
        chosen = lines[:, np.argsort(peaks)[-_FITTED_LINES:]]
    else:
        chosen = lines[:, :: lines.shape[1] // _FITTED_LINES | 1]
    forward = backward = chosen.astype(np.result_type(lines, float)) / (
        peaks.max() or 1
    )
    floor = _NOISE_FLOOR * (np.abs(forward) ** 2).sum()
    errors = np.ones(1, forward.dtype)
    for _ in range(min(_ORDER, len(lines) // 2)):
        forward, backward = forward[1:], backward[:-1]
        power = (np.abs(forward) ** 2 + np.abs(backward) ** 2).sum()
        if power <= floor:
            break
        reflection = -2 * (forward * backward.conj()).sum() / power
        forward, backward = (
            forward + reflection * backward,
            backward + reflection.conjugate() * forward,
        )
        errors = np.append(errors, 0)
        errors = errors + reflection * errors[::-1].conj()
    return -errors[:0:-1]
