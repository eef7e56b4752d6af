"""Smooth local shifts on top of each frame's pose.

The field is a Gaussian process. Its reach and its amplitude are those under which a
frame's measurements are most likely, and a frame that is about as likely without any
field gets none. That leaves nothing to tune, and keeps noise from bending still frames.
"""

import functools
import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_resample.align._models.matrices import Matrices
from napari_resample.align._models.model import Doubt, Floats, Forces, Motion
from napari_resample.align._prepare.pictures import Grid, Patch, Picture, Vector
from napari_resample.align._result.motion import node_weights

_NODE_SPACING, _MOST_NODES = 16, 20
# Correlation lengths down and across, in node spacings. A scanner takes rows one after
# another, so a moving specimen shears them: the first two are long along the rows.
_REACHES = ((3, 24), (1.2, 24), (12, 12), (6, 6), (3, 3), (1.7, 1.7), (1.1, 1.1))
# Reaches below this have many modes, and are tried only while shorter is better.
_COSTLY = 3
_VARIANCES = np.geomspace(0.02, 40, 32) ** 2
# The log of the odds that a field must have over none.
_LEAST_EVIDENCE = 6.0
_NEGLIGIBLE = 1e-4
_REFINEMENTS = 8


class Fields:
    """Shifts at nodes spread evenly over `whole`, joined by a cubic spline.

    A field, and a change of one, has the shape (d, *nodes).
    """

    def __init__(self, whole: Grid, measured: Grid) -> None:
        self.whole, self.measured = whole, measured
        self.nodes = tuple(
            min(n // _NODE_SPACING + 2, _MOST_NODES) for n in whole.shape
        )
        self.flat = np.zeros((len(self.nodes), *self.nodes))

    def sample(self, frame: Picture, grid: Grid, motion: Motion, degree: int) -> Patch:
        """Return the frame as it lies on a template's grid."""
        if motion.field is None or not motion.field.any():
            return frame.seen_on(grid, motion.pose, degree)
        axes = [o + s * np.arange(n) for n, s, o in zip(*grid, strict=True)]
        matrix = (frame.grid.to_index @ motion.pose)[:-1]
        # A spline holds a linear function exactly, so the pose can act on the nodes.
        at_nodes = np.tensordot(matrix[:, :-1], self._places() + motion.field, 1)
        at_nodes += matrix[:, -1].reshape(-1, *(1,) * len(axes))
        indices = _spread(at_nodes, self.weights(axes))
        return Patch(frame.at(indices, degree), np.zeros(len(axes), np.intp))

    def solver(self, centres: Sequence[Vector], stiffness: Floats) -> "FieldSolver":
        """Prepare for cells with these centres along each axis."""
        return FieldSolver(self, centres, stiffness)

    def changed(self, motion: Motion, change: Floats) -> Motion:
        """Return the motion after a change."""
        field = self.flat if motion.field is None else motion.field
        return Motion(motion.pose, field + change)

    def in_pixels(self, change: Floats) -> Floats:
        """Scale changes so that the norm of each is the RMS distance that it moves."""
        pixel = self.measured.spacing.reshape(-1, *(1,) * len(self.nodes))
        return np.asarray(change / pixel / math.sqrt(math.prod(self.nodes)))

    def weights(self, axes: Sequence[Vector]) -> list[Floats]:
        """Return each node's weight at these places, an axis at a time."""
        return [
            node_weights((places - origin) / step, size, nodes)
            for places, size, step, origin, nodes in zip(
                axes, *self.whole, self.nodes, strict=True
            )
        ]

    def after(self, first: Floats, second: Floats) -> Floats:
        """Return the field that moves a place by `first`, and from there by `second`."""
        return first + self._at(second, self._places() + first)

    def inverse(self, field: Floats) -> Floats:
        """Return the field that takes each place back."""
        back = -field
        for _ in range(20):
            back = -self._at(field, self._places() + back)
        return back

    def _places(self) -> Floats:
        spans = (
            np.linspace(origin, origin + step * (size - 1), nodes)
            for size, step, origin, nodes in zip(*self.whole, self.nodes, strict=True)
        )
        return np.array(np.meshgrid(*spans, indexing="ij"))

    def _at(self, field: Floats, places: Floats) -> Floats:
        first, *others = self.weights(list(places.reshape(len(places), -1)))
        values = np.einsum("pn,dn...->dp...", first, field)
        for weights in others:
            values = np.einsum("pn,dpn...->dp...", weights, values)
        return np.asarray(values.reshape(places.shape))


class _Modes(NamedTuple):
    """The field is ``at_nodes @ z`` along each axis, with standard normal ``z``.

    `turn` makes the template's stiffness diagonal, with `strengths` on the diagonal.
    """

    at_nodes: Floats
    at_cells: Floats
    strengths: Vector
    turn: Floats

    def gathered(self, pulls: Floats) -> Vector:
        return np.asarray((pulls @ self.at_cells).ravel() @ self.turn)

    def weights(self, turned: Vector) -> Floats:
        return np.asarray(self.turn @ turned).reshape(-1, self.at_cells.shape[1])


class FieldSolver:
    """Finds the likeliest field. What is costly is done once, for the template."""

    def __init__(
        self, model: Fields, centres: Sequence[Vector], stiffness: Floats
    ) -> None:
        self._model, self._stiffness = model, stiffness
        self._weights = model.weights(centres)
        self._shifts = Matrices("translation", model.measured).solver(
            centres, stiffness
        )
        self._modes: dict[tuple[float, float], _Modes] = {}
        self._lock = threading.Lock()

    def solve(self, motion: Motion, forces: Forces) -> tuple[Floats, Floats]:
        """Return the best change, and the error (d, cells) that it takes away."""
        field = self._model.flat if motion.field is None else motion.field
        before = _spread(field, self._weights).reshape(len(field), -1)
        wanted = _pulled(forces.stiffness, before) - forces.pulls
        # The frame's stiffness is nearly a multiple of the template's.
        share = np.trace(forces.stiffness).sum() / max(
            np.trace(self._stiffness).sum(), 1e-300
        )
        nearly = share * _pulled(self._stiffness, before) - forces.pulls
        found = self._likeliest_prior(nearly, share)
        if found is None:
            return -field, before
        modes, variance = found
        # Conjugate gradients, with the template's solution as the preconditioner.
        ease = 1 / (share * modes.strengths + 1 / variance)

        def response(turned: Vector) -> Vector:
            moves = modes.weights(turned) @ modes.at_cells.T
            return modes.gathered(_pulled(forces.stiffness, moves)) + turned / variance

        turned = ease * modes.gathered(nearly)
        left, direction, last = (
            modes.gathered(wanted) - response(turned),
            0 * turned,
            1.0,
        )
        for _ in range(_REFINEMENTS):
            if not (size := float(left @ (ease * left))) > 1e-2:
                break
            direction, last = ease * left + size / last * direction, size
            change = response(direction)
            stride = size / float(direction @ change)
            turned, left = turned + stride * direction, left - stride * change
        weights = modes.weights(turned)
        after = (weights @ modes.at_nodes.T).reshape(field.shape)
        return after - field, before - weights @ modes.at_cells.T

    def doubt(self, motion: Motion, left: Forces, parts: NDArray[np.intp]) -> Doubt:
        """Judge the frame's mean shift by the forces that the field leaves."""
        return self._shifts.doubt(motion, left, parts)

    def _likeliest_prior(
        self, pulls: Floats, share: float
    ) -> tuple[_Modes, float] | None:
        most, best, before, last = _LEAST_EVIDENCE, None, -np.inf, -np.inf
        for reach in _REACHES:
            if max(reach) < _COSTLY and last < max(before, 0):
                break
            modes = self._modes_of(reach)
            gains = 1 + np.outer(_VARIANCES, share * modes.strengths)
            explained = np.outer(_VARIANCES, modes.gathered(pulls) ** 2) / gains
            evidence = (explained - np.log(gains)).sum(axis=1) / 2
            before, last = last, float(evidence.max())
            if last > most:
                most, best = last, (modes, float(_VARIANCES[evidence.argmax()]))
        return best

    def _modes_of(self, reach: tuple[float, float]) -> _Modes:
        with self._lock:
            if reach not in self._modes:
                self._modes[reach] = self._decomposed(reach)
            return self._modes[reach]

    def _decomposed(self, reach: tuple[float, float]) -> _Modes:
        ndim = len(self._weights)
        lengths = (*(reach[0],) * (ndim - 1), reach[1])
        factors = list(map(_factor, self._model.nodes, lengths))
        power = functools.reduce(np.multiply.outer, [(f**2).sum(0) for f in factors])
        kept = np.nonzero(power > _NEGLIGIBLE * power.max())

        def products(axes: list[Floats]) -> Floats:
            total = np.ones((1, len(kept[0])))
            for axis, which in zip(axes, kept, strict=True):
                total = (total[:, None] * axis[:, which]).reshape(-1, len(which))
            return total

        cells = products([w @ f for w, f in zip(self._weights, factors, strict=True)])
        count = cells.shape[1]
        normal = np.zeros((ndim, count, ndim, count))
        for i, j in zip(*np.tril_indices(ndim), strict=True):
            normal[i, :, j] = (cells.T * self._stiffness[i, j]) @ cells
        strengths, turn = np.linalg.eigh(normal.reshape(ndim * count, -1))
        return _Modes(products(factors), cells, np.maximum(strengths, 0), turn)


@functools.lru_cache(maxsize=32)
def _factor(nodes: int, length: float) -> Floats:
    """Factor a Gaussian covariance of unit variance along one axis."""
    apart = np.subtract.outer(np.arange(nodes), np.arange(nodes)) / length
    variances, shapes = np.linalg.eigh(np.exp(-(apart**2) / 2))
    return np.asarray(shapes * np.sqrt(np.maximum(variances, 0)))


def _pulled(stiffness: Floats, errors: Floats) -> Floats:
    return np.asarray(np.einsum("dec,ec->dc", stiffness, errors))


def _spread(field: Floats, weights: Sequence[Floats]) -> Floats:
    """Evaluate (d, *nodes) on a grid, given each axis's weights."""
    for axis, matrix in enumerate(weights[:-1]):
        field = np.moveaxis(np.tensordot(matrix, field, (1, axis + 1)), 0, axis + 1)
    return np.asarray(field @ weights[-1].T)
