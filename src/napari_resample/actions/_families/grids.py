"""Putting what a layer shows onto any other grid in the world."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_resample.resample._for_actions.motion import TOLERANCE, Matrix
from napari_resample.resample._for_actions.sampling import Sampling, through_matrix

from .._core import Change, Subject, stage_of
from .._core.pixels import kernel_for, replace_pixels
from .._core.space import reindexed, unit_conversion
from .._core.subject import to_physical


class Grid(NamedTuple):
    """A layer's scale, translate, rotate, shear, affine and units, and its shape."""

    geometry: dict[str, Any]
    shape: tuple[int, ...]


def regrid(
    subjects: list[Subject], grid_of: Callable[[Subject], Grid | None], kernel: Any
) -> list[Change | None]:
    """Resample each layer that is given a grid, so that the screen shows the same."""
    grids = [grid_of(subject) for subject in subjects]
    changes: list[Change | None] = []
    for index, (subject, grid) in enumerate(zip(subjects, grids, strict=True)):
        with stage_of(index, subjects):
            changes.append(None if grid is None else _on_grid(subject, grid, kernel))
    return changes


def _on_grid(subject: Subject, grid: Grid, kernel: Any) -> Change:
    new = grid.geometry
    convert = unit_conversion(subject.geometry["units"], new["units"])
    matrix = np.asarray(
        np.linalg.solve(new["affine"] @ to_physical(new), convert @ subject.to_world),
        np.float64,
    )
    sampling = Sampling(
        kernel_for(subject, kernel),
        anti_aliasing=not _slides(matrix),
        alpha=subject.has_alpha,
    )
    if not subject.has_pixels:
        return reindexed(subject, matrix, new)
    sample = partial(through_matrix, matrix=matrix, shape=grid.shape, sampling=sampling)
    return replace(replace_pixels(subject, sample), geometry=new)


def _slides(matrix: Matrix) -> bool:
    """Tell whether lines are only slid along themselves, which loses no detail."""
    change = abs(matrix - np.eye(len(matrix)))[:-1, :-1]
    return bool(min(np.tril(change).max(), np.triu(change).max()) < TOLERANCE)
