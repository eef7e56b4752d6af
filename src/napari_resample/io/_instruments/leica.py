"""Leica's LIF."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from .. import _colours, _errors, _units
from .._header import Calibration, Header, distinct, number
from .._image import Image
from .._source import Source
from . import planes

_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_TILES = "M"


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read each image of a project, and each tile of a mosaic as an image."""
    liffile = planes.library("liffile", path)
    with _errors.reading(path):
        opened = planes.Opened(Source(path), liffile.LifFile)
        found = [
            each
            for index, image in enumerate(opened.file.images)
            # Raw photon times are no pixels; the pictures made of them are listed too.
            if not image.is_flim
            for each in _found(path, opened, index, image)
        ]
        return planes.images(path, found, lazy)


def _found(path: Path, opened: planes.Opened, index: int, image: Any) -> Iterator[Any]:
    sizes, inner = dict(image.sizes), image.frames.frame_sizes
    block = image.memory_block
    if (
        block.size < image.nbytes
        or not 0 <= block.offset <= opened.source.size - block.size
    ):
        raise ValueError(f"the pixels of {image.name!r} are not all there")
    leading = {axis: size for axis, size in sizes.items() if axis not in inner}
    # Channels may lie between the rows of a frame, and then the library reads only all.
    if list(sizes) != [*leading, *inner]:
        leading, inner = {}, sizes
    pixels = planes.Planes(
        path,
        partial(_frame, opened, index, tuple(leading)),
        list(leading.values()),
        list(inner.values()),
        image.dtype,
    )
    axes = distinct([a if a in tuple("TCZYXS") else "" for a in sizes if a != _TILES])
    for tile in range(sizes.get(_TILES, 1)):
        header = _header(image, tile)
        header.name = image.path + f" tile {tile + 1}" * (_TILES in sizes)
        selection = tuple(tile if a == _TILES else range(n) for a, n in sizes.items())
        yield planes.Found(pixels, selection, axes, header)


def _frame(
    opened: planes.Opened, index: int, axes: tuple[str, ...], at: tuple[int, ...]
) -> NDArray[Any]:
    with opened.lock:
        image = opened.file.images[index]
        place = dict(zip(axes, at, strict=True))
        return np.asarray(image.frame(**place) if place else image.asarray())


def _header(image: Any, tile: int) -> Header:
    header, described = Header(), image.xml_element.find("Data/Image")
    for each in described.iterfind("ImageDescription/Dimensions/*"):
        axis, count = (
            _DIMENSIONS.get(each.get("DimID")),
            int(each.get("NumberOfElements")),
        )
        unit = _units.symbol(each.get("Unit"))
        wanted = "s" if unit in _units.DURATIONS else "µm"
        length, origin = (
            _units.convert(number(each.get(key)) or 0, unit, wanted)
            for key in ("Length", "Origin")
        )
        if axis and length and count > 1:
            # The length runs from the first centre to the last.
            step = length / (count - 1)
            header.axes[axis] = Calibration(abs(step), wanted, round(origin or 0, 9))
    for channel in described.iterfind("ImageDescription/Channels/*"):
        colour = _colours.BY_NAME.get(channel.get("LUTName", "").lower())
        ramp = _colours.from_integer(colour) if colour else None
        is_inverted = ramp and channel.get("IsLUTInverted") == "1"
        header.colormaps.append(ramp[::-1] if ramp and is_inverted else ramp)
    counted = {
        a: n for a, n in image.sizes.items() if a not in image.frames.frame_sizes
    }
    times = image.timestamps
    if (
        "T" in counted
        and times is not None
        and len(times) == math.prod(counted.values())
    ):
        first = tuple(
            slice(None) if a == "T" else tile * (a == _TILES) for a in counted
        )
        since = times.reshape(*counted.values())[first] - times[0]
        header.time_stamps = list(since / np.timedelta64(1, "s"))
    settings = described.findall("Attachment") if tile == 0 else ()
    header.keep("lif", "".join(ElementTree.tostring(e, "unicode") for e in settings))
    return header
