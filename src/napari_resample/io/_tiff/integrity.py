"""Telling a damaged TIFF from one that merely bends the rules.

tifffile salvages what it can and logs the rest, so a truncated stack would otherwise
open as a shorter one, or with blank frames.
"""

import math
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import _errors, _lazy
from .pixels import segment_grid, segment_shape

# The tags that hold the layout and the calibration.
_ESSENTIAL_TAGS = (270, 273, 279, 282, 283, 324, 325, 50838, 50839)
_DAMAGE = re.compile(
    r"invalid page offset|invalid offset to first|corrupted tag list|corrupted IFD"
    rf"|TiffTag ({'|'.join(map(str, _ESSENTIAL_TAGS))}) .*invalid value offset"
)
_TRAILER_BYTES = 1024
# No data shrinks by more than this, by compression: none, LZW, Deflate, PackBits, Zstd.
_BEST_RATIOS = {1: 64, 5: 4096, 8: 2048, 32946: 2048, 32773: 128, 50000: 2**16}


@contextmanager
def reading(path: Path) -> Iterator[list[str]]:
    """Turn failures into one clear error; yield a list to add warnings to."""
    doubts: list[str] = []

    def damage() -> str | None:
        return next((found[0] for found in map(_DAMAGE.search, logged) if found), None)

    with _errors.library_log("tifffile") as logged:
        try:
            yield doubts
            if damage():
                raise ValueError(damage())
        except (_lazy.TooLarge, MemoryError) as error:
            raise ValueError(f"{path} is too large to read: {error}") from error
        except (_errors.Refused, Warning):
            raise
        except Exception as error:  # the parser and each codec fail in their own ways
            if isinstance(error, OSError) and error.filename:
                raise
            if str(error).startswith("not a TIFF file"):
                raise ValueError(f"{path} is not a TIFF file") from error
            raise _errors.unreadable(path, error, damage()) from error
    for doubt in doubts:
        warnings.warn(f"{path.name}: {doubt}", stacklevel=5)


def check_chain(file: Any) -> None:
    """Require that no page, and no essential tag of the first, lies beyond the end.

    tifffile logs these faults too, but not if a program has silenced its logger.
    """
    if not len(file.pages):
        raise ValueError("it holds no image")
    layout, position = file.tiff, file.pages.next_page_offset
    if position is not None and (
        following := _number_at(file, position, layout.offsetformat)
    ):
        count = _number_at(file, following, layout.tagnoformat)
        end = following + layout.tagnosize + count * layout.tagsize
        _number_at(file, end, layout.offsetformat)
    first = file.pages.first
    for index in range(_number_at(file, first.offset, layout.tagnoformat)):
        entry = first.offset + layout.tagnosize + index * layout.tagsize
        code = _number_at(file, entry, f"{layout.byteorder}H")
        if code in _ESSENTIAL_TAGS and code not in first.tags:
            raise ValueError(f"the value of its tag {code} is missing")


def _number_at(file: Any, position: int, layout: str) -> int:
    size = struct.calcsize(layout)
    if position + size > file.filehandle.size:
        raise ValueError("it ends inside the list of pages")
    file.filehandle.seek(position)
    return int(struct.unpack(layout, file.filehandle.read(size))[0])


def check_series(series: Any, doubts: list[str]) -> None:
    """Require that the pixels are in the file, before reading."""
    if series.dataoffset is not None:
        _check_end(series.dataoffset + series.nbytes, series.parent)
    else:
        pages = [page for page in series if page is not None]
        for page in pages:
            _check_end(_end(page), page.parent)
            if page.keyframe.is_final:
                _check_end(page.dataoffsets[0] + page.keyframe.nbytes, page.parent)
            else:
                _check_segments(page)
        if missing := len(series) - len(pages):
            _lazy.check_fits(missing * series.keyframe.nbytes)
            doubts.append(f"{missing} of {len(series)} planes are missing; left blank")


def _check_segments(page: Any) -> None:
    """Require that the strips or tiles can hold the page that the header declares."""
    key, counts = page.keyframe, page.databytecounts
    _lazy.check_fits(math.prod(segment_shape(key)) * key.shaped[4] * key.dtype.itemsize)
    if len(counts) < (needed := math.prod(segment_grid(key))):
        raise ValueError(f"a plane has {len(counts)} of its {needed:,} strips or tiles")
    ratio = _BEST_RATIOS.get(key.compression, math.inf)
    if all(counts) and key.nbytes > ratio * sum(counts):
        raise ValueError(f"{sum(counts):,} bytes cannot hold a plane of {key.nbytes:,}")


def check_imagej_count(file: Any, doubts: list[str]) -> None:
    """Judge an ImageJ file that holds fewer planes than its description claims."""
    claimed, found = file.imagej_metadata.get("images", 1), len(file.pages)
    if file.series[0].kind == "imagej" or claimed <= found:
        return
    # Planes beyond the first need no page of their own, so bytes left over after it
    # are the start of one. Without any, a frame was saved with its stack's header.
    if found == 1 and file.filehandle.size - _end(file.pages.first) > _TRAILER_BYTES:
        raise ValueError(f"it ends before the last of its {claimed} planes")
    doubts.append(f"the header claims {claimed} planes but the file holds {found}")


def _end(page: Any) -> int:
    segments = zip(page.dataoffsets, page.databytecounts, strict=True)
    return max((int(start + count) for start, count in segments), default=0)


def _check_end(end: int, file: Any) -> None:
    if end > (size := file.filehandle.size):
        raise ValueError(f"its pixels need {end:,} bytes and it has {size:,}")
