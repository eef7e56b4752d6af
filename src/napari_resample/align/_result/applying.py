"""Moving every frame of a stack, at once or lazily."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_resample import _progress, resample
from napari_resample.align._layout import Layout
from napari_resample.align._result.motion import Box, FrameMotion, box_shape
from napari_resample.resample._for_align import frame_by_frame, is_opacity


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
    moves = [partial(each.sample, box=box, axes=axes, **options) for each in motions]
    return frame_by_frame(
        stack, layout.series, moves, shape, dtype, workers=options["workers"]
    )
