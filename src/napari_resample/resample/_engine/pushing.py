"""Linear interpolation of a few scattered samples through a matrix, losing none of them.

On a turned grid, the linear weights that one sample gets add up to between 0.9 and 1.1.
Here each sample is divided by that sum, and only samples that are not zero cost time.
"""

from typing import Any

import numpy as np

from napari_resample._runtime import threads
from napari_resample._runtime.jit import compiled_lean, inlined
from napari_resample._runtime.simd import any_positive, filled, load_some, magnitude

from . import borders
from .dtypes import BLOCK, Array
from .line_loops import LANES, flat
from .mappings import Mapping, MatrixMapping

# Beyond this, the outputs that a sample reaches are so many that their sum is even.
_FURTHEST = 8


def suits(mapping: Mapping) -> bool:
    """Tell whether a mapping is an affine one of a plane or a volume, and no large zoom."""
    if not isinstance(mapping, MatrixMapping) or mapping.projective:
        return False
    linear = mapping.matrix[:-1, :-1]
    if linear.shape not in ((2, 2), (3, 3)):
        return False
    sizes = np.linalg.svd(linear, compute_uv=False)
    near = np.abs(mapping.matrix).max() < 1e9
    return bool(near and sizes.min() > 1 / _FURTHEST and sizes.max() < 1.2)


def push(planes: Array, matrix: Array, out: Array, workers: int | None) -> None:
    """Add (planes, ...) to `out`, whose indices `matrix` takes to theirs.

    Both are working arrays. With an empty `out`, each sample is only scaled in place, so
    that linear interpolation will keep its light.
    """
    backward = np.eye(4)
    backward[-len(matrix) :, -len(matrix) :] = matrix
    forward = np.linalg.inv(backward)
    reach = np.abs(forward[:3, :3]).sum(axis=1)
    area, most = abs(np.linalg.det(forward)), int(np.prod(2 * reach + 1))
    shape, sizes = (1, *planes.shape[1:])[-3:], (1, *out.shape[1:])[-3:]
    size, slab = planes[0].size, planes[0, 0].size
    band = slab * max(BLOCK // 2 // slab, 4)
    # Bands that do not touch reach no output in common, so they can go at once.
    for first in (0, band):
        starts = range(first, size, 2 * band)

        def task(number: int, starts: range = starts) -> None:
            plane, start = number // len(starts), starts[number % len(starts)]
            _spread(
                flat(planes[plane]), shape, start, min(start + band, size), backward,
                forward, reach, area, flat(out[plane]), sizes, np.empty(most),
            )  # fmt: skip

        threads.run(task, len(planes) * len(starts), workers)


@inlined
def _row_of(matrix: Array, row: int, z: float, y: float, x: float) -> Any:
    return matrix[row, 0] * z + matrix[row, 1] * y + matrix[row, 2] * x + matrix[row, 3]


@inlined
def _within(centre: float, reach: float) -> tuple[int, int]:
    return int(np.floor(centre - reach)) + 1, int(np.ceil(centre + reach))


@inlined
def _mirrored(position: float, sample: int, length: int) -> float:
    """Return a linear weight in a mirrored line, of which nothing lies beyond the edge."""
    inside = -borders.EDGE <= position <= length - 1 + borders.EDGE
    return max(1 - abs(min(max(position, 0), length - 1) - sample), 0) * inside


@compiled_lean
def _spread(
    source: Array,
    shape: tuple[int, int, int],
    start: int,
    stop: int,
    backward: Array,
    forward: Array,
    reach: Array,
    area: float,
    out: Array,
    sizes: tuple[int, int, int],
    weights: Array,
) -> None:
    depth, height, width = shape
    dz, dy, dx = backward[0, 2], backward[1, 2], backward[2, 2]
    zero = filled(source.dtype.type(0), LANES)
    for run in range(start, stop, LANES):
        if not any_positive(magnitude(load_some(source, run, stop - run, zero))):
            continue
        z, y, x = run // width // height, run // width % height, run % width - 1
        for at in range(run, min(run + LANES, stop)):
            x += 1
            if x == width:
                z, y, x = (z + 1, 0, 0) if y + 1 == height else (z, y + 1, 0)
            if source[np.uintp(at)] == 0:
                continue
            k0, k1 = _within(_row_of(forward, 0, z, y, x), reach[0])
            j0, j1 = _within(_row_of(forward, 1, z, y, x), reach[1])
            i0, i1 = _within(_row_of(forward, 2, z, y, x), reach[2])
            on_edge = not (0 < x < width - 1 and 0 < y < height - 1)
            on_edge |= depth > 1 and not 0 < z < depth - 1
            total, count = 0.0, 0
            for k in range(k0, k1):
                for j in range(j0, j1):
                    a = _row_of(backward, 0, k, j, i0) - z
                    b = _row_of(backward, 1, k, j, i0) - y
                    c = _row_of(backward, 2, k, j, i0) - x
                    for _ in range(i0, i1):
                        weight = (1 - min(abs(a), 1.0)) * (1 - min(abs(b), 1.0))
                        weight *= 1 - min(abs(c), 1.0)
                        total += weight
                        if on_edge:
                            weight = _mirrored(a + z, z, depth) * _mirrored(
                                b + y, y, height
                            )
                            weight *= _mirrored(c + x, x, width)
                        weights[np.uintp(count)] = weight
                        a, b, c, count = a + dz, b + dy, c + dx, count + 1
            amount = source[np.uintp(at)] * area / total
            if len(out) == 0:
                source[at] = amount
                continue
            for k in range(max(k0, 0), min(k1, sizes[0])):
                for j in range(max(j0, 0), min(j1, sizes[1])):
                    own = ((k - k0) * (j1 - j0) + j - j0) * (i1 - i0) - i0
                    row = (k * sizes[1] + j) * sizes[2]
                    for i in range(max(i0, 0), min(i1, sizes[2])):
                        out[np.uintp(row + i)] += amount * weights[np.uintp(own + i)]
