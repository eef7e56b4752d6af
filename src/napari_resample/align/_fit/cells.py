"""One pass over a frame's pixels, which leaves a few sums for each small cell.

Every kind of motion is fitted, and judged, from these sums alone.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample._runtime.jit import compiled_lean
from napari_resample._runtime.simd import (
    filled,
    load,
    load_some,
    prefetch,
    store,
    summed,
    where_known,
)
from napari_resample.align._fit.canvas import corner_of
from napari_resample.align._prepare.pictures import Grid, Image, Patch
from napari_resample.resample._for_align import aligned

Floats = NDArray[np.float64]

# The rows of a frame's sums. First the pixels; then the weighted products of 1, the
# frame's misfit, the mean and the other frames' mean; then the first three of those times
# the denoised mean, and from `PROBED` on times each probe in turn.
PIXELS, WEIGHT, MISFIT, MEAN, OTHERS = range(5)
MISFIT_MISFIT, MISFIT_MEAN, MISFIT_OTHERS, MEAN_MEAN, MEAN_OTHERS = range(5, 10)
OTHERS_OTHERS, DENOISED, DENOISED_MISFIT, DENOISED_MEAN, PROBED = range(10, 15)
_LANES = 16
# The cells along a frame's side, and the parts that are taken to be independent.
_CELLS, _PARTS = {2: 32, 3: 12}, {2: 6, 3: 4}


class Cells:
    """A grid cut into cells, and those gathered into parts."""

    def __init__(self, grid: Grid) -> None:
        ndim = len(grid.shape)
        side = (np.prod(grid.spacing * grid.shape) ** (1 / ndim)) / grid.spacing
        sides = np.maximum(np.rint(side / _CELLS[ndim]), 6 if ndim == 2 else 3)
        self.sides = tuple(np.minimum(sides, grid.shape).astype(int).tolist())
        self._starts = list(map(np.arange, (0,) * ndim, grid.shape, self.sides))
        self.shape = tuple(map(len, self._starts))
        self.centres = [
            origin + step * (starts + np.minimum(starts + size, length) - 1) / 2
            for starts, size, length, step, origin in zip(
                self._starts, self.sides, *grid, strict=True
            )
        ]
        counts = np.clip(np.array(self.shape) // 2, 1, _PARTS[ndim])
        places = np.indices(self.shape).reshape(ndim, -1).T * counts // self.shape
        self.parts = np.ravel_multi_index(tuple(places.T), tuple(counts))
        widths = map(np.diff, map(np.append, self._starts, grid.shape))
        self.sizes = math.prod(np.ix_(*widths), start=np.ones(())).ravel()

    def totals(self, image: NDArray[Any]) -> Floats:
        """Add up each cell of an image."""
        for axis in reversed(range(image.ndim)):
            image = np.add.reduceat(image, self._starts[axis], axis)
        return np.asarray(image, np.float64).ravel()

    def sums(
        self,
        patch: Patch,
        gain: float,
        offset: float,
        guides: Image,
        others: Image,
        every: int = 1,
    ) -> Floats:
        """Measure a patch against `guides`: the weights, mean, denoised mean, probes.

        Only one row of cells in `every` is measured.
        """
        rows = PROBED + 3 * patch.image.ndim
        out = np.empty(rows * len(self.parts))
        _add_products(
            patch.image.ravel(),
            (1, *patch.image.shape)[-3:],
            corner_of(patch),
            np.float32(gain),
            np.float32(offset),
            guides.ravel(),
            others.ravel(),
            (1, *others.shape)[-3:],
            (1, *self.sides)[-3:],
            (1, *self.shape)[-3:],
            every,
            aligned(4 * _LANES * self.sides[-2]),
            aligned(rows * (guides.shape[-1] // _LANES + 1) * _LANES),
            out,
        )
        return out.reshape(rows, -1)


@compiled_lean
def _add_products(
    image: Image,
    sizes: Sequence[int],
    corner: Sequence[int],
    gain: np.float32,
    offset: np.float32,
    guides: Image,
    others: Image,
    shape: Sequence[int],
    sides: Sequence[int],
    cells: Sequence[int],
    every: int,
    rows: Image,
    columns: Image,
    out: Floats,
) -> None:
    zero, one = filled(np.float32(0), _LANES), filled(np.float32(1), _LANES)
    unknown = filled(np.float32(np.nan), _LANES)
    gains, offsets = filled(gain, _LANES), filled(offset, _LANES)
    total = len(out) // (cells[0] * cells[1] * cells[2])
    left, plane, pitch = max(corner[2], 0), len(others), len(columns) // total
    width = min(sizes[2] + corner[2], shape[2]) - left
    count = len(guides) // plane
    for i in range(len(out)):
        out[i] = 0
    top, bottom = max(corner[1], 0), min(sizes[1] + corner[1], shape[1])
    for z in range(max(corner[0], 0), min(sizes[0] + corner[0], shape[0])):
        for band in range(top // sides[1], -(-bottom // sides[1]) if width > 0 else 0):
            if (band + z // sides[0]) % every:
                continue
            first, last = max(band * sides[1], top), min((band + 1) * sides[1], bottom)
            here = (
                ((z - corner[0]) * sizes[1] - corner[1]) * sizes[2] + left - corner[2]
            )
            there = z * shape[1] * shape[2] + left
            # Each vector goes down its band, so that the sums stay in registers.
            for x in range(0, width, _LANES):
                n, soon = (
                    width - x,
                    there + (first + every * sides[1]) * shape[2] + x * (last - first),
                )
                pixels = weights = misfits = means = theirs = zero
                squares = with_mean = with_theirs = mean_squares = zero
                mean_with_theirs = their_squares = zero
                for y in range(first, last):
                    at = there + y * shape[2] + x
                    # No hardware follows so many rows, so fetch the next band in order.
                    ahead = soon + (y - first) * _LANES
                    prefetch(guides, ahead)
                    prefetch(guides, plane + ahead)
                    prefetch(others, ahead)
                    seen = load_some(image, here + y * sizes[2] + x, n, unknown)
                    present = where_known(seen, one)
                    weight = load_some(guides, at, n, zero) * present
                    mean = load_some(guides, plane + at, n, zero) * present
                    misfit = where_known(seen, seen - gains * mean - offsets)
                    other = load_some(others, at, n, zero)
                    kept = 4 * _LANES * (y - first)
                    store(rows, kept, present)
                    store(rows, kept + _LANES, misfit)
                    store(rows, kept + 2 * _LANES, mean)
                    store(rows, kept + 3 * _LANES, weight)
                    pixels, weights = pixels + present, weights + weight
                    theirs = theirs + weight * other
                    their_squares = their_squares + weight * other * other
                    weighted = weight * misfit
                    misfits, squares = misfits + weighted, squares + weighted * misfit
                    with_mean = with_mean + weighted * mean
                    with_theirs = with_theirs + weighted * other
                    weighted = weight * mean
                    means, mean_squares = (
                        means + weighted,
                        mean_squares + weighted * mean,
                    )
                    mean_with_theirs = mean_with_theirs + weighted * other
                in_order = (
                    pixels, weights, misfits, means, theirs, squares, with_mean,
                    with_theirs, mean_squares, mean_with_theirs, their_squares,
                )  # fmt: skip
                for row in range(DENOISED):
                    store(columns, row * pitch + x, in_order[row])
                for guide in range(2, count):
                    pixels = misfits = means = zero
                    for y in range(first, last):
                        at = guide * plane + there + y * shape[2] + x
                        prefetch(guides, guide * plane + soon + (y - first) * _LANES)
                        probe, kept = (
                            load_some(guides, at, n, zero),
                            4 * _LANES * (y - first),
                        )
                        if guide == 2:
                            probe = probe * load(rows, kept + 3 * _LANES, _LANES)
                        pixels = pixels + probe * load(rows, kept, _LANES)
                        misfits = misfits + probe * load(rows, kept + _LANES, _LANES)
                        means = means + probe * load(rows, kept + 2 * _LANES, _LANES)
                    row = (DENOISED + 3 * (guide - 2)) * pitch + x
                    store(columns, row, pixels)
                    store(columns, row + pitch, misfits)
                    store(columns, row + 2 * pitch, means)
            for cell in range(left // sides[2], cells[2]):
                start = max(cell * sides[2] - left, 0)
                stop = min((cell + 1) * sides[2] - left, width)
                for row in range(total):
                    part = zero
                    for x in range(start, stop, _LANES):
                        part = part + load_some(
                            columns, row * pitch + x, stop - x, zero
                        )
                    at = (row * cells[0] + z // sides[0]) * cells[1] + band
                    out[at * cells[2] + cell] += summed(part)
