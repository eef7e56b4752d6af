"""One array of a store, as something that dask can read and pickle."""

import math
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import LocalStore

from ... import _atomic
from .. import _errors, _lazy, _source

_CHUNK_BYTES = 2**23
_MOST_CHUNKS = 100_000


class Level:
    """An array that keeps its pixels when this process saves over its store."""

    def __init__(self, root: Path, name: str) -> None:
        # Saving may replace the store itself, or one image inside it.
        folder = root / name
        self._folder = folder.resolve()
        holders = folder.parents[: len(Path(name).parts)] or (folder,)
        outer = [each for each in root.resolve().parents if each.suffix == ".zarr"]
        self._pins = [
            (holder.resolve(), _atomic.pin(holder))
            for holder in (*holders, *outer)
            if self._folder.is_relative_to(holder.resolve())
        ]
        self._opened = self._folder, opened(self._folder)
        array = self._opened[1]
        self._header = "zarr.json" if array.metadata.zarr_format == 3 else ".zarray"
        self._stamp = _source.stamp(self._folder / self._header)
        self.shape: tuple[int, ...] = array.shape
        self.ndim = len(self.shape)
        self.dtype: np.dtype[Any] = array.dtype.newbyteorder("=")
        self.nbytes = math.prod(self.shape) * self.dtype.itemsize
        self._chunks: tuple[int, ...] = array.chunks
        if self.dtype.kind not in "biufc" or not self.nbytes:
            raise _errors.Refused(
                f"{folder} holds no pixels: it is {self.dtype} of shape {self.shape}"
            )
        _lazy.check_fits(math.prod(self._chunks) * self.dtype.itemsize)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        folder = self._folder
        for original, pin in self._pins:
            if pin.path != original:
                folder = pin.path / self._folder.relative_to(original)
                break
        with _errors.reading(self._folder):
            if self._opened[0] != folder:
                self._opened = folder, opened(folder)
            pixels = np.asarray(self._opened[1][key], self.dtype)
        # Chunks that have gone would otherwise read as blank.
        _source.check_unchanged(folder / self._header, self._stamp)
        return pixels

    def lazily(self) -> Any:
        """Return a dask array whose chunks are whole chunks of the store."""
        import dask.array as da

        size = math.prod(self._chunks) * self.dtype.itemsize
        limit = max(_CHUNK_BYTES, self.nbytes // _MOST_CHUNKS)
        chunks = list(self._chunks)
        # Thin stacks stay a frame to a chunk, so that showing one reads only it.
        joined = self.ndim if self.nbytes // size > _MOST_CHUNKS else min(self.ndim, 2)
        for axis in range(-1, -joined - 1, -1):
            count = max(min(limit // size, -(-self.shape[axis] // chunks[axis])), 1)
            chunks[axis] *= count
            size *= count
        return da.from_array(
            self,
            chunks=tuple(chunks),
            name=f"zarr-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )


def opened(folder: Path) -> Any:
    """Open an array for reading."""
    return zarr.open_array(LocalStore(folder, read_only=True), mode="r")
