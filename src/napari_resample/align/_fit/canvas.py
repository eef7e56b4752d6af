"""Running sums of aligned frames."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from napari_resample._runtime.jit import compiled_lean
from napari_resample.align._prepare.pictures import (
    SHORTEST_AXIS,
    Grid,
    Image,
    Matrix,
    Patch,
    as_volume,
)

_SLOW = 1


def shared_ground(grids: Sequence[Grid], poses: Sequence[Matrix]) -> Grid:
    """Return the first grid's lattice over all that two or more frames cover."""
    lows, highs = [], []
    for grid, pose in zip(grids, poses, strict=True):
        corners = itertools.product(*((0, n - 1) for n in grid.shape), (1,))
        to_ours = grids[0].to_index @ np.linalg.inv(pose) @ grid.to_space
        reached = (to_ours @ np.transpose(list(corners)))[:-1]
        lows.append(reached.min(axis=1))
        highs.append(reached.max(axis=1))
    second = min(len(grids) - 1, 1)
    low = np.rint(np.sort(lows, axis=0)[second])
    sizes = np.maximum(np.rint(np.sort(highs, axis=0)[-1 - second]) - low + 1, 1)
    shape = [
        n if n < 4 * SHORTEST_AXIS else fft.next_fast_len(n)
        for n in sizes.astype(int).tolist()
    ]
    return grids[0].part(low, shape)


class Canvas:
    """Sums of `count` patches in four parts: even and odd ones, early and late ones."""

    def __init__(self, grid: Grid, count: int) -> None:
        self.grid, self.count, self._added = grid, count, 0
        self._values = np.zeros((min(count, 4), *grid.shape), np.float32)
        self._gains = np.zeros_like(self._values)
        self._squares = np.zeros(grid.shape, np.float32)
        self.cover = np.zeros(grid.shape, np.float32)

    def add(self, patch: Patch, gain: float, offset: float) -> None:
        """Add the next patch, which is about ``gain * template + offset``."""
        place, self._added = self._added, self._added + 1
        part = place % 2 + 2 * (place >= max(self.count / 2, 2))
        sums = self._values[part], self._gains[part], self._squares, self.cover
        _add(
            *map(as_volume, (*sums, patch.image)),
            corner_of(patch),
            np.float32(gain),
            np.float32(offset),
        )

    def mean(self, parts: slice = slice(None)) -> Image:
        """Return the mean of some parts; 0 where they have nothing."""
        gain = np.maximum(self._gains[parts].sum(axis=0), np.float32(1e-6))
        return np.asarray(self._values[parts].sum(axis=0) / gain)

    def half(self, parity: int) -> Image:
        """Return the mean of the even or of the odd patches; NaN where they have none."""
        parts = slice(parity, None, 2)
        mean = self.mean(parts)
        mean[self._gains[parts].sum(axis=0) == 0] = np.nan
        return mean

    def scatter(self, mean: Image) -> Image:
        """Return the sum of squares about the mean."""
        scatter = self._squares - mean * mean * self._gains.sum(axis=0)
        return np.asarray(np.maximum(scatter, 0) * (self.cover > 1))

    def differences(self) -> Iterator[tuple[Image, float, float]]:
        """Yield samples of the mean's error, the share of pixels in each, and its weight.

        Two halves differ by all that is not the specimen. Split by parity they show what
        changes quickly, and split by time what changes slowly. That is the less of a
        frame's own noise the more frames it adds up over.
        """
        slow = min(1 / 3, _SLOW / self.count)
        splits = {(0, 2): (1 - slow) / 2, (0, 1): slow, (1, 2): (1 - slow) / 2}
        covered = max(int(np.count_nonzero(self.cover)), 1)
        values, gains = (a.reshape(len(a), -1) for a in (self._values, self._gains))
        for parts, weight in ({(0, 2): 1.0} if self.count == 2 else splits).items():
            out = np.empty_like(self.cover)
            reached = _differ(values, gains, parts, out.ravel())
            yield out, max(reached, 1) / covered, weight


def corner_of(patch: Patch) -> tuple[int, ...]:
    """Return where a patch lies, as a volume."""
    return (0, *patch.corner.tolist())[-3:]


@compiled_lean
def _differ(values: Image, gains: Image, parts: tuple[int, int], out: Image) -> int:
    count, zero, reached = len(values), np.float32(0), 0
    third, fourth = min(2, count - 1), count - 1
    has = np.float32(count > 2), np.float32(count > 3)
    second, counts = min(parts[1], fourth), np.float32(parts[1] < count)
    for i in range(len(out)):
        value = (
            values[0, i]
            + values[1, i]
            + has[0] * values[third, i]
            + has[1] * values[fourth, i]
        )
        gain = (
            gains[0, i]
            + gains[1, i]
            + has[0] * gains[third, i]
            + has[1] * gains[fourth, i]
        )
        some = values[parts[0], i] + counts * values[second, i]
        theirs = gains[parts[0], i] + counts * gains[second, i]
        balance = theirs * (gain - theirs)
        both = balance > np.float32(1e-4) * gain * gain
        apart = (some * gain - value * theirs) / (np.sqrt(balance) * gain)
        out[i] = apart if both else zero
        reached += both
    return reached


@compiled_lean
def _add(
    values: Image,
    gains: Image,
    squares: Image,
    cover: Image,
    image: Image,
    corner: tuple[int, ...],
    gain: np.float32,
    offset: np.float32,
) -> None:
    zero, one = np.float32(0), np.float32(1)
    inverse = one / gain
    left = max(-corner[2], 0)
    width = min(image.shape[2], cover.shape[2] - corner[2]) - left
    for z in range(max(-corner[0], 0), min(len(image), len(cover) - corner[0])):
        last = min(image.shape[1], cover.shape[1] - corner[1])
        for y in range(max(-corner[1], 0), last):
            k, j, start = z + corner[0], y + corner[1], left + corner[2]
            for x in range(width):
                seen, at = image[z, y, np.uintp(left + x)], np.uintp(start + x)
                present = seen == seen
                value = seen - offset if present else zero
                values[k, j, at] += value
                gains[k, j, at] += gain if present else zero
                squares[k, j, at] += value * value * inverse
                cover[k, j, at] += one if present else zero
