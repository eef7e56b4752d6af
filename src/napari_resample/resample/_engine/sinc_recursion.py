"""Sinc shifts and enlargements in single precision, with no Fourier transform.

Beyond its first taps the sinc is an alternating ``1 / n``, which a dozen exponentials
match to a millionth. Each is a recursion of one step, run there and back, so a line of
any length costs under a hundred multiplications a sample, all in vectors.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..kernels._base import Kernel
from . import borders, panels
from .dtypes import Array, DType
from .grid import Grid
from .line_loops import LANES, flat
from .sinc_loops import NEAR, sample_lines

# The poles that keep the response within 3e-6 for lines up to so long.
_ORDERS = {1024: 12, 8192: 16}
_DEGREE = 13
# Each output of an enlarged line has weights of its own.
_MOST_OUTPUTS = 1 << 14


class _Design(NamedTuple):
    """`series` holds each weight as a Chebyshev series in the fraction of the shift."""

    poles: tuple[np.float32, ...]
    series: Array

    def weights(self, fractions: Array) -> Array:
        """Return the weights for each fraction, along a new last axis."""
        angles = np.multiply.outer(np.arccos(2 * fractions - 1), np.arange(_DEGREE + 1))
        return np.asarray(np.einsum("...d,dw->...w", np.cos(angles), self.series))


def suits(length: int, grid: Grid, work: DType) -> bool:
    """Tell whether mirrored lines are better sampled here than by a transform."""
    dense = 0 < grid.step <= 1 and grid.stretch == 1 and grid.size <= _MOST_OUTPUTS
    return dense and work == np.float32 and 1 < length <= max(_ORDERS)


def sample_mirrored(
    source: Array,
    axis: int,
    grid: Grid,
    divisor: Kernel | None,
    out: Array,
    workers: int | None,
    separation: Callable[[], tuple[Any, ...]] | None = None,
) -> None:
    """Sample mirrored lines on a grid; `out` may be `source`.

    The response that `divisor` has on the grid is divided out. `separation` makes what a
    task needs to be ``"auto"`` instead of sinc.
    """
    length, width = source.shape[axis], math.prod(source.shape[axis + 1 :])
    if grid.step == 1 and divisor is None:
        design, (whole, fraction) = (
            _design(length),
            divmod(grid.first % (2 * length), 1),
        )
        weights = design.weights(np.array(fraction)).astype(np.float32)
        rows = _mirrored(length, int(whole), grid.size)
        plan = (*rows, np.arange(grid.size + 1), design.poles, weights, 0)
    else:
        plan = _enlarging(length, grid, divisor)
    values, target = flat(source), flat(out)

    def task(lines: tuple[int, int]) -> None:
        both = panels.empty(length + grid.size, width, source.dtype)
        cut = len(both) // (length + grid.size) * length
        sample_lines(
            values, target, length, width, lines, *plan, both[:cut], both[cut:],
            separation and separation(),
        )  # fmt: skip

    panels.share_out(task, source.size // length, grid.size, workers)


@lru_cache(maxsize=8)
def _enlarging(length: int, grid: Grid, divisor: Kernel | None) -> tuple[Any, ...]:
    design = _design(length, divisor, grid.step)
    positions = grid.first % (2 * length) + grid.step * np.arange(grid.size)
    whole, fractions = np.divmod(positions, 1)
    begun = np.searchsorted(whole, np.arange(whole[0], whole[-1] + 2))
    weights = design.weights(fractions).astype(np.float32)
    rows = _mirrored(length, int(whole[0]), len(begun) - 1)
    return *rows, begun, design.poles, weights.ravel(), weights.shape[1]


@lru_cache(maxsize=128)
def _mirrored(length: int, whole: int, count: int) -> tuple[Array, Array, Array]:
    """Return the rows of a mirrored line, and its states as sums over all its samples."""
    reach = np.arange(whole - NEAR // 2, whole + count + NEAR // 2 + 1)
    period = 2 * length
    powers, samples = _powers(length, period), np.arange(length)
    last, next_ = reach[0] - 1, reach[-1] + 1
    seeds = [
        powers[(last - samples) % period] + powers[(last + samples + 1) % period],
        powers[(samples - next_) % period] + powers[(-1 - samples - next_) % period],
    ]
    rows = borders.fold(reach, length, "symmetric") * LANES
    return rows, np.hstack(seeds).ravel(), samples * LANES


@lru_cache(maxsize=8)
def _powers(length: int, period: int) -> Array:
    """Return each pole's powers over one period, with all later periods added."""
    poles = np.array(_design(length).poles, np.float64)
    with np.errstate(under="ignore"):
        return _single(poles ** np.arange(period)[:, None] / (1 - poles**period))


def _single(values: Array) -> Array:
    return np.where(np.abs(values) < 1e-12, 0, values).astype(np.float32)


def _design(length: int, divisor: Kernel | None = None, step: float = 1) -> _Design:
    longest = max(1 << (length - 1).bit_length(), 128)
    return _designed(longest, divisor, 1 if divisor is None else step)


@lru_cache(maxsize=32)
def _designed(length: int, divisor: Kernel | None, step: float) -> _Design:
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
    if divisor is not None:
        wanted /= divisor.frequency_response((0.5 - gaps / 2 / np.pi) * step)[:, None]
    # A constant must stay one more exactly than any wave.
    responses[-1] *= 100
    wanted[-1] *= 100
    ours, theirs = (np.vstack([each.real, each.imag]) for each in (responses, wanted))
    weights = np.linalg.lstsq(ours, theirs, 1e-9)[0]
    weights *= np.r_[np.ones(NEAR), scales, scales][:, None]
    return _Design(tuple(poles), chebyshev.chebfit(nodes, weights.T, _DEGREE))
