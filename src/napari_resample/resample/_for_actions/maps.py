"""Smooth maps of positions, and their inverses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress

from .motion import Matrix

#: Positions, of shape (axes, points).
Positions = NDArray[np.float64]
PointMap = Callable[[Positions], Positions]

_NEWTON_STEPS, _HALVINGS = 60, 12
# Pixels: the step of the finite differences, and the error allowed in an inverse.
_PROBE, _CLOSE = 1e-4, 1e-7


def times(matrix: NDArray[Any], positions: Positions) -> Positions:
    """Apply a linear map."""
    # Not `@`, which would start BLAS's threads inside each of the engine's.
    return np.asarray(np.einsum("ij,jn->in", matrix, positions))


def mapped(matrix: Matrix, positions: Positions) -> Positions:
    """Apply a homogeneous matrix."""
    return times(matrix[:-1, :-1], positions) + matrix[:-1, -1:]


def inverted(function: PointMap, wanted: Positions) -> Positions:
    """Solve ``function(x) = wanted`` by damped Newton steps; NaN where that fails."""
    found, missed = wanted.copy(), function(wanted) - wanted
    probes = _PROBE * np.eye(len(wanted))[..., None]
    for _ in range(_NEWTON_STEPS):
        _progress.advance(0)
        (left,) = np.nonzero(np.linalg.norm(missed, axis=0) > _CLOSE / 100)
        if not left.size:
            break
        x = found[:, left]
        slopes = np.array([function(x + h) - function(x - h) for h in probes])
        inverses = np.linalg.pinv(slopes.T / (2 * _PROBE))
        step = np.einsum("nij,jn->in", inverses, missed[:, left])
        for _ in range(_HALVINGS):
            trial = found[:, left] - step
            error = function(trial) - wanted[:, left]
            better = (error**2).sum(axis=0) < (missed[:, left] ** 2).sum(axis=0)
            found[:, left[better]] = trial[:, better]
            missed[:, left[better]] = error[:, better]
            left, step = left[~better], step[:, ~better] / 2
            if not left.size:
                break
    return np.where(np.linalg.norm(missed, axis=0) <= _CLOSE, found, np.nan)
