"""How an array holds a lattice: in straight rows, each offset by less than a pitch."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.dtypes import Array

# Rows follow the last axis if no more basis vectors than this add up to a step along it.
_LONGEST_COMBINATION = 8


@dataclass(frozen=True, eq=False)
class Layout:
    """A lattice as rows, planes of rows, and their offsets.

    Everything here has the array's axes in `order`, so that rows come last. A *place*
    is a position measured in steps along the orthogonal columns of `frame`; that of an
    element is its index plus its offsets. The unit lower triangle `shear` takes whole
    numbers to the places of sites. Offsets have the sign of `side`.
    """

    frame: Array
    shear: Array
    order: tuple[int, ...]
    side: int

    @classmethod
    def of(cls, matrix: Array, *, transposed: bool = False, side: int = 1) -> "Layout":
        """Lay out the lattice that the columns of `matrix` generate."""
        order = tuple(range(len(matrix)))[:: -1 if transposed else 1]
        basis = _along_axes(matrix[order, :])[order, :]
        frame, shear = basis.copy(), np.eye(len(basis))
        for i in reversed(range(len(basis))):
            for j in range(i):
                shear[i, j] = frame[:, j] @ frame[:, i] / (frame[:, i] @ frame[:, i])
                frame[:, j] -= shear[i, j] * frame[:, i]
        frame[np.abs(frame) < 1e-13 * np.abs(frame).max(axis=0)] = 0
        return cls(frame, shear, order, side)

    @cached_property
    def steps(self) -> Array:
        """The distance between neighbouring planes, rows and elements."""
        return np.asarray(np.linalg.norm(self.frame, axis=0))

    def offsets(self, index: Sequence[Array]) -> list[Array]:
        """Return the offset along each axis, which only earlier indices decide."""
        offsets, whole = [np.zeros(())], [index[0]]
        for axis in range(1, min(len(index) + 1, len(self.order))):
            slid = sum(self.shear[axis, j] * whole[j] for j in range(axis))
            carried = self.side * np.floor(self.side * slid + 1e-9)
            offsets.append(np.where(np.abs(slid - carried) < 1e-9, 0, slid - carried))
            if axis < len(index):
                whole.append(index[axis] - carried)
        return offsets

    def places(self, index: Sequence[Array]) -> list[Array]:
        """Return the places of the elements at `index`."""
        return [i + o for i, o in zip(index, self.offsets(index), strict=True)]

    def field(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the lowest and highest places that an array covers."""
        offsets = self.offsets(np.indices(shape[:-1], sparse=True))
        low, high = (np.array([f(o) for o in offsets]) for f in (np.min, np.max))
        return low - 0.5, high + shape - 0.5

    def rounded(
        self, places: Array, shape: tuple[int, ...], nudges: Sequence[int] = ()
    ) -> tuple[list[Array], Array]:
        """Take the nearest plane, row and element in turn; also return what is left."""
        index: list[Array] = []
        left = np.empty_like(places)
        for axis, length in enumerate(shape):
            along = places[axis] - (self.offsets(index)[axis] if index else 0)
            nudge = nudges[axis] if axis < len(nudges) else 0
            whole = np.floor(along + (0.5 + 1e-9 + nudge)).clip(0, length - 1)
            index.append(whole.astype(np.intp))
            left[axis] = along - whole
        return index, left

    def nearest(self, places: Array, shape: tuple[int, ...]) -> list[Array]:
        """Return the index of the element nearest to each of (axes, points)."""
        best, left = self.rounded(places, shape)
        if np.array_equal(self.shear, np.rint(self.shear)):
            return best
        least = np.einsum("a,ap->p", self.steps**2, left**2)
        reach = np.sqrt(least.max(initial=0)) / self.steps + 0.5
        spans = np.minimum(reach, shape).astype(int)[:-1]
        for nudges in itertools.product(*(range(-n, n + 1) for n in spans)):
            if any(nudges):
                index, left = self.rounded(places, shape, nudges)
                distance = np.einsum("a,ap->p", self.steps**2, left**2)
                nearer = distance < least * (1 - 1e-9)
                least[nearer] = distance[nearer]
                for kept, found in zip(best, index, strict=True):
                    kept[nearer] = found[nearer]
        return best


def _along_axes(matrix: Array) -> Array:
    """Return a lower triangular basis of the same lattice, or else `matrix` itself."""
    size = len(matrix)
    change, whole = np.eye(size), np.array_equal(matrix, np.rint(matrix))
    for i, j in itertools.combinations(range(size), 2):
        row = matrix[i]
        while abs(row @ change[:, j]) > 1e-12 * np.abs(row).max():
            change[:, i] -= (
                np.rint(row @ change[:, i] / (row @ change[:, j])) * change[:, j]
            )
            change[:, [i, j]] = change[:, [j, i]]
            if np.abs(change).max() > _LONGEST_COMBINATION and not whole:
                return matrix
    basis = np.tril(matrix @ change)
    return np.asarray(basis * np.sign(np.diag(basis)))
