"""Where in the input each sample of the output comes from."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .dtypes import Array, blocks

# One slice for each axis of the output, with its start and stop given.
Box = tuple[slice, ...]


class Mapping(ABC):
    """Positions in the input for an output of `shape`, made a box at a time."""

    shape: tuple[int, ...]

    @abstractmethod
    def positions(self, box: Box) -> Array:
        """Return float64 positions of shape (input axes, *box)."""

    def extent(self, box: Box) -> tuple[Array, Array]:
        """Return the least and the greatest position in a box, along each axis."""
        positions = self.positions(box)
        positions = positions.reshape(len(positions), -1)
        finite = np.isfinite(positions)
        low = positions.min(axis=1, initial=np.inf, where=finite)
        high = positions.max(axis=1, initial=-np.inf, where=finite)
        return (low, high) if finite.any(axis=1).all() else (np.zeros(len(low)),) * 2

    def zooms(self) -> list[float]:
        """Return how many outputs along each axis span one input, in the middle."""
        box = tuple(slice(max(n // 2 - 1, 0), n // 2 + 1) for n in self.shape)
        positions = self.positions(box)
        corner = positions.reshape(len(positions), -1)[:, 0]
        zooms = []
        for axis in range(len(box)):
            beside = positions.take(-1, axis + 1).reshape(len(positions), -1)[:, 0]
            step = float(np.linalg.norm(beside - corner))
            zooms.append(1 / step if 0 < step < 1 else 1.0)
        return zooms

    def cropped(self, box: Box, origin: Array) -> "Mapping":
        """Return the mapping of a box, into an input that begins at `origin`."""
        return _Cropped(self, box, origin)


@dataclass
class _Cropped(Mapping):
    whole: Mapping
    box: Box
    origin: Array

    def __post_init__(self) -> None:
        self.shape = box_shape(self.box)

    def positions(self, box: Box) -> Array:
        moved = moved_by(box, self.box)
        return np.asarray(
            self.whole.positions(moved) - self.origin.reshape(-1, *[1] * len(box))
        )


def box_shape(box: Box) -> tuple[int, ...]:
    """Return how many samples a box has along each axis."""
    return tuple(side.stop - side.start for side in box)


@lru_cache(maxsize=8)
def boxes_of(shape: tuple[int, ...], size: int) -> list[Box]:
    """Cut an output into slabs of about `size` samples."""
    whole = tuple(slice(0, n) for n in shape)
    return [
        tuple(slice(*s.indices(n)[:2]) for s, n in zip(part, shape, strict=False))
        + whole[len(part) :]
        for part in blocks(shape, size)
    ]


def moved_by(box: Box, outer: Box) -> Box:
    """Return a box that was counted from the corner of `outer`, counted as that is."""
    pairs = zip(box, outer, strict=True)
    return tuple(slice(a.start + b.start, a.stop + b.start) for a, b in pairs)


def open_grid(box: Box) -> list[Array]:
    """Return a box's indices along each axis, shaped to broadcast."""
    return [
        np.arange(side.start, side.stop, dtype=np.float64).reshape(
            (-1,) + (1,) * (len(box) - 1 - axis)
        )
        for axis, side in enumerate(box)
    ]


@dataclass
class MatrixMapping(Mapping):
    """A homogeneous matrix from output to input."""

    matrix: Array
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        *row, corner = self.matrix[-1].tolist()
        self.projective = any(row) or corner != 1

    def homogeneous(self, box: Box) -> Array:
        """Return a box's positions before the division: (input axes + 1, *box)."""
        column = (slice(None),) + (None,) * len(box)
        total: Array = self.matrix[:, -1][column]
        for axis, index in enumerate(open_grid(box)):
            total = total + self.matrix[:, axis][column] * index
        return total

    def positions(self, box: Box) -> Array:
        """Apply the matrix."""
        with np.errstate(all="ignore"):
            total = self.homogeneous(box)
            return total[:-1] / total[-1] if self.projective else total[:-1]

    def extent(self, box: Box) -> tuple[Array, Array]:
        """Look only at the corners, unless a horizon runs between them."""
        corners = itertools.product(*((side.start, side.stop - 1) for side in box), [1])
        *points, depth = self.matrix @ np.transpose(list(corners))
        if not np.isfinite(points).all() or depth.min() <= 0 <= depth.max():
            return super().extent(box)
        return (points / depth).min(axis=1), (points / depth).max(axis=1)

    def cropped(self, box: Box, origin: Array) -> Mapping:
        """Stay a matrix, which is sampled faster."""
        matrix = self.matrix.copy()
        matrix[:, -1] += matrix[:, :-1] @ [side.start for side in box]
        matrix[:-1] -= origin[:, None] * matrix[-1]
        return type(self)(matrix, box_shape(box))


@dataclass
class FunctionMapping(Mapping):
    """A function of the output's indices, which may be called on any part of them."""

    function: Callable[..., Sequence[Array] | Array]
    shape: tuple[int, ...]

    def positions(self, box: Box) -> Array:
        """Call the function."""
        with np.errstate(all="ignore"):
            coordinates = self.function(*open_grid(box))
        positions = np.empty((len(coordinates), *box_shape(box)))
        for axis, along in enumerate(coordinates):
            positions[axis] = along
        return positions


class ArrayMapping(Mapping):
    """Every position, given outright."""

    def __init__(self, coordinates: Array) -> None:
        self.coordinates, self.shape = coordinates, coordinates.shape[1:]

    def positions(self, box: Box) -> Array:
        """Cut the box out."""
        return np.ascontiguousarray(self.coordinates[(slice(None), *box)], np.float64)

    def cropped(self, box: Box, origin: Array) -> Mapping:
        """Keep only a view of the box, so that a task carries no more than its own."""
        part = ArrayMapping(self.coordinates[(slice(None), *box)])
        return _Cropped(part, tuple(slice(0, n) for n in part.shape), origin)
