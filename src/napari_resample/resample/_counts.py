"""Keeping an image's total instead of its level, as for counts of photons."""

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from napari_resample import _notices
from napari_resample._runtime import memory
from napari_resample._wording import option

from ._engine import borders, conservative_clipping, dtypes, lazy, rounding
from ._engine.borders import Border
from ._engine.conservative_clipping import FLOOR, Bound
from ._engine.dtypes import Array, DType
from ._engine.mappings import Mapping, MatrixMapping
from ._engine.operation import Operation, apply
from ._engine.warped import Warped
from ._recipe import Recipe
from .kernels._polynomial import NEAREST
from .kernels._regions import Label


def mapped_counts(
    recipe: Recipe, operation: Operation, axes: tuple[int, ...], mapping: Mapping
) -> Array:
    """Run an operation that samples `axes` at `mapping`, and keep what stays in view."""
    if len(mapping.shape) != len(axes):
        raise ValueError(
            f"preserve_sum needs a grid of {len(axes)} axes, whose pixels have an area, "
            f"not positions of shape {mapping.shape}"
        )
    image = recipe.image
    lengths = tuple(image.shape[axis] for axis in axes)
    if isinstance(mapping, MatrixMapping):
        scaled = mapping.matrix / (mapping.matrix[-1, -1] or 1)
        mapping = MatrixMapping(scaled, mapping.shape)
    area: Array | float
    if isinstance(mapping, MatrixMapping) and not mapping.projective:
        area = abs(float(np.linalg.det(mapping.matrix)))
        back = MatrixMapping(np.linalg.inv(mapping.matrix), lengths)
        in_view = _within(back, mapping.shape, image, axes)
    else:
        areas, covered = _footprints(mapping, lengths)
        area, in_view = (_spread(each, axes, image.ndim) for each in (areas, covered))
    shown = None
    if recipe.border.mode != "constant":
        shown = _within(mapping, lengths, image, axes)
    return counts(recipe, operation, area, in_view=in_view, shown=shown)


def counts(
    recipe: Recipe,
    operation: Operation,
    area: Array | float,
    source: Array | None = None,
    *,
    in_view: Array | None = None,
    shown: Array | None = None,
) -> Array:
    """Run an operation whose new pixels each cover `area` old ones, and keep the total.

    That is the total of the old pixels `in_view`, and of whatever the border adds to the
    new pixels other than those in which the image is `shown`.
    """
    if isinstance(recipe.kernel, Label):
        raise ValueError("preserve_sum would change the IDs that kernel='label' keeps")
    image, border, workers = recipe.image, recipe.border, recipe.workers
    axes = operation.pruned(image.shape, border).conserved_axes
    final = recipe.final_dtype or recipe.dtype
    work = (
        np.dtype(float)
        if final.kind in "iu"
        else dtypes.working_dtype(image.dtype, final)
    )
    work = recipe.dtype if recipe.dtype.kind == "c" else work
    dark = border._replace(cval=0) if border.masks else border
    out = replace(recipe, border=dark, dtype=work, final_dtype=None, alpha=False).run(
        operation, source
    )
    out = out * np.asarray(area, out.real.dtype)
    found = _sums(out, axes)
    wanted = _sums(image if in_view is None else np.where(in_view, image, 0), axes)
    if shown is not None:
        added = _sums(np.where(shown, 0, out), axes)
        wanted = (
            found if border.mode == "wrap" and in_view is not None else wanted + added
        )

    if final.kind in "iu":
        zoom = float(np.mean(area) or 1) ** (-1 / max(len(axes), 1))
        out = _as_whole_numbers(out, wanted, axes, zoom, final, workers)
    else:
        totals = wanted, found, _sums(abs(out), axes)
        out = _each(partial(_restored, dtype=final), out, final, *totals)
    if dark == border:
        return out
    blank = np.zeros_like(image, final)
    return out + apply(operation, blank, border, final, workers)


def _each(
    function: lazy.Function, values: Array, dtype: DType, *others: Array
) -> Array:
    if lazy.is_lazy(values):
        return cast(Array, lazy.elementwise(function, values, dtype, *others))
    return function(values, *others)


def _sums(values: Array, axes: tuple[int, ...]) -> Array:
    wide = np.result_type(values.dtype, float)
    return cast(Array, values.sum(axis=axes, dtype=wide, keepdims=True))


def _restored(
    values: Array, wanted: Array, found: Array, size: Array, dtype: DType
) -> Array:
    """Share out what the kernel's ripple left over, in proportion to each value's size."""
    with np.errstate(all="ignore"):
        share = np.asarray((wanted - found) / size)
        # With missing samples the total is unknown, and the area is all there is.
        share = np.where(np.isfinite(share), share, 0).astype(values.dtype)
        restored = values + np.where(np.isfinite(values), share * np.abs(values), 0)
    out = np.empty_like(restored, dtype)
    dtypes.store(restored, out)
    return out


def _as_whole_numbers(
    values: Array,
    wanted: Array,
    axes: tuple[int, ...],
    zoom: float,
    dtype: DType,
    workers: int | None,
) -> Array:
    finish = partial(_counted, axes=axes, zoom=zoom, dtype=dtype, workers=workers)
    if not lazy.is_lazy(values):
        return finish(values, wanted)
    # Each tile is given a whole share of the total, and keeps that.
    tiles = lazy.in_tiles(values, axes)
    one_each = [(1,) * len(c) if a in axes else c for a, c in enumerate(tiles.chunks)]
    sums = tiles.map_blocks(partial(_sums, axes=axes), chunks=one_each, dtype=float)
    together = sums.rechunk(dict.fromkeys(axes, -1))
    totals = cast(Any, wanted).rechunk(
        tuple(-1 if a in axes else c for a, c in enumerate(one_each))
    )
    shares = lazy.elementwise(partial(_shares, axes=axes), together, sums.dtype, totals)
    return _each(finish, tiles, dtype, shares.rechunk(tuple(one_each)))


def _shares(sums: Array, wanted: Array, axes: tuple[int, ...]) -> Array:
    """Return whole numbers near `sums` that add up to `wanted` along `axes`."""
    last = range(-len(axes), 0)
    near = _restored(
        sums, wanted, _sums(sums, axes), _sums(abs(sums), axes), sums.dtype
    )
    near = np.moveaxis(near, axes, last)
    rows = near.reshape(*near.shape[: near.ndim - len(axes)], -1)
    whole: Array = np.diff(np.rint(rows.cumsum(axis=-1)), axis=-1, prepend=0)
    return np.moveaxis(whole.reshape(near.shape), last, axes)


def _counted(
    values: Array,
    wanted: Array,
    axes: tuple[int, ...],
    zoom: float,
    dtype: DType,
    workers: int | None,
) -> Array:
    """Return whole numbers near `values` whose sums along `axes` are `wanted`."""
    values, limits = np.array(values, order="C"), np.iinfo(dtype)
    if not np.isfinite(values).all():
        raise ValueError(
            f"the result has NaN values, which dtype {dtype} cannot hold; ask for a "
            "floating-point dtype"
        )
    if dtype.kind == "u":
        if values.min(initial=0) < 0:
            zooms = dict.fromkeys(axes, zoom)
            conservative_clipping.clip(values, values, Bound(FLOOR, 0), zooms, workers)
        values.clip(min=0, out=values)
    totals = np.rint(wanted), _sums(values, axes), _sums(abs(values), axes)
    values = _restored(values, *totals, values.dtype)
    low, high = values.min(initial=0), values.max(initial=0)
    if high > limits.max + 1e-6 or low < limits.min - 1e-6:
        _notices.warn(
            f"{option('preserve_sum')} gives values up to {max(high, low, key=abs):g}, "
            f"which saturate {dtype}; pass a wider {option('dtype')}",
            "saturated",
        )
    out = dtypes.allocate(values.shape, dtype)
    if axes and out.size:
        rounding.store_conserving(values, out, axes, 0, workers, exact=True)
    else:
        dtypes.store(values, out)
    return out


def _spread(values: Array, axes: tuple[int, ...], ndim: int) -> Array:
    """Return an array over `axes` that broadcasts along all others."""
    return np.moveaxis(
        values[(..., *[None] * (ndim - len(axes)))], range(len(axes)), axes
    )


def _within(
    mapping: Mapping, lengths: tuple[int, ...], like: Array, axes: tuple[int, ...]
) -> Array | None:
    """Tell which positions lie in an array of `lengths`; None if all do."""
    low, high = mapping.extent(tuple(slice(0, n) for n in mapping.shape))
    if (low >= -borders.EDGE).all() and (
        high <= np.add(lengths, borders.EDGE - 1)
    ).all():
        return None
    sizes = dict(zip(axes, lengths, strict=True))
    ones = np.ones_like(
        like, bool, shape=tuple(sizes.get(a, 1) for a in range(like.ndim))
    )
    return apply(
        Warped(axes, mapping, NEAREST), ones, Border("constant"), ones.dtype, None
    )


def _footprints(mapping: Mapping, lengths: tuple[int, ...]) -> tuple[Array, Array]:
    """Return each new pixel's area in old ones, and which old ones any of them covers."""
    ndim = len(lengths)
    if min(mapping.shape) < 2:
        raise ValueError(
            f"preserve_sum needs two pixels along each axis to tell their area, not "
            f"{mapping.shape}"
        )
    memory.check_fits(
        8 * (ndim + 3) * ndim * math.prod(mapping.shape), "the areas for preserve_sum"
    )
    positions = mapping.positions(tuple(slice(0, n) for n in mapping.shape))
    with np.errstate(invalid="ignore"):
        slopes = np.stack([np.gradient(positions, axis=a + 1) for a in range(ndim)], -1)
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    areas = np.abs(np.linalg.det(np.moveaxis(slopes, 0, -2)))

    # Each pixel's bounding box adds one at its first corner; sums then fill it.
    placed = np.isfinite(positions).all(axis=0)
    centres, half = (
        positions[:, placed],
        np.abs(slopes[:, placed]).sum(axis=-1) / 2 + 1e-9,
    )
    ends = np.ceil(centres - half), np.floor(centres + half) + 1
    ends = tuple(
        end.clip(0, np.array(lengths)[:, None]).astype(np.intp) for end in ends
    )
    room = tuple(n + 1 for n in lengths)
    cover = np.zeros(math.prod(room), np.intp)
    for corner in itertools.product((0, 1), repeat=ndim):
        places = np.ravel_multi_index(
            [ends[far][a] for a, far in enumerate(corner)], room
        )
        cover += (-1) ** sum(corner) * np.bincount(places, minlength=len(cover))
    cover = cover.reshape(room)
    for axis in range(ndim):
        cover = cover.cumsum(axis)
    return areas, cover[(slice(-1),) * ndim] > 0
