"""Checking the numbers that actions are given."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def as_numbers(
    values: ArrayLike, name: str, *, positive: bool = False
) -> NDArray[np.float64]:
    """Return finite real numbers, in an array of any shape."""
    try:
        array = np.array(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} takes real numbers, not {values!r}")
    if not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {values!r}")
    if positive and (array <= 0).any():
        raise ValueError(f"{name} must be positive, not {values!r}")
    return array.astype(np.float64)


def as_number(value: ArrayLike, name: str, *, positive: bool = False) -> float:
    """Return one finite real number."""
    array = as_numbers(value, name, positive=positive)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, not {value!r}")
    return float(array.item())


def as_length(value: float | None, name: str) -> float | None:
    """Return one positive number, if there is any."""
    return None if value is None else as_number(value, name, positive=True)
