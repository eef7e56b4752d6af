"""Writing TIFF files, a plane at a time."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from ... import _progress
from .. import _carried, _colours, _losses, _streaming
from .._image import Image
from . import fitting, imagej, imagej_description, note, ome, ome_carried

_CLASSIC_TIFF_BYTES = 2**32 - 2**26  # 32-bit offsets, less room for the XML
_BYTES_A_PAGE = 512
_ORIENTATION_TAG = 274


def write_ome(path: Path, images: Sequence[Image]) -> None:
    """Write images as the series of an OME-TIFF."""
    _write(path, images, for_imagej=False)


def write_for_imagej(path: Path, images: Sequence[Image]) -> None:
    """Write an ImageJ hyperstack, or an OME-TIFF where that would lose something."""
    _write(path, images, for_imagej=True)


def _write(path: Path, images: Sequence[Image], *, for_imagej: bool) -> None:
    series = list(map(fitting.for_ome, images))
    big = sum(_bytes_needed(each.image) for each in series) > _CLASSIC_TIFF_BYTES
    stack = None
    if for_imagej and len(series) == 1 and not big:
        stack = fitting.for_imagej(images[0], series[0])
    series, native = ([stack], imagej.native) if stack else (series, ome_carried.native)
    texts: dict[str, str] = {}
    with tifffile.TiffWriter(
        path, bigtiff=big, imagej=bool(stack), ome=not stack
    ) as file:
        for index, (image, fitted) in enumerate(zip(images, series, strict=True)):
            stored, letters, alongs = fitted
            dtype = stored.data.dtype
            # What was left out in fitting is in no field.
            held = native(stored) - {
                f for f in _carried.FIELDS if not getattr(stored, f)
            }
            text = note.compose(image, letters, dtype.name, held)
            if stack:
                described, texts = imagej.options(stored, text)
            else:
                described = ome.options(stored, alongs, text) | _ome_look(stored)
            options: dict[str, Any] = {
                "shape": stored.data.shape,
                "photometric": "rgb" if "S" in stored.axes else "minisblack",
                "planarconfig": "contig" if "S" in stored.axes else None,
            } | described
            if turned := image.source_metadata.get("tiff", {}).get("Orientation"):
                tag = (_ORIENTATION_TAG, "H", 1, turned, True)
                options["extratags"] = [*options.get("extratags", ()), tag]
            if "palette" in image.metadata and "colormap" not in options:
                _losses.noted("the palette")
            with _progress.stage(index / len(series), (index + 1) / len(series)):
                file.write(_planes(stored), dtype=dtype.newbyteorder("="), **options)
    if stack:
        unsaid = ("slices", "hyperstack") * imagej.is_plain_stack(stack.image)
        if texts or unsaid:
            imagej_description.amend(path, texts, unsaid)
    elif any(alongs or ome_carried.has_any(stored) for stored, _, alongs in series):
        pairs = [(each.image, each.modulo) for each in series]
        xml = ome_carried.merged(str(tifffile.tiffcomment(path)), pairs)
        tifffile.tiffcomment(path, xml.encode())


def _bytes_needed(image: Image) -> int:
    pages = math.prod(_carried.size(image, a) for a in image.axes if a not in "YXS")
    # Metadata may be there twice, and as two bytes a character.
    texts = 4 * len(repr((image.source_metadata, image.metadata)))
    return int(image.data.nbytes + _BYTES_A_PAGE * pages + texts)


def _ome_look(image: Image) -> dict[str, Any]:
    palette = image.metadata.get("palette")
    if "S" in image.axes:
        return {}
    if palette is not None and image.data.dtype.name in ("uint8", "uint16"):
        table = _colours.full_table(palette, 256**image.data.dtype.itemsize)
        return {"photometric": "palette", "colormap": table}
    inverted = set(image.colormaps) == {_colours.INVERTED}
    return {"photometric": "miniswhite"} if inverted else {}


def _planes(image: Image) -> Iterator[NDArray[Any]]:
    dtype = image.data.dtype.newbyteorder("=")
    for plane in _streaming.planes(image.data, 2 + ("S" in image.axes)):
        yield np.ascontiguousarray(plane, dtype)
