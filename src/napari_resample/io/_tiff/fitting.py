"""Giving an image the axes and the dtype of a TIFF. The note tells the way back."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _axes, _carried, _losses, _modulo
from .._header import Calibration, calibrations
from .._image import Image
from .._modulo import Along
from . import imagej

_MOST_MODULO_AXES = 3
_OME_DTYPES = {
    *("int8", "int16", "int32", "uint8", "uint16", "uint32"),
    *("float32", "float64", "complex64", "complex128"),
}


class Fitted(NamedTuple):
    """An image as the file will hold it, before further axes are folded into others."""

    image: Image
    #: The letter that a reader will give each axis of the original.
    letters: str
    modulo: list[Along]


def for_ome(image: Image) -> Fitted:
    """Put each further axis behind the one of Z, T and C that will hold it."""
    if 0 in image.data.shape:
        raise ValueError(f"Cannot write an empty image, of shape {image.data.shape}")
    limited = _renamed(image, _within_limits(image))
    alongs = _modulo.planned(limited)
    read_as = _modulo.read_as(alongs)
    alongs = [each._replace(letter=read_as[each.letter]) for each in alongs]
    named = _renamed(limited, limited.axes.translate(str.maketrans(read_as)))
    inner = {each.parent: each.letter for each in alongs}
    leading = "".join(
        axis * (axis in named.axes) + inner.get(axis, "")
        for axis in _modulo.folded(named, alongs)
        if axis in "TZC"
    )
    stored = _arranged(named, leading + "YX" + "S" * ("S" in named.axes))
    return Fitted(replace(stored, data=_storable(stored.data)), named.axes, alongs)


def for_imagej(image: Image, fitted: Fitted) -> Fitted | None:
    """Return the image as ImageJ's stack or hyperstack, if that can hold it."""
    stored, letters, alongs = fitted
    if any(each.identity or each.parent in stored.axes for each in alongs):
        return None
    is_plain = len(alongs) == 1 and not set(stored.axes) & set("TZC")
    lent = str.maketrans({a.letter: "I" if is_plain else a.parent for a in alongs})
    stored = _renamed(stored, stored.axes.translate(lent))
    if not imagej.can_hold(stored):
        return None
    for each in () if is_plain else alongs:
        axis = _axes.described(image, image.axes[letters.index(each.letter)])
        _losses.remark(
            f"ImageJ will take {axis} for {each.parent}, as it has no other kind "
            "(.ome.tif has)"
        )
    return Fitted(stored, letters.translate(lent), [])


def _within_limits(image: Image) -> str:
    """Return letters with no more further axes than OME has room for."""
    letters = image.axes
    if "S" in letters and _carried.size(image, "S") not in (3, 4):
        spare = _axes.letter_for(_axes.OTHER, letters) if "C" in letters else "C"
        letters = letters.replace("S", spare)
    for needed in "XY":
        if needed not in letters and _axes.extra(letters)[_MOST_MODULO_AXES:]:
            last = _axes.extra(letters)[-1]
            axis = _axes.described(image, image.axes[letters.index(last)])
            _losses.remark(f"other programs will take {axis} for {needed}")
            letters = letters.replace(last, needed)
    if _axes.extra(letters)[_MOST_MODULO_AXES:]:
        raise ValueError(
            f"A TIFF holds TCZYX, colour samples and three more axes, got {image.axes}"
        )
    return letters


def _renamed(image: Image, letters: str) -> Image:
    same_channels = letters.find("C") == image.axes.find("C")
    return replace(
        image,
        axes=letters,
        channel_names=image.channel_names if same_channels else (),
        colormaps=image.colormaps if same_channels else (),
        display_ranges=image.display_ranges if same_channels else (),
        source_metadata=_carried.relettered(image.source_metadata, image.axes, letters),
    )


def _arranged(image: Image, axes: str) -> Image:
    """Put the axes in another order, and add those that are missing."""
    if axes == image.axes:
        return image
    order = [image.axes.index(axis) for axis in axes if axis in image.axes]
    added = tuple(slice(None) if axis in image.axes else None for axis in axes)
    known = calibrations(image)
    scale, units, translate = zip(
        *(known.get(axis, Calibration()) for axis in axes), strict=True
    )
    data = np.transpose(image.data, order)[added]
    return replace(
        image, data=data, axes=axes, scale=scale, units=units, translate=translate
    )


def _storable(data: Any) -> Any:
    if data.dtype.name == "bool":  # few programs read one-bit stacks
        return data.astype(np.uint8)
    if data.dtype.name in _OME_DTYPES:
        return data
    if data.dtype.name == "float16":
        return data.astype(np.float32)
    if data.dtype.kind not in "iu":
        raise TypeError(f"A TIFF cannot hold pixels of type {data.dtype}")
    low, high = int(np.min(data)), int(np.max(data))
    for dtype in (np.uint32, np.int32):
        if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
            return data.astype(dtype)
    raise ValueError(
        f"OME-TIFF holds integers of up to 32 bits, got values from {low} to {high}"
    )
