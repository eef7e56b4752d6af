"""What these formats share: finding the library, and reading a plane at a time."""

import math
import threading
import weakref
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _errors, _lazy
from .._header import Header, numbered
from .._image import Image
from .._sliced import Selection, Sliceable, block_of, lazy_array
from .._source import Source, Stamp

BLOCK_BYTES = 2**23
_MOST_PLANES = 2**24


def library(name: str, path: Path) -> Any:
    """Import a format's library, or say how to get it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"Reading {path.name} needs {name}: install napari-resample with its "
            f"'formats' extra, napari-resample[formats], or run 'pip install {name}'"
        ) from error


class Opened:
    """A library's object for a file. Another process makes its own, once."""

    def __init__(self, source: Source, opener: Callable[[Any], Any]) -> None:
        self.source, self._opener, self.lock = source, opener, threading.Lock()
        self.file = opener(source.open())
        weakref.finalize(self, self.file.close)

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self.source.path, self.source.stamp, self._opener)


@lru_cache(maxsize=8)
def _reopened(path: Path, stamp: Stamp, opener: Callable[[Any], Any]) -> Opened:
    return Opened(Source(path, stamp), opener)


class Planes:
    """Pixels of which a library reads the last axes whole, given the first."""

    def __init__(
        self,
        path: Path,
        read: Callable[[tuple[int, ...]], NDArray[Any]],
        leading: Sequence[int],
        plane: Sequence[int],
        dtype: Any,
    ) -> None:
        self.shape = tuple(map(int, (*leading, *plane)))
        self.dtype = np.dtype(dtype).newbyteorder("=")
        check_shape(self.shape, len(leading))
        nbytes = math.prod(self.shape[len(leading) :]) * self.dtype.itemsize
        _lazy.check_fits(nbytes)
        self.block = (
            block_of(leading, BLOCK_BYTES // nbytes) + self.shape[len(leading) :]
        )
        self._read = partial(_read, path, read, self.shape[len(leading) :], self.dtype)

    def reader(self, box: Sequence[range]) -> Callable[[], NDArray[Any]]:
        """Return a function that reads a box."""
        return partial(self._read, box)


def check_shape(shape: Sequence[int], leading: int) -> None:
    """Refuse sizes that no recording has."""
    if min(shape) < 1 or math.prod(shape[:leading]) > _MOST_PLANES:
        raise ValueError(f"its header declares the shape {tuple(shape)}")


def slices(box: Sequence[range]) -> tuple[slice, ...]:
    """Return a box as an index."""
    return tuple(slice(side.start, side.stop, side.step) for side in box)


def _read(
    path: Path, read: Any, plane: tuple[int, ...], dtype: Any, box: Sequence[range]
) -> NDArray[Any]:
    leading, inside = box[: len(box) - len(plane)], slices(box[len(box) - len(plane) :])
    out = np.empty(tuple(map(len, box)), dtype)
    rows = out.reshape(-1, *out.shape[len(leading) :])
    with _errors.reading(path):
        for row, index in zip(rows, product(*leading), strict=True):
            row[...] = read(index).reshape(plane)[inside]
    return out


class Found(NamedTuple):
    """One image: its part of the pixels, a letter for each axis left, and its header."""

    pixels: Sliceable
    selection: Selection
    axes: str
    header: Header


def images(path: Path, found: Sequence[Found], lazy: bool | None) -> list[Image]:
    """Return the images of a file, lazy or loaded."""
    if not found:
        raise _errors.Refused(f"{path} holds no image")
    shapes = [
        [len(s) for s in each.selection if isinstance(s, range)] for each in found
    ]
    sizes = (
        math.prod(s) * f.pixels.dtype.itemsize
        for s, f in zip(shapes, found, strict=True)
    )
    wanted = _lazy.wanted(lazy, sum(sizes))
    names = numbered([each.header.name or path.stem for each in found])
    made = []
    for (pixels, selection, axes, header), shape, name in zip(
        found, shapes, names, strict=True
    ):
        if wanted:
            data = lazy_array(pixels, selection)
        else:
            box = [s if isinstance(s, range) else range(s, s + 1) for s in selection]
            data = pixels.reader(box)().reshape(shape)
        made.append(header.image(data, axes, name))
    return made
