"""How much local motion to believe in, and how smooth it is.

The field is a Gaussian process. Its reach and its amplitude are those under which a
frame's measurements are most likely, and a frame that is about as likely without any
field gets none. That leaves nothing to tune, and keeps noise from bending still frames.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_resample.align._motion import Floats

# Correlation lengths down and across, in node spacings. A scanner takes rows one after
# another, so a moving specimen shears them: the last two are long along the rows.
_REACHES = ((12, 12), (6, 6), (3, 3), (1.6, 1.6), (3, 24), (1.2, 24))
_VARIANCES = np.geomspace(0.02, 8, 24) ** 2
# The log of the odds that a field must have over none.
_LEAST_EVIDENCE = 6.0
_NEGLIGIBLE = 1e-4


class Measurement(NamedTuple):
    """The log likelihood of the nodes' shifts ``u``: ``pull @ u - u @ precision @ u / 2``."""

    precision: Floats
    pull: Floats


def likeliest_modes(
    measured: Measurement, nodes: tuple[int, ...], shortest: float
) -> Floats | None:
    """Return columns ``B`` such that the field is ``B @ z`` with standard normal ``z``.

    Reaches below `shortest` are not tried. None means that there is no local motion.
    """
    most, best = _LEAST_EVIDENCE, None
    for reach in _REACHES:
        if max(reach) < shortest:
            continue
        modes = _modes(nodes, reach)
        strengths, turn = np.linalg.eigh(modes.T @ measured.precision @ modes)
        pulls = measured.pull @ modes @ turn
        gains = 1 + np.outer(_VARIANCES, np.maximum(strengths, 0))
        evidence = (np.outer(_VARIANCES, pulls**2) / gains - np.log(gains)).sum(1) / 2
        if evidence.max() > most:
            most, best = evidence.max(), modes * np.sqrt(_VARIANCES[evidence.argmax()])
    return best


def likeliest_field(measured: Measurement, modes: Floats) -> Floats:
    """Return the nodes' shifts that best reconcile a measurement with `modes`."""
    system = modes.T @ measured.precision @ modes + np.eye(modes.shape[1])
    return np.asarray(modes @ np.linalg.solve(system, measured.pull @ modes))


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
    return np.kron(np.eye(2), modes[:, power > _NEGLIGIBLE * power.max()])
