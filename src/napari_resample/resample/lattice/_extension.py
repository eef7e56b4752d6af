"""Carrying a field on past its borders, so that a sharp filter finds no edge there."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._engine.dtypes import Array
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


def extended(values: Array, axis: int, margin: int, length: int) -> Array:
    """Return one period of `length`: the values, and a fading forecast at either end.

    A mirror would leave a crease, whose ringing under an ideal filter dies down only
    as 1 / distance. Linear prediction carries waves on instead.
    """
    size = values.shape[axis]
    out = np.zeros(
        (*values.shape[:axis], length, *values.shape[axis + 1 :]), values.dtype
    )
    lines, period = np.moveaxis(values, axis, 0), np.moveaxis(out, axis, 0)
    period[:size] = lines
    period[size : size + margin] = _forecast(lines, margin)
    period[length - margin :] = _forecast(lines[::-1], margin)[::-1]
    return out


def _forecast(lines: Array, count: int) -> Array:
    """Return the next `count` samples down the first axis, fading to zero."""
    recent = lines[-_FITTED_DEPTH:].reshape(min(len(lines), _FITTED_DEPTH), -1)
    taps = _predictor(recent)
    order = len(taps)
    weights = np.eye(order + count, order, dtype=taps.dtype)
    for i in range(count):
        weights[order + i] = taps @ weights[i : order + i]
    fade = special.erfc(np.linspace(-3, 3, count)) / 2
    ahead = np.einsum(
        "ao,ol->al", weights[order:] * fade[:, None], recent[len(recent) - order :]
    )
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
