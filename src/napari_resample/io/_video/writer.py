"""Writing Y4M: a line of text, then the bare planes of each frame."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _frames, _losses, _streaming, _units
from .._image import Image
from .colour import to_ycbcr

_INTERLACING = {"progressive": "p", "top": "t", "bottom": "b"}
_DEFAULT_RATE = 25


def write(path: Path, images: Sequence[Image]) -> None:
    """Write grey as it is, and RGB as full-range 4:4:4, which mixes no fields."""
    image = _frames.only(images, "Y4M")
    is_colour = image.axes[-1] == "S"
    _check(image, is_colour)
    header = _header(image, is_colour)
    others = _frames.annotations(image, but=("field_order", "color_range"))
    _losses.lost((*_lost(image, is_colour), *others))
    dtype = image.data.dtype.newbyteorder("<")
    with path.open("wb") as file:
        file.write(header.encode("ascii"))
        for frame in _streaming.planes(image.data, 2 + is_colour):
            planes = _ycbcr(frame) if is_colour else frame
            file.write(b"FRAME\n")
            file.write(np.ascontiguousarray(planes, dtype).data)


def _check(image: Image, is_colour: bool) -> None:
    shape = image.data.shape
    fits = len(shape) - is_colour in (2, 3) and image.axes[-1] != "C"
    if not fits or (is_colour and shape[-1] not in (3, 4)):
        raise ValueError(
            f"Y4M holds one series of grey or RGB frames, not {image.axes} of shape "
            f"{shape}; save as .ome.tif or .ome.zarr"
        )
    if image.data.dtype.name not in ("uint8", "uint16"):
        raise ValueError(
            f"Y4M holds uint8 or uint16, not {image.data.dtype}; convert the image, or "
            "save as .ome.tif or .ome.zarr"
        )


def _seconds(image: Image) -> float | None:
    return _units.convert(abs(image.scale[0]), image.units[0], "s")


def _ratio(value: float) -> str:
    """Write a number as the two small integers that it most likely came from."""
    ratio = Fraction(min(value, 1 / value)).limit_denominator(10**6)
    ratio = ratio or Fraction(1, min(round(max(value, 1 / value)), 2**31 - 1))
    ratio = ratio if value < 1 else 1 / ratio
    return f"{ratio.numerator}:{ratio.denominator}"


def _header(image: Image, is_colour: bool) -> str:
    field_order = image.metadata.get("field_order") or "progressive"
    if field_order not in _INTERLACING:
        raise ValueError(
            f"field_order must be one of {', '.join(_INTERLACING)}, got {field_order!r}"
        )
    y, x = -2 - is_colour, -1 - is_colour
    width = _units.convert(image.scale[x], image.units[x], image.units[y])
    aspect = _ratio(abs(width / image.scale[y])) if width else "0:0"
    seconds = _seconds(image)
    rate = _ratio(1 / seconds if seconds else _DEFAULT_RATE)
    layouts = ("444", "444p16") if is_colour else ("mono", "mono16")
    limited = not is_colour and image.metadata.get("color_range") == "limited"
    return (
        f"YUV4MPEG2 W{image.data.shape[x]} H{image.data.shape[y]} F{rate} "
        f"I{_INTERLACING[field_order]} A{aspect} C{layouts[image.data.dtype.itemsize - 1]} "
        f"XCOLORRANGE={'LIMITED' if limited else 'FULL'}\n"
    )


def _lost(image: Image, is_colour: bool) -> Iterator[str]:
    y, x = -2 - is_colour, -1 - is_colour
    if len(image.axes) - is_colour == 3 and not _seconds(image):
        yield f"an axis with no time step (written at {_DEFAULT_RATE} frames a second)"
    if image.scale[y] != 1 or {image.units[y], image.units[x]} != {_units.PIXEL}:
        yield "the pixel size"
    if min(image.scale) < 0:
        yield "the direction of an axis"
    if any(image.translate):
        yield "the origin"
    if is_colour:
        yield "RGB to the last bit (stored as YCbCr)"
        if image.data.shape[-1] == 4:
            yield "transparency"


def _ycbcr(rgb: NDArray[Any]) -> NDArray[Any]:
    top = np.iinfo(rgb.dtype).max
    planes = np.tensordot(to_ycbcr(), rgb[..., :3], (1, 2))
    planes[1:] += (top + 1) // 2
    return np.asarray(planes.round().clip(0, top))
