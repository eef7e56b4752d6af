"""Where in the input each sample of the output comes from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .dtypes import Array

# One slice for each axis of the output, with its start and stop given.
Box = tuple[slice, ...]


class Mapping(ABC):
    """Positions in the input for an output of `shape`, made a box at a time."""

    shape: tuple[int, ...]

    @abstractmethod
    def positions(self, box: Box) -> Array:
        """Return float64 positions of shape (input axes, *box)."""


def box_shape(box: Box) -> tuple[int, ...]:
    """Return how many samples a box has along each axis."""
    return tuple(side.stop - side.start for side in box)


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
