"""Arithmetic on rows that have a value for each cell.

NumPy would give the GIL away for each of these, and take far longer to get it back.
"""

import numpy as np
from numpy.typing import NDArray

from napari_resample._runtime.jit import compiled_brief
from napari_resample.align._models.model import Floats


def dots(first: Floats, second: Floats) -> Floats:
    """Return ``first @ second.T``, with any leading axes of `first` flattened."""
    rows = first.reshape(-1, first.shape[-1])
    out = np.empty((len(rows), len(second)))
    _dots(rows, second, out)
    return out


def combined(factors: Floats, rows: Floats) -> Floats:
    """Return ``factors @ rows``."""
    out = np.empty((len(factors), rows.shape[1]))
    _combine(factors, rows, out)
    return out


def by_part(values: Floats, weights: Floats, parts: NDArray[np.intp]) -> Floats:
    """Add up each row of `values` times each of `weights`, over each numbered part."""
    out = np.empty((len(values), len(weights), parts[-1] + 1))
    _by_part(values, weights, parts, out)
    return out.reshape(-1, out.shape[-1])


@compiled_brief
def weighted_median(values: Floats, weights: Floats, total: float) -> float:
    """Bisect for the weighted median of positive values, to a thousandth of it."""
    low, high = 1e-15, 1e15
    for _ in range(16):
        middle, below = np.sqrt(low * high), 0.0
        for c in range(len(values)):
            weight = weights[c]
            below += weight if values[c] <= middle else 0.0
        low, high = (middle, high) if below < total / 2 else (low, middle)
    return high


@compiled_brief
def _dots(first: Floats, second: Floats, out: Floats) -> None:
    for i in range(len(first)):
        for j in range(len(second)):
            total = 0.0
            for c in range(first.shape[1]):
                total += first[i, c] * second[j, c]
            out[i, j] = total


@compiled_brief
def _combine(factors: Floats, rows: Floats, out: Floats) -> None:
    for i in range(len(out)):
        for c in range(out.shape[1]):
            out[i, c] = 0
        for k in range(len(rows)):
            factor = factors[i, k]
            for c in range(out.shape[1]):
                out[i, c] += factor * rows[k, c]


@compiled_brief
def _by_part(
    values: Floats, weights: Floats, parts: NDArray[np.intp], out: Floats
) -> None:
    for i in range(len(values)):
        for j in range(len(weights)):
            for part in range(out.shape[2]):
                out[i, j, part] = 0
            for c in range(len(parts)):
                out[i, j, np.uintp(parts[c])] += values[i, c] * weights[j, c]
