"""A folder with a file for each frame, and single pictures such as PNG and JPEG."""

import re
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
import tifffile
from numpy.typing import NDArray

from .. import _progress
from . import _frames, _lazy, _source, _tiff, _units
from ._image import Image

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


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Stack the frames of a folder along a new first axis, or read one picture."""
    if not path.is_dir():
        image = _describe(path)
        files = [(path.absolute(), _source.stamp(path))]
        return [replace(image, data=_stack(files, image.data, lazy)[0])]
    paths = _list_frames(path)
    if _is_one_dataset(paths[0]):
        return _tiff.read(paths[0], lazy)
    first = _check_alike(paths)
    files = [(each.absolute(), _source.stamp(each)) for each in paths]
    return [
        Image(
            _stack(files, first.data, lazy),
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


def _check_alike(paths: list[Path]) -> Image:
    """Return the first frame, once the headers of the others agree with it."""
    first = _describe(paths[0])
    expected = first.data.shape, first.data.dtype
    with warnings.catch_warnings(action="ignore"):  # reading them will tell
        for path in paths[1:]:
            data = _describe(path).data
            if (data.shape, data.dtype) != expected:
                raise ValueError(
                    f"{path} is {data.dtype} of shape {data.shape}, but {paths[0].name} "
                    f"is {expected[1]} of shape {expected[0]}; frames must be alike"
                )
    return first


def _describe(path: Path) -> Image:
    """Return a frame whose data has the right shape and dtype, without decoding it."""
    if _kind(path) == "TIFF":
        return _tiff.read(path, True)[0]
    with _frames.reading(path), path.open("rb") as file:
        if samples := _deep_png_samples(path):
            width, height = np.frombuffer(file.read(24), ">u4", offset=16).tolist()
            shape, dtype = (height, width, samples), np.dtype(np.uint16)
        else:
            found: Any = iio.improps(file, plugin="pillow", index=0)
            shape, dtype = found.shape, found.dtype
        blank = np.broadcast_to(np.zeros((), dtype), shape)
    return Image(blank, "YXS"[: len(shape)], name=path.stem)


def _deep_png_samples(path: Path) -> int:
    """Count the samples of a 16-bit colour PNG, which Pillow would cut to 8 bits."""
    with path.open("rb") as file:
        start = file.read(26)
    counts = {b"\x10\x02": 3, b"\x10\x04": 2, b"\x10\x06": 4}
    return counts.get(start[24:], 0) if start.startswith(b"\x89PNG") else 0


def _decode(path: Path) -> Any:
    if _kind(path) == "TIFF":
        return _tiff.read(path, False)[0].data
    with _frames.reading(path):
        if samples := _deep_png_samples(path):
            import imagecodecs

            return imagecodecs.png_decode(path.read_bytes())[..., :samples]
        return iio.imread(path.read_bytes(), plugin="pillow", index=0)


def _stack(
    files: list[tuple[Path, _source.Stamp]], like: Any, lazy: bool | None
) -> Any:
    pixels = partial(_pixels, files, like.shape, like.dtype)
    if _lazy.wanted(lazy, len(files) * like.nbytes):
        return _frames.stack(
            pixels, (len(files), *like.shape), like.dtype, chunk_bytes=1
        )
    return pixels(0, len(files))


def _pixels(
    files: list[tuple[Path, _source.Stamp]],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    start: int,
    stop: int,
) -> NDArray[Any]:
    with _frames.reading(files[start][0]):
        pixels = np.empty((stop - start, *shape), dtype)
    for index, (path, stamp) in enumerate(files[start:stop]):
        _progress.advance(index / len(pixels))
        frame = _decode(path)
        _source.check_unchanged(path, stamp)
        pixels[index] = frame
    return pixels
