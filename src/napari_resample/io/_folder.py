"""A folder with a file for each frame, and single pictures such as PNG and JPEG."""

import math
import re
import struct
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import imageio.v3 as iio
import numpy as np
import tifffile
from numpy.typing import NDArray

from .. import _progress
from . import _frames, _lazy, _tiff, _units
from ._image import Image
from ._source import Source

_KINDS = {
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".bmp": "BMP",
    ".webp": "WebP",
    ".pgm": "PGM",
    ".ppm": "PPM",
}
# By the bit depth and the colour type in the header.
_DEEP_PNG_SAMPLES = {b"\x10\x02": 3, b"\x10\x04": 2, b"\x10\x06": 4}


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Stack the frames of a folder along a new first axis, or read one picture."""
    if not path.is_dir():
        picture = _open(path)
        return [replace(picture, data=_stack([picture], lazy)[0])]
    paths = _list_frames(path)
    if _is_one_dataset(paths[0]):
        return _tiff.read(paths[0], lazy)
    frames = _open_alike(paths)
    first = frames[0]
    return [
        Image(
            _stack(frames, lazy),
            next(axis for axis in "IQJKLM" if axis not in first.axes) + first.axes,
            scale=(1, *first.scale),
            units=(_units.PIXEL, *first.units),
            translate=(0, *first.translate),
            name=path.resolve().name,
            channel_names=first.channel_names,
            metadata=first.metadata,
        )
    ]


def _kind(path: Path) -> str | None:
    return _KINDS.get(path.suffix.lower())


def _natural(path: Path) -> tuple[list[Any], str]:
    parts = re.split(r"(\d+)", path.stem.casefold())
    return [int(part) if part.isdecimal() else part for part in parts], path.name


def _list_frames(folder: Path) -> list[Path]:
    """List the pictures of the commonest kind, with ``2`` before ``10``."""
    visible = (each for each in folder.iterdir() if not each.name.startswith("."))
    pictures = sorted((p for p in visible if _kind(p) and p.is_file()), key=_natural)
    if not pictures:
        raise ValueError(f"{folder} is a folder with no frames ({', '.join(_KINDS)})")
    ((kind, count),) = Counter(map(_kind, pictures)).most_common(1)
    if others := [each.name for each in pictures if _kind(each) != kind]:
        warnings.warn(
            f"{folder.name}: read {count} {kind} files and skipped {len(others)} of "
            f"another kind, such as {others[0]}",
            stacklevel=2,
        )
    return [each for each in pictures if _kind(each) == kind]


def _is_one_dataset(path: Path) -> bool:
    """Tell whether a file is part of an OME-TIFF set, which has its own order."""
    if _kind(path) != "TIFF":
        return False
    with _frames.reading(path), tifffile.TiffFile(path) as file:
        xml = file.ome_metadata or ""
    return "BinaryOnly" in xml or len(set(re.findall('FileName="(.*?)"', xml))) > 1


def _open_alike(paths: list[Path]) -> list[Image]:
    """Open each frame, and require the shape and dtype of the first."""
    frames = [_open(paths[0])]
    shape, dtype = frames[0].data.shape, frames[0].data.dtype
    # What is odd about one frame is odd about thousands, and the first has told.
    with warnings.catch_warnings(action="ignore"):
        for path in paths[1:]:
            frames.append(_open(path))
            data = frames[-1].data
            if (data.shape, data.dtype) != (shape, dtype):
                raise ValueError(
                    f"{path} is {data.dtype} of shape {data.shape}, but {paths[0].name} "
                    f"is {dtype} of shape {shape}; frames must be alike"
                )
    return frames


def _open(path: Path) -> Image:
    """Return a frame without decoding it yet."""
    if _kind(path) == "TIFF":
        return _tiff.read(path, True)[0]
    picture = _Picture(path)
    return Image(picture, "YXS"[: len(picture.shape)], name=path.stem)


class _Picture:
    """A file that Pillow reads, which decodes when it is made an array."""

    def __init__(self, path: Path) -> None:
        self._file = Source(path)
        with _frames.reading(path), path.open("rb") as file:
            start = file.peek(26)[:26]
            # Pillow would cut 16-bit colour to 8 bits.
            samples = (
                _DEEP_PNG_SAMPLES.get(start[24:]) if start[1:4] == b"PNG" else None
            )
            self._is_deep = bool(samples)
            if samples:
                width, height = struct.unpack(">II", start[16:24])
                self.shape, self.dtype = (height, width, samples), np.dtype(np.uint16)
            else:
                found: Any = iio.improps(file, plugin="pillow", index=0)
                self.shape, self.dtype = found.shape, found.dtype
        _lazy.check_fits(math.prod(self.shape) * self.dtype.itemsize)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        packed = self._file.read(0, self._file.size)
        with _frames.reading(self._file.path):
            if self._is_deep:
                pixels = imagecodecs.png_decode(packed)[..., : self.shape[-1]]
            else:
                pixels = iio.imread(packed, plugin="pillow", index=0)
        return np.asarray(pixels, dtype)


def _stack(frames: list[Image], lazy: bool | None) -> Any:
    arrays = [frame.data for frame in frames]
    shape, dtype = (len(arrays), *arrays[0].shape), arrays[0].dtype
    if not _lazy.wanted(lazy, math.prod(shape) * dtype.itemsize):
        return _pixels(arrays, 0, len(arrays))
    if hasattr(arrays[0], "dask"):
        return np.stack(arrays)
    return _frames.stack(partial(_pixels, arrays), shape, dtype, chunk_bytes=1)


def _pixels(arrays: list[Any], start: int, stop: int) -> NDArray[Any]:
    pixels = np.empty((stop - start, *arrays[0].shape), arrays[0].dtype)
    for index, array in enumerate(arrays[start:stop]):
        _progress.advance(index / len(pixels))
        pixels[index] = np.asarray(array)
    return pixels
