"""Reading any part of a series from a table of where its strips and tiles lie.

Nothing is memory-mapped, and a task carries only its own rows of the table.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray

from .. import _errors
from .._sliced import block_of, lazy_array
from .._source import Source, Stamp

Shape = tuple[int, ...]

_BLOCK_BYTES = 2**23
_WHOLE_PAGE_BYTES = 2**26


class _Codec:
    """The decoder of a page, which another process makes anew from the file."""

    def __init__(self, file: Source, offset: int, decode: Any = None) -> None:
        self._file, self._offset, self._decode = file, offset, decode

    def __reduce__(self) -> tuple[Any, ...]:
        return _Codec, (self._file, self._offset)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        file = self._file
        decode = self._decode or _decoder(file.path, file.stamp, self._offset)
        try:
            return decode(*arguments, **options)
        except Exception as error:  # each codec fails in its own way
            raise _errors.unreadable(file.path, error) from error


@lru_cache(maxsize=64)
def _decoder(path: Path, stamp: Stamp, offset: int) -> Any:
    with Source(path, stamp).open() as stream, tifffile.TiffFile(stream) as file:
        file.filehandle.seek(offset)
        return tifffile.TiffPage(file, index=1).decode


class _RawPage(NamedTuple):
    """A page whose bytes are its pixels."""

    file: Source
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    def only(self, segments: Sequence[int]) -> "_RawPage":
        return self

    def fill(self, out: NDArray[Any], corner: Sequence[int]) -> None:
        _, depth, height, width, samples = self.shape
        row_bytes = width * samples * self.dtype.itemsize
        direct = out.shape[3] == width and out.dtype == self.dtype
        for s, d in np.ndindex(out.shape[:2]):
            rows = (
                out[s, d]
                if direct
                else np.empty((out.shape[2], width, samples), self.dtype)
            )
            row = ((corner[0] + s) * depth + corner[1] + d) * height + corner[2]
            if self.file.read_into(rows, self.offset + row * row_bytes) != rows.nbytes:
                raise ValueError(f"{self.file.path} is truncated")
            if not direct:
                out[s, d] = rows[:, corner[3] : corner[3] + out.shape[3]]


class _CodedPage(NamedTuple):
    """A page of strips or tiles, each of which is decoded whole."""

    file: Source
    codec: _Codec
    options: dict[str, Any]
    segments: Sequence[int]
    offsets: Sequence[int]
    counts: Sequence[int]

    def only(self, segments: Sequence[int]) -> "_CodedPage":
        return self._replace(
            segments=segments,
            offsets=[self.offsets[index] for index in segments],
            counts=[self.counts[index] for index in segments],
        )

    def fill(self, out: NDArray[Any], corner: Sequence[int]) -> None:
        table = zip(self.segments, self.offsets, self.counts, strict=True)
        for index, offset, count in table:
            if not (offset and count):
                continue
            coded = self.file.read(offset, count)
            segment, position, _ = self.codec(coded, index, **self.options)
            segment = segment[np.newaxis]
            source, target = [], []
            for axis in range(4):
                at = position[axis] - corner[axis]
                start, stop = max(at, 0), min(at + segment.shape[axis], out.shape[axis])
                source.append(slice(start - at, stop - at))
                target.append(slice(start, stop))
            out[tuple(target)] = segment[tuple(source)]


_Page = _RawPage | _CodedPage | None


def segment_shape(page: Any) -> tuple[int, int, int, int]:
    """Return the extent of a strip or tile in samples, depth, height and width."""
    if page.is_tiled:
        return 1, page.tiledepth, page.tilelength, page.tilewidth
    rows = min(page.rowsperstrip or page.imagelength, page.imagelength)
    return 1, 1, rows, page.imagewidth


def segment_grid(page: Any) -> list[int]:
    """Count the strips or tiles along the same four axes."""
    sides = zip(page.shaped[:4], segment_shape(page), strict=True)
    return [-(-size // side) for size, side in sides]


class _Series:
    """Leading axes that count pages, then tifffile's five axes of a page."""

    def __init__(self, series: Any, shape: Shape, files: dict[str, Source]) -> None:
        key = series.keyframe
        count = series.size // key.size
        prefixes = (shape[:n] for n in range(len(shape)))
        self._leading = next((p for p in prefixes if math.prod(p) == count), (count,))
        self._pages = _pages(series, count, files)
        self._segment, self._grid = segment_shape(key), segment_grid(key)
        self._raw = key.is_final
        self.shape: tuple[int, ...] = (*self._leading, *key.shaped)
        self.dtype: np.dtype[Any] = np.dtype(series.dtype).newbyteorder("=")
        self.block = self._block(key)

    def _block(self, key: Any) -> tuple[int, ...]:
        if key.nbytes <= _WHOLE_PAGE_BYTES:
            return (*block_of(self._leading, _BLOCK_BYTES // key.nbytes), *key.shaped)
        _, depth, height, width = (
            (1, 1, 1, key.imagewidth) if self._raw else self._segment
        )
        pixels = _BLOCK_BYTES // (key.shaped[4] * self.dtype.itemsize * depth)
        width *= max(math.isqrt(pixels) // width, 1)
        height *= max(pixels // width // height, 1)
        return (*(1 for _ in self._leading), 1, depth, height, width, key.shaped[4])

    def reader(self, box: Sequence[range]) -> Callable[[], NDArray[Any]]:
        numbers = [0]
        for side, size in zip(box, self._leading, strict=False):
            numbers = [number * size + at for number in numbers for at in side]
        inside = box[len(self._leading) :]
        segments = self._segments(inside)
        pages = [
            page and page.only(segments) for page in (self._pages[n] for n in numbers)
        ]
        return partial(_read, pages, inside, self.shape[-1], self.dtype)

    def _segments(self, inside: Sequence[range]) -> list[int]:
        spans = (
            range(side[0] // size, side[-1] // size + 1)
            for side, size in zip(inside, self._segment, strict=False)
        )
        _, deep, down, across = self._grid
        return [
            ((s * deep + d) * down + y) * across + x for s, d, y, x in product(*spans)
        ]


def _read(
    pages: list[_Page], inside: Sequence[range], samples: int, dtype: np.dtype[Any]
) -> NDArray[Any]:
    *sides, colours = inside
    extent = (side[-1] + 1 - side[0] for side in sides)
    out = np.zeros((len(pages), *extent, samples), dtype)
    for page, target in zip(pages, out, strict=True):
        if page is not None:
            page.fill(target, [side[0] for side in sides])
    steps = (slice(None, None, side.step) for side in sides)
    wanted = out[:, *steps, colours.start : colours.stop : colours.step]
    return np.ascontiguousarray(wanted)


def _pages(series: Any, count: int, files: dict[str, Source]) -> list[_Page]:
    codecs: dict[int, _Codec] = {}

    def held(page: Any) -> Source:
        if (path := page.parent.filehandle.path) not in files:
            files[path] = Source(path)
        return files[path]

    def raw(page: Any, offset: int) -> _RawPage:
        dtype = np.dtype(series.dtype).newbyteorder(page.parent.byteorder)
        return _RawPage(held(page), int(offset), dtype, page.keyframe.shaped)

    def described(page: Any) -> _Page:
        key = page.keyframe
        if key.is_final:
            return raw(page, page.dataoffsets[0])
        if id(key) not in codecs:
            codecs[id(key)] = _Codec(held(key), key.offset, key.decode)
        options = {"jpegtables": page.jpegtables, "jpegheader": key.jpegheader}
        table = page.dataoffsets, page.databytecounts
        return _CodedPage(held(page), codecs[id(key)], options, (), *table)

    if (start := series.dataoffset) is not None:
        first, step = raw(series[0], start), series.keyframe.nbytes
        return [first._replace(offset=start + n * step) for n in range(count)]
    if len(series) != count:
        raise ValueError(f"expected {count} pages, found {len(series)}")
    return [None if page is None else described(page) for page in series]


def lazy_pixels(series: Any, shape: Shape, files: dict[str, Source]) -> Any:
    """Return a series as a dask array of `shape`; `files` gathers those that it reads."""
    source = _Series(series, shape, files)
    wanted = list(shape)
    selection: list[int | range] = []
    for size in source.shape:
        if size == 1 and wanted[:1] != [1]:
            selection.append(0)
        else:
            selection.append(range(size))
            del wanted[:1]
    data = lazy_array(source, tuple(selection))
    return data if data.shape == shape else data.reshape(shape)
