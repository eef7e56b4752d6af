"""Resampling calibrated images, so that calibration, IDs and the record carry through."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _record, io, resample
from ..io import _units
from ..resample._deskew import deskewing
from ..resample._recipe import converted
from . import _axes

Vector = NDArray[np.float64]
_TOLERANCE = 1e-9


def holds_ids(image: io.Image) -> bool:
    """Tell whether the values are names, which must never be mixed."""
    return image.metadata.get("layer_type") == "labels" or image.data.dtype == bool


def recorded(image: io.Image, name: str, /, **parameters: object) -> io.Image:
    """Add an entry to the record of edits."""
    record = [*image.metadata.get(_record.KEY, ()), _record.entry(name, **parameters)]
    return replace(image, metadata=image.metadata | {_record.KEY: record})


def in_dtype(
    edit: Callable[[io.Image], io.Image], dtype: str | None, image: io.Image
) -> io.Image:
    """Make an edit whose result has `dtype`, unless that is None or the image holds IDs."""
    if dtype is None or holds_ids(image):
        return edit(image)
    wide = image.data.astype(np.result_type(image.data.dtype, dtype))
    after = edit(replace(image, data=wide))
    after.metadata[_record.KEY][-1]["parameters"]["dtype"] = dtype
    return replace(after, data=converted(after.data, np.dtype(dtype), None))


def shift(
    image: io.Image, by: Sequence[float], *, kernel: str, mode: str, cval: float
) -> io.Image:
    """Move the content along the last axes."""
    axes = _last_axes(image, len(by), "--by")
    if holds_ids(image):
        kernel, cval = "nearest", 0
    options: dict[str, Any] = {
        "axes": axes,
        "kernel": kernel,
        "mode": mode,
        "cval": cval,
    }
    moved = replace(image, data=resample.shift(image.data, by, **options))
    return recorded(moved, "shift", shift=by, **options)


def rotate(
    image: io.Image,
    angle: float,
    *,
    plane: str,
    grow: bool,
    kernel: str,
    mode: str,
    cval: float,
) -> io.Image:
    """Turn the content about its middle, rigidly in physical space."""
    if "Z" in plane:
        image = _axes.having(image, "Z", "depth")
    axes = _find(image, plane)
    steps = _spacing(image, axes) * np.sign(np.take(image.scale, axes))
    radians = math.radians(math.fmod(angle, 360))
    cos, sin = math.cos(radians), math.sin(radians)
    turn = np.array([[cos, -sin], [sin, cos]])
    linear = (turn.round() if angle % 90 == 0 else turn) * (steps / steps[:, None])
    old = np.take(image.data.shape, axes)
    new = np.ceil(abs(linear) @ old - _TOLERANCE).astype(int) if grow else old
    options: dict[str, Any] = {
        "axes": axes,
        "kernel": _kernel_for(image, kernel),
        "mode": mode,
        "cval": 0 if holds_ids(image) else cval,
    }
    matrix = _middle_to_middle(linear, old, new)
    data = resample.affine(image.data, matrix, new.tolist(), **options)
    turned = _regridded(image, data, axes, np.ones(2), (new - old) / 2)
    return recorded(turned, "rotate", angle=angle, resize=grow, **options)


def rescale(image: io.Image, factors: Sequence[float], **options: Any) -> io.Image:
    """Multiply the sizes of the last axes, or by one number those of space."""
    axes = _sized_axes(image, factors, "--factor")
    zoomed = _zoomed(image, axes, np.full(len(axes), factors), **options)
    return recorded(zoomed, "rescale", scale=factors, axes=axes, **options)


def to_shape(image: io.Image, shape: Sequence[float], **options: Any) -> io.Image:
    """Give the last axes new sizes, or with one number those of space."""
    axes = _sized_axes(image, shape, "--shape")
    sizes = np.full(len(axes), shape).astype(int)
    zoomed = _zoomed(image, axes, sizes / np.take(image.data.shape, axes), **options)
    return recorded(zoomed, "resize", shape=sizes, axes=axes, **options)


def to_pixel_size(
    image: io.Image, sizes: Sequence[float], unit: str | None, **options: Any
) -> io.Image:
    """Come as near to a pixel size as a whole number of pixels allows."""
    axes = _sized_axes(image, sizes, "--pixel-size")
    spacing = _spacing(image, axes, unit and _units.symbol(unit))
    zoomed = _zoomed(image, axes, spacing / sizes, **options)
    return recorded(zoomed, "resize", pixel_size=sizes, unit=unit, axes=axes, **options)


def make_isotropic(image: io.Image, *, kernel: str) -> io.Image:
    """Give every axis of space exactly the finest of their spacings."""
    axes = _space(image)
    spacing = _spacing(image, axes)
    if _is_uncalibrated(image, axes):
        raise ValueError(f"{image.name} has no pixel size; resize it with --factor")
    factors, old = spacing / spacing.min(), np.take(image.data.shape, axes)
    new = np.rint(factors * old).astype(int)
    if abs(factors * old - new).max() < _TOLERANCE:
        zoomed = _zoomed(image, axes, factors, kernel=kernel)
    else:
        busy = abs(factors - 1) > _TOLERANCE
        axes = np.compress(busy, axes).tolist()
        matrix = _middle_to_middle(np.diag(factors[busy]), old[busy], new[busy])
        data = resample.affine(
            image.data,
            matrix,
            new[busy].tolist(),
            axes=axes,
            kernel=_kernel_for(image, kernel),
            mode="symmetric",
        )
        zoomed = _regridded(image, data, axes, factors[busy], matrix[:-1, -1])
    return recorded(zoomed, "make_isotropic", pixel_size=spacing.min(), kernel=kernel)


def deskew(
    image: io.Image,
    angle: float,
    *,
    step: float | None,
    axis: int,
    coverslip: bool,
    kernel: str,
) -> io.Image:
    """Straighten a light-sheet stack; its first voxel stays where it is."""
    image = _axes.having(image, "Z", "planes")
    z, _, x = axes = _find(image, "ZYX")
    if step is not None:
        scale, units, origin = [*image.scale], [*image.units], [*image.translate]
        origin[z] = _units.convert(origin[z], units[z], units[x]) or 0.0
        scale[z], units[z] = step, units[x]
        image = replace(image, scale=scale, units=units, translate=origin)
    elif _is_uncalibrated(image, [z]):
        raise ValueError(f"{image.name} does not give the stage's step; pass --step")
    spacing, kernel = _spacing(image, axes), _kernel_for(image, kernel)
    options: dict[str, Any] = {"axis": axis, "coverslip": coverslip}
    volume = np.moveaxis(image.data, axes, (-3, -2, -1))
    grid = deskewing(volume.shape[-3:], angle, spacing, **options)
    straight = resample.deskew(volume, angle, spacing, kernel=kernel, **options)
    data = np.moveaxis(straight, (-3, -2, -1), axes)
    image = _regridded(image, data, axes, spacing / grid.spacing, grid.matrix[:3, 3])
    return recorded(
        image, "deskew", angle=angle, spacing=spacing, kernel=kernel, **options
    )


def deinterlace(image: io.Image, method: str, field_order: str | None) -> io.Image:
    """Make a frame of each field, at half the time step."""
    image = _axes.having(image, "T", "time")
    field_order = field_order or image.metadata.get("field_order") or "top"
    if field_order not in ("top", "bottom"):
        raise ValueError(
            f"{image.name} is marked as {field_order}; if it is interlaced, pass "
            "--field-order"
        )
    method, kernel = ("line", "nearest") if holds_ids(image) else (method, None)
    axes = _find(image, "TYX")
    clip = np.moveaxis(image.data, axes, (0, 1, 2))
    flat = clip.reshape(*clip.shape[:3], -1) if clip.ndim > 4 else clip
    frames = resample.deinterlace(flat, method, field_order=field_order, kernel=kernel)
    frames = frames.reshape(*frames.shape[:3], *clip.shape[3:])
    data = np.moveaxis(frames, (0, 1, 2), axes)
    image = _regridded(image, data, axes[:1], np.array([2.0]), np.zeros(1))
    image = replace(image, metadata=image.metadata | {"field_order": "progressive"})
    return recorded(image, "deinterlace", method=method, field_order=field_order)


def _zoomed(
    image: io.Image,
    axes: list[int],
    factors: Vector,
    *,
    kernel: str,
    preserve_sum: bool = False,
) -> io.Image:
    """Cover the same ground with the nearest whole number of pixels."""
    shape = list(image.data.shape)
    for axis, factor in zip(axes, factors.tolist(), strict=True):
        shape[axis] = max(round(shape[axis] * factor), 1)
    data = resample.resize(
        image.data,
        shape,
        kernel=_kernel_for(image, kernel),
        preserve_sum=preserve_sum and not holds_ids(image),
    )
    met = np.divide(shape, image.data.shape)[axes]
    return _regridded(image, data, axes, met, (met - 1) / 2)


def _regridded(
    image: io.Image, data: Any, axes: list[int], zoom: Vector, offset: Vector
) -> io.Image:
    """Take data whose index is ``zoom * old + offset``, leaving the specimen in place."""
    scale, translate = np.array(image.scale), np.array(image.translate)
    scale[axes] /= zoom
    translate[axes] -= offset * scale[axes]
    return replace(image, data=data, scale=scale.tolist(), translate=translate.tolist())


def _middle_to_middle(linear: Vector, old: NDArray[Any], new: NDArray[Any]) -> Vector:
    matrix = np.eye(len(linear) + 1)
    matrix[:-1] = np.column_stack([linear, (new - 1) / 2 - linear @ (old - 1) / 2])
    return matrix


def _kernel_for(image: io.Image, kernel: str) -> str:
    return "label" if holds_ids(image) and kernel != "nearest" else kernel


def _find(image: io.Image, letters: str) -> list[int]:
    if missing := [letter for letter in letters if letter not in image.axes]:
        raise ValueError(f"{_axes.layout(image)} has no axis {missing[0]}")
    return [image.axes.index(letter) for letter in letters]


def _space(image: io.Image) -> list[int]:
    """List Y and X, and Z if there is more than one plane."""
    deep = "Z" in image.axes and image.data.shape[image.axes.index("Z")] > 1
    return sorted(_find(image, "ZYX" if deep else "YX"))


def _last_axes(image: io.Image, count: int, option: str) -> list[int]:
    axes = _axes.without_channels(image)
    if count > len(axes):
        raise ValueError(
            f"{option} has {count} numbers, too many for {_axes.layout(image)}"
        )
    return axes[-count:]


def _sized_axes(image: io.Image, values: Sequence[float], option: str) -> list[int]:
    return _space(image) if len(values) == 1 else _last_axes(image, len(values), option)


def _is_uncalibrated(image: io.Image, axes: list[int]) -> bool:
    return all((image.scale[a], image.units[a]) == (1, _units.PIXEL) for a in axes)


def _spacing(image: io.Image, axes: list[int], unit: str | None = None) -> Vector:
    """Return the steps along `axes` in one unit, by default that of the last."""
    unit = unit or image.units[axes[-1]]
    steps = [_units.convert(abs(image.scale[a]), image.units[a], unit) for a in axes]
    if None in steps:
        axis = axes[steps.index(None)]
        raise ValueError(
            f"the step along {image.axes[axis]} of {image.name} is "
            f"{image.scale[axis]:g} {image.units[axis]}, which cannot be put in {unit}"
        )
    return np.array(steps, np.float64)
