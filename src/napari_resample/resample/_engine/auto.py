"""The steps of ``kernel="auto"`` on whole arrays, along one axis at a time.

The sharp part is set aside, the rest goes through sinc, the sharp part is shared out
among the nearest new pixels, and undershoot is repaid. `sinc_loops` does all four while
a panel is in cache.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..kernels._auto import UNLIMITED, Auto, sharing
from . import borders, panels, repaying, sharpness
from .dtypes import Array, DType
from .grid import Grid
from .line_loops import flat

_SINGLE = np.dtype(np.float32)


def care_for(kernel: Auto, length: int, grid: Grid) -> Callable[[], tuple[Any, ...]]:
    """Return a maker of what `sinc_loops` needs for mirrored float32 lines."""
    taps = _taps(length, grid)
    return lambda: (
        sharpness.room_for(length, "symmetric", _SINGLE),
        *taps,
        repaying.terms_for(kernel.limits, grid.size, 1 / grid.step, True),
    )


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


def repay(
    values: Array,
    zooms: dict[int, float],
    limits: tuple[float, float],
    workers: int | None,
) -> None:
    """Bring a working array within `limits`, along axes that were enlarged by `zooms`."""
    changed = []

    def task(axis: int, last: bool, lines: tuple[int, int]) -> None:
        length, width = values.shape[axis], math.prod(values.shape[axis + 1 :])
        terms = repaying.terms_for(limits, length, zooms[axis], last)
        panel = panels.empty(length, width, values.dtype)
        changed.append(
            repaying.repay_lines(flat(values), length, width, lines, panel, terms)
        )

    for number, axis in enumerate(zooms, 1):
        if limits == UNLIMITED or (changed and not any(changed)):
            return
        along, length = partial(task, axis, number == len(zooms)), values.shape[axis]
        panels.share_out(along, values.size // length, length, workers)
