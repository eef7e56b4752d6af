"""Passing each frame of a stack through a function of its own, at once or lazily."""

import itertools
import uuid
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_resample import _notices
from napari_resample._runtime import threads

from ._engine import dtypes, lazy

Move = Callable[[NDArray[Any]], NDArray[Any]]


def frame_by_frame(
    stack: Any,
    series: int,
    moves: Sequence[Move],
    shape: tuple[int, ...],
    dtype: DTypeLike,
    *,
    apart: Collection[int] = (),
    workers: int | None = None,
) -> Any:
    """Return an array of `shape` whose frames along `series` the `moves` have made.

    A lazy stack keeps its chunks along the axes `apart`, which the moves leave alone.
    """
    if lazy.is_lazy(stack):
        return _lazily(stack, series, moves, shape, dtype, apart)
    moved = dtypes.allocate(shape, dtype)

    def fill(index: int) -> None:
        where = (slice(None),) * series + (index,)
        moved[where] = moves[index](np.asanyarray(stack[where]))

    with _notices.one_call():
        threads.run_apart(fill, len(moves), workers)
    return moved


def _move_block(move: Move, series: int, block: Any) -> NDArray[Any]:
    return np.expand_dims(move(np.asanyarray(block).squeeze(series)), series)


def _lazily(
    stack: Any,
    series: int,
    moves: Sequence[Move],
    shape: tuple[int, ...],
    dtype: DTypeLike,
    apart: Collection[int],
) -> Any:
    """Build tasks that each hold one frame's move and no other."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    joined = [
        axis for axis in range(stack.ndim) if axis != series and axis not in apart
    ]
    frames = stack.rechunk({series: 1} | dict.fromkeys(joined, -1))
    name, given = f"frames-{uuid.uuid4().hex}", _notices.shared()
    graph: dict[Any, Any] = {
        (name, *place): (
            partial(_notices.within, given, _move_block, moves[place[series]], series),
            (frames.name, *place),
        )
        for place in itertools.product(*map(range, frames.numblocks))
    }
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[frames])
    chunks = tuple(
        (n,) if a in joined else frames.chunks[a] for a, n in enumerate(shape)
    )
    return dask.array.Array(
        layers, name, chunks, meta=np.empty((0,) * stack.ndim, dtype)
    )
