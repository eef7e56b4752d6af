"""The compiled loops that weigh a field's priors and solve for its modes.

`shapes` (modes, cells) holds each mode at each cell, the same for every axis. The rows of
`turn` (d × modes, d × modes) mix them so that the template's stiffness is diagonal.
"""

import numpy as np

from napari_resample._runtime.jit import compiled_lean
from napari_resample.align._models.model import Floats
from napari_resample.align._prepare.pictures import Image

_REFINEMENTS = 30


@compiled_lean
def _gather(shapes: Image, turn: Image, pulls: Image, plain: Image, out: Image) -> None:
    """Turn pulls (d, cells) into the pull on each mixed mode."""
    for k in range(len(shapes)):
        for d in range(len(pulls)):
            total = np.float32(0)
            for c in range(shapes.shape[1]):
                total += shapes[k, c] * pulls[d, c]
            plain[d * len(shapes) + k] = total
    for m in range(len(turn)):
        total = np.float32(0)
        for i in range(len(plain)):
            total += turn[m, i] * plain[i]
        out[m] = total


@compiled_lean
def spread(shapes: Image, turn: Image, mixed: Image, plain: Image, out: Image) -> None:
    """Turn the weights of the mixed modes into a field (d, places)."""
    for i in range(len(plain)):
        plain[i] = 0
    for m in range(len(turn)):
        weight = mixed[m]
        for i in range(len(plain)):
            plain[i] += turn[m, i] * weight
    for d in range(len(out)):
        for c in range(out.shape[1]):
            out[d, c] = 0
        for k in range(len(shapes)):
            weight = plain[d * len(shapes) + k]
            for c in range(out.shape[1]):
                out[d, c] += shapes[k, c] * weight


@compiled_lean
def evidence(
    shapes: Image,
    turn: Image,
    strengths: Floats,
    pulls: Image,
    share: float,
    variances: Floats,
    spare: Image,
) -> tuple[float, float]:
    """Return the best log odds of a field over none, and the variance that gives them."""
    mixed, most, best = spare[1], -1e300, 0.0
    _gather(shapes, turn, pulls, spare[0], mixed)
    for variance in variances:
        odds, product = 0.0, 1.0
        for m in range(len(mixed)):
            gain = 1 + variance * share * strengths[m]
            odds += variance * mixed[m] * mixed[m] / gain
            # One logarithm serves many gains.
            product *= gain
            if product > 1e200 or m == len(mixed) - 1:
                odds, product = odds - np.log(product), 1.0
        if odds > most:
            most, best = odds, variance
    return most / 2, best


@compiled_lean
def solve(
    shapes: Image,
    turn: Image,
    strengths: Floats,
    variance: float,
    stiffness: Floats,
    wanted: Image,
    moves: Image,
    forces: Image,
    spare: Image,
) -> None:
    """Leave in `spare[0]` the weights that `wanted` calls for, and in `moves` their field.

    These are conjugate gradients, preconditioned by the template's `strengths`.
    """
    weights, plain, left, direction, change = (
        spare[0],
        spare[1],
        spare[2],
        spare[3],
        spare[4],
    )
    _gather(shapes, turn, wanted, plain, left)
    last = 1.0
    for m in range(len(left)):
        weights[m], direction[m] = 0, 0
    for _ in range(1 + _REFINEMENTS):
        size = 0.0
        for m in range(len(left)):
            size += left[m] * (left[m] / (strengths[m] + 1 / variance))
        # What is left is then far under the noise, in each mode that the data fix.
        if not size > 0.5:
            break
        for m in range(len(left)):
            direction[m] = (
                left[m] / (strengths[m] + 1 / variance) + size / last * direction[m]
            )
        spread(shapes, turn, direction, plain, moves)
        for d in range(len(moves)):
            for c in range(moves.shape[1]):
                forces[d, c] = 0
            for e in range(len(moves)):
                for c in range(moves.shape[1]):
                    forces[d, c] += stiffness[d, e, c] * moves[e, c]
        _gather(shapes, turn, forces, plain, change)
        curvature, last = 0.0, size
        for m in range(len(left)):
            change[m] += direction[m] / variance
            curvature += np.float64(direction[m]) * change[m]
        for m in range(len(left)):
            weights[m] += size / curvature * direction[m]
            left[m] -= size / curvature * change[m]
    spread(shapes, turn, weights, plain, moves)
