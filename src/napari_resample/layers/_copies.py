"""Copies of labels that napari paints on the disk, which a lazy result would follow."""

import math
import shutil
import tempfile
import weakref
from itertools import product
from typing import Any

import numpy as np

from napari_resample import _progress
from napari_resample.io import _lazy

_CHUNK_PIXELS = 2**22


def is_painted_in_place(array: Any) -> bool:
    """Tell whether an array outside memory, such as Zarr's, takes napari's strokes."""
    if isinstance(array, np.ndarray) or hasattr(array, "dask"):
        return False
    return not getattr(array, "read_only", False)


def copy_of(array: Any) -> Any:
    """Return a copy in memory, or of a large array in a temporary Zarr store."""
    shape = tuple(array.shape)
    dtype = np.dtype(getattr(array.dtype, "numpy_dtype", array.dtype))
    if not _lazy.wanted(None, math.prod(shape) * dtype.itemsize):
        return np.array(array[...])
    import zarr
    from dask.array.core import normalize_chunks

    stored = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    sizes = normalize_chunks(
        "auto", shape, _CHUNK_PIXELS * dtype.itemsize, dtype, previous_chunks=stored
    )
    chunks = tuple(map(max, sizes))
    folder = tempfile.mkdtemp(prefix="napari-resample-")
    copy = zarr.create_array(folder, shape=shape, dtype=dtype, chunks=chunks)
    weakref.finalize(copy, shutil.rmtree, folder, ignore_errors=True)
    corners = list(product(*map(range, [0] * len(shape), shape, chunks)))
    for number, corner in enumerate(corners):
        _progress.advance(number / len(corners))
        box = tuple(slice(at, at + n) for at, n in zip(corner, chunks, strict=True))
        copy[box] = np.asarray(array[box])
    return copy
