"""Pooling weak measurements along a path."""

import numpy as np
from scipy import linalg

from napari_resample.align._prepare.pictures import Vector

_SHORTEST = 8


def steadied(path: Vector, doubt: Vector, known: Vector) -> tuple[Vector, Vector]:
    """Take out of a path the jitter that its variances explain; return the new ones too.

    This is the Kalman smoother of a steady drift plus a random walk, whose size comes
    from the path itself. It does nothing unless the noise rivals the motion. Jumps that
    stand clear of the noise, or that the `known` path has already, are kept.
    """
    usual = float(np.median(doubt))
    steps = np.diff(path)
    if len(path) < _SHORTEST or not 10 * usual > np.median(steps**2) or not doubt.all():
        return path, doubt
    noise = doubt[1:] + doubt[:-1]
    sure = np.diff(known)
    drift = float(np.median(sure))
    jumps = np.maximum((steps - drift) ** 2 - 25 * noise, 0)
    clear = (sure - drift) ** 2
    jumps = np.maximum(jumps, clear * (clear > 25 * np.median(clear) + 9 * usual))
    trials = []
    for walk in usual * np.geomspace(100, 1e-3, 11):
        walks = np.maximum(walk, jumps)
        root = linalg.cholesky_banded([np.r_[0, -doubt[1:-1]], walks + noise])
        level, pulls = linalg.cho_solve_banded(
            (root, False), np.column_stack([np.ones_like(steps), steps])
        ).T
        # A drift is believed as far as it stands out from its own error.
        clearness = max(pulls.sum() ** 2 / level.sum(), 1)
        pulls = pulls - level * pulls.sum() / level.sum() * (1 - 1 / clearness)
        cost = steps @ pulls / 2 + np.log(root[1]).sum() + np.log(clearness) / 2
        trials.append((cost, walks, pulls))
    least, _, pulls = min(trials, key=lambda trial: trial[0])
    # Of the walks that are about as likely, the largest claims least.
    walks = next(walks for cost, walks, _ in trials if cost < least + 0.5)
    smooth = path + doubt * np.diff(pulls, prepend=0, append=0)
    return smooth, _variances(1 / doubt, 1 / walks)


def _variances(own: Vector, ties: Vector) -> Vector:
    """Return the diagonal of the inverse of a chain's precision matrix."""

    def pivots(diagonal: Vector, beside: Vector) -> Vector:
        return np.asarray(linalg.cholesky_banded([np.r_[0, -beside], diagonal])[1] ** 2)

    diagonal = own + np.r_[ties, 0] + np.r_[0, ties]
    both = pivots(diagonal, ties) + pivots(diagonal[::-1], ties[::-1])[::-1]
    return np.asarray(1 / np.maximum(both - diagonal, own))
