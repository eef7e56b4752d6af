"""A sinc shift in single precision, with no Fourier transform.

Beyond its first taps the sinc is an alternating ``1 / n``, which a dozen exponentials
match to a millionth. Each is a recursion of one step, run there and back, so a line of
any length costs under a hundred multiplications a sample, all in vectors.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from . import borders, dtypes, threads
from .dtypes import BLOCK, Array, DType
from .line_loops import LANES, flat
from .sinc_loops import BAND, NEAR, shift_lines

# The poles that keep the response within 3e-6 for lines up to so long.
_ORDERS = {1024: 12, 8192: 16}
_DEGREE = 13


class _Design(NamedTuple):
    """`series` holds each weight as a Chebyshev series in the fraction of the shift."""

    poles: tuple[np.float32, ...]
    series: Array

    def weights(self, fractions: Array) -> Array:
        """Return a vector of each weight for each panel of (panels, 1 or `LANES`)."""
        angles = np.multiply.outer(np.arccos(2 * fractions - 1), np.arange(_DEGREE + 1))
        out = dtypes.aligned(len(fractions) * self.series.shape[1] * LANES)
        values = np.einsum("pld,dw->pwl", np.cos(angles), self.series)
        out.reshape(len(fractions), -1, LANES)[:] = values
        return out


def suits(shape: tuple[int, ...], axis: int, work: DType) -> bool:
    """Tell whether the lines along an axis are better shifted here than by a transform."""
    width = math.prod(shape[axis + 1 :])
    side_by_side = math.prod(shape[:axis]) if width == 1 else width
    return work == np.float32 and shape[axis] <= max(_ORDERS) and side_by_side >= 3


def shift_mirrored(
    source: Array, axis: int, first: float, out: Array, workers: int | None
) -> None:
    """Sample mirrored lines at `first`, `first` + 1 and so on; `out` may be `source`."""
    length, count = source.shape[axis], out.shape[axis]
    design, (whole, fraction) = _design(length), divmod(first % (2 * length), 1)
    weights = design.weights(np.array([[fraction]]))
    plan = (*_mirrored(length, int(whole), count), design.poles, weights, 0)
    width = math.prod(source.shape[axis + 1 :])
    lines, step = source.size // length, max(BLOCK // length // 64, 1) * 64
    values, target = flat(source), flat(out)

    def task(number: int) -> None:
        some = number * step, min((number + 1) * step, lines)
        scratch = _panels(length, count, 1 if width == 1 else BAND)
        shift_lines(values, target, length, width, some, *plan, *scratch)

    threads.run_apart(task, -(-lines // step), workers)


def shift_each(lines: Array, skip: int, fractions: Array, count: int) -> Array:
    """Sample each row from `skip` plus its own fraction on; its ends go on for ever."""
    total, length = lines.shape
    design = _design(length)
    padded = np.zeros(-(-total // LANES) * LANES)
    padded[:total] = fractions
    weights = design.weights(padded.reshape(-1, LANES))
    out = np.empty((total, count), np.float32)
    shift_lines(
        flat(lines), flat(out), length, 1, (0, total), *_levelled(length, skip, count),
        design.poles, weights, design.series.shape[1] * LANES, *_panels(length, count, 1),
    )  # fmt: skip
    return out


def _panels(length: int, count: int, band: int) -> tuple[Array, Array]:
    both = dtypes.aligned((length + count) * band * LANES)
    return both[: length * band * LANES], both[length * band * LANES :]


@lru_cache(maxsize=128)
def _mirrored(length: int, whole: int, count: int) -> tuple[Array, Array, Array]:
    """Return the rows of a mirrored line, and its states as sums over all its samples."""
    reach, period = _reach(whole, count), 2 * length
    powers, samples = _powers(length, period), np.arange(length)
    last, next_ = reach[0] - 1, reach[-1] + 1
    seeds = [
        powers[(last - samples) % period] + powers[(last + samples + 1) % period],
        powers[(samples - next_) % period] + powers[(-1 - samples - next_) % period],
    ]
    rows = borders.fold(reach, length, "symmetric") * LANES
    return rows, np.hstack(seeds).ravel(), samples * LANES


@lru_cache(maxsize=16)
def _levelled(length: int, skip: int, count: int) -> tuple[Array, Array, Array]:
    """Do as `_mirrored` for a line whose end values go on for ever."""
    reach, poles = _reach(skip, count), np.array(_design(length).poles, np.float64)
    before, after = np.arange(max(reach[0], 1)), np.arange(reach[-1] + 1, length)
    after = after if len(after) else np.array([length - 1])
    seeds = np.zeros((len(before) + len(after), 2, len(poles)))
    seeds[: len(before), 0] = poles ** (before[-1] - before)[:, None]
    seeds[len(before) :, 1] = poles ** (after - after[0])[:, None]
    seeds[0, 0] /= 1 - poles
    seeds[-1, 1] /= 1 - poles
    rows = borders.fold(reach, length, "edge") * LANES
    return rows, _single(seeds).ravel(), np.r_[before, after] * LANES


def _reach(whole: int, count: int) -> Array:
    return np.arange(whole - NEAR // 2, whole + count + NEAR // 2 + 1)


@lru_cache(maxsize=8)
def _powers(length: int, period: int) -> Array:
    """Return each pole's powers over one period, with all later periods added."""
    poles = np.array(_design(length).poles, np.float64)
    with np.errstate(under="ignore"):
        return _single(poles ** np.arange(period)[:, None] / (1 - poles**period))


def _single(values: Array) -> Array:
    return np.where(np.abs(values) < 1e-12, 0, values).astype(np.float32)


def _design(length: int) -> _Design:
    return _designed(max(1 << (length - 1).bit_length(), 128))


@lru_cache
def _designed(length: int) -> _Design:
    """Fit the response at every frequency that a mirrored line of this length has."""
    order = next(n for longest, n in _ORDERS.items() if length <= longest)
    fastest = 1.25 * (min(n for n in _ORDERS if length <= n) / length) ** 0.17
    poles = -np.exp(-np.geomspace(0.75 / length, fastest, order)).astype(np.float32)
    gaps = np.r_[np.geomspace(np.pi / length, 1, 150), np.linspace(1, np.pi, 80)]
    waves = -np.exp(-1j * gaps)[:, None]
    scales = np.sqrt(1 - poles.astype(np.float64) ** 2)
    responses = np.hstack(
        [
            waves ** np.arange(1 - NEAR // 2, NEAR // 2 + 1),
            scales * waves ** (-NEAR // 2) / (1 - poles / waves),
            scales * waves ** (NEAR // 2 + 1) / (1 - poles * waves),
        ]
    )
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    wanted = np.exp(1j * np.outer(np.pi - gaps, (nodes + 1) / 2))
    # A constant must stay one more exactly than any wave.
    responses[-1] *= 100
    wanted[-1] *= 100
    weights = np.linalg.lstsq(
        *(np.vstack([each.real, each.imag]) for each in (responses, wanted)), 1e-9
    )[0]
    weights *= np.r_[np.ones(NEAR), scales, scales][:, None]
    return _Design(tuple(poles), chebyshev.chebfit(nodes, weights.T, _DEGREE))
