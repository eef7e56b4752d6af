"""The sums of a weighted least-squares step, in one pass over the pixels."""

from typing import Any

import numpy as np

from napari_resample.resample._engine.jit import compiled


@compiled
def add_products(
    template: Any,
    slopes: Any,
    moved: Any,
    velocities: Any,
    gain: Any,
    offset: Any,
    strictness: Any,
    terms: Any,
    sums: Any,
) -> None:
    """Add up the products of (each parameter's effect, template, 1, moved).

    Images are (planes, rows, columns). `velocities` is (parameters, axes, 4): how fast
    a parameter moves the pixel at (plane, row, column, 1). Each pixel has Cauchy's
    weight for its residual, or none if it is NaN. `terms` is room for one row; the
    lower triangle of `sums` is filled.
    """
    count, columns = velocities.shape[0], template.shape[2]
    zero, one = np.float32(0), np.float32(1)
    weights, weighted, places = terms[count + 3], terms[count + 4], terms[count + 5]
    for x in range(columns):
        places[x] = x
    for z in range(template.shape[0]):
        for y in range(template.shape[1]):
            fixed, seen = template[z, y], moved[z, y]
            for x in range(columns):
                residual = (seen[x] - gain * fixed[x] - offset) * strictness
                weight = one / (one + residual * residual)
                weights[x] = weight if weight > zero else zero
            for x in range(columns):
                terms[count, x] = fixed[x] if weights[x] > zero else zero
            for x in range(columns):
                terms[count + 1, x] = one
            for x in range(columns):
                terms[count + 2, x] = seen[x] if weights[x] > zero else zero
            for p in range(count):
                term = terms[p]
                for x in range(columns):
                    term[x] = zero
                for axis in range(slopes.shape[0]):
                    v, slope = velocities[p, axis], slopes[axis, z, y]
                    first, step = (
                        np.float32(v[0] * z + v[1] * y + v[3]),
                        np.float32(v[2]),
                    )
                    if first != zero or step != zero:
                        for x in range(columns):
                            term[x] += slope[x] * (first + step * places[x])
            for p in range(count + 3):
                for x in range(columns):
                    weighted[x] = weights[x] * terms[p, x]
                for q in range(p + 1):
                    total = zero
                    for x in range(columns):
                        total += weighted[x] * terms[q, x]
                    sums[p, q] += total
