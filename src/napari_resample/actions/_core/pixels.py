"""Giving a subject new pixels, while the specimen stays where it is in the world."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_resample import _notices, _progress, resample
from napari_resample.resample._for_actions.motion import Matrix
from napari_resample.resample._for_actions.sampling import workable

from .subject import Change, Subject


def replace_pixels(
    subject: Subject, function: Callable[[Any], Any], old_to_new: Matrix | None = None
) -> Change:
    """Replace the finest level by ``function(level)``, and rebuild any coarser ones.

    `function` gets a NumPy or a dask array, with an RGB axis last. `old_to_new` is a
    homogeneous matrix from old to new indices, a diagonal and an offset, over the
    layer's last axes; `scale` and `translate` make up for it.
    """
    if not subject.has_pixels:
        raise TypeError(f"{subject} has no pixels; choose an image or labels")
    old = subject.arrays
    share = 1.0 if len(old) == 1 else 0.9
    with _progress.stage(0, share):
        levels = [_in_wanted_dtype(subject, function, workable(old[0]))]
    has_alpha = subject.has_alpha and levels[0].dtype.kind in "uf"
    with _progress.stage(share, 1):
        for level in old[1:]:
            factors = _factors(old[0].shape, level.shape)
            shape = np.rint(levels[0].shape / factors).clip(1).astype(int).tolist()
            kernel = "nearest" if subject.holds_ids else "area"
            shrink = partial(resample.resize, kernel=kernel, alpha=has_alpha)
            levels.append(
                _notices.within(_notices.unheard(), shrink, levels[-1], shape)
            )
    return Change(levels, {} if old_to_new is None else placed(subject, old_to_new))


def _in_wanted_dtype(
    subject: Subject, function: Callable[[Any], Any], array: Any
) -> Any:
    if subject.wanted is None or subject.holds_ids:
        return function(array)
    from napari_resample.resample._for_actions.engine import converted

    result = function(array.astype(np.result_type(array.dtype, subject.wanted)))
    same = result.dtype == subject.wanted
    return result if same else converted(result, subject.wanted, None)


def _factors(finest: Sequence[int], level: Sequence[int]) -> Matrix:
    """Tell how many times coarser a level is, without the rounding of its sizes."""
    factors = np.divide(finest, level)
    whole = np.rint(factors).clip(1)
    return np.where(abs(finest / whole - level) < 1, whole, factors)


def placed(subject: Subject, old_to_new: Matrix) -> dict[str, Any]:
    """Find the `scale` and `translate` that undo a diagonal change of indices."""
    matrix = np.asarray(old_to_new, np.float64)
    zoom, offset = np.ones(subject.ndim), np.zeros(subject.ndim)
    zoom[1 - len(matrix) :] = np.diag(matrix)[:-1]
    offset[1 - len(matrix) :] = matrix[:-1, -1]
    return {
        "scale": subject.geometry["scale"] / zoom,
        "translate": (subject.to_physical @ [*(-offset / zoom), 1])[:-1],
    }


def kernel_for(subject: Subject, kernel: Any) -> Any:
    """Return `kernel`, or for labels and masks one that invents no value.

    "auto" is told where the sensor saturates.
    """
    chosen = resample.kernels.get(kernel)
    if subject.holds_ids and chosen != resample.kernels.get("nearest"):
        return "label"
    if chosen == resample.kernels.get("auto") and subject.saturation < math.inf:
        return replace(chosen, saturation=subject.saturation)  # type: ignore[type-var]
    return kernel
