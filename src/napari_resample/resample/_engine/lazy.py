"""Dask in, dask out.

The resampled axes are cut into tiles that depend on the shapes alone, never on the input's
chunks, so neither do the values. Each task gathers the region of the input that its tile
needs. Dask itself is imported only once a caller has passed one of its arrays.
"""

import itertools
import math
import sys
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_resample import _notices

from .dtypes import Array, DType, allocate
from .mappings import Box

Function = Callable[[Array], Array]
# For a box of the output: the box of the input that it needs, and what to do with that.
Localise = Callable[[Box], tuple[Box, Function]]

# Elements up to which the resampled axes stay whole, and that a task then takes at most.
WHOLE = 1 << 24
# Elements in a tile of anything larger.
TILE = 1 << 22


def is_lazy(array: object) -> bool:
    """Tell whether `array` is a dask array."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(array, getattr(module, "Array", ()))


def without_empty_chunks(array: Any) -> Any:
    """Return a lazy array with something in every chunk, as slicing may not leave it."""
    chunks = tuple(tuple(filter(None, along)) or (0,) for along in array.chunks)
    return array if chunks == array.chunks else array.rechunk(chunks)


def elementwise(
    function: Callable[..., Array], array: Any, dtype: DType, *scalars: Any
) -> Any:
    """Apply ``function(block, *scalars)``, where the scalars may be lazy too."""
    return array.map_blocks(
        partial(_notices.within, _notices.shared(), function),
        *scalars,
        dtype=dtype,
        meta=np.empty((0,) * array.ndim, dtype),
    )


def in_tiles(array: Any, axes: Sequence[int]) -> Any:
    """Return a lazy array whose chunks along `axes` depend on its shape alone."""
    sizes = [array.shape[axis] for axis in axes]
    return blockwise(
        np.asarray, array, axes, sizes, array.dtype, lambda box: (box, np.asarray)
    )


def masked(array: Any, mask: Array) -> Any:
    """Return a lazy array with `mask`, of its shape, added to any that it has."""

    def hide(block: Array, block_info: Any) -> Array:
        place = tuple(slice(*ends) for ends in block_info[0]["array-location"])
        return np.ma.MaskedArray(block, mask[place] | np.ma.getmaskarray(block))

    name = f"masked-{uuid.uuid4().hex}"
    return array.map_blocks(
        hide, name=name, meta=np.empty((0,) * array.ndim, array.dtype)
    )


def blockwise(
    function: Function,
    array: Any,
    axes: Sequence[int],
    sizes: Sequence[int],
    dtype: DType,
    localise: Localise | None = None,
) -> Any:
    """Return a lazy ``function(array)``, which turns `axes` into axes of `sizes`.

    Without `localise`, every task sees the whole of those axes. If their number changes,
    the new ones stand where the first of the old ones did.
    """
    lengths = [array.shape[axis] for axis in axes]
    largest = max(math.prod(lengths), math.prod(sizes))
    if localise is None or largest <= WHOLE:
        whole = tuple(slice(0, n) for n in lengths)
        return tiled(
            array, axes, [(n,) for n in sizes], dtype, lambda _: (whole, function)
        )
    # Where the image shrinks, a tile's region is what must stay small.
    shrinking = math.prod(lengths) / math.prod(sizes)
    return tiled(array, axes, _tiles(sizes, TILE / max(shrinking, 1)), dtype, localise)


def tiled(
    array: Any,
    axes: Sequence[int],
    tiles: Sequence[tuple[int, ...]],
    dtype: DType,
    localise: Localise,
) -> Any:
    """Do as `blockwise`, with the given chunks along the new axes."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    jobs = {index: localise(box) for index, box in _boxes(tiles)}
    heaviest = max(
        math.prod(map(max, tiles)),
        *(
            math.prod(side.stop - side.start for side in region)
            for region, _ in jobs.values()
        ),
    )
    others = [axis for axis in range(array.ndim) if axis not in axes]
    stacks = _limited(
        [array.chunks[axis] for axis in others], WHOLE // max(heaviest, 1)
    )
    first = min(axes, default=0)
    places = (
        list(axes)
        if len(tiles) == len(axes)
        else list(range(first, first + len(tiles)))
    )
    order = np.argsort(
        [*places, *(a for a in range(len(others) + len(tiles)) if a not in places)]
    )
    edges = [np.cumsum((0, *chunks)) for chunks in array.chunks]

    name = f"resample-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {}
    given = _notices.shared()
    for stack_index, stack in _boxes(stacks):
        for tile_index, (region, function) in jobs.items():
            sides = dict(zip([*axes, *others], [*region, *stack], strict=True))
            box = tuple(sides[axis] for axis in range(array.ndim))
            covered = list(itertools.product(*map(_overlaps, box, edges)))
            keys = [(array.name, *(part[0] for part in parts)) for parts in covered]
            pieces = [
                tuple(zip(*(part[1:] for part in parts), strict=True))
                for parts in covered
            ]
            index = (*tile_index, *stack_index)
            task = partial(_gather_then, function, box, pieces, array.dtype)
            graph[(name, *(index[i] for i in order))] = (
                partial(_notices.within, given, task),
                keys,
            )
    chunks = [[*tiles, *stacks][i] for i in order]
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[array])
    return dask.array.Array(
        layers, name, tuple(chunks), meta=np.empty((0,) * len(chunks), dtype)
    )


def pieces_of(length: int, most: int) -> tuple[int, ...]:
    """Cut a length into equal pieces of at most `most`, and what is left."""
    whole, rest = divmod(length, most)
    return (most,) * whole + ((rest,) if rest or not whole else ())


def _tiles(sizes: Sequence[int], elements: float) -> list[tuple[int, ...]]:
    """Return chunks that are as near to cubes as the short axes allow."""
    tiles = {}
    for done, axis in enumerate(np.argsort(sizes).tolist()):
        side = max(round(elements ** (1 / (len(sizes) - done))), 1)
        side = -(-sizes[axis] // max(round(sizes[axis] / side), 1))
        tiles[axis], elements = pieces_of(sizes[axis], side), elements / side
    return [tiles[axis] for axis in range(len(sizes))]


def _limited(chunks: list[tuple[int, ...]], most: int) -> list[tuple[int, ...]]:
    """Split chunks, the first axes first, until a block has at most `most` elements."""
    limited: list[tuple[int, ...]] = []
    for along in reversed(chunks):
        limited.insert(
            0, tuple(n for chunk in along for n in pieces_of(chunk, max(most, 1)))
        )
        most //= max(*limited[0], 1)
    return limited


def _boxes(chunks: Sequence[tuple[int, ...]]) -> list[tuple[tuple[int, ...], Box]]:
    sides = [
        [
            slice(*pair)
            for pair in itertools.pairwise(itertools.accumulate(along, initial=0))
        ]
        for along in chunks
    ]
    indices = itertools.product(*(range(len(along)) for along in chunks))
    return list(zip(indices, itertools.product(*sides), strict=True))


def _overlaps(side: slice, edges: Array) -> list[tuple[int, slice, slice]]:
    """List the chunks under a range: the number, the part of it, and where that goes."""
    parts = []
    for chunk in range(
        int(edges.searchsorted(side.start, "right")) - 1,
        int(edges.searchsorted(side.stop)),
    ):
        origin = int(edges[chunk])
        low, high = max(side.start, origin), min(side.stop, int(edges[chunk + 1]))
        parts.append(
            (
                chunk,
                slice(low - origin, high - origin),
                slice(low - side.start, high - side.start),
            )
        )
    return parts


def _gather_then(
    function: Function,
    box: Box,
    pieces: list[tuple[Box, ...]],
    dtype: DType,
    blocks: list[Any],
) -> Array:
    if len(blocks) == 1:
        return function(np.asanyarray(blocks[0][pieces[0][0]]))
    region = allocate(tuple(side.stop - side.start for side in box), dtype)
    if any(isinstance(block, np.ma.MaskedArray) for block in blocks):
        region = np.ma.MaskedArray(region, False)
    for block, (part, place) in zip(blocks, pieces, strict=True):
        region[place] = block[part]
    return function(region)
