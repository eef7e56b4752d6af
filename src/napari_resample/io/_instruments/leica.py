"""Leica's LIF."""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from .. import _colours, _errors, _units
from .._header import Calibration, Header, distinct, listed, number
from .._image import Image
from .._source import Source
from . import planes

_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
# The library's letters for tiles, and for scans of the emission and the excitation.
_TILES, _EMISSION, _EXCITATION = "M", "λ", "Λ"
_SPECTRAL = ("C", _EMISSION, _EXCITATION)


class _Project:
    """The images of a file, with those that older versions of the library drop."""

    def __init__(self, stream: IO[bytes]) -> None:
        liffile = import_module("liffile")
        file = liffile.LifFile(stream)
        self.close = file.close
        known = {image.xml_element: image for image in file.images}
        paths = {image.name: image.path for image in known.values()}
        self.images = []
        for element in file.xml_element.iter("Element"):
            if element in known:
                self.images.append(known.pop(element))
            elif element.find("Data/Image") is not None:  # a later one has its name
                name = element.get("Name", "")
                image = liffile.LifImage(file, element, paths.get(name, name))
                self.images.append(image)
        self.images += known.values()


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read each image of a project, and each tile of a mosaic as an image."""
    planes.library("liffile", path)
    with _errors.reading(path):
        opened = planes.Opened(Source(path), _Project)
        found = [
            each
            for index, image in enumerate(opened.file.images)
            # Raw photon times are no pixels; the pictures made of them are listed too.
            if not image.is_flim
            for each in _found(path, opened, index, image)
        ]
        if raw := [image.path for image in opened.file.images if image.is_flim]:
            things = f"the raw FLIM data ({listed(raw)})"
            if not found:
                raise _errors.Refused(f"{path} holds only {things}, which is not read")
            found[0].header.leave_out(path.name, things)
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
    # Channels may lie between the rows of a frame, and rows of colour may be padded.
    # The library gets those right only when it reads all.
    is_padded = "S" in sizes and block.size > image.nbytes
    if is_padded or list(sizes) != [*leading, *inner]:
        leading, inner = {}, sizes
    spectral = [axis for axis in sizes if axis in _SPECTRAL]
    if not set(spectral) <= set(leading):
        spectral = ["C"] if "C" in sizes else spectral[:1]
    # The library's axes for each of ours: detectors and wavelengths are all channels.
    groups: dict[str, dict[str, int]] = {}
    for axis, size in sizes.items():
        groups.setdefault("C" if axis in spectral else axis, {})[axis] = size
    shape = {axis: math.prod(group.values()) for axis, group in groups.items()}
    outer = list(groups.values())[: len(groups) - len(inner)]
    pixels = planes.Planes(
        path,
        partial(_frame, opened, index, outer),
        list(shape.values())[: len(outer)],
        list(inner.values()),
        image.dtype,
    )
    kept = (axis for axis in shape if axis != _TILES)
    axes = distinct([a if a.isascii() and a.isalpha() else "" for a in kept])
    places = _tile_places(path, image)
    for tile in range(sizes.get(_TILES, 1)):
        header = _header(image, tile)
        header.name = image.path + f" tile {tile + 1}" * (_TILES in sizes)
        if set(spectral) - {"C"}:
            _name_wavelengths(header, image, groups["C"])
        if places is not None:
            _place_tile(header, *places[tile].tolist())
        selection = tuple(tile if a == _TILES else range(n) for a, n in shape.items())
        yield planes.Found(pixels, selection, axes, header)


def _frame(
    opened: planes.Opened, index: int, groups: list[dict[str, int]], at: tuple[int, ...]
) -> NDArray[Any]:
    place: dict[str, int] = {}
    for group, flat in zip(groups, at, strict=True):
        indices = np.unravel_index(flat, tuple(group.values()))
        place |= zip(group, map(int, indices), strict=True)
    with opened.lock:
        image = opened.file.images[index]
        return np.asarray(image.frame(**place) if place else image.asarray())


def _tile_places(path: Path, image: Any) -> NDArray[np.float64] | None:
    """Return each tile's x and y along the image's axes, and its focus, in µm."""
    if _TILES not in image.sizes:
        return None
    scan = image.tilescan
    if scan is not None and len(scan) >= image.sizes[_TILES]:
        x, y, z = (scan[f"pos_{axis}"] * 1e6 for axis in "xyz")
        x, y = (y, x) if scan.swap_xy else (x, y)
        places = np.c_[-x if scan.flip_x else x, -y if scan.flip_y else y, z - z[0]]
        if places.any():
            return np.asarray(places, np.float64)
    warnings.warn(
        f"{path.name}: the tiles of {image.path} have no stage positions, and lie on "
        "one another",
        stacklevel=2,
    )
    return None


def _place_tile(header: Header, x: float, y: float, focus: float) -> None:
    z = header.axes.get("Z", Calibration()).origin + focus
    for axis, origin in zip("XYZ", (x, y, z), strict=True):
        descending = header.axes.get(axis, Calibration()).step < 0
        header.place(axis, origin, descending=descending)


def _name_wavelengths(header: Header, image: Any, sizes: dict[str, int]) -> None:
    """Name the channels of a spectral scan, whose colours say nothing of them."""
    words = []
    for axis, size in sizes.items():
        prefix = {"C": "detector ", _EXCITATION: "excitation "}.get(axis, "")
        if axis == "C" or axis not in image.coords:
            words.append([f"{prefix or 'band '}{n + 1}" for n in range(size)])
        else:
            values = image.coords[axis]
            nanometres = values * 1e9 if values.max() < 1 else values
            words.append([f"{prefix}{round(nm, 2):g} nm" for nm in nanometres.tolist()])
    header.channel_names = [", ".join(each) for each in product(*words)]
    header.colormaps = []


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
            # The length runs from the first centre to the last, and may run backwards.
            step = length / (count - 1)
            header.axes[axis] = Calibration(step, wanted, round(origin or 0, 9))
    # The library gives channels in the order in which they are stored.
    channels = sorted(
        described.iterfind("ImageDescription/Channels/*"),
        key=lambda channel: int(channel.get("BytesInc")),
    )
    header.bit_depth = max(int(channel.get("Resolution")) for channel in channels)
    for channel in channels:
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
