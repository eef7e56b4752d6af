"""Rational matrices, held as arrays of `Fraction`."""

import math
from fractions import Fraction

import numpy as np

from .._engine.dtypes import Array

_LARGEST_EXACT_DENOMINATOR = 10**9
# Rounded ratios are recognised up to here; with more, any number would pass as one.
_LARGEST_GUESSED_DENOMINATOR = 10**4


def fractions(matrix: Array) -> Array:
    """Return the exact values of a float matrix."""
    return np.array([[Fraction(x) for x in row] for row in matrix.tolist()], object)


def inverse(matrix: Array) -> Array:
    """Invert a regular matrix by Gauss-Jordan elimination."""
    size = len(matrix)
    rows = np.hstack([matrix, fractions(np.eye(size))])
    for i in range(size):
        pivot = next(j for j in range(i, size) if rows[j, i])
        rows[[i, pivot]] = rows[[pivot, i]]
        rows[i] = rows[i] / rows[i, i]
        for j in set(range(size)) - {i}:
            rows[j] = rows[j] - rows[j, i] * rows[i]
    return rows[:, size:]


def ratio(first: Array, second: Array) -> Array | None:
    """Return ``inv(first) @ second`` for float matrices, or None if it is irrational."""
    exact: Array = inverse(fractions(first)) @ fractions(second)
    slack = 1e-13 * (np.abs(np.linalg.inv(first)) @ np.abs(second)).max()
    for index, value in np.ndenumerate(exact):
        if value.denominator > _LARGEST_EXACT_DENOMINATOR:
            exact[index] = value.limit_denominator(_LARGEST_GUESSED_DENOMINATOR)
            if abs(exact[index] - value) > slack:
                return None
    return exact


def joined_with_integers(matrix: Array) -> Array:
    """Return the Hermite basis of the lattice that `matrix` and the identity span."""
    size = len(matrix)
    columns = np.hstack([fractions(np.eye(size)), matrix])
    for i in range(size):
        for j in range(i + 1, 2 * size):
            while columns[i, j]:
                columns[:, i] -= columns[i, i] // columns[i, j] * columns[:, j]
                columns[:, [i, j]] = columns[:, [j, i]]
        if columns[i, i] < 0:
            columns[:, i] *= -1
        for j in range(i):
            columns[:, j] -= math.floor(columns[i, j] / columns[i, i]) * columns[:, i]
    return columns[:, :size]
