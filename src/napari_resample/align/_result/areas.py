"""The box that every moved frame covers, and the box that holds them all."""

import itertools
from collections.abc import Sequence

import numpy as np

from napari_resample.align._result.motion import Box, Floats, FrameMotion

# Keeps a pixel that lies on a frame's very edge from being decided by rounding.
_ROUNDING = 1e-9
# A bent edge is probed at this many places between nodes, and may bulge in between.
_PROBES, _BULGE = {2: 8, 3: 3}, 0.05


def enclosing_box(motions: Sequence[FrameMotion], shape: tuple[int, ...]) -> Box:
    """Return the smallest box that holds the reference and every moved frame."""
    low = np.zeros(len(shape))
    high = np.array(motions[0].reference_shape) - 1.0
    for motion in motions:
        outline = _outline(motion, shape).reshape(-1, len(shape))
        low = np.minimum(low, outline.min(axis=0))
        high = np.maximum(high, outline.max(axis=0))
    # Beyond this, floats no longer count whole pixels.
    if (high - low).max() > 2**53:
        raise ValueError("the frames drift so far that no array could hold them all")
    return _box(np.ceil(low - _ROUNDING), np.floor(high + _ROUNDING))


def common_box(motions: Sequence[FrameMotion], shape: tuple[int, ...]) -> Box:
    """Return the largest box of the reference that every moved frame covers."""
    sides = [_half_spaces(motion, shape) for motion in motions]
    normals, limits = (np.concatenate(part) for part in zip(*sides, strict=True))
    # Of parallel sides only the innermost counts, which leaves few for translations.
    normals, group = np.unique(normals, axis=0, return_inverse=True)
    innermost = np.full(len(normals), np.inf)
    np.minimum.at(innermost, group.ravel(), limits - _ROUNDING)
    sizes = motions[0].reference_shape
    if (np.count_nonzero(normals, axis=1) == 1).all():
        box = _upright_box(normals, innermost, sizes)
    elif len(shape) == 2:
        box = _largest_rectangle(normals, innermost, sizes)
    else:
        box = _largest_cuboid(normals, innermost, sizes)
    if any(side.start >= side.stop for side in box):
        raise ValueError(
            "the frames drift so far that no area is common to all of them; "
            "align without cropping"
        )
    return box


def _outline(motion: FrameMotion, shape: tuple[int, ...]) -> Floats:
    """Return points on each moved side, (2 d, N, d): an axis's low side, then high."""
    count = 2
    if motion.local is not None:
        count = _PROBES[len(shape)] * max(motion.local.shape)
    # A frame reaches half a pixel beyond the centres of its outer pixels.
    spans = [np.linspace(-0.5, n - 0.5, count) for n in shape]
    sides = [
        np.stack(np.meshgrid(*spans[:axis], spans[axis][end], *spans[axis + 1 :]), -1)
        for axis in range(len(shape))
        for end in (0, -1)
    ]
    points = np.concatenate([side.reshape(-1, len(shape)) for side in sides])
    return motion.forward(points).reshape(len(sides), -1, len(shape))


def _half_spaces(motion: FrameMotion, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return normals and limits: the frame covers ``p`` if ``normals @ p <= limits``."""
    normals = np.linalg.inv(motion.matrix[:-1, :-1]).repeat(2, axis=0)
    normals[::2] *= -1
    limits = np.einsum("snd,sd->sn", _outline(motion, shape), normals).min(axis=1)
    return normals + 0.0, limits - (0 if motion.local is None else _BULGE)


def _box(first: Floats, last: Floats) -> Box:
    return tuple(slice(int(a), int(b) + 1) for a, b in zip(first, last, strict=True))


def _interval(slopes: Floats, limits: Floats, size: int) -> tuple[float, float]:
    """Return the first and last index ``i`` for which ``slopes * i <= limits``."""
    below, above = slopes < 0, slopes > 0
    first = np.max(limits[below] / slopes[below], initial=0)
    last = np.min(limits[above] / slopes[above], initial=size - 1)
    return np.ceil(min(first, size)), np.floor(max(last, -1))


def _upright_box(normals: Floats, limits: Floats, sizes: tuple[int, ...]) -> Box:
    ends = [_interval(normals[:, a], limits, n) for a, n in enumerate(sizes)]
    return _box(*np.transpose(ends))


def _largest_rectangle(normals: Floats, limits: Floats, sizes: tuple[int, ...]) -> Box:
    """Try every pair of rows: in a convex area, those two decide the width."""
    level = normals[:, 1] == 0
    first, last = np.zeros(sizes[0]), np.full(sizes[0], -1.0)
    for row in range(sizes[0]):
        room = limits - normals[:, 0] * row
        if (room[level] >= 0).all():
            first[row], last[row] = _interval(normals[:, 1], room, sizes[1])
    most, box = 0.0, (slice(0, 0), slice(0, 0))
    for top in np.flatnonzero(first <= last).tolist():
        left = np.maximum(first[top:], first[top])
        right = np.minimum(last[top:], last[top]) + 1
        areas = (right - left) * np.arange(1, len(left) + 1)
        best = int(areas.argmax())
        if areas[best] > most:
            most = areas[best]
            box = slice(top, top + best + 1), slice(int(left[best]), int(right[best]))
    return box


def _largest_cuboid(normals: Floats, limits: Floats, sizes: tuple[int, ...]) -> Box:
    """Solve the convex problem in real numbers, then settle on whole voxels."""
    from scipy import optimize

    ndim, top = len(sizes), np.tile(np.array(sizes) - 1.0, 2)
    # The unknowns are the first index along each axis, then the last.
    reach = np.hstack([np.minimum(normals, 0), np.maximum(normals, 0)])
    lengths = np.hstack([-np.eye(ndim), np.eye(ndim)])
    reach, limits = np.vstack([reach, -lengths]), np.append(limits, np.zeros(ndim))
    bounds = optimize.Bounds(0, top)
    scale = top + 1

    def cost(fractions: Floats) -> tuple[float, Floats]:
        extent = np.maximum(lengths @ (fractions * scale) + 1, 1e-3)
        return -np.log(extent).sum(), -(lengths * scale).T @ (1 / extent)

    ideal = optimize.minimize(
        cost,
        np.repeat([0.0, 1.0], ndim) * top / scale,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(bounds.lb, bounds.ub / scale),
        constraints=optimize.LinearConstraint(reach * scale, ub=limits),
    )
    nearby = np.rint(ideal.x * scale) + list(
        itertools.product((-1, 0, 1), repeat=2 * ndim)
    )
    most, box = 0.0, (slice(0, 0),) * ndim
    for ends in np.clip(nearby, 0, top):
        volume = np.prod(lengths @ ends + 1)
        if volume > most and (reach @ ends <= limits).all():
            most, box = volume, _box(ends[:ndim], ends[ndim:])
    return box
