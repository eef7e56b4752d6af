"""Checking the numbers and axes that actions are given."""

import operator
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._edit import Snapshot

Axes = int | Sequence[int]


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


def as_axes(axes: Axes, layer: Snapshot) -> tuple[int, ...]:
    """Return distinct axes of the layer, counted from the front."""
    listed = list(axes) if np.iterable(axes) else [cast(Any, axes)]
    try:
        numbers = [operator.index(axis) for axis in listed]
    except TypeError:
        raise TypeError(f"axes takes whole numbers, not {axes!r}") from None
    found = tuple(a % layer.ndim for a in numbers if -layer.ndim <= a < layer.ndim)
    if not found or len(set(found)) < len(numbers):
        raise ValueError(
            f"axes must be different ones of the {layer.ndim} axes of {layer.name!r}, "
            f"not {axes!r}"
        )
    return found


def axes_for(
    count: int, name: str, axes: Axes | None, layer: Snapshot
) -> tuple[int, ...]:
    """Return the `count` axes that argument `name` is for: by default the last."""
    last = range(max(layer.ndim - count, 0), layer.ndim)
    found = as_axes(last if axes is None else axes, layer)
    if len(found) != count:
        raise ValueError(
            f"{name} has {count} values for {len(found)} axes of {layer.name!r}"
        )
    return found
