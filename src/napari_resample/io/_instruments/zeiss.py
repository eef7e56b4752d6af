"""Zeiss's CZI, whose pixels lie in blocks that each say where they belong."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from .. import _carried, _colours, _errors, _lazy
from .._header import Header, listed, number
from .._image import Image
from .._sliced import block_of
from .._source import Source
from . import czi_directory, planes
from .czi_directory import SAMPLES, Subblock

_RAW, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6
# The scene and the block tell images apart.
_OWN_IMAGE = "SB"
_ORDER = "TRIHVCZYX"
_TILE_SIDE = 2048


class _Block(NamedTuple):
    """Where a block lies in its image, and in the file."""

    start: tuple[int, ...]
    shape: tuple[int, ...]
    #: The order in which the stored axes come, as indices into `shape`.
    stored_order: tuple[int, ...]
    dtype: np.dtype[Any]
    compression: int
    offset: int
    nbytes: int


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read an image for each scene, with the tiles of a mosaic in their places."""
    czifile, source = planes.library("czifile", path), Source(path)
    with _errors.reading(path), source.open() as stream:
        try:
            xml, stamps, subblocks, attached = czi_directory.read(czifile, stream)
        except czi_directory.SplitFile:
            raise _errors.Refused(
                f"{path} is one of several files; save it as one in ZEN"
            ) from None
        scenes: dict[tuple[int, ...], list[Subblock]] = {}
        for each in subblocks:
            key = (*(each.start.get(a, 0) for a in _OWN_IMAGE), each.shape[SAMPLES])
            scenes.setdefault(key, []).append(each)
        root = ElementTree.fromstring(xml)
        found: list[planes.Found] = []
        for key, entries in sorted(scenes.items()):
            pixels = _Scene(source, entries)
            header = _header(path, root, pixels, stamps)
            if pixels.unread:
                header.leave_out(path.name, pixels.unread)
            if len(scenes) > 1:
                scene = root.find(f".//Dimensions/S/Scenes/Scene[@Index='{key[0]}']")
                name = None if scene is None else scene.get("Name")
                header.name = f"{path.stem} {name or key[0] + 1}"
            if not found:
                header.keep("czi", xml)
            sizes = dict(zip(pixels.axes, pixels.shape, strict=True))
            kept = [a for a in sizes if sizes[a] > 1 or a in "YX"]
            selection = tuple(range(n) if a in kept else 0 for a, n in sizes.items())
            found.append(planes.Found(pixels, selection, "".join(kept), header))
        if found and attached:
            things = f"the attached images ({listed(attached)})"
            found[0].header.leave_out(path.name, things)
    return planes.images(path, found, lazy)


class _Scene:
    """The finest blocks of one scene."""

    def __init__(self, source: Source, entries: list[Subblock]) -> None:
        def fineness(entry: Subblock) -> float:
            return entry.stored_shape["X"] / entry.shape["X"]

        #: Stored pixels to a pixel of the file's coordinates.
        self.fineness = max(map(fineness, entries))
        coarser = [each for each in entries if fineness(each) <= 0.99 * self.fineness]
        entries = [each for each in entries if fineness(each) > 0.99 * self.fineness]
        #: What the coarser blocks hold, if there are any.
        self.unread = "the coarser levels of the pyramid" if coarser else ""
        if others := set(map(_plane_of, coarser)) - set(map(_plane_of, entries)):
            self.unread = f"{len(others)} planes that have larger pixels than the rest"
        entries.sort(key=lambda each: each.mosaic_index)
        blocks = [self._block(source, entry) for entry in entries]
        starts = np.array([block.start for block in blocks])
        self.origin, self.axes = starts.min(axis=0), _ORDER + "S"
        self._starts = starts - self.origin
        self._stops = self._starts + [block.shape for block in blocks]
        self.shape = tuple(self._stops.max(axis=0).tolist())
        planes.check_shape(self.shape, len(_ORDER) - 2)
        self.dtype = np.result_type(*{block.dtype for block in blocks})
        self._source, self._blocks = source, blocks
        sides = tuple(min(side, _TILE_SIDE) for side in self.shape[-3:])
        count = planes.BLOCK_BYTES // (math.prod(sides) * self.dtype.itemsize)
        self.block = block_of(self.shape[:-3], count) + sides
        filled = {
            place
            for start, stop in zip(
                self._starts[:, :-3], self._stops[:, :-3], strict=True
            )
            for place in product(*map(range, start, stop))
        }
        if missing := math.prod(self.shape[:-3]) - len(filled):
            message = f"{source.path.name}: {missing} planes are missing; left blank"
            warnings.warn(message, stacklevel=2)

    def _block(self, source: Source, entry: Subblock) -> _Block:
        if entry.compression not in (
            _RAW,
            _JPEG,
            _LZW,
            _JPEG_XR,
            _ZSTD,
            _ZSTD_WITH_HEADER,
        ):
            raise _errors.Refused(
                f"{source.path} has a camera's own compression ({entry.compression}); "
                "save it uncompressed in ZEN"
            )
        axes, starts, sizes = _ORDER + SAMPLES, dict(entry.start), entry.stored_shape
        for axis in "YX":
            starts[axis] = round(starts.get(axis, 0) * self.fineness)
        nbytes = math.prod(sizes.values()) * entry.dtype.itemsize
        _lazy.check_fits(nbytes)
        short = entry.compression == _RAW and entry.nbytes < nbytes
        if short or not 0 < entry.nbytes <= source.size - entry.offset:
            raise ValueError("a block of its pixels is not all there")
        stored = [axes.index(axis) for axis in sizes if axis in axes]
        return _Block(
            tuple(starts.get(axis, 0) for axis in axes),
            tuple(sizes.get(axis, 1) for axis in axes),
            (*(axis for axis in range(len(axes)) if axis not in stored), *stored),
            entry.dtype,
            entry.compression,
            entry.offset,
            entry.nbytes,
        )

    def span(self, axis: str) -> slice:
        """Return which of the file's frames, channels or planes the scene has."""
        first = int(self.origin[_ORDER.index(axis)])
        return slice(first, first + self.shape[_ORDER.index(axis)])

    def reader(self, box: Sequence[range]) -> Callable[[], NDArray[Any]]:
        """Return a function that reads the blocks that a box touches."""
        low, high = ([side[end] for side in box] for end in (0, -1))
        touched = ((self._starts <= high) & (self._stops > low)).all(axis=1)
        blocks = [
            self._blocks[at]._replace(start=tuple(self._starts[at].tolist()))
            for at in np.flatnonzero(touched)
        ]
        return partial(_read, self._source, blocks, box, self.dtype)


def _plane_of(entry: Subblock) -> tuple[int, ...]:
    return tuple(entry.start.get(axis, 0) for axis in _ORDER[:-2])


def _read(
    source: Source, blocks: list[_Block], box: Sequence[range], dtype: Any
) -> NDArray[Any]:
    out = np.zeros(tuple(map(len, box)), dtype)
    for block in blocks:
        taken, target = [], []
        for side, start, size in zip(box, block.start, block.shape, strict=True):
            first = max(-((side.start - start) // side.step), 0)
            last = max(-((side.start - start - size) // side.step), 0)
            inside = side[first:last]
            taken.append(range(inside.start - start, inside.stop - start, side.step))
            target.append(slice(first, last))
        if all(taken):
            packed = source.read(block.offset, block.nbytes)
            with _errors.reading(source.path):
                out[tuple(target)] = _decoded(packed, block)[planes.slices(taken)]
    return out


def _decoded(packed: Any, block: _Block) -> NDArray[Any]:
    count = math.prod(block.shape)
    nbytes = count * block.dtype.itemsize
    if block.compression == _JPEG_XR:
        pixels = imagecodecs.jpegxr_decode(packed)
    elif block.compression == _JPEG:
        pixels = imagecodecs.jpeg_decode(packed)
    else:
        if block.compression == _LZW:
            packed = imagecodecs.lzw_decode(packed, out=nbytes)
        elif block.compression == _ZSTD:
            packed = imagecodecs.zstd_decode(packed, out=nbytes)
        elif block.compression == _ZSTD_WITH_HEADER:
            # Its header may say that all low bytes come first, and then all high ones.
            is_split = packed[0] == 3 and packed[2] & 1 and block.dtype.itemsize == 2
            packed = imagecodecs.zstd_decode(packed[packed[0] :], out=nbytes)
            if is_split:
                packed = np.frombuffer(packed, np.uint8).reshape(2, -1).T.tobytes()
        pixels = np.frombuffer(packed, block.dtype, count).reshape(-1, block.shape[-1])
        if block.shape[-1] > 1:
            pixels = pixels[:, [2, 1, 0, 3][: block.shape[-1]]]
    stored = pixels.reshape([block.shape[axis] for axis in block.stored_order])
    return stored.transpose(np.argsort(block.stored_order))


def _header(path: Path, root: Any, scene: _Scene, stamps: list[float]) -> Header:
    header = Header()
    for axis in "ZYX":
        step = root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value")
        header.set_step(axis, step, "µm", 1e6 / (1 if axis == "Z" else scene.fineness))
        if axis in header.axes:
            start = int(scene.origin[_ORDER.index(axis)])
            own = header.axes[axis]
            header.axes[axis] = own._replace(origin=own.step * start)
    image = "Metadata/Information/Image/"
    frames = scene.shape[_ORDER.index("T")]
    for times in (stamps, _offsets(root.find(f"{image}Dimensions/T"))):
        # A part that was cut from a recording may keep the numbers of its frames.
        own_times = times if len(times) == frames else times[scene.span("T")]
        if len(own_times) == frames and len(set(own_times)) > 1:
            header.time_stamps = own_times
            break
    else:
        header.set_step("T", root.findtext(f"{image}Dimensions/T//Increment"), "s")
    depths = _offsets(root.find(f"{image}Dimensions/Z"))[scene.span("Z")]
    if not _carried.is_steady(depths):
        message = f"{path.name}: its planes are not evenly spaced, but at {depths} µm"
        warnings.warn(message, stacklevel=2)
    channels = root.findall(f"{image}Dimensions/Channels/Channel")[scene.span("C")]
    shown = root.findall("Metadata/DisplaySetting/Channels/Channel")[scene.span("C")]
    stated = root.findtext(f"{image}ComponentBitCount")
    bits = [number(each.findtext("ComponentBitCount") or stated) for each in channels]
    header.bit_depth = max((each or math.inf for each in bits), default=stated)
    names = [each.get("Name", "") for each in channels or shown]
    header.channel_names = names if any(names) else []
    top = np.iinfo(scene.dtype).max if scene.dtype.kind == "u" else None
    for each in shown:
        colour = (each.findtext("Color") or "").lstrip("#")
        header.colormaps.append(
            _colours.from_integer(int(colour, 16)) if colour else None
        )
        low, high = number(each.findtext("Low")) or 0, number(each.findtext("High"))
        header.display_ranges.append((low * top, high * top) if top and high else None)
    return header


def _offsets(dimension: Any) -> list[float]:
    """Return the positions along an axis, if the XML lists them."""
    text = None if dimension is None else dimension.findtext("Positions/List/Offsets")
    values: list[Any] = [number(each) for each in (text or "").split()]
    return [] if None in values else values
