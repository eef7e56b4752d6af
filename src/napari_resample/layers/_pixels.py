"""Giving a layer new pixels, while the specimen stays where it is in the world."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_resample import _notices, _progress, resample

from ._edit import Change, Snapshot
from ._motion import Matrix


def replace_pixels(
    snapshot: Snapshot,
    function: Callable[[Any], Any],
    old_to_new: Matrix | None = None,
) -> Change:
    """Replace the finest level by ``function(level)``, and rebuild any coarser ones.

    `function` gets a NumPy or a dask array, with an RGB axis last. `old_to_new` is a
    homogeneous matrix from old to new indices, a diagonal and an offset, over the
    layer's last axes; `scale` and `translate` make up for it.
    """
    if not snapshot.has_pixels:
        raise TypeError(f"{snapshot.name!r} has no pixels; choose an image or labels")
    old = snapshot.arrays
    share = 1.0 if len(old) == 1 else 0.9
    with _progress.stage(0, share):
        levels = [_in_wanted_dtype(snapshot, function, workable(old[0]))]
    has_alpha = snapshot.has_alpha and levels[0].dtype.kind in "uf"
    with _progress.stage(share, 1):
        for level in old[1:]:
            factors = _factors(old[0].shape, level.shape)
            shape = np.rint(levels[0].shape / factors).clip(1).astype(int).tolist()
            kernel = "nearest" if holds_ids(snapshot) else "area"
            levels.append(
                _notices.within(
                    _notices.unheard(),
                    partial(
                        resample.resize,
                        levels[-1],
                        shape,
                        kernel=kernel,
                        alpha=has_alpha,
                    ),
                )
            )
    return Change(levels, {} if old_to_new is None else placed(snapshot, old_to_new))


def _in_wanted_dtype(
    snapshot: Snapshot, function: Callable[[Any], Any], array: Any
) -> Any:
    if snapshot.wanted is None or holds_ids(snapshot):
        return function(array)
    from napari_resample.resample._recipe import converted  # loads the compiler

    result = function(array.astype(np.result_type(array.dtype, snapshot.wanted)))
    same = result.dtype == snapshot.wanted
    return result if same else converted(result, snapshot.wanted, None)


def _factors(finest: Sequence[int], level: Sequence[int]) -> Matrix:
    """Tell how many times coarser a level is, without the rounding of its sizes."""
    factors = np.divide(finest, level)
    whole = np.rint(factors).clip(1)
    return np.where(abs(finest / whole - level) < 1, whole, factors)


def placed(snapshot: Snapshot, old_to_new: Matrix) -> dict[str, Any]:
    """Find the `scale` and `translate` that undo a diagonal change of indices."""
    matrix = np.asarray(old_to_new, np.float64)
    zoom, offset = np.ones(snapshot.ndim), np.zeros(snapshot.ndim)
    zoom[1 - len(matrix) :] = np.diag(matrix)[:-1]
    offset[1 - len(matrix) :] = matrix[:-1, -1]
    return {
        "scale": snapshot.state.geometry["scale"] / zoom,
        "translate": (snapshot.to_physical @ [*(-offset / zoom), 1])[:-1],
    }


def workable(array: Any) -> Any:
    """Return a NumPy or dask array as it is, and wrap any other in dask, unread."""
    if isinstance(array, np.ndarray):
        return array
    import dask.array as da  # too slow for the GUI thread, which imports this module

    if isinstance(array, da.Array):
        return array
    chunks = getattr(array, "chunks", None)
    return da.from_array(
        array,
        chunks=tuple(chunks) if isinstance(chunks, Sequence) else "auto",
        name=False,
        asarray=True,
        meta=np.empty((0,) * len(array.shape), array.dtype),
    )


def holds_ids(snapshot: Snapshot) -> bool:
    """Tell whether the values are names, which must never be mixed."""
    return snapshot.is_labels or any(array.dtype == bool for array in snapshot.arrays)


def kernel_for(snapshot: Snapshot, kernel: Any) -> Any:
    """Return `kernel`, or for labels and masks one that invents no value."""
    chosen = resample.kernels.get(kernel)
    if holds_ids(snapshot) and chosen != resample.kernels.get("nearest"):
        return "label"
    return kernel
