"""Separating the sharp part of an image for ``kernel="auto"``, one axis at a time.

The sharp part is set aside, the rest goes through sinc, and the sharp part is shared out
among the nearest new pixels. `sinc_loops` does all three while a panel is in cache.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ..kernels._auto import sharing
from . import borders, panels, sharpness
from .dtypes import Array, DType
from .grid import Grid
from .line_loops import flat

_SINGLE = np.dtype(np.float32)


def workspace(length: int, grid: Grid) -> Callable[[], tuple[Any, ...]]:
    """Return a maker of what `sinc_loops` needs for mirrored float32 lines."""
    taps = _taps(length, grid)
    return lambda: (sharpness.room_for(length, "symmetric", _SINGLE), *taps)


@lru_cache(maxsize=32)
def _taps(length: int, grid: Grid) -> tuple[Array, Array]:
    positions = borders.bring_near(grid.positions(), length, "symmetric", 1)
    first, weights = sharing(grid.step, 1)._weights(positions)
    return borders.fold(first[:, None] + np.arange(2), length, "symmetric"), weights


def split(
    values: Array, sharp: Array, axis: int, mode: str, workers: int | None
) -> bool:
    """Move the sharp part of a working array onto `sharp`; tell whether there is any."""
    length, width = values.shape[axis], math.prod(values.shape[axis + 1 :])
    work: DType = values.dtype
    found = []

    def task(lines: tuple[int, int]) -> None:
        scratch = (
            panels.empty(length, width, work),
            sharpness.room_for(length, mode, work),
        )
        found.append(
            sharpness.split_lines(
                flat(values), flat(sharp), length, width, lines, *scratch
            )
        )

    panels.share_out(task, values.size // length, length, workers)
    return any(found)
