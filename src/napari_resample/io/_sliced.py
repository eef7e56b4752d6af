"""A dask array whose slices go straight to the file.

Dask's own slicing walks the whole graph and reads whole chunks, which would make a
frame cost in proportion to the length of its stack.
"""

import uuid
from collections.abc import Callable, Sequence
from itertools import groupby, product
from typing import Any, Protocol

import dask.array
import numpy as np
from dask.task_spec import Task
from numpy.typing import NDArray

Selection = tuple[int | range, ...]


class Sliceable(Protocol):
    """Pixels on disk, and the size of the blocks in which they are best read."""

    shape: tuple[int, ...]
    block: tuple[int, ...]
    dtype: np.dtype[Any]

    def reader(self, box: Sequence[range]) -> Callable[[], NDArray[Any]]:
        """Return a small, picklable function that reads ascending ranges."""


class _Sliced(dask.array.Array):
    origin: tuple[str, Sliceable, Selection]

    @property
    def slices_on_disk(self) -> bool:
        # Assigning to a dask array changes its name, and parts it from the file.
        return hasattr(self, "origin") and self.origin[0] == self.name

    def __getitem__(self, index: Any) -> Any:
        if self.slices_on_disk:
            _, source, selection = self.origin
            if (narrower := _narrowed(selection, index)) is not None:
                return lazy_array(source, narrower)
        return dask.array.Array.__getitem__(self, index)

    def __array__(self, dtype: Any = None, copy: Any = None, **options: Any) -> Any:
        if self.slices_on_disk and self.npartitions == 1:
            # Scheduling one task takes longer than reading a frame.
            (task,) = self.dask.values()
            return np.asarray(task(), dtype)
        return dask.array.Array.__array__(self, dtype, copy, **options)


def lazy_array(source: Sliceable, selection: Selection) -> Any:
    """Return a part of `source`; an integer drops its axis."""
    name = f"read-{uuid.uuid4().hex}"
    kept = [axis for axis, side in enumerate(selection) if isinstance(side, range)]
    pieces = list(map(_pieces, selection, source.block))
    graph = {}
    for place in product(*(range(len(along)) for along in pieces)):
        box = [along[at] for along, at in zip(pieces, place, strict=True)]
        key = (name, *(place[axis] for axis in kept))
        shape = tuple(len(box[axis]) for axis in kept)
        graph[key] = Task(key, _read, source.reader(box), shape)
    chunks = tuple(tuple(map(len, pieces[axis])) for axis in kept)
    meta = np.empty((0,) * len(kept), source.dtype)
    array = _Sliced(graph, name, chunks, meta=meta)  # type: ignore[no-untyped-call]
    array.origin = name, source, selection
    return array


def _read(reader: Callable[[], NDArray[Any]], shape: tuple[int, ...]) -> NDArray[Any]:
    return reader().reshape(shape)


def _pieces(side: int | range, block: int) -> list[range]:
    """Cut a range where it passes from one block to the next."""
    if isinstance(side, int):
        return [range(side, side + 1)]
    if side[0] // block == side[-1] // block:
        return [side]
    runs = (list(run) for _, run in groupby(side, lambda at: at // block))
    return [range(run[0], run[-1] + 1, side.step) for run in runs]


def _narrowed(selection: Selection, index: Any) -> Selection | None:
    """Apply integers and ascending slices; None for an index that dask must judge."""
    items = list(index) if isinstance(index, tuple) else [index]
    narrower: list[int | range] = []
    for side in selection:
        if isinstance(side, range) and items:
            item = items.pop(0)
            if isinstance(item, bool) or not isinstance(item, int | np.integer | slice):
                return None
            try:
                side = side[item]
            except (IndexError, TypeError):
                return None
            if isinstance(side, range) and (not side or side.step < 0):
                return None
        narrower.append(side)
    return None if items else tuple(narrower)


def block_of(leading: Sequence[int], planes: int) -> tuple[int, ...]:
    """Return the block of about so many consecutive planes."""
    block: list[int] = []
    for size in reversed(leading):
        block.insert(0, max(min(size, planes), 1))
        planes //= size
    return tuple(block)
