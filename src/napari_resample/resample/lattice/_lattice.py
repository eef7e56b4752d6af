"""The `Lattice` class."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments import as_choice, as_number, as_reals, as_sizes
from .._engine import dtypes
from .._engine.dtypes import Array
from . import _exact
from ._cells import common_cell
from ._layout import Layout


class Lattice:
    """The points ``matrix @ k`` for all whole ``k``, and how an array holds them.

    An array holds a lattice in straight rows, each offset by less than one pitch; see
    `positions`. Two lattices are equal if they have the same points.

    Parameters
    ----------
    matrix : array_like
        (2, 2) or (3, 3). Its columns generate the lattice, in array order.

    Examples
    --------
    >>> from napari_resample.resample import Lattice
    >>> lattice = Lattice([[2, 1], [0, 1]])
    >>> lattice.density, lattice == Lattice.quincunx()
    (0.5, True)
    """

    def __init__(self, matrix: ArrayLike) -> None:
        array = as_reals(matrix, "matrix")
        if array.shape not in ((2, 2), (3, 3)):
            raise ValueError(
                f"matrix must have shape (2, 2) or (3, 3), not {array.shape}"
            )
        lengths = np.linalg.norm(array, axis=0)
        if not lengths.all() or abs(np.linalg.det(array / lengths)) < 1e-12:
            raise ValueError(
                f"matrix {array.tolist()} is singular: its columns must be independent "
                "to generate a lattice"
            )
        array.flags.writeable = False
        self._matrix, self._layout = array, Layout.of(array)

    @classmethod
    def rectangular(cls, *spacing: float) -> "Lattice":
        """Return the lattice of an ordinary array.

        Parameters
        ----------
        *spacing : float
            The step along each of 2 or 3 axes. One number, or none for 1, gives a
            square lattice.

        Examples
        --------
        >>> Lattice.rectangular(2, 0.5)
        Lattice([[2.0, 0.0], [0.0, 0.5]])
        """
        steps = as_reals(spacing or 1, "spacing").ravel()
        if not 1 <= len(steps) <= 3 or (steps <= 0).any():
            raise ValueError(f"spacing must be 2 or 3 positive numbers, not {spacing}")
        return cls(np.diag(steps.repeat(2) if len(steps) == 1 else steps))

    @classmethod
    def quincunx(cls) -> "Lattice":
        """Return the points of the unit grid whose coordinates have an even sum.

        Examples
        --------
        >>> Lattice.quincunx().positions((2, 3))[1]
        array([[0., 2., 4.],
               [1., 3., 5.]])
        """
        return cls([[2, 1], [0, 1]])

    @classmethod
    def hexagonal(
        cls, pitch: float = 1.0, *, offset: str = "odd", lines: str = "rows"
    ) -> "Lattice":
        """Return the lattice in which each point has six neighbours at `pitch`.

        Parameters
        ----------
        pitch : float
            The distance between neighbours. Lines are ``pitch * sqrt(3) / 2`` apart.
        offset : {"odd", "even"}
            The lines that lie half a pitch further on. Element 0 stays at the origin,
            so with "even" the odd lines start at ``-pitch / 2``.
        lines : {"rows", "columns"}
            Which are the straight lines.

        Examples
        --------
        >>> Lattice.hexagonal(2, offset="even").positions((2, 3))[1]
        array([[ 0.,  2.,  4.],
               [-1.,  1.,  3.]])
        """
        step = as_number(pitch, "pitch", positive=True)
        side = 1 if as_choice(offset, ("odd", "even"), "offset") == "odd" else -1
        transposed = as_choice(lines, ("rows", "columns"), "lines") == "columns"
        matrix = step * np.array([[math.sqrt(3) / 2, 0], [0.5, 1]])
        lattice = cls(matrix[::-1, ::-1] if transposed else matrix)
        lattice._layout = Layout.of(lattice.matrix, transposed=transposed, side=side)
        return lattice

    @property
    def matrix(self) -> NDArray[np.float64]:
        """The generating matrix, read-only."""
        return self._matrix

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return len(self._matrix)

    @property
    def density(self) -> float:
        """The number of points in a unit of area or volume."""
        return float(1 / self._layout.steps.prod())

    @property
    def reciprocal(self) -> "Lattice":
        """The frequencies, in cycles per unit, at which a sampled spectrum repeats."""
        return Lattice(_exact.inverse(_exact.fractions(self._matrix)).T.astype(float))

    @property
    def voronoi_cell(self) -> NDArray[np.float64]:
        """The (vertices, ndim) of the region nearest to the origin, in turn if 2-D.

        That of `reciprocal` is the band which the lattice can hold.
        """
        return common_cell(self._matrix)

    def positions(self, shape: ArrayLike) -> NDArray[np.float64]:
        """Return where each element of an array on this lattice lies.

        Rows run along the last axis of space if the lattice has a short step that way,
        and otherwise along the matrix's last column.

        Parameters
        ----------
        shape : sequence of int
            One size for each dimension.

        Returns
        -------
        ndarray
            (ndim, *shape). Element 0 is at the origin.

        Examples
        --------
        >>> Lattice.hexagonal(1).positions((3, 2))[1]
        array([[0. , 1. ],
               [0.5, 1.5],
               [0. , 1. ]])
        """
        sizes, layout = as_sizes(shape, self.ndim, "shape", least=0), self._layout
        out = dtypes.allocate((self.ndim, *sizes), np.float64)
        index = np.indices(sizes, sparse=True)
        places = layout.places([index[axis] for axis in layout.order])
        for along, row in zip(out, layout.frame, strict=True):
            along[...] = sum(step * p for step, p in zip(row, places, strict=True))
        return out

    def is_sublattice_of(self, other: "Lattice") -> bool:
        """Tell whether every point of this lattice is one of `other`.

        Examples
        --------
        >>> Lattice.quincunx().is_sublattice_of(Lattice.rectangular(1, 1))
        True
        """
        check_pair(self, other, ("self", "other"))
        ratio = _exact.ratio(other.matrix, self._matrix)
        return ratio is not None and all(x.denominator == 1 for x in ratio.flat)

    def sum(self, other: "Lattice") -> "Lattice":
        """Return the sparsest lattice that holds both, or raise if there is none.

        Examples
        --------
        >>> Lattice.rectangular(2, 3).sum(Lattice.rectangular(3, 3))
        Lattice([[1.0, 0.0], [0.0, 3.0]])
        """
        return self._times(_exact.joined_with_integers(self._ratio(other, "sum")))

    def intersection(self, other: "Lattice") -> "Lattice":
        """Return the lattice of the points in both, or raise if they form none.

        Examples
        --------
        >>> Lattice.rectangular(2, 3).intersection(Lattice.rectangular(3, 3))
        Lattice([[6.0, 0.0], [0.0, 3.0]])
        """
        # The reciprocal of the intersection is the sum of the reciprocals.
        dual = _exact.inverse(self._ratio(other, "intersection")).T
        return self._times(_exact.inverse(_exact.joined_with_integers(dual)).T)

    def _ratio(self, other: "Lattice", wanted: str) -> Array:
        check_pair(self, other, ("self", "other"))
        ratio = _exact.ratio(self._matrix, other.matrix)
        if ratio is None:
            raise ValueError(
                f"{self} and {other} have no {wanted}: the ratio of their matrices is "
                "not rational. convert_lattice does not need one"
            )
        return ratio

    def _times(self, change: Array) -> "Lattice":
        return Lattice((_exact.fractions(self._matrix) @ change).astype(float))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Lattice):
            return NotImplemented
        return (
            self.ndim == other.ndim
            and math.isclose(self.density, other.density, rel_tol=1e-9)
            and self.is_sublattice_of(other)
        )

    def __hash__(self) -> int:
        # Equality forgives rounding, so nothing finer is sure to agree with it.
        return self.ndim

    def __repr__(self) -> str:
        layout = self._layout
        if layout.side > 0 and layout.order[0] == 0:
            return f"Lattice({self._matrix.tolist()})"
        offset = "odd" if layout.side > 0 else "even"
        lines = "columns" if layout.order[0] else "rows"
        return f"Lattice.hexagonal({layout.steps[-1]}, {offset=}, {lines=})"


def check_pair(first: Lattice, second: Lattice, names: tuple[str, str]) -> None:
    """Refuse anything but two lattices of one dimension."""
    for name, lattice in zip(names, (first, second), strict=True):
        if not isinstance(lattice, Lattice):
            raise TypeError(
                f"{name} must be a Lattice, such as Lattice(matrix) or "
                f"Lattice.hexagonal(pitch), not {lattice!r}"
            )
    if first.ndim != second.ndim:
        raise ValueError(
            f"the lattices must have the same dimension, but {names[0]} is "
            f"{first.ndim}-D and {names[1]} is {second.ndim}-D"
        )


def pass_band(source: Lattice, target: Lattice) -> NDArray[np.float64]:
    """Return the (vertices, ndim) of the band that both hold, in cycles per unit.

    In 2-D the vertices are in turn around the polygon.
    """
    check_pair(source, target, ("source", "target"))
    return common_cell(source.reciprocal.matrix, target.reciprocal.matrix)
