"""Weighing colours by their opacity, so that what is transparent tints nothing."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ._engine import dtypes, lazy
from ._engine.borders import Border
from ._engine.dtypes import Array, DType
from ._engine.operation import Operation, apply

_MOST_LOOKED_AT = 2048
# Under this share of full opacity there is only rounding error to divide by.
_INVISIBLE = 1e-6


def is_opacity(image: Array, axes: Sequence[int], alpha: bool | None) -> bool:
    """Tell whether the last of four channels, on the last axis, is an opacity."""
    fits = image.ndim > 1 and image.shape[-1] == 4 and image.ndim - 1 not in axes
    fits &= image.dtype.kind in "uf"
    if alpha and not fits:
        raise ValueError(
            "alpha=True needs four unsigned or float channels on a last axis that is not "
            f"resampled, not shape {image.shape}, dtype {image.dtype} and axes {axes}"
        )
    if alpha is not None or not fits or image.ndim < 3 or not image.size:
        return bool(alpha)
    # A fourth dye is seldom at full scale more often than it is anywhere between.
    middle = [
        slice(max(n - _MOST_LOOKED_AT, 0) // 2, (n + _MOST_LOOKED_AT) // 2)
        for n in image.shape[-3:-1]
    ]
    index: tuple[Any, ...] = (*[0] * (image.ndim - 3), *middle, 3)
    last = np.asarray(image[index])
    full, clear = (last == _opaque(image.dtype)).sum(), (last == 0).sum()
    return bool(
        4 * full > last.size - full - clear and last.max() == _opaque(image.dtype)
    )


def weighed(
    plain: Array,
    operation: Operation,
    image: Array,
    border: Border,
    workers: int | None,
) -> Array:
    """Return `plain`, the result channel by channel, with colours weighed by opacity."""
    work = dtypes.working_dtype(image.dtype, plain.dtype)
    opaque = _opaque(image.dtype)
    opacity = image[..., 3:].astype(work)
    weighted = image[..., :3] * (opacity / opaque)
    products = np.concatenate([weighted, opacity, opaque - opacity], axis=-1)
    moved = apply(operation, products, border._replace(cval=0), work, workers)
    if not lazy.is_lazy(plain):
        return _recoloured(plain, moved, opaque)
    whole = cast(Any, plain).rechunk({-1: -1})
    alike = cast(Any, moved).rechunk((*whole.chunks[:-1], -1))
    return cast(Array, lazy.elementwise(_recoloured, whole, plain.dtype, alike, opaque))


def _recoloured(plain: Array, moved: Array, opaque: float) -> Array:
    moved = np.asarray(moved)
    # Where nothing transparent is in reach, the plain colours are the same, and exact.
    mixed = (abs(moved[..., 3]) > _INVISIBLE * opaque) & (moved[..., 4] != 0)
    colours = moved[mixed][:, :3] / moved[mixed][:, 3:4] * opaque
    stored, out = np.empty(colours.shape, plain.dtype), plain.copy()
    dtypes.store(colours, stored)
    np.asarray(out)[mixed, :3] = stored
    return out


def _opaque(dtype: DType) -> float:
    return 1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)
