"""The arrays that history keeps: in memory up to a budget, then in temporary files."""

import itertools
import mmap
import tempfile
import threading
import weakref
import zlib
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample._runtime import memory

#: Bytes of memory that the histories of all layers may hold together.
budget: int = memory.total() // 8

_BLOCK_BYTES = 1 << 22
# Each spilled array holds a file open, which a small one is not worth.
_SMALLEST_SPILL = 1 << 16

_kept: weakref.WeakValueDictionary[int, "Stored"] = weakref.WeakValueDictionary()
_serial = itertools.count()
_trimming = threading.Lock()


class Stored:
    """A layer's arrays: pyramid levels, one table of points, or one per shape."""

    def __init__(self, arrays: Iterable[Any]) -> None:
        self.arrays = list(arrays)

    def is_also(self, other: "Stored") -> bool:
        """Tell whether two hold the very same arrays."""
        return list(map(id, self.arrays)) == list(map(id, other.arrays))

    def count_as_history(self) -> None:
        """Let `trim` move these arrays to disk, now that no layer shows them."""
        _kept[next(_serial)] = self


def trim() -> None:
    """Spill the oldest history until the rest fits the budget. Any thread may call."""
    with _trimming:
        oldest_first = [stored for ref in _kept.valuerefs() if (stored := ref())]
        excess = -budget + sum(
            _resident_bytes(array) for kept in oldest_first for array in kept.arrays
        )
        # With the disk full, history is better kept in memory than lost.
        with suppress(OSError):
            for stored in oldest_first:
                for index, array in enumerate(stored.arrays):
                    size = _resident_bytes(array)
                    if excess > 0 and size >= _SMALLEST_SPILL:
                        stored.arrays[index] = _spilled(array)
                        excess -= size


def fingerprint(arrays: Iterable[Any]) -> Hashable:
    """Summarise the arrays so that a write into one of them shows."""
    return tuple(_checksum(array) for array in arrays)


def _checksum(array: Any) -> Hashable:
    if not isinstance(array, np.ndarray):
        # Reading a lazy array could take hours. Dask renames one that is written to.
        return id(array), getattr(array, "name", None)
    checksum = 0
    for block in _blocks(array):
        checksum = zlib.crc32(block, checksum)
    return array.shape, array.dtype.str, checksum


def _blocks(array: NDArray[Any]) -> Iterator[memoryview]:
    """Yield the array's bytes in C order, never copying much at once."""
    if array.nbytes <= _BLOCK_BYTES or array.flags.c_contiguous or array.ndim == 1:
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    else:
        for part in array:
            yield from _blocks(part)


def _resident_bytes(array: Any) -> int:
    # Subclasses, such as masked arrays, hold more than a file of values would.
    if type(array) is not np.ndarray:
        return 0
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return 0 if isinstance(owner, mmap.mmap) else array.nbytes


def _spilled(array: NDArray[Any]) -> NDArray[Any]:
    # The file has no name and lives as long as its mapping, so it goes with the
    # array, or with the process if that crashes.
    with tempfile.TemporaryFile(prefix="napari-resample-") as file:
        file.writelines(_blocks(array))
        file.flush()
        return np.asarray(np.memmap(file, array.dtype, "r+", shape=array.shape))
