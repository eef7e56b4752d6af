"""Limiting a result to the range of its input, by scikit-image's rule."""

import math
from functools import partial
from typing import Any, cast

import numpy as np

from napari_resample._runtime import threads

from ._engine import dtypes, lazy
from ._engine.borders import Border
from ._engine.dtypes import BLOCK, Array
from ._engine.extremes import extremes


def clipped(out: Array, image: Array, border: Border, workers: int | None) -> Array:
    """Return `out`, which this may overwrite, within the range of all of `image`."""
    # scikit-image takes `cval` into the range only if the result reaches it.
    conditional = border.mode == "constant" and border.blend
    if lazy.is_lazy(out):
        ranges = [_lazy_extremes(array) for array in (image, out)[: 1 + conditional]]
        clip = partial(_clipped_copy, border=border, workers=workers)
        return cast(
            Array,
            lazy.elementwise(clip, out, out.dtype, *(x for r in ranges for x in r)),
        )
    low, high = extremes(image, workers)
    looks = conditional and not low <= border.cval.real <= high
    _clip(out, border, workers, low, high, *(extremes(out, workers) if looks else ()))
    return out


def _clipped_copy(
    block: Array, *ranges: Any, border: Border, workers: int | None
) -> Array:
    block = block.copy()
    _clip(block, border, workers, *(np.asarray(value).item() for value in ranges))
    return block


def _clip(
    out: Array,
    border: Border,
    workers: int | None,
    low: float,
    high: float,
    least: float = -math.inf,
    most: float = math.inf,
) -> None:
    cval = border.cval.real
    slack = (
        8 * float(np.finfo(out.dtype).eps) * abs(cval) if out.dtype.kind == "f" else 0
    )
    if border.mode == "constant" and least - slack <= cval <= most + slack:
        low, high = min(low, cval), max(high, cval)
    if low <= high:
        bounds = dtypes.scalar(low, out.dtype), dtypes.scalar(high, out.dtype)
        values, parts = np.asarray(out), dtypes.blocks(out.shape, 2 * BLOCK)

        def limit(number: int) -> None:
            part = values[parts[number]]
            part.clip(*bounds, out=part)

        threads.run(limit, len(parts), workers)


def _lazy_extremes(array: Any) -> list[Any]:
    import dask.array

    return [
        dask.array.reduction(
            array,
            reduce,
            reduce,
            dtype=array.dtype,
            meta=array.dtype.type(0),
        )
        for reduce in (partial(_reduced, np.fmin), partial(_reduced, np.fmax))
    ]


def _reduced(extreme: np.ufunc, values: Array, axis: Any, keepdims: bool) -> Any:
    # dask inspects the signature, which `ufunc.reduce` lacks before NumPy 2.4.
    return extreme.reduce(values, axis=axis, keepdims=keepdims)
