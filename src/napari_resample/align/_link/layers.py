"""Which is the specimen: what stands still, or something that moves behind it.

A path that is held by dust or shading looks as good as any. So some frames are followed
again without all that stays in place, and that second path must earn its place: it has to
be the likelier one over much of the field, not in one crawling cell.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_resample import _progress
from napari_resample.align._link.likelihood import Likelihood
from napari_resample.align._link.path import Path
from napari_resample.align._link.pooling import Pools, pool_sizes
from napari_resample.align._link.tracking import details_of, track
from napari_resample.align._models.model import Floats
from napari_resample.align._models.poses import bridged, shifted
from napari_resample.align._prepare.camera import Camera, all_that_stays
from napari_resample.align._prepare.pictures import Grid, Image, Matrix, Picture, Vector
from napari_resample.align._prepare.ripple import Ripple
from napari_resample.align._prepare.series import Series, mean_of, spread
from napari_resample.align._prepare.smoothing import filled, local_mean, restraint

# Fewer frames than this have no mean that is free of the specimen.
_FEWEST_FOR_A_MEAN = 4
_TRIED, _LARGEST_POOL = 24, 27
# Log odds: what another path must gain in all, and in one tile of the field.
_CERTAIN, _IN_A_TILE = 25.0, 4.0
# Log odds that fitting each frame's place to noise alone may gain.
_FOR_A_FRAME = 8.0
# The share of the tiles in which a moving layer must show.
_BROAD = 0.33
# In the search's pixels, RMS: a path this close to the first is the same to the fit.
_SAME = 0.12
# The shares of the power at which a still layer begins to matter, and can hold a path.
_NOTICEABLE, _HOLDING = 0.02, 0.05
# A path that changes less than this share of the power parts no layers.
_MOVING = 0.03
_TILES, _SMALLEST_TILE = 4, 32


class Hidden(NamedTuple):
    """Pools of frames, and the poses in them of a layer that moves behind a still one.

    `scale_doubt` is the standard error of the path's size, as a share of it. Of the
    power that tells of motion, `still_share` stays in place and `shown_share` changes.
    """

    pools: Pools
    poses: Matrix
    broad: bool
    scale_doubt: float
    still_share: float
    shown_share: float


class Layers(NamedTuple):
    """Whether something stays with the camera, and what moves unseen behind it."""

    has_a_still_one: bool
    hidden: Hidden | None = None


def layers_of(series: Series, plain: Path, model: str, reach: Vector) -> Layers:
    """Look for a layer whose motion the `plain` path misses, or has too small."""
    if len(series) < 2 or not series.has_one_camera or min(series.grid.shape[-2:]) < 16:
        return Layers(False)
    if plain.evolves:
        # A path that a still layer holds would have no need of new key frames.
        return Layers(True)
    poses, layers = bridged(plain.poses), None
    for pools in _samples(len(series), plain):
        _progress.advance(0.0)
        held = poses[[pool[len(pool) // 2] for pool in pools]]
        held = held @ np.linalg.inv(held[len(held) // 2])
        if _turns(held, series.grid):
            return layers or Layers(True)
        trial = _Trial(series.pooled(pools), held)
        if trial.moves_clearly and trial.still_share < _NOTICEABLE:
            return layers or Layers(trial.has_a_pattern)
        found = trial.likelier(model, reach)
        layers = layers or Layers(trial.is_held_back or trial.has_a_pattern)
        if found is not None and (hidden := trial.hidden(pools, found)) is not None:
            if hidden.broad:
                return Layers(True, hidden)
            layers = layers._replace(hidden=layers.hidden or hidden)
        if trial.moves_clearly:
            break
    return layers or Layers(False)


class _Trial:
    """Some frames, and the poses that are `held` for them until others are likelier."""

    def __init__(self, series: Series, held: Matrix) -> None:
        self._series, evened = _calmed(series)
        self._held, self._grid = held, series.grid
        self._whole = whole = Likelihood(evened, series.grid.shape)
        self._ours = _moves(held, series.grid)
        self._value, self._unmoved = whole.of(self._ours), whole.of(0 * self._ours)
        self.still_share, shown = whole.shares(self._ours)
        self._shows = shown > _MOVING
        self.moves_clearly = self._shows and self._value > self._unmoved + 8 * _CERTAIN
        self.has_a_pattern = self.moves_clearly and whole.has_a_pattern(self._ours)
        #: Whether a still layer has made the held path a little too small.
        self.is_held_back = False

    def likelier(self, model: str, reach: Vector) -> Matrix | None:
        """Return poses that clearly beat those held."""
        whole, grid, ours, count = (
            self._whole,
            self._grid,
            self._ours,
            len(self._series),
        )
        starts = [whole.rescaled(ours, (1.4, 2, 3.5, 6, 12))]
        if (theirs := self._behind_the_mean(model, reach)) is not None:
            if _turns(theirs, grid, 2) and self._needs_its_turns(theirs):
                return theirs
            starts.append(whole.rescaled(_moves(theirs, grid), (0.3, 0.5, 0.7, -0.5)))
        if (jumped := self._with_a_jump(max(starts, key=_value)[1], reach)) is not None:
            starts.append((whole.of(jumped), jumped))
        # A start that has lost most of what the held path explains is not worth a climb.
        least = self._unmoved + 0.7 * (self._value - self._unmoved) - _CERTAIN
        worth = [start for value, start in starts if value > least] or [ours]
        best, shifts = max(map(whole.refined, worth), key=_value)
        shifts = shifts - shifts.mean(axis=0) + ours.mean(axis=0)
        # A still layer can only make a path smaller.
        size, apart = np.sqrt(ours.var(axis=0).sum()), shifts - ours
        lack = np.sqrt(shifts.var(axis=0).sum()) - size
        self.is_held_back = self._shows and bool(lack > 0.01 * size)
        if (
            best < self._value + _CERTAIN + _FOR_A_FRAME * count
            or apart.std(axis=0).max() < _SAME
            or lack < min(0.15 * size, 0.4)
            or not (whole.has_fringes or whole.shares(shifts)[0] > _HOLDING)
        ):
            return None
        # Blur, flicker and haze can pass for motion, but as well for its opposite.
        opposite, back = whole.refined(2 * ours - shifts)
        if (
            back - ours
        ).ravel() @ apart.ravel() >= 0 or best > opposite + _CERTAIN + count:
            return _poses(shifts, grid)
        # Frames in two places differ from their mean as if they had gone the other way.
        if opposite - self._value > 1.2 * (best - self._value) + _CERTAIN + count:
            return _poses(back, grid)
        return None

    def hidden(self, pools: Pools, poses: Matrix) -> Hidden | None:
        """Tell where in the field likelier poses hold; None if nowhere in particular."""
        gains, shares = _by_tile(self._series, poses, self._held)
        gaining = gains > _IN_A_TILE
        # Where other things change too, they must gain nearly everywhere instead.
        broad = gains.sum() > _CERTAIN + 2 * len(pools) and (
            np.mean(gaining & (shares > 0.5)) >= _BROAD
            or (
                gaining.sum() >= max(2 * _BROAD * len(gains), 4)
                and not _is_one_thing(self._series, poses)
            )
        )
        # Two unlike pictures can be dealt out to two layers in many ways.
        broad &= len(pools) >= _FEWEST_FOR_A_MEAN or np.median(shares) > 0.15
        if not (broad or (gains * (shares > 0.2)).max() > _CERTAIN):
            return None
        if _turns(poses, self._grid):
            return Hidden(pools, poses, bool(broad), 0.0, 1.0, 1.0)
        moves, whole = _moves(poses, self._grid), self._whole
        return Hidden(
            pools, poses, bool(broad), whole.scale_doubt(moves), *whole.shares(moves)
        )

    def _behind_the_mean(self, model: str, reach: Vector) -> Matrix | None:
        series, few = self._series, len(self._series) < _FEWEST_FOR_A_MEAN
        behind = series if few else _without_the_mean(series)
        path = track(behind, details_of(behind), model, reach, odd=few, wide=False)
        if path.placed.mean() <= 0.4:
            return None
        poses = bridged(path.poses)
        return np.asarray(poses @ np.linalg.inv(poses[len(poses) // 2]))

    def _with_a_jump(self, shifts: Floats, reach: Vector) -> Floats | None:
        """Return a path with its most abrupt change measured by what moves across it."""
        series, grid = self._series, self._grid
        if (count := len(series)) < _FEWEST_FOR_A_MEAN:
            return None
        at = self._whole.most_abrupt()
        sides = series.pooled(
            [range(max(at - 3, 0), at), range(at, min(at + 3, count))]
        )
        path = track(
            sides, details_of(sides), "translation", 2 * reach, odd=True, wide=False
        )
        if not path.placed.all():
            return None
        before, after = np.split(shifts - shifts[at - 1], [at])
        return np.vstack([before, after - after[0] + _moves(path.poses, grid)[1]])

    def _needs_its_turns(self, poses: Matrix) -> bool:
        shifts = _poses(self._whole.refined(_moves(poses, self._grid))[1], self._grid)
        turned, unturned = (
            _by_tile(self._series, p, self._held)[0].sum() for p in (poses, shifts)
        )
        return bool(turned > _CERTAIN + max(unturned, 0))


def _value(found: tuple[float, Floats]) -> float:
    return found[0]


def _without_the_mean(series: Series) -> Series:
    mean = all_that_stays(series)
    return Camera(mean, mean).taken_from(series)


def _is_one_thing(series: Series, poses: Matrix) -> bool:
    """Tell whether what takes a path is a speck that crosses the field, not a layer."""
    grid, behind = series.grid, _without_the_mean(series)

    def laid(index: int) -> Image:
        return behind[index].seen_on(grid, poses[index]).on(grid.shape)

    even, odd = (
        np.nan_to_num(mean_of(map(laid, range(first, len(series), 2)), grid.shape))
        for first in (0, 1)
    )
    shared = (even - local_mean(even, 21)) * (odd - local_mean(odd, 21))
    box = local_mean(shared, tuple(n // 5 | 1 for n in grid.shape))
    return bool(box.max() / 5**box.ndim > 0.6 * shared.mean() > 0)


def _calmed(series: Series) -> tuple[Series, Iterator[Image]]:
    """Return the frames without ripple; and those with their strongest changes tamed.

    A ripple is a layer that moves over the whole field, and debris one that shouts. The
    first frames are ready once the second have all been taken.
    """
    every = range(len(series))
    frames = Series.of(
        [Picture(each.image, each.grid) for each in series.map(series.read, every)],
        series.workers,
    )
    behind = _without_the_mean(frames)

    def change_of(index: int) -> Image:
        change = behind[index].image
        change = filled(change, ~np.isnan(change))
        return np.asarray(change - change.mean())

    ripple = Ripple([change_of(index) for index in spread(every, 6)])

    def calmed(index: int) -> Image:
        waves = ripple.of(change := change_of(index))
        change, image = local_mean(change - waves, 3), frames[index].image - waves
        frames[index].image = image
        return np.asarray(image - change * (1 - restraint(change)))

    return frames, frames.map(calmed, every)


def _samples(count: int, plain: Path) -> Iterator[Pools]:
    """Yield pools from all through the stack, ever larger; and then neighbours."""
    frames = max(plain.scenes, key=len, default=[])
    if len(frames) <= count / 2:
        frames = [index for index in range(count) if index not in plain.blank]
    sizes = [
        1,
        *(size for size in pool_sizes(len(frames) // 2) if size <= _LARGEST_POOL),
    ]
    for size in [n for n in sizes if 3 * n > plain.pool] or sizes[-1:]:
        if len(starts := range(0, len(frames) - size + 1, size)) > 1:
            yield [frames[start : start + size] for start in spread(starts, _TRIED)]
    if plain.pool == 1 and len(frames) > 2 * _TRIED:
        # A specimen that changes or drifts away is alike only in neighbours.
        yield [[index] for index in frames[len(frames) // 2 :][:_TRIED]]


def _poses(shifts: Floats, grid: Grid) -> Matrix:
    return np.array(
        [shifted(each) for each in (shifts - shifts[len(shifts) // 2]) * grid.spacing]
    )


def _moves(poses: Matrix, grid: Grid) -> Floats:
    """Return how far, in pixels, the content at a grid's centre has moved."""
    return np.asarray(
        ((poses @ [*grid.centre, 1])[:, :-1] - grid.centre) / grid.spacing
    )


def _turns(poses: Matrix, grid: Grid, pixels: float = 0.7) -> bool:
    """Tell whether poses move a frame's rim by more than this beside its centre."""
    return bool(poses[:, :-1, :-1].std(axis=0).max() * max(grid.shape) / 2 > pixels)


def _by_tile(series: Series, poses: Matrix, held: Matrix) -> Floats:
    """Return each tile's log odds of `poses` over `held`, and the change they explain."""
    grid = series.grid
    images = [series[index].image for index in range(len(series))]
    counts = np.clip(np.array(grid.shape) // _SMALLEST_TILE, 1, _TILES)
    sizes = np.minimum(grid.shape // counts * 5 // 4, grid.shape)
    starts = (
        np.linspace(0, n - size, count).astype(int)
        for n, size, count in zip(grid.shape, sizes, counts, strict=True)
    )
    corners = list(itertools.product(*starts))

    def compared(number: int) -> tuple[float, float] | None:
        corner = np.array(corners[number])
        tiles = [image[tuple(map(slice, corner, corner + sizes))] for image in images]
        if np.isnan(tiles[0]).mean() > 0.6:
            return None
        part, tile = grid.part(corner, sizes), Likelihood(tiles, tiles[0].shape)
        theirs, ours = _moves(poses, part), _moves(held, part)
        (value, left), (rival, change) = (
            tile.unexplained(theirs),
            tile.unexplained(ours),
        )
        return value - max(rival, tile.of(2 * ours - theirs)), 1 - left / (
            change + 1e-9
        )

    found = list(filter(None, series.map(compared, range(len(corners)))))
    return np.transpose(found or [(0.0, 0.0)])
