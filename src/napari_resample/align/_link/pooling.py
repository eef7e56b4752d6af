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
# The share of tied frames that leaves jumps credible, and the frames that are added up.
_FEW_TIES, _ADDED = 0.1, 32
# False jumps that make a path erratic cost its sum about twice as much power as this.
_AS_SHARP = 0.95


def linked(series: Series, model: str, reach: Vector) -> Path:
    """Return the path of the frames, pooled wherever single ones cannot be followed."""
    details, count = details_of(series), len(series)
    sizes = pool_sizes(count)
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
    with _progress.stage(0.8, 1):
        found = _with_pools(series, details, path, model, reach, afresh=erratic)
    if erratic and found is not None and _really_jumps(series, details, path, found):
        with _progress.stage(1, 1):
            return _with_pools(series, details, path, model, reach) or path
    if found is not None:
        return found
    # A stage that really jumps leaves no frame without a match.
    is_whole = path.placed.mean() > 0.95 and not path.ties
    if (not singly or erratic) and not is_whole:
        return track(series, details, model, reach, wide=False, patchy=True)
    return path


def _with_pools(
    series: Series,
    details: Details,
    path: Path,
    model: str,
    reach: Vector,
    *,
    afresh: bool = False,
) -> Path | None:
    """Pool the frames that a path has not placed, or all `afresh`, if that places more."""
    kept = path.placed & (not afresh)
    for size in pool_sizes(len(series)):
        pools = _pools(kept, path.blank, size)
        if max(map(len, pools), default=0) < _GROWTH:
            break
        pooled = series.pooled(pools)
        weighed = details if kept.any() else details_of(pooled)
        if not kept.any() and (
            matching_share(pooled, weighed, "translation", reach) < _ENOUGH
        ):
            continue
        found = track(pooled, weighed, model, reach, wide=bool(kept.any()), patchy=True)
        found = _unpooled(found, pools, path)
        gain = np.count_nonzero(found.placed) - np.count_nonzero(kept)
        if gain > 0 and not _is_erratic(found, series.grid.spacing, size):
            for _ in range(3):
                if not relink(series, weighed, found, reach):
                    break
            retry_strays(series, weighed, found, "translation", reach)
            return found
    return None


def _really_jumps(series: Series, details: Details, single: Path, pooled: Path) -> bool:
    """Tell whether an erratic path of single frames is truer than that of their pools.

    Pools across a real jump are double images, and may match each other all the same.
    """
    # A spot laid on any other spot adds up well too, but has many rivals.
    if len(single.ties) > _FEW_TIES * np.count_nonzero(single.placed):
        return False
    grid, powers, known = series.grid, np.zeros(2), pooled.placed
    for scene in single.scenes:
        frames = [index for index in scene if known[index]]
        for start in range(0, len(frames), _ADDED):
            some, sums = frames[start : start + _ADDED], np.zeros((2, *grid.shape))
            for index in some:
                _progress.advance(1.0)
                if (detail := details.of(series[index])) is None:
                    continue
                picture = details.picture(detail)
                for total, path in zip(sums, (single, pooled), strict=True):
                    pose = path.poses[index] @ np.linalg.inv(path.poses[some[0]])
                    total += np.nan_to_num(picture.seen_on(grid, pose).on(grid.shape))
            powers += np.square(sums).reshape(2, -1).sum(axis=1)
    return bool(powers[0] >= _AS_SHARP * powers[1])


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
