"""Frames that say little on their own are pooled in time, as far as they need."""

import itertools

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample.align._link.path import Path
from napari_resample.align._link.relinking import relink, retry_strays
from napari_resample.align._link.tracking import details_of, first_expectation, track
from napari_resample.align._models.poses import bridged
from napari_resample.align._prepare.pictures import Vector
from napari_resample.align._prepare.series import Series, spread
from napari_resample.align._result.motion import are_translations
from napari_resample.align._search.details import Details
from napari_resample.align._search.locating import Target

Pools = list[list[int]]

_GROWTH, _FEWEST_POOLS = 3, 3
_SURVEYED = 8
# The share of neighbours that must match for a size of pool to be worth following.
_ENOUGH = 0.7
# Deviations of chance. Weaker matches are too often missed.
_SOLID = 6.0


def linked(series: Series, model: str, reach: Vector) -> Path:
    """Return the path of the frames, pooled wherever single ones cannot be followed."""
    details, count = details_of(series), len(series)
    sizes = list(pool_sizes(count))
    path = Path.empty(count, len(reach))
    share = (
        matching_share(series, details, "translation", reach)
        if count > 2 * _SURVEYED
        else 1
    )

    def pools_match(size: int) -> bool:
        pooled = series.pooled(_pools(path.placed, set(), size))
        return (
            matching_share(pooled, details_of(pooled), "translation", reach) >= _ENOUGH
        )

    # A few spots fit a few others at some angle, so pools that merely shift come first.
    if share <= 0.5 and model != "translation" and not any(map(pools_match, sizes[:2])):
        share = matching_share(series, details, model, reach)
    singly = share > 0.5
    if singly:
        with _progress.stage(0, 0.8):
            path = track(series, details, model, reach)
            with _progress.stage(1, 1):
                retry_strays(series, details, path, model, reach)
    erratic = _is_erratic(path, series.grid.spacing)
    kept = path.placed & (not erratic)
    with _progress.stage(0.8, 1):
        for size in sizes:
            pools = _pools(kept, path.blank, size)
            if max(map(len, pools), default=0) < _GROWTH:
                break
            pooled = series.pooled(pools)
            weighed = details if kept.any() else details_of(pooled)
            if not kept.any() and (
                matching_share(pooled, weighed, "translation", reach) < _ENOUGH
            ):
                continue
            found = track(
                pooled, weighed, model, reach, wide=bool(kept.any()), patchy=True
            )
            found = _unpooled(found, pools, path)
            gain = np.count_nonzero(found.placed) - np.count_nonzero(kept)
            if gain > 0 and not _is_erratic(found, series.grid.spacing, size):
                for _ in range(3):
                    if not relink(series, weighed, found, reach):
                        break
                retry_strays(series, weighed, found, "translation", reach)
                return found
    if not singly or erratic:
        wary = track(series, details, model, reach, wide=False, patchy=True)
        # A stage that really jumps leaves no frame without a match.
        path = path if path.placed.mean() > 0.95 and not path.ties else wary
    return path


def pool_sizes(count: int) -> list[int]:
    """Return the sizes of pool, beyond one, that leave enough pools to follow."""
    sizes = (_GROWTH**power for power in itertools.count(1))
    return list(itertools.takewhile(lambda n: count >= _FEWEST_POOLS * n, sizes))


def matching_share(
    series: Series, details: Details, model: str, reach: Vector
) -> float:
    """Return the share of some pairs of neighbours that match solidly."""

    def matches(first: int) -> bool | None:
        before, after = (details.of(series[index]) for index in (first, first + 1))
        if before is None or after is None:
            return None
        expected = first_expectation(before, 2 * reach)._replace(usual=0)
        match = Target(details, before, model).locate(after, expected)
        needed = _SOLID if are_translations(match.pose) else 1.6 * _SOLID
        return match.convincing and (match.evidence > needed or match.score > 0.6)

    firsts = spread(range(len(series) - 1), _SURVEYED)
    with _progress.stage(0, 0):
        found = [each for each in series.map(matches, firsts) if each is not None]
    return float(np.mean(found)) if found else 1.0


def _pools(kept: NDArray[np.bool_], blank: set[int], size: int) -> Pools:
    """Leave the kept frames single, and pool each stretch of the others."""
    pools: Pools = []
    frames = (index for index in range(len(kept)) if index not in blank)
    for single, some in itertools.groupby(frames, kept.__getitem__):
        stretch = list(some)
        count = len(stretch) if single else max(round(len(stretch) / size), 1)
        pools += [part.tolist() for part in np.array_split(stretch, count)]
    return pools


def _unpooled(pooled: Path, pools: Pools, single: Path) -> Path:
    """Give each frame the pose between those of the pools around it."""
    path = Path.empty(len(single.poses), pooled.poses.shape[1] - 1)
    path.blank, path.pool = single.blank, max(map(len, pools))
    path.turnovers = {pools[index][0] for index in pooled.turnovers}
    path.ties = {frame for index in pooled.ties for frame in pools[index]}
    for scene in pooled.scenes:
        poses = np.full_like(path.poses, np.nan)
        poses[[pools[i][len(pools[i]) // 2] for i in scene]] = pooled.poses[scene]
        path.scenes.append([frame for index in scene for frame in pools[index]])
        path.poses[path.scenes[-1]] = bridged(poses)[path.scenes[-1]]
    return path


def _is_erratic(path: Path, spacing: Vector, size: int = 1) -> bool:
    """Tell whether a path jumps so often that its matches are likely of unlike parts."""
    places = np.linalg.inv(path.poses[path.placed][::size])[:, :-1, -1] / spacing
    steps = np.linalg.norm(np.diff(places, axis=0), axis=1)
    if len(steps) < 8:
        return False
    jumps = np.count_nonzero(steps > 4 * np.quantile(steps, 0.3) + 4)
    return bool(
        jumps + sum(index - 1 not in path.ties for index in path.ties)
        > max(0.1 * len(steps), 2)
    )
