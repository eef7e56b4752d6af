"""A finite kernel on grids, as the tables of taps that a line pass takes."""

from functools import lru_cache

import numpy as np

from ..kernels._base import FiniteKernel
from ..kernels._polynomial import NEAREST
from ..kernels._regions import Area
from . import borders, dtypes, prefilter
from .borders import Border
from .dtypes import Array, DType
from .grid import Grid
from .line_pass import LONGEST_CACHED, Table, line_pass


def finite_pass(
    source: Array,
    grids: dict[int, Grid],
    moved: dict[int, Grid],
    kernel: FiniteKernel,
    out: Array,
    border: Border,
    work: DType,
    workers: int | None,
) -> None:
    """Fill `out` by the kernel on `grids`, and by the nearest sample on those `moved`."""
    # A stretched kernel has its prefilter in its weights.
    filtered = tuple(
        a for a, grid in grids.items() if kernel._poles and grid.stretch == 1
    )
    values = source
    if filtered:
        values = prefilter.coefficients(source, filtered, kernel, border, work, workers)
    tables: list[Table | None] = [None] * source.ndim
    for axis, grid in (grids | moved).items():
        margin = (values.shape[axis] - source.shape[axis]) // 2
        along = NEAREST if axis in moved else kernel
        make = _table if grid.size > LONGEST_CACHED else _cached_table
        tables[axis] = make(along, grid, values.shape[axis], margin, border, work)
    line_pass(values, tables, out, workers)


def _table(
    kernel: FiniteKernel,
    grid: Grid,
    length: int,
    margin: int,
    border: Border,
    work: DType,
) -> Table:
    tolerance = dtypes.tolerance(work)
    reach = (kernel.support + kernel._horizon(tolerance)) * grid.stretch
    positions = borders.bring_near(
        grid.positions() + margin, length, border.extension, reach
    )
    whole: Array = np.zeros(1)
    phase: Array | slice = slice(None)
    if grid.size > LONGEST_CACHED:
        # A rational step has few phases, once the rounding of far positions is taken off.
        whole, fraction = np.divmod(positions, 1)
        positions, phase = np.unique(fraction.round(12), return_inverse=True)
    if isinstance(kernel, Area) and grid.step < 1:
        first, weights = kernel._stretched_weights(positions, grid.step, tolerance)
    elif grid.stretch == 1:
        first, weights = kernel._weights(positions)
    else:
        first, weights = kernel._stretched_weights(positions, grid.stretch, tolerance)
    return Table.of(
        first[phase] + whole.astype(np.intp), weights[phase], length, border, work
    )


_cached_table = lru_cache(maxsize=32)(_table)
