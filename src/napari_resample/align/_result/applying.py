"""Moving every frame of a stack, at once or lazily."""

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample import _notices, _progress, resample
from napari_resample.align._layout import Layout
from napari_resample.align._result.motion import Box, FrameMotion, box_shape
from napari_resample.resample._alpha import is_opacity
from napari_resample.resample._engine import dtypes, lazy, threads


def move_frames(
    stack: Any,
    layout: Layout,
    motions: Sequence[FrameMotion],
    box: Box,
    **options: Any,
) -> Any:
    """Return `box` of each moved frame; `options` are those of `resample.shift`."""
    sizes = dict(zip(layout.space, box_shape(box), strict=True))
    shape = tuple(sizes.get(axis, n) for axis, n in enumerate(stack.shape))
    axes = tuple(axis - (axis > layout.series) for axis in layout.space)
    # A bad kernel or cval is refused here, before the output is allocated.
    with _progress.stage(0, 0):
        blank = np.zeros((1, 1), stack.dtype)
        plain: dict[str, Any] = options | {"alpha": False}
        dtype = resample.shift(blank, (0, 0), **plain).dtype
    # One frame decides for all, or some would be weighed by their alpha and some not.
    coloured = stack.shape[-1] == 4 and layout.series < stack.ndim - 1 and len(motions)
    if options["alpha"] is None and coloured:
        options["alpha"] = is_opacity(stack[layout.index(0)], axes, None)
    move = partial(_move, box=box, axes=axes, options=options)
    if lazy.is_lazy(stack):
        return _move_lazily(move, stack, layout.series, motions, shape, dtype)
    aligned = dtypes.allocate(shape, dtype)

    def fill(index: int) -> None:
        where = layout.index(index)
        aligned[where] = move(motions[index], stack[where])

    with _notices.one_call():
        threads.run_apart(fill, len(motions), options["workers"])
    return aligned


def _move(
    motion: FrameMotion,
    frame: Any,
    box: Box,
    axes: tuple[int, ...],
    options: dict[str, Any],
) -> NDArray[Any]:
    return motion.sample(np.asanyarray(frame), box, axes, **options)


def _move_block(
    move: Callable[..., NDArray[Any]], motion: FrameMotion, series: int, block: Any
) -> NDArray[Any]:
    return np.expand_dims(move(motion, np.asanyarray(block).squeeze(series)), series)


def _move_lazily(
    move: Callable[..., NDArray[Any]],
    stack: Any,
    series: int,
    motions: Sequence[FrameMotion],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
) -> Any:
    """Build one task a frame, each holding that frame's motion and no other."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    frames = stack.rechunk(tuple(1 if a == series else -1 for a in range(stack.ndim)))
    name = f"align-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {}
    given = _notices.shared()
    for index, motion in enumerate(motions):
        place = [index if axis == series else 0 for axis in range(stack.ndim)]
        task = partial(_notices.within, given, _move_block, move, motion, series)
        graph[(name, *place)] = (task, (frames.name, *place))
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[frames])
    chunks = tuple((1,) * n if a == series else (n,) for a, n in enumerate(shape))
    return dask.array.Array(
        layers, name, chunks, meta=np.empty((0,) * stack.ndim, dtype)
    )
