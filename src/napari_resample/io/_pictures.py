"""Single pictures: PNG, JPEG and the like are read, and PNG is written."""

import copy
import math
import struct
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import imagecodecs
import imageio.v3 as iio
import numpy as np
import PIL.ExifTags
import PIL.Image
from numpy.typing import NDArray

from .. import _progress, _record
from . import _colours, _errors, _frames, _lazy, _losses, _units
from ._image import Image
from ._source import Source

# By the bit depth and the colour type in the header.
_DEEP_PNG_SAMPLES = {b"\x10\x02": 3, b"\x10\x04": 2, b"\x10\x06": 4}
# What a viewer does to the stored pixels, by EXIF's orientation.
_ORIENTATIONS = {
    2: "mirror it from left to right",
    3: "rotate it by 180°",
    4: "mirror it from top to bottom",
    5: "transpose it",
    6: "rotate it by 90° clockwise",
    7: "transpose it and rotate it by 180°",
    8: "rotate it by 90° anticlockwise",
}


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read one picture, at its full depth."""
    image = opened(path, whole=True)
    if image.data.frames > 1:
        with _errors.reading(path):
            data = np.stack(list(iio.imiter(path, plugin="pillow")))
        return [Image(data, "TYXS"[: data.ndim], name=image.name)]
    return [replace(image, data=stacked([image.data], lazy)[0])]


def opened(path: Path, *, whole: bool = False) -> Image:
    """Return a picture without decoding it yet."""
    picture = _Picture(path)
    if picture.frames > 1 and not whole:
        raise ValueError(f"{path} is an animation, not a frame; open it by itself")
    source: dict[str, Any] = {"png": picture.texts} if picture.texts else {}
    if shown := _ORIENTATIONS.get(picture.orientation):
        source["exif"] = {"Orientation": picture.orientation}
        warnings.warn(
            f"{path.name}: read as stored; its EXIF orientation tells viewers to {shown}",
            stacklevel=2,
        )
    if picture.further:
        message = f"{path.name}: left out {picture.further} further pictures"
        warnings.warn(message, stacklevel=2)
    return Image(
        picture,
        "YXS"[: len(picture.shape)],
        name=path.stem,
        metadata={} if picture.palette is None else {"palette": picture.palette},
        source_metadata=source,
    )


def in_colour(image: Image) -> Image:
    """Return an `opened` picture as its colours, if it is of indices."""
    if not isinstance(image.data, _Picture) or image.data.palette is None:
        return image
    picture = copy.copy(image.data)
    picture.palette, picture.shape = None, (*picture.shape, 3)
    return Image(picture, "YXS", name=image.name)


def stacked(arrays: list[Any], lazy: bool | None) -> Any:
    """Stack pictures, or lazy arrays, of one shape."""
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


class _Picture:
    """A file that Pillow reads, which decodes when it is made an array."""

    shape: tuple[int, ...]

    def __init__(self, path: Path) -> None:
        self._file, self.palette, self.frames = Source(path), None, 1
        self.texts: dict[str, Any] = {}
        self.orientation, self.further = 1, 0
        with _errors.reading(path), path.open("rb") as file:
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
                with PIL.Image.open(file) as picture:
                    self.orientation = _orientation(picture)
                    if picture.format in ("PNG", "WEBP"):
                        self.frames = getattr(picture, "n_frames", 1)
                        self.texts = {
                            str(key): _record.plain(value)
                            for key, value in picture.info.items()
                            if picture.format == "PNG"
                            and (isinstance(value, str) or key == "dpi")
                        }
                    elif picture.format == "MPO":
                        self.further = getattr(picture, "n_frames", 1) - 1
                    if picture.mode == "P":
                        self.palette = (
                            np.reshape(picture.getpalette() or (), (-1, 3)) / 255
                        )
                file.seek(0)
                found: Any = iio.improps(file, plugin="pillow", index=0)
                self.shape = found.shape if self.palette is None else found.shape[:2]
                self.dtype = found.dtype
        _lazy.check_fits(self.frames * math.prod(self.shape) * self.dtype.itemsize)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        packed = self._file.read(0, self._file.size)
        with _errors.reading(self._file.path):
            if self._is_deep:
                pixels = imagecodecs.png_decode(packed)[..., : self.shape[-1]]
            elif self.palette is not None:
                with PIL.Image.open(BytesIO(packed)) as picture:
                    pixels = np.array(picture)
            else:
                pixels = iio.imread(packed, plugin="pillow", index=0)
        return np.asarray(pixels, dtype)


def _orientation(picture: PIL.Image.Image) -> int:
    # Asking a PNG that has no EXIF before its pixels would decode it.
    if "exif" not in picture.info:
        return 1
    try:
        orientation = picture.getexif().get(PIL.ExifTags.Base.Orientation)
    except (SyntaxError, ValueError, OSError, struct.error):  # viewers ignore it too
        return 1
    return orientation if isinstance(orientation, int) else 1


def write(path: Path, images: Sequence[Image]) -> None:
    """Write one grey or coloured plane as PNG."""
    image = _frames.only(images, "PNG")
    shape, dtype = image.data.shape, image.data.dtype.name
    ndim = 2 + (image.axes[-1] == "S" and shape[-1] <= 4)
    if len(shape) < ndim or math.prod(shape[:-ndim]) > 1 or image.axes[-1] == "C":
        raise ValueError(
            f"PNG holds one grey or coloured plane, not {image.axes} of shape {shape}; "
            "save as .ome.tif or .ome.zarr"
        )
    if dtype not in ("bool", "uint8", "uint16"):
        raise ValueError(
            f"PNG holds uint8 or uint16, not {dtype}; convert the image, or save as "
            ".ome.tif or .ome.zarr"
        )
    pixels = np.ascontiguousarray(image.data, dtype).reshape(shape[-ndim:])
    palette = image.metadata.get("palette") if (dtype, ndim) == ("uint8", 2) else None
    kept = [] if palette is None else ["palette"]
    _losses.lost((*_lost(image, ndim), *_frames.annotations(image, but=kept)))
    if palette is None and dtype != "bool":
        path.write_bytes(imagecodecs.png_encode(pixels))
        return
    picture = PIL.Image.fromarray(pixels)
    if palette is not None:
        count = max(min(len(palette), 256), int(pixels.max()) + 1)
        picture.putpalette(
            (_colours.full_table(palette, count).T >> 8).ravel().tolist()
        )
    picture.save(path, "PNG")


def _lost(image: Image, ndim: int) -> Iterator[str]:
    if len(image.axes) > ndim:
        yield "axes of length 1"
    if set(image.scale) != {1} or set(image.units) != {_units.PIXEL}:
        yield "the pixel size"
    if any(image.translate):
        yield "the origin"
