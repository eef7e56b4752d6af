"""Working precision, rounding back to the user's dtype, and room for the result."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_resample._runtime import ledger, memory, threads
from napari_resample._runtime.jit import compiled_lean

from .line_loops import flat, frozen

Array = NDArray[Any]
DType = np.dtype[Any]

# Elements in one task: enough to hide Python's overhead, few enough to stay in cache.
BLOCK = 1 << 18

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
_STORED = (_SINGLE, *map(np.dtype, (np.uint8, np.uint16, np.int16)))


@cache
def working_dtype(*dtypes: DType) -> DType:
    """Return float32 if it holds every one of `dtypes` well enough, else float64."""
    widest = {"b": 1, "i": 2, "u": 2, "f": 4, "c": 8}
    narrow = all(dtype.itemsize <= widest[dtype.kind] for dtype in dtypes)
    return _SINGLE if narrow else _DOUBLE


def tolerance(work: DType) -> float:
    """Return the relative error that is lost in the rounding of a working dtype."""
    return 2e-7 if work == _SINGLE else 2e-14


def allocate(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return an empty array, or refuse one that memory cannot hold."""
    dtype = np.dtype(dtype)
    size = math.prod(shape) * dtype.itemsize
    if size >= memory.ALWAYS_FITS:
        memory.check_fits(size, f"an array of shape {shape} and dtype {dtype}")
    return np.empty(shape, dtype)


def aligned(size: int, dtype: DType = _SINGLE) -> Array:
    """Return empty floats that begin on a cache line, so that no vector straddles two."""
    spare = np.empty(size + 16, dtype)
    return spare[-spare.__array_interface__["data"][0] % 64 // dtype.itemsize :][:size]


def is_working(array: Array, work: DType) -> bool:
    """Tell whether compiled loops can use `array` as it is."""
    return array.dtype == work and array.flags.c_contiguous and array.flags.aligned


def is_as_stored(array: Array) -> bool:
    """Tell whether the loops that convert as they go can use `array` as it is."""
    return array.dtype in _STORED and array.flags.c_contiguous and array.flags.aligned


def as_working(array: Array, work: DType, workers: int | None) -> Array:
    """Return `array` itself if compiled loops can read it, else such a copy."""
    if is_working(array, work):
        return array
    copy = allocate(array.shape, work)
    convert(array, copy, workers)
    return copy


def convert(values: Array, out: Array, workers: int | None) -> None:
    """Do as `store` for a large array, in blocks."""
    parts = blocks(values.shape, BLOCK)
    threads.run_apart(
        lambda i: store(values[parts[i]], out[parts[i]]), len(parts), workers
    )


def store(values: Array, out: Array) -> None:
    """Copy `values` into `out`, rounding and saturating where that holds integers."""
    entries = ledger.account.get()
    if out.dtype.kind in "fc" or np.can_cast(values.dtype, out.dtype):
        if out.dtype.itemsize >= values.dtype.itemsize:
            np.copyto(out, values, casting="unsafe")
        else:
            with np.errstate(over="ignore"):
                np.copyto(out, values, casting="unsafe")
    elif out.dtype.kind == "b":
        np.greater_equal(values, 0.5, out=out)
    elif (
        out.itemsize <= 2
        and is_working(values, _SINGLE)
        and is_working(out, out.dtype.newbyteorder("="))
    ):
        entry = _round_into(frozen(values), flat(out), *_limits(out.dtype))
        if entries is not None:
            entries.append(entry)
    else:
        _store_any(values, out)
        if entries is not None and out.size:
            stored = np.ascontiguousarray(out, _DOUBLE)
            exact = np.ascontiguousarray(values, working_dtype(values.dtype))
            entries.append(_entry(frozen(exact), flat(stored)))


@cache
def _limits(dtype: DType) -> tuple[np.float32, np.float32]:
    return np.float32(np.iinfo(dtype).min), np.float32(np.iinfo(dtype).max)


def _store_any(values: Array, out: Array) -> None:
    limits = np.iinfo(out.dtype)
    if values.dtype.kind in "iu":
        have = np.iinfo(values.dtype)
        limited = np.clip(values, max(have.min, limits.min), min(have.max, limits.max))
        np.copyto(out, limited, casting="unsafe")
        return
    rounded = np.rint(values, dtype=working_dtype(values.dtype, out.dtype))
    # The largest 64-bit integers have no float; the nearest one is out of range.
    top = float(limits.max)
    beyond = rounded >= top if limits.bits == 64 else None
    rounded.clip(
        limits.min, top if beyond is None else math.nextafter(top, 0), out=rounded
    )
    np.copyto(out, rounded, casting="unsafe")
    if beyond is not None:
        out[beyond] = limits.max


@compiled_lean
def _round_into(values: Array, out: Array, low: float, high: float) -> ledger.Entry:
    gained = size = squares = np.float32(0)
    for i in range(len(values)):
        whole = np.rint(min(max(values[i], low), high))
        out[i], error = np.int32(whole), whole - values[i]
        gained, size = gained + error, size + abs(whole)
        squares += min(error * error, np.float32(0.25))
    return float(gained), float(size), float(squares)


@compiled_lean
def _entry(values: Array, stored: Array) -> ledger.Entry:
    gained = size = squares = 0.0
    for i in range(len(values)):
        error = stored[i] - values[i]
        gained, size = gained + error, size + abs(stored[i])
        squares += min(error * error, 0.25)
    return gained, size, squares


def scalar(value: complex, dtype: DType) -> Any:
    """Return `value` as `store` would write it into an array of `dtype`."""
    if value == 0 or (dtype.kind == "f" and type(value) is float and abs(value) < 6e4):
        return dtype.type(value.real)
    out = np.empty(1, dtype)
    given = np.array([value])
    (_store_any if dtype.kind in "iu" and given.dtype.kind in "iuf" else store)(
        given, out
    )
    return out[0]


def blocks(shape: tuple[int, ...], size: int, item: int = 1) -> list[tuple[slice, ...]]:
    """Cut `shape`, whose elements each weigh `item`, into slabs of about `size`."""
    weight = item * math.prod(shape)
    if weight <= size or not shape:
        return [()]
    row = weight // shape[0]
    if row > size and len(shape) > 1:
        inner = blocks(shape[1:], size, item)
        return [(slice(i, i + 1), *rest) for i in range(shape[0]) for rest in inner]
    step = max(size // row, 1)
    return [(slice(i, i + step),) for i in range(0, shape[0], step)]
