"""The sizes at which a bend is fitted, from coarse to fine."""

import numpy as np

from napari_resample.align._prepare.pictures import Grid, Whole

SMALLEST_FRAME, _SMALLEST_LEVEL = 24, {2: 24, 3: 12}


def levels_of(grid: Grid) -> list[Whole]:
    """Return ever smaller blocks, down to pixels. The finest axes are binned first."""
    levels = [np.ones(len(grid.shape), np.intp)]
    least = _SMALLEST_LEVEL[len(grid.shape)]
    while (long := grid.shape // levels[0] >= 2 * least)[-2:].any():
        sizes = grid.spacing * levels[0]
        levels.insert(0, levels[0] * (1 + (long & (sizes < 1.5 * sizes[long].min()))))
    return levels
