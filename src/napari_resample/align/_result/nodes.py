"""Fields held at nodes, spread evenly from an image's first pixel to its last.

A cubic spline joins the nodes, and beyond the image the field stays as at its edge.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_POINTS_AT_ONCE = 4096


def node_weights(positions: NDArray[Any], size: int, nodes: int) -> Floats:
    """Return each node's weight at each position on an axis of `size` pixels."""
    along = np.clip(positions / max(size - 1, 1), 0, 1)
    return np.asarray(_cardinal_splines(nodes)(along))


def node_places(shape: Sequence[int], nodes: Sequence[int]) -> Floats:
    """Return the indices of the nodes, (d, *nodes)."""
    spans = (np.linspace(0, n - 1, k) for n, k in zip(shape, nodes, strict=True))
    return np.array(np.meshgrid(*spans, indexing="ij"))


def along_axes(values: NDArray[Any], matrices: Sequence[NDArray[Any] | None]) -> Any:
    """Multiply each of the last axes of an array by its matrix, if it has one."""
    for axis, matrix in reversed(
        list(enumerate(matrices, values.ndim - len(matrices)))
    ):
        if matrix is not None:
            before, after = values.shape[:axis], values.shape[axis + 1 :]
            if after:
                values = matrix @ values.reshape(*before, -1, math.prod(after))
            else:
                values = values.reshape(-1, values.shape[-1]) @ matrix.T
            values = values.reshape(*before, len(matrix), *after)
    return values


def positions_in(
    box: Sequence[slice], matrix: NDArray[Any], field: Floats, shape: Sequence[int]
) -> Floats:
    """Return ``matrix @ (p + field(p), 1)`` for each index in a box, (d, *sizes)."""
    from napari_resample.resample._for_align import Table, line_pass

    ndim, nodes = len(box), field.shape[1:]
    moves = np.einsum("ij,j...->i...", matrix[:, :-1], field)
    # With 1 and the index beside each axis's coefficients, the matrix is part of the sum.
    terms = np.pad(
        along_axes(moves, [_cardinal_splines(n).c for n in nodes]),
        [(0, 0), *[(0, 2)] * ndim],
    )
    for axis, column in enumerate(matrix.T):
        terms[:, *(-1 if other == axis else -2 for other in range(ndim))] = column
    tables = [
        Table(*_taps(side.start, side.stop, size, count))
        for side, size, count in zip(box, shape, nodes, strict=True)
    ]
    out = np.empty((ndim, *(len(table.bias) for table in tables)))
    # BLAS would start threads of its own, against those that share out the frames.
    for values, positions in zip(terms, out, strict=True):
        line_pass(values, tables, positions, 1)
    return out


def field_at(field: Floats, shape: Sequence[int], points: Floats) -> Floats:
    """Return a field (d, *nodes) at indices (N, d), as (N, d)."""
    values = np.empty((len(points), len(field)))
    rows = np.moveaxis(field, 0, -1)
    for start in range(0, len(points), _POINTS_AT_ONCE):
        some = points[start : start + _POINTS_AT_ONCE]
        first, *others = map(node_weights, some.T, shape, field.shape[1:])
        part = first @ rows.reshape(len(rows), -1)
        for weights in others:
            part = (weights[:, None] @ part.reshape(*weights.shape, -1))[:, 0]
        values[start : start + len(some)] = part
    return values


def moved_until(field: Floats, shape: Sequence[int], goals: Floats) -> Floats:
    """Return the indices ``p`` (N, d) for which ``p - field(p)`` is each goal."""
    points, strides = goals.copy(), np.ones((len(goals), 1))
    left, unsolved = field_at(field, shape, goals), np.arange(len(goals))
    # A step that would overshoot, where the field stretches much, is shortened.
    for _ in range(300):
        lengths = np.linalg.norm(left, axis=1)
        if not (going := lengths > 1e-9).any():
            break
        unsolved, left, strides = unsolved[going], left[going], strides[going]
        tried = points[unsolved] + strides * left
        after = goals[unsolved] + field_at(field, shape, tried) - tried
        closer = np.linalg.norm(after, axis=1) < lengths[going]
        swung = (after * left).sum(axis=1) < -0.3 * lengths[going] ** 2
        strides[~closer | swung] *= 0.6
        points[unsolved[closer]], left[closer] = tried[closer], after[closer]
    return points


@lru_cache(maxsize=16)
def _taps(start: int, stop: int, size: int, nodes: int) -> tuple[NDArray[Any], ...]:
    """Return the coefficients that each index draws on, their weights, and no bias."""
    spline, indices = _cardinal_splines(nodes), np.arange(start, stop, dtype=np.float64)
    along = np.clip(indices / max(size - 1, 1), 0, 1)
    basis = spline.design_matrix(along, spline.t, spline.k, extrapolate=True)
    which, weights = (
        each.reshape(len(along), -1) for each in (basis.indices, basis.data)
    )
    ones = np.ones(len(along), np.intp)
    return (
        np.column_stack([which, nodes * ones, (nodes + 1) * ones]),
        np.column_stack([weights, ones, indices]),
        np.zeros(len(along)),
    )


@lru_cache(maxsize=16)
def _cardinal_splines(nodes: int) -> Any:
    from scipy.interpolate import BSpline, make_interp_spline

    if nodes == 1:
        return BSpline([0, 1], [[1.0]], 0)
    return make_interp_spline(
        np.linspace(0, 1, nodes), np.eye(nodes), k=min(nodes - 1, 3)
    )
