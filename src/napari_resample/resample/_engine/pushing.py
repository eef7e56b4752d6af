"""Moving a few scattered samples through an affine map, with no loss and no pattern.

On a rotated grid, the linear weights that one sample gets add up to between 0.9 and 1.1,
and dividing by that sum would print a moiré on a uniform field. Here the map is factored
into one pass for each axis (Catmull and Smith, 1980), whose weights keep both a total and
a level. Only samples that are not zero cost time.
"""

import itertools

import numpy as np

from napari_resample._runtime import threads
from napari_resample._runtime.jit import compiled_lean, inlined
from napari_resample._runtime.simd import any_positive, filled, load_some, magnitude

from . import borders
from .dtypes import BLOCK, Array
from .line_loops import LANES, flat
from .mappings import Mapping, MatrixMapping

# Beyond this, the outputs that a sample reaches are so many that their sum is even.
_LARGEST_ZOOM = 8
# The passes reach a little further than one source pixel. Samples that are rarer than
# this are kept within it, which is too uneven for more frequent ones.
_RARE = 0.01
# From this zoom on, the overlap of pixels would show as blocks. A rotation needs √2.
_BLOCKY = 1.45


def suits(mapping: Mapping) -> bool:
    """Tell whether a mapping is an affine one of a plane or a volume, and no large zoom."""
    if not isinstance(mapping, MatrixMapping) or mapping.projective:
        return False
    linear = mapping.matrix[:-1, :-1]
    if linear.shape not in ((2, 2), (3, 3)):
        return False
    sizes = np.linalg.svd(linear, compute_uv=False)
    near = np.abs(mapping.matrix).max() < 1e9
    return bool(near and sizes.min() > 1 / _LARGEST_ZOOM and sizes.max() < 1.2)


def push(planes: Array, matrix: Array, out: Array, workers: int | None) -> None:
    """Add (planes, ...) to `out`, whose indices `matrix` takes to theirs.

    Both are working arrays. Outputs that lie outside the planes get nothing.
    """
    backward = np.eye(4)
    backward[-len(matrix) :, -len(matrix) :] = matrix
    order, passes = _factored(np.linalg.inv(backward)[:3], planes.ndim - 1)
    shape, sizes = (1, *planes.shape[1:])[-3:], (1, *out.shape[1:])[-3:]
    strides = (sizes[1] * sizes[2], sizes[2], 1)
    layout = (
        tuple(sizes[axis] for axis in order),
        tuple(strides[axis] for axis in order),
    )
    backward = np.ascontiguousarray(backward[:, [*order, 3]])
    size, slab = planes[0].size, planes[0, 0].size
    band = slab * max(BLOCK // 2 // slab, 8)
    rare = [bool(np.count_nonzero(plane != 0) < _RARE * size) for plane in planes]
    # Bands that do not touch reach no output in common, so they can go at once.
    for first in (0, band):
        starts = range(first, size, 2 * band)

        def task(number: int, starts: range = starts) -> None:
            plane, start = number // len(starts), starts[number % len(starts)]
            span = start, min(start + band, size)
            _push_band(
                flat(planes[plane]),
                shape,
                span,
                planes.ndim == 4,
                rare[plane],
                passes,
                backward,
                flat(out[plane]),
                layout,
            )

        threads.run(task, len(planes) * len(starts), workers)


def _factored(forward: Array, ndim: int) -> tuple[tuple[int, ...], Array]:
    """Return an order of the output axes, and the rows that give each one's position.

    Row k takes the source's indices up to axis k, the output's after it, and a 1. The
    order pairs each output axis with the source axis that is most nearly along it.
    """

    def passes(order: tuple[int, ...]) -> Array:
        rows = forward[list(order)]
        for k in (2, 1):
            solved = -rows[k] / rows[k, k]
            solved[k] = 1 / rows[k, k]
            factors, rows[:k, k] = rows[:k, k].copy(), 0
            rows[:k] += np.outer(factors, solved)
        return rows

    orders = [
        each for each in itertools.permutations(range(3)) if ndim == 3 or not each[0]
    ]
    with np.errstate(all="ignore"):
        found = {order: passes(order) for order in orders}
    return max(
        found.items(), key=lambda item: np.nan_to_num(abs(item[1].diagonal())).min()
    )


@inlined
def _position(matrix: Array, row: int, z: int, y: int, x: int) -> float:
    return float(
        matrix[row, 0] * z + matrix[row, 1] * y + matrix[row, 2] * x + matrix[row, 3]
    )


@inlined
def _reached(centre: float, zoom: float) -> tuple[int, int]:
    reach = (zoom + 1) / 2 if zoom < _BLOCKY else zoom
    return int(np.floor(centre - reach)) + 1, int(np.ceil(centre + reach))


@inlined
def _weight(distance: float, zoom: float) -> float:
    """Return the overlap of two pixels, or in enlarging `kernels._auto.Sharing`."""
    step = 1 / zoom
    if zoom < _BLOCKY:
        return min(max((1 + zoom) / 2 - abs(distance), 0.0), zoom, 1.0)
    near, short = max(1 - abs(distance) * step, 0.0), min(step, 1 - step)
    rising, falling = min(near, short), max(near - 1 + short, 0.0)
    return ((rising**2 - falling**2) / (2 * short) + near - rising) / (1 - short)


@compiled_lean
def _push_band(
    source: Array,
    shape: tuple[int, int, int],
    span: tuple[int, int],
    is_volume: bool,
    are_rare: bool,
    passes: Array,
    backward: Array,
    out: Array,
    layout: tuple[tuple[int, ...], tuple[int, ...]],
) -> None:
    depth, height, width = shape
    zero, ghost = filled(source.dtype.type(0), LANES), int(is_volume)
    for run in range(span[0], span[1], LANES):
        if not any_positive(magnitude(load_some(source, run, span[1] - run, zero))):
            continue
        z, y, x = run // width // height, run // width % height, run % width - 1
        for at in range(run, min(run + LANES, span[1])):
            x += 1
            if x == width:
                z, y, x = (z + 1, 0, 0) if y + 1 == height else (z, y + 1, 0)
            if source[np.uintp(at)] == 0:
                continue
            near_edge = not (1 < x < width - 2 and 1 < y < height - 2)
            near_edge |= is_volume and not 1 < z < depth - 2
            # A sample on an edge is also pushed from its mirror image beyond the edge.
            for k in range(z - ghost * (z == 0), z + 1 + ghost * (z == depth - 1)):
                for j in range(y - (y == 0), y + 1 + (y == height - 1)):
                    for i in range(x - (x == 0), x + 1 + (x == width - 1)):
                        _push_sample(
                            source[np.uintp(at)], (k, j, i), passes, backward, shape,
                            (are_rare, near_edge), out, layout,
                        )  # fmt: skip


@inlined
def _push_sample(
    value: float,
    place: tuple[int, int, int],
    passes: Array,
    backward: Array,
    shape: tuple[int, int, int],
    checks: tuple[bool, bool],
    out: Array,
    layout: tuple[tuple[int, ...], tuple[int, ...]],
) -> None:
    (z, y, x), (sizes, strides), (are_rare, near_edge) = place, layout, checks
    zooms = abs(passes[0, 0]), abs(passes[1, 1]), abs(passes[2, 2])
    across, heaviest, best, stray = _position(passes, 2, z, y, x), 0.0, -1, 0.0
    i0, i1 = _reached(across, zooms[2])
    for i in range(i0, i1):
        column, down = _weight(across - i, zooms[2]), _position(passes, 1, z, y, i)
        j0, j1 = _reached(down, zooms[1])
        for j in range(j0, j1):
            line, deep = (
                column * _weight(down - j, zooms[1]),
                _position(passes, 0, z, j, i),
            )
            k0, k1 = _reached(deep, zooms[0])
            for k in range(k0, k1):
                weight = line * _weight(deep - k, zooms[0])
                is_near = is_inside = True
                if are_rare or near_edge:
                    is_near, is_inside = _where(backward, place, shape, k, j, i)
                is_inside &= (
                    0 <= k < sizes[0] and 0 <= j < sizes[1] and 0 <= i < sizes[2]
                )
                at = (
                    k * strides[0] + j * strides[1] + i * strides[2]
                    if is_inside
                    else -1
                )
                if are_rare and not is_near:
                    stray += weight
                    continue
                if weight > heaviest:
                    heaviest, best = weight, at
                if is_inside:
                    out[np.uintp(at)] += value * weight
    if best >= 0:
        out[np.uintp(best)] += value * stray


@inlined
def _where(
    backward: Array,
    place: tuple[int, int, int],
    shape: tuple[int, int, int],
    k: int,
    j: int,
    i: int,
) -> tuple[bool, bool]:
    """Tell whether an output is within a pixel of a sample, and within the source."""
    is_near = is_inside = True
    for axis in range(3):
        position = _position(backward, axis, k, j, i)
        is_near &= abs(position - place[axis]) < 1
        is_inside &= -borders.EDGE <= position <= shape[axis] - 1 + borders.EDGE
    return is_near, is_inside
