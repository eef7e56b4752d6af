"""Choosing the cheapest operation that gives a geometry's exact result."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..kernels._base import Kernel
from ..kernels._polynomial import NEAREST
from ..kernels._regions import Label
from .borders import Border
from .dtypes import Array, DType
from .footprints import effective
from .grid import SLIGHT, Grid
from .mappings import MatrixMapping
from .operation import Operation
from .separable import Separable
from .warped import Warped


def on_grids(grids: dict[int, Grid], kernel: Kernel) -> Operation:
    """Return the operation that samples each axis on its own grid."""
    if not isinstance(kernel, Label):
        return Separable(grids, kernel, _voting)
    return _voting(grids)


def _voting(grids: dict[int, Grid]) -> Operation:
    if all(grid.on_samples for grid in grids.values()):
        return Separable(grids, NEAREST)
    matrix = np.diag([grid.step for grid in grids.values()] + [1.0])
    matrix[:-1, -1] = [grid.first for grid in grids.values()]
    mapping = MatrixMapping(matrix, tuple(grid.size for grid in grids.values()))
    stretches = tuple(grid.stretch for grid in grids.values())
    return Warped(tuple(grids), mapping, Label(), stretches)


def through_matrix(
    shape: tuple[int, ...],
    axes: tuple[int, ...],
    matrix: Array,
    sizes: tuple[int, ...],
    kernel: Kernel,
    anti_aliasing: bool,
) -> Operation:
    """Return the operation for a homogeneous matrix from output to input."""
    # On so few numbers, lists are several times as quick as arrays.
    *rows, (*tilt, corner) = matrix.tolist()
    if any(tilt) or corner == 0:
        mapping = MatrixMapping(matrix, sizes)
        return Warped(
            axes, mapping, kernel, probing=anti_aliasing and _shrinks(mapping)
        )

    rows = [
        [_snapped(x / corner, 1e-14) for x in slopes]
        + [_snapped(start / corner, 1e-10)]
        for *slopes, start in rows
    ]
    rows.append([0.0] * len(tilt) + [1.0])
    lengths, count = [shape[axis] for axis in axes], len(axes)
    used = [(i, j) for i in range(count) for j in range(count) if rows[i][j]]
    if len(used) == len({i for i, _ in used}) == len({j for _, j in used}) == count:
        return _axis_aligned(
            lengths, axes, np.array(rows), sizes, kernel, anti_aliasing
        )

    if kernel.interpolating:
        # An axis that the matrix leaves alone is a stack, and costs no taps.
        mixed = {axis for pair in used if pair[0] != pair[1] for axis in pair}
        busy = [
            i
            for i in range(count)
            if i in mixed or (rows[i][i], rows[i][-1], sizes[i]) != (1, 0, lengths[i])
        ]
        rows = [[rows[i][j] for j in [*busy, -1]] for i in [*busy, -1]]
        axes, sizes = tuple(axes[i] for i in busy), tuple(sizes[i] for i in busy)
        lengths = [lengths[i] for i in busy]

    mapping = MatrixMapping(np.array(rows), sizes)
    if not anti_aliasing:
        return Warped(axes, mapping, kernel)
    linear = mapping.matrix[:-1, :-1]
    with np.errstate(over="ignore", invalid="ignore"):
        spread = linear @ linear.T
        reach = np.abs(spread).sum(axis=1).max()
    if not SLIGHT**2 < reach < np.inf:
        return Warped(axes, mapping, kernel)
    squares, directions = np.linalg.eigh(spread)
    radii = effective(np.sqrt(np.abs(squares)))
    ellipse = directions * radii @ directions.T
    stretches = np.diag(ellipse)
    upright = np.abs(ellipse - np.diag(stretches)).max() < 1e-3 * stretches.min()
    if upright or isinstance(kernel, Label):
        limited = np.clip(stretches.round(9), 1, lengths)
        return Warped(axes, mapping, kernel, tuple(limited.tolist()))
    long_axes = directions * np.minimum(radii, max(lengths) + 1)
    return Warped(axes, mapping, kernel, ellipse=long_axes.T[radii > 1])


def _snapped(number: float, error: float) -> float:
    """Remove the rounding error that would keep a quarter turn from being a copy."""
    whole = round(number, 0)
    return whole if abs(number - whole) < error else number


def _shrinks(mapping: MatrixMapping) -> bool:
    """Tell whether a projective map needs a filter anywhere, from a coarse lattice."""
    lattice = itertools.product(*(np.linspace(0, n - 1, 3) for n in mapping.shape))
    matrix = mapping.matrix
    points = np.array([(*point, 1) for point in lattice]) @ matrix.T
    depth = points[:, -1:, None]
    if depth.min() <= 0 <= depth.max():
        return True
    with np.errstate(all="ignore"):
        slopes = (
            matrix[:-1, :-1] - points[:, :-1, None] / depth * matrix[-1, :-1]
        ) / depth
    return not np.isfinite(slopes).all() or bool(
        np.linalg.norm(slopes, 2, (1, 2)).max() > SLIGHT
    )


def _axis_aligned(
    lengths: list[int],
    axes: tuple[int, ...],
    matrix: Array,
    sizes: tuple[int, ...],
    kernel: Kernel,
    anti_aliasing: bool,
) -> Operation:
    grids, origins, flipped = {}, {}, []
    for i, axis in enumerate(axes):
        origin = int(np.flatnonzero(matrix[:-1, i])[0])
        step, start = float(matrix[origin, i]), float(matrix[origin, -1])
        if step < 0:
            step, start = -step, lengths[origin] - 1 - start
            flipped.append(axis)
        stretch = min(max(step, 1.0), 2.0 * lengths[origin]) if anti_aliasing else 1.0
        grids[axis], origins[axis] = Grid(sizes[i], start, step, stretch), axes[origin]
    operation = on_grids(grids, kernel)
    if flipped or any(axis != origin for axis, origin in origins.items()):
        return Reoriented(operation, origins, tuple(flipped))
    return operation


@dataclass
class Reoriented(Operation):
    """Another operation, on a view of the source with axes swapped and reversed."""

    inner: Operation
    origins: dict[int, int]
    flipped: tuple[int, ...]

    def __post_init__(self) -> None:
        self.axes, self.sizes = self.inner.axes, self.inner.sizes
        self.kernel = self.inner.kernel

    def _order(self, ndim: int) -> list[int]:
        return [self.origins.get(axis, axis) for axis in range(ndim)]

    def _view(self, source: Array) -> Array:
        return np.flip(source.transpose(self._order(source.ndim)), self.flipped)

    def lazily(
        self, image: Array, border: Border, dtype: DType, workers: int | None
    ) -> Array:
        """Let dask make the view."""
        return self.inner.lazily(self._view(image), border, dtype, workers)

    def zooms(self, shape: tuple[int, ...]) -> dict[int, float]:
        """Ask the inner operation."""
        return self.inner.zooms(tuple(shape[a] for a in self._order(len(shape))))

    def for_labels(self) -> Operation:
        """Reorient the inner operation's."""
        return Reoriented(self.inner.for_labels(), self.origins, self.flipped)

    def linearly(self) -> Operation | None:
        """Reorient the inner operation's."""
        linear = self.inner.linearly()
        return linear and Reoriented(linear, self.origins, self.flipped)

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        """Ask the inner operation."""
        return self.inner.copies(
            tuple(shape[a] for a in self._order(len(shape))), border
        )

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        """Copy from the view."""
        self.inner.copy(self._view(source), out, border, workers)

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        """Interpolate the view."""
        self.inner.interpolate(self._view(source), out, border, work, workers)
