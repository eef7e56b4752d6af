"""Values from the few sites around a point: linear weights, votes and short kernels."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from .._engine import dtypes, prefilter
from .._engine.borders import Border
from .._engine.dtypes import BLOCK, Array, DType
from .._engine.point_sampler import PointSampler
from ..kernels._base import FiniteKernel
from ._cells import obtuse_basis
from ._extension import Trend
from ._layout import Layout


class Mesh:
    """The Delaunay cells of a lattice: boxes if it is rectangular, else simplices."""

    def __init__(self, layout: Layout) -> None:
        basis = obtuse_basis(layout.frame @ layout.shear)
        vectors = np.column_stack([basis, -basis.sum(axis=1)])
        lengths = np.linalg.norm(vectors, axis=0)
        kept = np.sort(np.argsort(lengths.round(12), kind="stable")[:-1])
        units = (vectors / lengths)[:, kept]
        self.boxes = np.allclose(units.T @ units, np.eye(len(units)), atol=1e-9)
        self.layout = layout
        self.basis = np.linalg.solve(layout.frame, vectors[:, kept])
        self.inverse = np.linalg.inv(self.basis)

    def corners(self, places: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the place and the weight of each corner of the cells at `places`."""
        coordinates = transformed(self.inverse, places)
        first = np.floor(coordinates)
        rest = coordinates - first
        if self.boxes:
            for step in itertools.product((0, 1), repeat=len(places)):
                ahead = np.array(step)[:, None]
                weight = np.where(ahead, rest, 1 - rest).prod(axis=0)
                yield transformed(self.basis, first + ahead), weight
            return
        # The simplex is walked by stepping along the axes, largest remainder first.
        ones = np.ones_like(rest[:1])
        levels = np.vstack([ones, np.sort(rest, axis=0)[::-1], 0 * ones])
        for level, below in itertools.pairwise(levels):
            yield transformed(self.basis, first + (rest >= level)), level - below

    def linear(self, values: Array) -> Callable[[Array], Array]:
        """Return the piecewise linear interpolant as a function of places."""
        trend = Trend.of(values, self.layout)
        return lambda places: np.asarray(
            sum(w * self._at(values, trend, site) for site, w in self.corners(places))
        )

    def voted(self, labels: Array, places: Array) -> Array:
        """Return the ID with the most linear weight; the nearest one wins a tie."""
        votes = [
            (labels[tuple(self.layout.rounded(site, labels.shape)[0])], weight)
            for site, weight in self.corners(places)
        ]
        best = labels[tuple(self.layout.nearest(places, labels.shape))]
        most = sum(weight * (ids == best) for ids, weight in votes)
        for candidate, _ in votes:
            total = sum(weight * (ids == candidate) for ids, weight in votes)
            best = np.where(total > most + 1e-9, candidate, best)
            most = np.maximum(most, total)
        return np.asarray(best)

    def with_kernel(
        self, values: Array, kernel: FiniteKernel, work: DType, workers: int | None
    ) -> Callable[[Array], Array]:
        """Return the interpolant of a kernel along each of the shortest basis vectors."""
        box = itertools.product(*zip(*self.layout.field(values.shape), strict=True))
        reached = self.inverse @ np.array(list(box)).T
        margin = math.ceil(kernel.support) + kernel._horizon(dtypes.tolerance(work))
        first = np.floor(reached.min(axis=1, keepdims=True)) - margin
        shape = np.ceil(reached.max(axis=1) - first[:, 0]).astype(int) + margin + 1
        grid = dtypes.allocate((1, *shape.tolist()), work)
        trend, flat = Trend.of(values, self.layout), grid.reshape(-1)
        for start in range(0, grid.size, BLOCK // 8):
            numbers = np.arange(start, min(start + BLOCK // 8, grid.size))
            sites = transformed(self.basis, np.unravel_index(numbers, shape) + first)
            flat[numbers] = self._at(values, trend, sites) - trend.at(sites)
        for axis in range(1, grid.ndim) if kernel._poles else ():
            prefilter.filter_axis(grid, axis, kernel._poles, "symmetric", workers)
        sampler = PointSampler(grid, kernel, Border("symmetric"))

        def evaluate(places: Array) -> Array:
            out = np.empty((1, places.shape[1]), work)
            sampler.at(transformed(self.inverse, places) - first, out)
            return np.asarray(out[0] + trend.at(places))

        return evaluate

    def _at(self, values: Array, trend: Trend, sites: Array) -> Array:
        """Return the values at sites; beyond the array, the border's plus the trend."""
        index, left = self.layout.rounded(sites, values.shape)
        left[np.abs(left) < 1e-6] = 0
        return np.asarray(values[tuple(index)] + trend.rise(left))


def transformed(matrix: Array, points: Array) -> Array:
    """Return ``matrix @ points`` without waking the threads of BLAS."""
    return np.asarray(np.einsum("ab,bp->ap", matrix, points, order="C"))
