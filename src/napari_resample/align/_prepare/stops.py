"""The dark around a field stop, whose rim is the strongest edge there is, and still."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, spatial

from napari_resample.align._prepare.pictures import Image
from napari_resample.align._prepare.series import mean_of
from napari_resample.align._prepare.smoothing import filled, local_mean, typical

Mask = NDArray[np.bool_]

_SECTORS = 16
# Pixels, RMS. An outline that moves more than this is the specimen's own.
_STILL = 0.5


def beyond_the_stop(planes: Sequence[Image]) -> Mask | None:
    """Mark the dark around a convex aperture that never moves, and its blurred rim.

    If that is a still specimen's own outline, what lies within tells the same.
    """
    if not _has_a_dark_corner([plane[::4, ::4] for plane in planes]):
        return None
    mean = mean_of(planes, planes[0].shape)
    known = ~np.isnan(mean)
    mean = local_mean(filled(mean, known), 3)
    corners = local_mean(mean, 7)[:: mean.shape[0] - 1, :: mean.shape[1] - 1]
    dark, bright = float(corners.min()), typical(mean)
    lit = local_mean(mean > dark + 0.15 * (bright - dark), 5) > 0.5

    def is_the_dark(area: Mask) -> bool:
        values = mean[known & area]
        share = values.size / max(known.sum(), 1)
        return bool(0.003 < share < 0.6 and values.std() < 0.1 * (bright - dark))

    if not is_the_dark(~lit) or (inside := _hull(lit & known)) is None:
        return None
    outside = known & ~inside
    if not is_the_dark(outside) or (inside & known & ~lit).sum() > 0.05 * inside.sum():
        return None
    depth = ndimage.distance_transform_edt(~outside)
    depth -= ndimage.distance_transform_edt(outside)
    depth[~known] = np.inf

    def level(first: float, last: float) -> float:
        return typical(mean[(depth >= first) & (depth < last)] - dark)

    height = level(6, 9)
    rise = height - level(-4, -2)
    # Shading rises as steeply further in.
    if not (rise > 0.3 * (bright - dark) and level(12, 15) - height < 0.4 * rise):
        return None
    blur = next(n for n in range(2, 10) if n > 8 or level(n, n + 1) > 0.9 * height)
    if not _wandering(planes, depth, blur) < _STILL:
        return None
    return np.asarray(depth < blur + 2.5)


def _has_a_dark_corner(planes: Sequence[Image]) -> bool:
    mean = mean_of(planes, planes[0].shape)
    mean = local_mean(filled(mean, ~np.isnan(mean)), 3)
    corner, lowest = mean[:: len(mean) - 1, :: mean.shape[1] - 1].min(), mean.min()
    return bool(corner - lowest < 0.5 * (typical(mean) - lowest))


def _hull(lit: Mask) -> Mask | None:
    """Return the convex hull of the largest lit area."""
    areas, count = ndimage.label(lit)
    if not count:
        return None
    area = areas == np.bincount(areas[lit]).argmax()
    outline = np.argwhere(area & ~ndimage.binary_erosion(area))
    if len(outline) < 24:
        return None
    down, across, offset = spatial.ConvexHull(outline, qhull_options="QJ").equations.T
    room = 0.1 - offset - np.outer(np.arange(len(lit)), down)
    ends = room / np.copysign(np.maximum(np.abs(across), 1e-9), across)
    first = np.where(np.signbit(across), ends, -np.inf).max(axis=1, keepdims=True)
    last = np.where(np.signbit(across), np.inf, ends).min(axis=1, keepdims=True)
    columns = np.arange(lit.shape[1])
    return np.asarray((columns >= first) & (columns <= last))


def _wandering(planes: Sequence[Image], depth: NDArray[np.float64], blur: int) -> float:
    """Return how far an outline moves between frames, from its place in each sector."""
    edges = [-7, -3, blur + 1, blur + 5]
    near = np.nonzero((depth >= edges[0]) & (depth < edges[-1]))
    middle = np.argwhere(depth > 0).mean(axis=0)
    turns = np.arctan2(near[0] - middle[0], near[1] - middle[1]) / (2 * np.pi) % 1
    sectors = (turns * _SECTORS).astype(np.intp) % _SECTORS
    bands = (np.digitize(depth[near], edges) - 1) * _SECTORS + sectors
    sizes = np.bincount(bands, minlength=3 * _SECTORS).reshape(3, -1)
    whole = sizes.min(axis=0) > 4
    if whole.sum() < 3:
        return np.inf
    sums = [np.bincount(bands, np.nan_to_num(p[near]), sizes.size) for p in planes]
    means = np.reshape(sums, (-1, *sizes.shape))[..., whole] / sizes[:, whole]
    rim, light = (means[:, 1:] - means[:, :1]).swapaxes(0, 1)
    usual = (rim * light).sum(axis=0) / (np.square(light).sum(axis=0) + 1e-30)
    moved = (rim - usual * light) * (edges[2] - edges[1])
    angles = (np.flatnonzero(whole) + 0.5) * 2 * np.pi / _SECTORS
    outward = np.column_stack([np.sin(angles), np.cos(angles)])
    slopes = light[..., None] * outward
    # A frame with little light at the rim says little of its place.
    ridge = 0.05 * np.square(light).sum(axis=1).mean() * np.eye(2) + 1e-30
    normal = slopes.swapaxes(1, 2) @ slopes + ridge
    shifts = np.linalg.solve(normal, slopes.swapaxes(1, 2) @ moved[..., None])
    return float(np.sqrt(np.square(shifts).sum(axis=(1, 2)).mean()))
