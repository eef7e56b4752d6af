"""Writing TIFF files, a plane at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from ... import _progress
from .. import _carried, _colours, _losses, _streaming
from .._header import Calibration, calibrations
from .._image import Image
from . import imagej, imagej_description, note, ome, ome_carried

_CLASSIC_TIFF_BYTES = 2**32 - 2**26  # 32-bit offsets, less room for the XML
_BYTES_A_PAGE = 512
_ORIENTATION_TAG = 274
_OME_DTYPES = {
    *("int8", "int16", "int32", "uint8", "uint16", "uint32"),
    *("float32", "float64", "complex64", "complex128"),
}


def write_ome(path: Path, images: Sequence[Image]) -> None:
    """Write images as the series of an OME-TIFF."""
    _write(path, images, for_imagej=False)


def write_for_imagej(path: Path, images: Sequence[Image]) -> None:
    """Write an ImageJ hyperstack, or an OME-TIFF where that would lose something."""
    _write(path, images, for_imagej=True)


def _write(path: Path, images: Sequence[Image], *, for_imagej: bool) -> None:
    series = list(map(_fitted, images))
    big = sum(map(_bytes_needed, series)) > _CLASSIC_TIFF_BYTES
    for_imagej &= len(series) == 1 and not big and imagej.can_hold(series[0])
    native = imagej.native if for_imagej else ome_carried.native
    texts: dict[str, str] = {}
    with tifffile.TiffWriter(
        path, bigtiff=big, imagej=for_imagej, ome=not for_imagej
    ) as file:
        for index, (image, stored) in enumerate(zip(images, series, strict=True)):
            letters, dtype = _stored_letters(image), stored.data.dtype
            # What was left out in fitting is in no field.
            held = native(stored) - {
                f for f in _carried.FIELDS if not getattr(stored, f)
            }
            text = note.compose(image, letters, dtype.name, held)
            if for_imagej:
                described, texts = imagej.options(stored, text)
            else:
                described = _ome_options(stored, text)
            options: dict[str, Any] = {
                "photometric": "rgb" if "S" in stored.axes else "minisblack",
                "planarconfig": "contig" if "S" in stored.axes else None,
            } | described
            if turned := image.source_metadata.get("tiff", {}).get("Orientation"):
                tag = (_ORIENTATION_TAG, "H", 1, turned, True)
                options["extratags"] = [*options.get("extratags", ()), tag]
            if "palette" in image.metadata and "colormap" not in options:
                _losses.noted("the palette")
            with _progress.stage(index / len(series), (index + 1) / len(series)):
                file.write(
                    _planes(stored),
                    shape=stored.data.shape,
                    dtype=dtype.newbyteorder("="),
                    **options,
                )
    if texts:
        imagej_description.append(path, texts)
    if not for_imagej and any(map(ome_carried.has_any, series)):
        xml = ome_carried.merged(str(tifffile.tiffcomment(path)), series)
        tifffile.tiffcomment(path, xml.encode())


def _bytes_needed(image: Image) -> int:
    pages = math.prod(_carried.size(image, axis) for axis in "TZC")
    # Metadata may be there twice, and as two bytes a character.
    texts = 4 * len(repr((image.source_metadata, image.metadata)))
    return int(image.data.nbytes + _BYTES_A_PAGE * pages + texts)


def _ome_options(image: Image, text: str) -> dict[str, Any]:
    options, palette = ome.options(image, text), image.metadata.get("palette")
    if "S" in image.axes:
        return options
    if palette is not None and image.data.dtype.name in ("uint8", "uint16"):
        table = _colours.full_table(palette, 256**image.data.dtype.itemsize)
        return options | {"photometric": "palette", "colormap": table}
    inverted = set(image.colormaps) == {_colours.INVERTED}
    return options | ({"photometric": "miniswhite"} if inverted else {})


def _planes(image: Image) -> Iterator[NDArray[Any]]:
    dtype = image.data.dtype.newbyteorder("=")
    for plane in _streaming.planes(image.data, 2 + ("S" in image.axes)):
        yield np.ascontiguousarray(plane, dtype)


def _fitted(image: Image) -> Image:
    """Give an image the axes and dtype of a TIFF; the note tells the way back."""
    if 0 in image.data.shape:
        raise ValueError(f"Cannot write an empty image, of shape {image.data.shape}")
    letters = _stored_letters(image)
    axes = "".join(a for a in letters if a in "TZC") + "YX" + "S" * ("S" in letters)
    data = image.data
    if axes != letters:
        data = np.transpose(data, [letters.index(a) for a in axes if a in letters])
        data = data[tuple(slice(None) if a in letters else None for a in axes)]
    data = _storable(data)
    known = dict(zip(letters, calibrations(image).values(), strict=True))
    scale, units, translate = zip(
        *(known.get(axis, Calibration()) for axis in axes), strict=True
    )
    same_channels = letters.find("C") == image.axes.find("C")
    return replace(
        image,
        data=data,
        axes=axes,
        scale=scale,
        units=units,
        translate=translate,
        channel_names=image.channel_names if same_channels else (),
        colormaps=image.colormaps if same_channels else (),
        display_ranges=image.display_ranges if same_channels else (),
        source_metadata=_carried.relettered(image.source_metadata, image.axes, letters),
    )


def _stored_letters(image: Image) -> str:
    """Lend each axis that TIFF has no letter for one that is not in use."""
    spare = [axis for axis in "ZTCYX" if axis not in image.axes]
    letters = ""
    for axis, size in zip(image.axes, image.data.shape, strict=True):
        if axis in "TZCYX" or (axis == "S" and size in (3, 4)):
            letters += axis
        elif not spare:
            raise ValueError(
                f"A TIFF holds five axes and colour samples, got axes {image.axes}"
            )
        else:
            letters += spare.pop(
                spare.index("C") if axis == "S" and "C" in spare else 0
            )
    return letters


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
