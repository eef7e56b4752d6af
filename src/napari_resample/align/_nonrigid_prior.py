"""How much local motion to believe in, and how smooth it is.

The field is a Gaussian process. Its reach and its amplitude are those under which a
frame's measurements are most likely, and a frame that is about as likely without any
field gets none. That leaves nothing to tune, and keeps noise from bending still frames.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from napari_resample.align._motion import Floats

# Correlation lengths down and across, in node spacings. A scanner takes rows one after
# another, so a moving specimen shears them: the first two are long along the rows.
_REACHES = ((3, 24), (1.2, 24), (12, 12), (6, 6), (3, 3), (1.7, 1.7), (1.1, 1.1))
# Reaches below this have many modes. They are tried only while shorter is better, and
# with only a few variances.
_COSTLY = 3
_VARIANCES = np.geomspace(0.02, 8, 24) ** 2
# The log of the odds that a field must have over none.
_LEAST_EVIDENCE = 6.0
_NEGLIGIBLE = 1e-4


class Measurement(NamedTuple):
    """The log likelihood of node shifts ``u``: ``pull @ u - u @ precision @ u / 2``."""

    precision: Floats
    pull: Floats


def likeliest_modes(
    measured: Measurement, nodes: tuple[int, ...], shortest: float
) -> Floats | None:
    """Return columns ``B`` such that the field is ``B @ z`` with standard normal ``z``.

    Reaches below `shortest` are not tried. None means that there is no local motion.
    """
    most, best = _LEAST_EVIDENCE, None
    before, last, variance = -np.inf, -np.inf, 1.0
    for reach in _REACHES:
        if max(reach) < shortest or (max(reach) < _COSTLY and last < max(before, 0)):
            break
        modes = _modes(nodes, reach)
        seen = Measurement(modes.T @ measured.precision @ modes, measured.pull @ modes)
        before = last
        if max(reach) < _COSTLY:
            # Too long a reach mimics a short one with a far larger variance.
            last, variance = max(
                (_evidence(seen, v), v) for v in (variance, variance / 6, variance / 36)
            )
        else:
            last, variance = _likeliest_variance(seen)
        if last > most:
            most, best = last, modes * np.sqrt(variance)
    return best


def likeliest_field(measured: Measurement, modes: Floats) -> Floats:
    """Return the nodes' shifts that best reconcile a measurement with `modes`."""
    system = modes.T @ measured.precision @ modes + np.eye(modes.shape[1])
    return np.asarray(modes @ np.linalg.solve(system, measured.pull @ modes))


def _likeliest_variance(seen: Measurement) -> tuple[float, float]:
    """Return the highest `_evidence` over all variances, and the one that has it."""
    strengths, turn = np.linalg.eigh(seen.precision)
    gains = 1 + np.outer(_VARIANCES, np.maximum(strengths, 0))
    explained = np.outer(_VARIANCES, (seen.pull @ turn) ** 2) / gains
    evidence = (explained - np.log(gains)).sum(axis=1) / 2
    return float(evidence.max()), float(_VARIANCES[evidence.argmax()])


def _evidence(seen: Measurement, variance: float) -> float:
    """Return the log of the odds that modes of this variance have over no field."""
    root = np.linalg.cholesky(variance * seen.precision + np.eye(len(seen.pull)))
    explained = linalg.solve_triangular(root, seen.pull, lower=True)
    return float(variance * explained @ explained / 2 - np.log(root.diagonal()).sum())


@lru_cache(maxsize=len(_REACHES))
def _modes(nodes: tuple[int, ...], reach: tuple[float, float]) -> Floats:
    """Factor a Gaussian covariance of unit variance, for both components of a shift."""
    factors = []
    for count, length in zip(nodes, reach, strict=True):
        apart = np.subtract.outer(np.arange(count), np.arange(count)) / length
        variances, shapes = np.linalg.eigh(np.exp(-(apart**2) / 2))
        factors.append(shapes * np.sqrt(np.maximum(variances, 0)))
    modes = np.kron(*factors)
    power = (modes**2).sum(axis=0)
    kept = modes[:, power > _NEGLIGIBLE * power.max()]
    return np.asarray(np.kron(np.eye(2), kept), np.float64)
