"""Checks of the arguments that many functions share, made before any work."""

import cmath
import math
import operator
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._wording import option
from ._engine.borders import MODES, Border
from ._engine.dtypes import Array, DType
from ._engine.lazy import is_lazy, without_empty_chunks

Axes = int | Sequence[int]

_NDIMAGE_MODES = {
    "nearest": "edge",
    "mirror": "reflect",
    "grid-mirror": "symmetric",
    "grid-wrap": "wrap",
    "grid-constant": "constant",
}


def as_image(image: ArrayLike, name: str = "image") -> Array:
    """Return `image` as an array of numbers with at least one axis."""
    return _checked(
        image if isinstance(image, np.ma.MaskedArray) else np.asarray(image), name
    )


def as_stack(image: ArrayLike, name: str = "image") -> Array:
    """Do as `as_image`, but let a dask array stay lazy."""
    if not is_lazy(image):
        return as_image(image, name)
    array = cast(Array, image)
    if any(length != length for length in array.shape):
        raise ValueError(
            f"{name} has unknown chunk sizes; call its compute_chunk_sizes()"
        )
    return _checked(without_empty_chunks(array), name)


def _checked(array: Array, name: str) -> Array:
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not dtype {array.dtype}")
    if array.ndim == 0:
        raise ValueError(
            f"{name} must have at least one axis, but is the scalar {array}"
        )
    return array


def as_axis(axis: Any, ndim: int, name: str = "axis") -> int:
    """Return one axis, counted from the front."""
    try:
        number = operator.index(axis)
    except TypeError:
        raise TypeError(f"{name} takes whole numbers, not {axis!r}") from None
    if not -ndim <= number < ndim:
        raise np.exceptions.AxisError(
            f"{name} has {number}, but an image of {ndim} dimensions has axes "
            f"{-ndim} to {ndim - 1}"
        )
    return number % ndim


def as_axes(axes: Axes | None, ndim: int, count: int | None = None) -> tuple[int, ...]:
    """Return distinct axes; by default the last `count`, or all."""
    if axes is None:
        return tuple(range(0 if count is None else ndim - count, ndim))
    listed = tuple(axes) if np.iterable(axes) else (axes,)
    numbers = tuple(as_axis(axis, ndim, "axes") for axis in listed)
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"axes {axes} names an axis twice")
    if count is not None and len(numbers) != count:
        raise ValueError(
            f"axes must name {count} axes, but {axes} names {len(numbers)}"
        )
    return numbers


def as_reals(values: ArrayLike, name: str) -> NDArray[np.float64]:
    """Return finite real numbers."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be a regular array, not {values!r}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, not {values!r}")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {values!r}")
    return array.astype(np.float64)


def as_number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return one finite real number."""
    if (
        type(value) in (int, float)
        and math.isfinite(value)
        and (value > 0 or not positive)
    ):
        return float(value)
    array = as_reals(value, name)
    if array.size != 1 or (positive and array.item() <= 0):
        kind = "one positive number" if positive else "one number"
        raise ValueError(f"{name} must be {kind}, not {value!r}")
    return float(array.item())


def as_sizes(
    values: ArrayLike, count: int | None, name: str, *, least: int = 1
) -> tuple[int, ...]:
    """Return whole numbers; a single one stands for all `count`."""
    array = as_reals(values, name)
    numbers = [array.item()] * (count or 1) if array.ndim == 0 else array.tolist()
    if array.ndim > 1 or count not in (None, len(numbers)):
        raise ValueError(
            f"{name} must have {count or 'a list of'} entries, not {values!r}"
        )
    if any(abs(n - round(n)) > 1e-3 or round(n) < least for n in numbers):
        raise ValueError(
            f"{name} takes whole numbers of at least {least}, not {values!r}"
        )
    return tuple(round(n) for n in numbers)


def as_output_shape(
    output_shape: ArrayLike | None, shape: tuple[int, ...], axes: tuple[int, ...]
) -> tuple[int, ...]:
    """Return the output's sizes along `axes`, from those or from a whole shape."""
    if output_shape is None:
        return tuple(shape[axis] for axis in axes)
    sizes = as_sizes(output_shape, None, "output_shape")
    if len(sizes) == len(axes):
        return sizes
    others = [axis for axis in range(len(shape)) if axis not in axes]
    if len(sizes) != len(shape) or any(sizes[axis] != shape[axis] for axis in others):
        raise ValueError(
            f"output_shape {output_shape} must give sizes for the {len(axes)} axes {axes}, "
            f"or be a whole shape that keeps the others of {shape}"
        )
    return tuple(sizes[axis] for axis in axes)


def as_channel_axis(axis: Any, ndim: int) -> int | None:
    """Return the axis of channels, which scikit-image also takes in a tuple."""
    if axis is None:
        return None
    if isinstance(axis, tuple | list):
        if len(axis) != 1:
            raise ValueError(f"channel_axis must be one axis, not {axis}")
        (axis,) = axis
    return as_axis(axis, ndim, "channel_axis")


def as_choice(value: Any, choices: Sequence[str], name: str) -> str:
    """Return one of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}"
        )
    return value


def as_mode(mode: str) -> str:
    """Return one of NumPy's names for a border."""
    if isinstance(mode, str) and mode in _NDIMAGE_MODES:
        raise ValueError(
            f"mode {mode!r} is scipy.ndimage's name; here it is {_NDIMAGE_MODES[mode]!r}"
        )
    return as_choice(mode, MODES, "mode")


def as_dtype(dtype: DTypeLike | None, image: Array) -> DType:
    """Return the dtype of the result: the one asked for, or the image's."""
    try:
        result = image.dtype.newbyteorder("=") if dtype is None else np.dtype(dtype)
    except TypeError:
        raise TypeError(f"dtype must be a NumPy dtype, not {dtype!r}") from None
    if result.kind not in "biufc":
        raise TypeError(f"dtype must be a numeric dtype, not {result}")
    if image.dtype.kind == "c" and result.kind != "c":
        raise TypeError(
            f"dtype {result} cannot hold a complex image; ask for a complex one"
        )
    return result


def as_border(mode: str, cval: Any, dtype: DType) -> Border:
    """Return a border whose fill value `dtype` can hold."""
    mode = as_mode(mode)
    value = (
        cval.item()
        if isinstance(cval, np.generic | np.ndarray) and cval.size == 1
        else cval
    )
    if not isinstance(value, int | float | complex):
        raise TypeError(f"cval must be one number, not {cval!r}")
    if mode != "constant" and dtype.kind not in "fc" and not cmath.isfinite(value):
        return Border(mode)
    if isinstance(value, complex) and dtype.kind != "c":
        raise TypeError(f"cval {cval} is complex, but the result has dtype {dtype}")
    if dtype.kind not in "fc" and not cmath.isfinite(value):
        raise ValueError(
            f"{option('cval')} {cval} cannot be stored in dtype {dtype}; pass "
            f"{option('dtype', 'float32')}, or a finite {option('cval')}"
        )
    return Border(mode, value)


def check_not_empty(image: Array, axes: Sequence[int]) -> None:
    """Refuse to resample along an axis that has no samples."""
    for axis in axes:
        if image.shape[axis] == 0:
            raise ValueError(f"image of shape {image.shape} is empty along axis {axis}")
