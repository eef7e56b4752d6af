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
from napari_resample.align._prepare.pictures import Grid, Patch, Picture, Vector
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


class Fields:
    """Shifts at nodes spread evenly over `whole`, for frames on the grid `measured`.

    A field, and a change of one, has the shape (d, *nodes).
    """

    def __init__(self, whole: Grid, measured: Grid) -> None:
        self.whole, self.measured = whole, measured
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
        """Prepare for cells with these centres; every template must have the same."""
        if self._priors is None or not self._priors.suit(stiffness):
            self._priors = Priors(self._weights(centres), self._gaps, stiffness)
        shifts = Matrices("translation", self.measured).solver(centres, stiffness)
        return FieldSolver(self._priors, shifts)

    def changed(self, motion: Motion, change: Floats) -> Motion:
        """Return the motion after a change, smoothed wherever that would fold it."""
        field = self.flat if motion.field is None else motion.field
        return Motion(motion.pose, self.unfolded(field + change))

    def in_pixels(self, change: Floats) -> Floats:
        """Scale changes so that the norm of each is the RMS distance that it moves."""
        pixel = self.measured.spacing.reshape(self._pixel.shape)
        return np.asarray(change / (pixel * math.sqrt(math.prod(self.nodes))))

    def after(self, first: Floats, second: Floats) -> Floats:
        """Return the field that moves a place by `first`, and from there by `second`."""
        there = field_at(second, self.whole.shape, self._indices(self._places + first))
        return self.unfolded(first + there.T.reshape(first.shape))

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
