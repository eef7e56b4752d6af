"""What a smooth field is expected to be like, and which expectation a frame bears out.

The field is a Gaussian process. Its reach and its amplitude are those under which a
frame's measurements are most likely, and a frame that is about as likely without any
field gets none. That leaves nothing to tune, and keeps noise from bending still frames.
"""

import functools
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_resample.align._models import field_loops
from napari_resample.align._models.model import Floats
from napari_resample.align._prepare.pictures import Image, Vector

# Correlation lengths along the first axis and along the others, in node spacings. A
# scanner takes rows, or planes, one after another, so a moving specimen shears them.
REACHES = ((3, 24), (1.2, 24), (12, 12), (6, 6), (3, 3), (1.7, 1.7), (1.1, 1.1))
# Reaches below this have many modes, and are tried only while shorter is better.
_COSTLY = 3
_VARIANCES = np.geomspace(0.02, 160, 27) ** 2
# The log of the odds that a field must have over none.
_LEAST_EVIDENCE = 6.0
# The correlation of two stiffnesses above which they can share their modes.
_ALIKE = 0.9
_NEGLIGIBLE, _MOST_TERMS = 1e-4, 900


class Modes(NamedTuple):
    """A field as a sum of shapes with standard normal weights; see `field_loops`."""

    at_nodes: Image
    at_cells: Image
    strengths: Vector
    turn: Image


class Prior(NamedTuple):
    """One of `REACHES` by its number, and the variance of its modes."""

    reach: int
    modes: Modes
    variance: float


class Priors:
    """The modes of each reach for cells of about this `stiffness`, made when needed.

    `weights` has each node's at each cell along each axis, and `gaps` the nodes' spacings.
    No reach is weighed that is shorter in space than `shortest`.
    """

    def __init__(
        self,
        weights: Sequence[Floats],
        gaps: Vector,
        stiffness: Floats,
        shortest: float,
    ) -> None:
        least = min(shortest / gaps.max(), max(map(min, REACHES)))
        self._allowed = [min(reach) >= least for reach in REACHES]
        self.weights, self.stiffness = weights, stiffness
        self._scales = gaps.max() / gaps if len(gaps) > 2 else np.ones(len(gaps))
        self._modes: dict[int, Modes] = {}
        self._locks = [threading.Lock() for _ in REACHES]

    def suit(self, weights: Sequence[Floats], stiffness: Floats) -> bool:
        """Tell whether another template has these cells, and is stiff in about the same."""
        pairs = zip(self.weights, weights, strict=True)
        if not all(
            a.shape == b.shape and np.allclose(a, b, atol=0.02) for a, b in pairs
        ):
            return False
        ours, theirs = self.stiffness.trace(), stiffness.trace()
        return bool(ours @ theirs > _ALIKE * np.sqrt((ours @ ours) * (theirs @ theirs)))

    def likeliest(self, pulls: Image, share: float, tried: range) -> Prior | None:
        """Weigh some reaches for a frame that has this `share` of the stiffness."""
        most, best, before, last = _LEAST_EVIDENCE, None, -np.inf, -np.inf
        among = [number for number in tried if self._allowed[number]]
        # Threads that come together each make other modes first, and then wait less.
        for number in (n for n in among if max(REACHES[n]) >= _COSTLY):
            if not self._locks[number].locked():
                self._modes_of(number)
        for done, number in enumerate(among):
            if done > 1 and max(REACHES[number]) < _COSTLY and last < max(before, 0):
                break
            modes = self._modes_of(number)
            spare = np.empty((2, len(modes.turn)), np.float32)
            before, (last, variance) = (
                last,
                field_loops.evidence(
                    modes.at_cells,
                    modes.turn,
                    modes.strengths,
                    pulls,
                    share,
                    _VARIANCES,
                    spare,
                ),
            )
            if last > most:
                most, best = last, Prior(number, modes, variance)
        return best

    def _modes_of(self, number: int) -> Modes:
        if number not in self._modes:
            with self._locks[number]:
                if number not in self._modes:
                    self._modes[number] = self._decomposed(REACHES[number])
        return self._modes[number]

    def _decomposed(self, reach: tuple[float, float]) -> Modes:
        ndim = len(self.weights)
        lengths = self._scales * (reach[0], *(reach[1],) * (ndim - 1))
        at_nodes = list(
            map(_factor, (w.shape[1] for w in self.weights), lengths.tolist())
        )
        at_cells = [
            w @ shapes for w, shapes in zip(self.weights, at_nodes, strict=True)
        ]
        power = functools.reduce(np.multiply.outer, [(f**2).sum(0) for f in at_nodes])
        kept = np.argsort(-power, axis=None, kind="stable")[: _MOST_TERMS // ndim]
        kept = kept[power.ravel()[kept] > _NEGLIGIBLE * power.max()]

        def products(axes: list[Floats]) -> Floats:
            total = np.ones((len(kept), 1))
            for shapes, which in zip(
                axes, np.unravel_index(kept, power.shape), strict=True
            ):
                total = (total[:, :, None] * shapes.T[which, None]).reshape(
                    len(kept), -1
                )
            return total

        cells, normal = products(at_cells), np.zeros((ndim, len(kept), ndim, len(kept)))
        for i, j in zip(*np.tril_indices(ndim), strict=True):
            normal[i, :, j] = (cells * self.stiffness[i, j]) @ cells.T
        strengths, turn = np.linalg.eigh(normal.reshape(ndim * len(kept), -1))
        at_nodes32, at_cells32, rows = (
            np.ascontiguousarray(each, np.float32)
            for each in (products(at_nodes), cells, turn.T)
        )
        return Modes(at_nodes32, at_cells32, strengths.clip(0), rows)


@functools.lru_cache(maxsize=64)
def _factor(nodes: int, length: float) -> Floats:
    """Factor a Gaussian covariance of unit variance along one axis."""
    apart = np.subtract.outer(np.arange(nodes), np.arange(nodes)) / length
    variances, shapes = np.linalg.eigh(np.exp(-(apart**2) / 2))
    kept = variances > _NEGLIGIBLE * variances.max()
    return np.asarray(shapes[:, kept] * np.sqrt(variances[kept]))
