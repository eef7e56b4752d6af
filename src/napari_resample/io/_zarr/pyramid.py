"""The levels of an image: their shapes, and writing them."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import _atomic, _notices, _progress, resample
from .. import _lazy, _streaming
from .._image import Image
from .level import Level

Shape = tuple[int, ...]

_COARSEST_SIDE = 256
_CHUNK_SIDE = 1024
_TILE_SIDE = 4096


class Pyramid(NamedTuple):
    """The letters of the axes, and the path and the shape of each level."""

    axes: str
    paths: Sequence[str]
    shapes: Sequence[Shape]


class Storage(NamedTuple):
    """The arrays that levels replace, whose chunks, shards and compression they take."""

    axes: str
    arrays: Sequence[Any]


def usual(axes: str, shape: Shape) -> Pyramid:
    """Halve the rows and columns until they are few."""
    return _extended(Pyramid(axes, ["0"], [tuple(shape)]), _COARSEST_SIDE)


def like(model: Pyramid, image: Image, *, may_grow: bool) -> Pyramid:
    """Reduce an image by the factors of another pyramid, and further if it is larger."""
    finest = dict(zip(model.axes, model.shapes[0], strict=True))
    shapes = []
    for level in model.shapes:
        pairs = zip(model.axes, level, strict=True)
        shares = {axis: n / finest[axis] for axis, n in pairs if axis in "ZYX"}
        sides = zip(image.axes, image.data.shape, strict=True)
        shapes.append(tuple(max(round(n * shares.get(a, 1)), 1) for a, n in sides))
    pyramid = Pyramid(image.axes, model.paths, shapes)
    side = max(_COARSEST_SIDE, *model.shapes[-1][-2:])
    return _extended(pyramid, side) if may_grow else pyramid


def _extended(pyramid: Pyramid, side: int) -> Pyramid:
    paths, shapes = list(pyramid.paths), list(pyramid.shapes)
    while max((last := shapes[-1])[-2:]) > side:
        shapes.append((*last[:-2], *(-(-n // 2) for n in last[-2:])))
        paths.append(next(n for n in map(str, count(len(paths))) if n not in paths))
    return Pyramid(pyramid.axes, paths, shapes)


def write(
    root: Path,
    group: Any,
    image: Image,
    pyramid: Pyramid,
    *,
    kernel: str,
    names: Sequence[str],
    storage: Storage,
) -> list[Any]:
    """Make each level from the one before, and return their arrays."""
    data, done = image.data, 0.0
    levels: list[Any] = []
    for index, (path, shape) in enumerate(
        zip(pyramid.paths, pyramid.shapes, strict=True)
    ):
        if levels:
            if hasattr(data, "dask"):  # what is on disk need not be computed again
                data = Level(root, levels[-1].path).lazily()
            with _progress.stage(done, done):
                coarser = partial(resample.resize, data, shape, kernel=kernel)
                data = _notices.within(_notices.unheard(), coarser)
        options = _options(group, names, image.axes, shape, storage, index)
        with _atomic.uninterrupted():
            array = group.create_array(path, shape=shape, dtype=data.dtype, **options)
        is_last = index == len(pyramid.paths) - 1
        start, done = done, 1.0 if is_last else done + (1 - done) * 0.75
        with _progress.stage(start, done):
            _copy(data, array)
        levels.append(array)
    return levels


def _options(
    group: Any, names: Sequence[str], axes: str, shape: Shape, old: Storage, index: int
) -> dict[str, Any]:
    sides = tuple(min(side, _CHUNK_SIDE) for side in shape[-2:])
    options: dict[str, Any] = {"chunks": (1,) * (len(shape) - 2) + sides}
    if group.metadata.zarr_format == 2:
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
        options["attributes"] = {"_ARRAY_DIMENSIONS": list(names)}
    else:
        options["dimension_names"] = list(names)
    if not old.arrays:
        return options
    array = old.arrays[min(index, len(old.arrays) - 1)]
    if array.metadata.zarr_format == group.metadata.zarr_format:
        options["compressors"] = array.compressors or None
    # A chunk that merely spans a small image is no choice to keep for a larger one.
    as_usual = (1,) * (array.ndim - 2) + tuple(
        min(side, _CHUNK_SIDE) for side in array.shape[-2:]
    )
    if array.ndim > 1 and (array.shards or array.chunks != as_usual):
        for name in ("chunks", "shards")[: 1 + bool(array.shards)]:
            *leading, rows, columns = getattr(array, name)
            sizes = dict(zip(old.axes, leading, strict=False))
            options[name] = (*(sizes.get(axis, 1) for axis in axes[:-2]), rows, columns)
    return options


def _copy(data: Any, array: Any) -> None:
    """Write whole chunks or shards, since a part of one would be read and written again."""
    unit = array.shards or array.chunks
    depth = math.prod(map(min, unit[:-2], data.shape[:-2]))
    if depth == 1 and math.prod(data.shape[-2:]) <= _TILE_SIDE**2:
        places = np.ndindex(data.shape[:-2])
        for plane, place in zip(_streaming.planes(data), places, strict=True):
            _store(array, place, plane)
        return
    side = _TILE_SIDE // math.isqrt(depth)
    block = (*unit[:-2], *(n * max(side // n, 1) for n in unit[-2:]))
    try:
        _lazy.check_fits(
            3 * math.prod(map(min, block, data.shape)) * data.dtype.itemsize
        )
    except _lazy.TooLarge:
        raise ValueError(
            f"The store's chunks or shards of {unit} are too large to write in this "
            "machine's memory; choose another name"
        ) from None
    sides = zip(data.shape, block, strict=True)
    boxes = list(
        product(*([slice(a, a + n) for a in range(0, s, n)] for s, n in sides))
    )
    for number, box in enumerate(boxes):
        _progress.advance(number / len(boxes))
        _store(array, box, np.asarray(data[box]))


def _store(array: Any, place: Any, pixels: Any) -> None:
    with _atomic.uninterrupted():
        array[place] = pixels
