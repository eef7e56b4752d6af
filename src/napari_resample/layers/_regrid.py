"""Putting what a layer shows onto any other grid in the world."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.utils.transforms import CompositeAffine

from ._edit import Change, Snapshot, layer_stage
from ._motion import TOLERANCE, Matrix
from ._pixels import kernel_for, replace_pixels
from ._sampling import Storing, through_matrix
from ._space import reindexed, unit_conversion


class Grid(NamedTuple):
    """A layer's scale, translate, rotate, shear, affine and units, and its shape."""

    geometry: dict[str, Any]
    shape: tuple[int, ...]


def regrid(
    layers: list[Snapshot], grid_of: Callable[[Snapshot], Grid | None], kernel: Any
) -> list[Change | None]:
    """Resample each layer that is given a grid, so that the screen shows the same."""
    grids = [grid_of(layer) for layer in layers]
    changes: list[Change | None] = []
    for index, (layer, grid) in enumerate(zip(layers, grids, strict=True)):
        with layer_stage(index, layers):
            changes.append(None if grid is None else _on_grid(layer, grid, kernel))
    return changes


def _on_grid(layer: Snapshot, grid: Grid, kernel: Any) -> Change:
    new = grid.geometry
    to_physical = CompositeAffine(
        new["scale"], new["translate"], rotate=new["rotate"], shear=new["shear"]
    )
    convert = unit_conversion(layer.state.geometry["units"], new["units"])
    matrix = np.asarray(
        np.linalg.solve(
            new["affine"] @ to_physical.affine_matrix, convert @ layer.to_world
        ),
        np.float64,
    )
    sampling = Storing(
        kernel_for(layer, kernel),
        anti_aliasing=not _slides(matrix),
        alpha=layer.has_pixels and layer.has_alpha,
    )
    if not layer.has_pixels:
        return reindexed(layer, matrix, new)
    sample = partial(through_matrix, matrix=matrix, shape=grid.shape, sampling=sampling)
    return replace(replace_pixels(layer, sample), geometry=new)


def _slides(matrix: Matrix) -> bool:
    """Tell whether lines are only slid along themselves, which loses no detail."""
    change = abs(matrix - np.eye(len(matrix)))[:-1, :-1]
    return bool(min(np.tril(change).max(), np.triu(change).max()) < TOLERANCE)
