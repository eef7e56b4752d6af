"""Where content goes, as matrices, and the same motion seen from another grid."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Matrix = NDArray[np.float64]
Window = tuple[slice, ...]

#: Pixels. Less than this is the rounding error of a product of matrices.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Motion:
    """Homogeneous matrices from old to new indices, of shape (frames, n + 1, n + 1).

    There is one for each index along `frame_axis`, or one in all without that axis.
    """

    matrices: Matrix
    frame_axis: int | None = None

    @classmethod
    def along(
        cls,
        axes: Sequence[int],
        matrices: ArrayLike,
        ndim: int,
        frame_axis: int | None = None,
    ) -> Motion:
        """Make a motion of `ndim` axes from one or more matrices over some of them."""
        given = np.array(matrices, np.float64, ndmin=3)
        full = np.tile(np.eye(ndim + 1), (len(given), 1, 1))
        rows, columns = np.ix_([*axes, ndim], [*axes, ndim])
        full[:, rows, columns] = given
        return cls(full, frame_axis)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return int(self.matrices.shape[-1]) - 1

    @property
    def only_shifts(self) -> bool:
        """Whether nothing is turned or stretched."""
        change = self.matrices[:, :-1, :-1] - np.eye(self.ndim)
        return bool(abs(change).max() < TOLERANCE)

    def then(self, later: Motion) -> Motion | None:
        """Compose two motions, or give None if frames would no longer stay apart."""
        frame_axes = {self.frame_axis, later.frame_axis} - {None}
        if len(frame_axes) > 1:
            return None
        axis = frame_axes.pop() if frame_axes else None
        if axis is not None and not (self._keeps(axis) and later._keeps(axis)):
            return None
        return Motion(later.matrices @ self.matrices, axis)

    def seen_from(self, to_grid: Matrix, ndim: int, shape: Sequence[int]) -> Motion:
        """Express this motion in the indices of another array, of `shape`.

        `to_grid` maps our indices to the other's. As in napari, the two are matched
        by their last axes, and `to_grid` has as many as the larger.
        """
        size = len(to_grid) - 1
        from_grid = np.linalg.inv(to_grid)
        matrices = to_grid @ padded(self.matrices, size) @ from_grid
        matrices = matrices[:, size - ndim :, size - ndim :]
        if self.frame_axis is None:
            return Motion(matrices)
        axis = self.frame_axis - self.ndim
        row = from_grid[size + axis]
        frames = np.arange(shape[axis]) * row[size + axis] + row[-1]
        return Motion(matrices[self._nearest(frames)], ndim + axis)

    def move_points(self, points: NDArray[Any], to_grid: Matrix) -> Matrix:
        """Move (N, d) coordinates, whose grid is related to ours by `to_grid`."""
        size, ndim = len(to_grid) - 1, points.shape[1]
        theirs = np.zeros((len(points), size + 1))
        theirs[:, size - ndim : size], theirs[:, size] = points, 1
        ours = theirs @ np.linalg.inv(to_grid).T
        frames = np.zeros(len(points), np.intp)
        if self.frame_axis is not None:
            frames = self._nearest(ours[:, size - self.ndim + self.frame_axis])
        # Adding a displacement leaves the axes that do not move exactly as they are.
        steps = (padded(self.matrices, size) - np.eye(size + 1))[frames]
        displacement = np.einsum("nij,nj->ni", steps, ours) @ to_grid.T
        moved: Matrix = points + displacement[:, size - ndim : size]
        return moved

    def _nearest(self, frames: NDArray[Any]) -> NDArray[np.intp]:
        last = len(self.matrices) - 1
        return np.asarray(np.rint(np.nan_to_num(frames)).clip(0, last), np.intp)

    def _keeps(self, axis: int) -> bool:
        change = self.matrices - np.eye(self.ndim + 1)
        return bool(
            max(abs(change[:, axis]).max(), abs(change[:, :, axis]).max()) < TOLERANCE
        )


@dataclass(frozen=True)
class Canvas:
    """A box of pixels: where its first one lies, in indices, and how many it has."""

    start: NDArray[np.float64]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, window: Window) -> Canvas:
        """Make the canvas that slices cut out."""
        start = np.array([part.start for part in window], np.float64)
        return cls(start, tuple(part.stop - part.start for part in window))

    @classmethod
    def around(
        cls, shape: Sequence[int], matrix: Matrix, edges: bool = False
    ) -> Canvas:
        """Centre a canvas on where `matrix` takes the pixels of an array of `shape`."""
        linear, last = matrix[:-1, :-1], np.subtract(shape, 1)
        # The span of the pixels' centres and one pixel more, as `resample.rotate` has.
        span = abs(linear) @ last + np.linalg.norm(linear, axis=1)
        sizes = np.floor(span + 0.5 + TOLERANCE).clip(1)
        if edges:
            sizes = np.ceil(abs(linear) @ np.array(shape) - TOLERANCE).clip(1)
        start = linear @ last / 2 + matrix[:-1, -1] - (sizes - 1) / 2
        start[abs(start) < TOLERANCE] = 0
        return cls(start, tuple(int(size) for size in sizes))

    def holds(self, other: Canvas) -> bool:
        """Tell whether `other` is smaller and inside, but for the rounding of sizes."""
        before = other.start - self.start
        after = np.subtract(self.shape, other.shape) - before
        smaller = np.subtract(self.shape, other.shape).sum() > 0
        return bool(smaller and min(before.min(), after.min()) > -1)


def translation(offset: ArrayLike) -> Matrix:
    """Make the homogeneous matrix that adds `offset`."""
    vector = np.asarray(offset, np.float64)
    matrix = np.eye(len(vector) + 1)
    matrix[:-1, -1] = vector
    return matrix


def padded(matrices: Matrix, ndim: int) -> Matrix:
    """Extend homogeneous matrices to `ndim` axes with leading ones that stay put."""
    extra = ndim + 1 - matrices.shape[-1]
    full = np.tile(np.eye(ndim + 1), (*matrices.shape[:-2], 1, 1))
    full[..., extra:, extra:] = matrices
    return full


def window_on_grid(
    window: Window, whole: Sequence[int], to_grid: Matrix, shape: Sequence[int]
) -> Window:
    """Find the part of an array of `shape` under a window of one of shape `whole`."""
    size = len(to_grid) - 1
    extra = size - len(window)
    edges = [(0.0, 0.0)] * extra + [(s.start - 0.5, s.stop - 0.5) for s in window]
    corners = np.array(list(itertools.product(*edges, [1.0]))) @ to_grid.T
    cut = [extra + i for i, n in enumerate(whole) if window[i] != slice(0, n)]
    grows = any(s.start < 0 or s.stop > n for s, n in zip(window, whole, strict=True))
    parts = []
    for axis, length in enumerate(shape, size - len(shape)):
        bounds = [0, length]
        if (abs(to_grid[axis, cut]) > TOLERANCE).any():
            span = np.array([corners[:, axis].min(), corners[:, axis].max()])
            span = np.ceil(span - TOLERANCE)
            bounds = (span if grows else span.clip(0, length)).astype(int).tolist()
        parts.append(slice(*bounds))
    return tuple(parts)
