"""Smooth local shifts on top of each frame's pose."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_resample.align._models.field_solver import FieldSolver
from napari_resample.align._models.matrices import Matrices
from napari_resample.align._models.model import Floats, Motion
from napari_resample.align._models.priors import Priors
from napari_resample.align._prepare.pictures import Grid, Matrix, Patch, Picture, Vector
from napari_resample.align._result.nodes import (
    along_axes,
    field_at,
    moved_until,
    node_places,
    node_weights,
)

_NODE_SPACING, _MOST_NODES = 16, {2: 20, 3: 14}
# No field may squeeze a place to less than this share of its size.
_LEAST_SIZE = 0.2
_PIXELS_AT_ONCE = 1 << 15


def as_it_lies(picture: Picture, grid: Grid, whole: Grid, motion: Motion) -> Picture:
    """Return a picture as a motion, with its nodes over `whole`, lays it on a grid."""
    patch = Fields(whole, grid).sample(picture, grid, motion, 3)
    return Picture(patch.on(grid.shape), grid)


class Fields:
    """Shifts at nodes spread evenly over `whole`, for frames on the grid `measured`.

    A field, and a change of one, has the shape (d, *nodes). None is fitted that
    turns within less than `shortest` of the measured pixels.
    """

    def __init__(self, whole: Grid, measured: Grid, shortest: float = 0) -> None:
        self.whole, self.measured = whole, measured
        self._shortest = shortest * float(measured.spacing.min())
        lengths, most = whole.spacing * whole.shape, _MOST_NODES[len(whole.shape)]
        finest = _NODE_SPACING * float(whole.spacing.min())
        counts = np.minimum(lengths // finest + 2, np.clip(whole.shape, 2, most))
        self.nodes = tuple(counts.astype(int).tolist())
        self.flat = np.zeros((len(self.nodes), *self.nodes))
        column = (-1, *(1,) * len(self.nodes))
        self._pixel, self._origin = (
            whole.spacing.reshape(column),
            whole.origin.reshape(column),
        )
        self._places = self._origin + self._pixel * node_places(whole.shape, self.nodes)
        self._gaps = lengths / (counts - 1)
        self._priors: Priors | None = None
        self._sampled: tuple[Grid, list[Floats]] | None = None

    def on_level(self, measured: Grid) -> "Fields":
        """Return the model for another size of pixel, with the modes found so far."""
        other = Fields(self.whole, measured)
        other._priors = self._priors
        return other

    def sample(self, frame: Picture, grid: Grid, motion: Motion, degree: int) -> Patch:
        """Return the frame as it lies on a template's grid."""
        if motion.field is None or not motion.field.any():
            return frame.seen_on(grid, motion.pose, degree)
        if (sampled := self._sampled) is None or sampled[0] is not grid:
            axes = [o + s * np.arange(n) for n, s, o in zip(*grid, strict=True)]
            sampled = self._sampled = grid, self._weights(axes)
        matrix, (first, *others) = (frame.grid.to_index @ motion.pose)[:-1], sampled[1]
        # A spline holds a linear function exactly, so the pose can act on the nodes.
        at_nodes = np.tensordot(matrix[:, :-1], self._places + motion.field, 1)
        at_nodes += matrix[:, -1].reshape(self._origin.shape)
        rows = along_axes(at_nodes, others).reshape(len(matrix), self.nodes[0], -1)
        out, step = (
            np.empty(grid.shape, np.float32),
            max(_PIXELS_AT_ONCE // rows.shape[-1], 1),
        )
        for start in range(0, len(out), step):
            part = out[start : start + step]
            indices = first[start : start + step] @ rows
            frame.fill(part, indices.reshape(-1, *part.shape), degree)
        return Patch(out, np.zeros(len(matrix), np.intp))

    def solver(self, centres: Sequence[Vector], stiffness: Floats) -> FieldSolver:
        """Prepare for cells with these centres."""
        weights = self._weights(centres)
        if self._priors is None or not self._priors.suit(weights, stiffness):
            self._priors = Priors(weights, self._gaps, stiffness, self._shortest)
        shifts = Matrices("translation", self.measured).solver(centres, stiffness)
        return FieldSolver(self._priors, shifts, float(self.measured.spacing[-1]))

    def changed(self, motion: Motion, change: Floats) -> Motion:
        """Return the motion after a change, smoothed wherever that would fold it."""
        return Motion(motion.pose, self.unfolded(self.field_of(motion) + change))

    def field_of(self, motion: Motion) -> Floats:
        """Return a motion's field, which is flat if it has none."""
        return self.flat if motion.field is None else motion.field

    def in_pixels(self, change: Floats) -> Floats:
        """Scale changes so that the norm of each is the RMS distance that it moves."""
        pixel = self.measured.spacing.reshape(self._pixel.shape)
        return np.asarray(change / (pixel * math.sqrt(math.prod(self.nodes))))

    def after(self, first: Floats, second: Floats) -> Floats:
        """Return the field that moves a place by `first`, and from there by `second`."""
        there = field_at(second, self.whole.shape, self._indices(self._places + first))
        return self.unfolded(first + there.T.reshape(first.shape))

    def through(self, moves: Floats, grid: Grid) -> Floats:
        """Return the field that has these `moves` (d, ...) at the pixels of a grid."""
        column = self._pixel.shape
        indices = (self._places - grid.origin.reshape(column)) / grid.spacing.reshape(
            column
        )
        return np.array(
            [
                ndimage.map_coordinates(m, indices, order=1, mode="nearest")
                for m in moves
            ]
        )

    def on_pose(self, motion: Motion, pose: Matrix) -> Motion:
        """Return the same motion as a field on top of another pose."""
        between = np.linalg.solve(pose, motion.pose)[:-1]
        ends = self._places + self.field_of(motion)
        ends = np.tensordot(between[:, :-1], ends, 1)
        ends += between[:, -1].reshape(self._origin.shape)
        return Motion(pose, self.unfolded(ends - self._places))

    def straightened(self, motion: Motion) -> Motion:
        """Return the same motion with as much of it as can be in an affine pose."""
        if motion.field is None:
            return motion
        places = self._places.reshape(len(self.nodes), -1).T
        rows = np.column_stack([places, np.ones(len(places))])
        affine = np.eye(rows.shape[1])
        affine[:-1] += np.linalg.lstsq(
            rows, motion.field.reshape(len(self.nodes), -1).T
        )[0].T
        return self.on_pose(motion, motion.pose @ affine)

    def inverse(self, field: Floats) -> Floats:
        """Return the field that takes each place back."""
        nodes = self._indices(self._places)
        back = moved_until(-field / self._pixel, self.whole.shape, nodes) - nodes
        return self.unfolded(back.T.reshape(field.shape) * self._pixel)

    def unfolded(self, field: Floats) -> Floats:
        """Smooth a field around every place that it folds or nearly does."""
        steepest = sum(
            np.abs(np.diff(field, axis=axis + 1)).max() / gap
            for axis, gap in enumerate(self._gaps)
        )
        size = (1, *(3,) * len(self.nodes))
        for turn in itertools.count() if steepest > 0.4 else ():
            if not (tight := self._tight(field)).any():
                break
            around = ndimage.maximum_filter(tight, 3 + 2 * (turn // 5))
            smooth = ndimage.uniform_filter(field, size, mode="nearest")
            field = np.where(around, (field + smooth) / 2, field)
        return field

    def _tight(self, field: Floats) -> Floats:
        """Mark the nodes beside which a field squeezes too much."""
        parts, ndim = 4 if len(self.nodes) == 2 else 3, len(self.nodes)
        fine = [
            node_weights(np.linspace(0, 1, parts * (n - 1) + 1), 2, n)
            for n in self.nodes
        ]
        steps = (
            self.whole.spacing * np.maximum(np.subtract(self.whole.shape, 1), 1)
        ) / [len(w) - 1 for w in fine]
        slopes = np.gradient(
            along_axes(field, fine), *steps, axis=tuple(range(1, ndim + 1))
        )
        jacobian = np.moveaxis(np.array(slopes), (0, 1), (-1, -2)) + np.eye(ndim)
        least = np.minimum(
            np.linalg.det(jacobian), jacobian.diagonal(0, -2, -1).min(-1)
        )
        tight = ndimage.maximum_filter(least < _LEAST_SIZE, parts + 1)
        return np.asarray(tight[(slice(None, None, parts),) * ndim])

    def _weights(self, axes: Sequence[Vector]) -> list[Floats]:
        return [
            node_weights((places - origin) / step, size, nodes)
            for places, size, step, origin, nodes in zip(
                axes, *self.whole, self.nodes, strict=True
            )
        ]

    def _indices(self, places: Floats) -> Floats:
        return (
            np.asarray((places - self._origin) / self._pixel).reshape(len(places), -1).T
        )
