"""One pass over a frame's pixels, which leaves a few sums for each small cell.

Every kind of motion is fitted, and judged, from these sums alone.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_resample.align._fit.canvas import as_volume, corner_of
from napari_resample.align._prepare.pictures import Grid, Image, Patch
from napari_resample.resample._engine.jit import compiled_lean

Floats = NDArray[np.float64]

# The rows that are multiplied: each of the first four, and the same times the weight.
_ONE, _MISFIT, _MEAN, _OTHERS = range(4)
_WEIGHTED, _DENOISED, _PROBES = 4, 8, 9
_PAIRS = [
    (_ONE, _ONE),
    *((_WEIGHTED + i, j) for i in range(4) for j in range(i, 4)),
    *((_WEIGHTED + i, _DENOISED) for i in range(3)),
]
# The cells along a frame's side, and the parts that are taken to be independent.
_CELLS, _PARTS = {2: 32, 3: 12}, {2: 6, 3: 4}


class Sums(NamedTuple):
    """Sums over each cell.

    `moments` (4, 4, cells) holds the weighted products of 1, the frame's misfit, the
    mean and the other frames' mean. `denoised` (3, cells) and `probes` (3, d, cells)
    hold those images times the first three.
    """

    pixels: Floats
    moments: Floats
    denoised: Floats
    probes: Floats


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
        self.sizes = self.totals(np.ones(grid.shape, np.float32))
        probes = [(_PROBES + axis, i) for i in range(3) for axis in range(ndim)]
        self._pairs = np.array(_PAIRS + probes)
        self._square = np.zeros((4, 4), np.intp)
        self._square[np.triu_indices(4)] = np.arange(1, 11)
        self._square = np.maximum(self._square, self._square.T)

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
    ) -> Sums:
        """Measure a patch against `guides`: the weights, mean, denoised mean, probes."""
        ndim = patch.image.ndim
        out = np.zeros((len(self._pairs), *(1, *self.shape)[-3:]))
        width = guides.shape[-1]
        _add_products(
            as_volume(patch.image),
            corner_of(patch),
            np.float32(gain),
            np.float32(offset),
            guides if ndim == 3 else guides[:, np.newaxis],
            as_volume(others),
            self._pairs,
            (1, *self.sides)[-3:],
            np.empty((_PROBES + ndim, width), np.float32),
            np.empty((len(self._pairs), width), np.float32),
            out,
        )
        flat = out.reshape(len(out), math.prod(self.shape))
        return Sums(
            flat[0], flat[self._square], flat[11:14], flat[14:].reshape(3, ndim, -1)
        )


@compiled_lean
def _add_products(
    image: Image,
    corner: Sequence[int],
    gain: np.float32,
    offset: np.float32,
    guides: Image,
    others: Image,
    pairs: NDArray[np.intp],
    sides: Sequence[int],
    rows: Image,
    columns: Image,
    out: Floats,
) -> None:
    zero, one = np.float32(0), np.float32(1)
    left = max(corner[2], 0)
    width = min(image.shape[2] + corner[2], guides.shape[3]) - left
    top, bottom = max(corner[1], 0), min(image.shape[1] + corner[1], guides.shape[2])
    skip = left - corner[2]
    for z in range(max(corner[0], 0), min(len(image) + corner[0], guides.shape[1])):
        for y in range(top, bottom):
            if y == top or y % sides[1] == 0:
                for pair in range(len(pairs)):
                    for x in range(width):
                        columns[pair, x] = zero
            for x in range(width):
                seen = image[z - corner[0], y - corner[1], np.uintp(skip + x)]
                mean = guides[1, z, y, np.uintp(left + x)]
                present = seen == seen
                rows[_ONE, x] = one if present else zero
                rows[_MISFIT, x] = seen - gain * mean - offset if present else zero
                rows[_MEAN, x] = mean if present else zero
            for x in range(width):
                rows[_OTHERS, x] = others[z, y, np.uintp(left + x)] * rows[_ONE, x]
            for row in range(4):
                for x in range(width):
                    weight = guides[0, z, y, np.uintp(left + x)]
                    rows[_WEIGHTED + row, x] = rows[row, x] * weight
            for row in range(2, len(guides)):
                for x in range(width):
                    rows[_DENOISED + row - 2, x] = guides[row, z, y, np.uintp(left + x)]
            for pair in range(len(pairs)):
                first, second = rows[pairs[pair, 0]], rows[pairs[pair, 1]]
                total = columns[pair]
                for x in range(width):
                    total[x] += first[x] * second[x]
            if y == bottom - 1 or (y + 1) % sides[1] == 0:
                for pair in range(len(pairs)):
                    cells = out[pair, z // sides[0], y // sides[1]]
                    for cell in range(left // sides[2], len(cells)):
                        start, part = cell * sides[2] - left, zero
                        for x in range(max(start, 0), min(start + sides[2], width)):
                            part += columns[pair, np.uintp(x)]
                        cells[cell] += part
