"""The likeliest field under the forces on a frame's cells."""

import numpy as np
from numpy.typing import NDArray

from napari_resample._runtime.jit import compiled_brief
from napari_resample.align._models import field_loops
from napari_resample.align._models.matrices import MatrixSolver
from napari_resample.align._models.model import Doubt, Floats, Forces, Motion
from napari_resample.align._models.over_cells import weighted_median
from napari_resample.align._models.priors import REACHES, Prior, Priors
from napari_resample.align._prepare.pictures import Image
from napari_resample.align._result.nodes import along_axes

# The median of a squared pull over its variance, on two or three axes, is about this.
_USUAL_PULL = 0.75
# Pixels. No cell is believed more closely, or the unseen corners would swing wildly.
_SUREST = 0.01


class FieldSolver:
    """Solves for one frame again and again, each time with what the last has shown."""

    def __init__(self, priors: Priors, shifts: MatrixSolver, pixel: float) -> None:
        self._priors, self._shifts, self._pixel = priors, shifts, pixel
        self._among, self._excess, self._least = range(len(REACHES)), 1.0, 1.0
        self._before: Floats | None = None
        self._last: tuple[Prior, float] | None = None

    def fresh(self) -> "FieldSolver":
        """Return a solver that has seen no frame."""
        return FieldSolver(self._priors, self._shifts, self._pixel)

    def solve(self, motion: Motion, forces: Forces) -> tuple[Floats, Floats]:
        """Return the best change, and the error (d, cells) that it takes away."""
        priors, (stiffness, pulls) = self._priors, forces
        nodes = (len(pulls), *(weights.shape[1] for weights in priors.weights))
        field = np.zeros(nodes) if motion.field is None else motion.field
        if self._before is None:
            self._before = along_axes(field, priors.weights).reshape(pulls.shape)
            sureness = float(stiffness[-1, -1].mean()) * (_SUREST * self._pixel) ** 2
            self._excess = self._least = max(sureness, 1.0)
        before, cells = self._before, np.empty((4, *pulls.shape), np.float32)
        nearly, wanted, moves, spare = cells
        share = _asked(
            stiffness, priors.stiffness, before, pulls, self._excess, nearly, wanted
        )
        prior = priors.likeliest(nearly, share / self._excess, self._among)
        after = np.zeros(nodes, np.float32)
        if prior is None:
            moves, self._last = np.zeros_like(moves), None
        else:
            self._among = range(max(prior.reach - 1, 0), prior.reach + 1)
            self._last = prior, share / self._excess
            at_nodes, at_cells, strengths, turn = prior.modes
            rows = np.empty((5, len(turn)), np.float32)
            field_loops.solve(
                at_cells, turn, share * strengths, prior.variance / self._excess,
                stiffness, wanted, moves, spare, rows,
            )  # fmt: skip
            field_loops.spread(at_nodes, turn, *rows[:2], after.reshape(len(after), -1))
        error, spare_rows = np.empty(pulls.shape), np.empty((2, pulls.shape[1]))
        usual = _left(stiffness, pulls, before, moves, error, *spare_rows)
        # Two sections differ by more than noise, which must not pass for a rough field.
        self._excess = max(usual / _USUAL_PULL, self._least)
        return after - field, error

    def doubt(self, motion: Motion, left: Forces, parts: NDArray[np.intp]) -> Doubt:
        """Judge the frame by the forces that the field leaves.

        A usual place is less sure than the mean shift, by the terms that were fitted.
        """
        doubt = self._shifts.doubt(motion, left, parts)
        if self._last is None:
            return doubt
        prior, share = self._last
        told = prior.modes.strengths * (share * prior.variance)
        terms = float((told / (1 + told)).sum()) / len(doubt.centre)
        return doubt._replace(centre=doubt.centre * max(terms, 1))


@compiled_brief
def _asked(
    stiffness: Floats,
    usual: Floats,
    before: Floats,
    pulls: Floats,
    excess: float,
    nearly: Image,
    wanted: Image,
) -> float:
    """Find the pulls toward the whole field, and return the frame's share of `usual`.

    They are `nearly` as if the frame's stiffness were that multiple of the template's.
    """
    ours, theirs = 0.0, 1e-300
    for d in range(len(pulls)):
        for c in range(pulls.shape[1]):
            ours, theirs = ours + stiffness[d, d, c], theirs + usual[d, d, c]
    for d in range(len(pulls)):
        for c in range(pulls.shape[1]):
            own = like = 0.0
            for e in range(len(pulls)):
                own += stiffness[d, e, c] * before[e, c]
                like += usual[d, e, c] * before[e, c]
            wanted[d, c] = own - pulls[d, c]
            nearly[d, c] = (ours / theirs * like - pulls[d, c]) / excess
    return ours / theirs


@compiled_brief
def _left(
    stiffness: Floats,
    pulls: Floats,
    before: Floats,
    after: Image,
    error: Floats,
    odd: Floats,
    shares: Floats,
) -> float:
    """Fill in the error, and return the usual square of the pulls that it leaves."""
    total = 0.0
    for c in range(len(odd)):
        square = share = 0.0
        for d in range(len(pulls)):
            error[d, c], pull = before[d, c] - after[d, c], pulls[d, c]
            for e in range(len(pulls)):
                pull -= stiffness[d, e, c] * (before[e, c] - after[e, c])
            square, share = square + pull * pull, share + stiffness[d, d, c]
        odd[c], shares[c], total = square / (share + 1e-30), share, total + share
    return float(weighted_median(odd, shares, total))
