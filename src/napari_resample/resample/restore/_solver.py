"""Conjugate gradients on arrays, with a stop that is relative to the data."""

from collections.abc import Callable

import numpy as np

from napari_resample import _progress

from .._engine.dtypes import Array


def improve(
    apply: Callable[[Array], Array],
    guess: Array,
    residual: Array,
    steps: int,
    enough: float,
) -> int:
    """Move `guess` in place toward ``apply(x) = b``, from ``residual = b - apply(guess)``.

    Return the steps taken before one changed no more than `enough`, as an RMS. Stopping
    early leaves what the equations hardly determine as it was guessed.
    """
    direction, size = residual.copy(), _dot(residual, residual)
    for step in range(steps):
        with _progress.stage(step / steps, (step + 1) / steps):
            _progress.advance(0)
            pushed = apply(direction)
        if not (curvature := _dot(direction, pushed)) > 0:
            return step
        length = size / curvature
        guess += length * direction
        if length**2 * _dot(direction, direction) <= enough**2 * direction.size:
            return step + 1
        residual -= length * pushed
        size, before = _dot(residual, residual), size
        direction *= size / before
        direction += residual
    return steps


def _dot(left: Array, right: Array) -> float:
    # Not BLAS, whose threads would ignore `workers` and change the rounding.
    return float(np.multiply(left, right).sum())
