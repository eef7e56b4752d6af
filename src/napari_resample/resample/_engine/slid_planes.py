"""Sliding each plane of a stack by its own distance, and turning what that gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_resample._runtime import threads

from ..kernels._base import Kernel
from ..kernels._polynomial import LINEAR
from . import borders, dtypes, lazy, planning
from .borders import Border
from .dtypes import BLOCK, Array, DType
from .grid import Grid
from .mappings import Box, MatrixMapping
from .operation import Operation, apply


@dataclass
class SlidPlanes(Operation):
    """Shifts each plane along the second of `axes` by its own distance."""

    axes: tuple[int, ...]
    sizes: tuple[int, ...]
    shifts: Array
    kernel: Kernel

    @property
    def conserved_axes(self) -> tuple[int, ...]:
        """Each plane keeps its own light, as it must to be computed alone."""
        return self.axes[1:]

    def lazily(
        self, image: Array, border: Border, dtype: DType, workers: int | None
    ) -> Array:
        """Keep the chunks of planes, since no plane needs another."""

        def localise(box: Box) -> tuple[Box, lazy.Function]:
            shifts = self.shifts[box[0]]
            part = replace(self, sizes=(len(shifts), self.sizes[1]), shifts=shifts)
            region = box[0], slice(0, image.shape[self.axes[1]])
            return region, partial(
                apply, part, border=border, dtype=dtype, workers=workers
            )

        plane = (
            self.sizes[1]
            * math.prod(image.shape[self.axes[0] + 1 :])
            // image.shape[self.axes[1]]
        )
        tiles = [
            lazy.pieces_of(self.sizes[0], max(lazy.TILE // max(plane, 1), 1)),
            self.sizes[1:],
        ]
        result: Array = lazy.tiled(image, self.axes, tiles, dtype, localise)
        return result

    def linearly(self) -> Operation:
        """Keep the shifts."""
        return replace(self, kernel=LINEAR)

    def _of_plane(self, plane: int) -> Operation:
        grid = Grid(self.sizes[1], -float(self.shifts[plane]))
        return planning.on_grids({self.axes[1]: grid}, self.kernel)

    def _each(
        self, work: Callable[[Operation, tuple[slice, ...]], None], workers: int | None
    ) -> None:
        before = (slice(None),) * self.axes[0]
        threads.run(
            lambda k: work(self._of_plane(k), (*before, slice(k, k + 1))),
            len(self.shifts),
            workers,
        )

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        return all(
            self._of_plane(k).copies(shape, border) for k in range(len(self.shifts))
        )

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        self._each(
            lambda step, k: step.copy(source[k], out[k], border, workers), workers
        )

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        self._each(
            lambda step, k: step.interpolate(source[k], out[k], border, work, workers),
            workers,
        )


@dataclass
class SlidAndTurned(Operation):
    """Slides the planes and then turns them, so that both steps join close neighbours.

    One sampling along the raw axes would mix places that the scan has moved pixels apart.
    `skew` takes raw indices to slid ones, and `to_raw` the result's indices to raw ones.
    """

    slide: SlidPlanes
    skew: Array
    to_raw: MatrixMapping

    def __post_init__(self) -> None:
        self.axes, self.kernel = self.slide.axes, self.slide.kernel
        self.sizes = self.to_raw.shape

    def linearly(self) -> Operation:
        """Keep the geometry."""
        return replace(self, slide=replace(self.slide, kernel=LINEAR))

    def _turn(self, shape: tuple[int, ...]) -> Operation:
        matrix, slid = self.skew @ self.to_raw.matrix, self.slide.shape_of(shape)
        return planning.through_matrix(
            slid, self.axes, matrix, self.sizes, self.kernel, True
        )

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        """Tell whether both steps only pick samples."""
        slid = self.slide.shape_of(shape)
        return self.slide.copies(shape, border) and self._turn(shape).copies(
            slid, border
        )

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        """Pick samples in both steps."""
        self._in_steps(
            lambda step, a, b: step.copy(a, b, Border("edge"), workers),
            source, out, border, source.dtype, workers,
        )  # fmt: skip

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        """Interpolate in both steps, with no rounding between them."""
        self._in_steps(
            lambda step, a, b: step.interpolate(a, b, Border("symmetric"), work, workers),
            source, out, border, work, workers,
        )  # fmt: skip

    def _in_steps(
        self,
        do: Callable[[Operation, Array, Array], None],
        source: Array,
        out: Array,
        border: Border,
        between: DType,
        workers: int | None,
    ) -> None:
        turn = self._turn(source.shape)
        # The planes go on beyond their ends until the last, which leaves no dark rim.
        positions = self.to_raw.positions(tuple(slice(0, n) for n in self.sizes))
        beyond = np.zeros(self.sizes, bool)
        for along, axis in zip(positions, self.axes, strict=True):
            beyond |= borders.outside(along, source.shape[axis])
        others = [axis for axis in range(source.ndim) if axis not in self.axes]
        fill = dtypes.scalar(border.cval, out.dtype)
        parts = dtypes.blocks(
            tuple(source.shape[a] for a in others),
            8 * BLOCK,
            math.prod(self.slide.sizes),
        )

        def task(number: int) -> None:
            sides = dict(zip(others, parts[number], strict=False))
            part = tuple(sides.get(axis, slice(None)) for axis in range(source.ndim))
            slid = dtypes.allocate(self.slide.shape_of(source[part].shape), between)
            do(self.slide, source[part], slid)
            do(turn, slid, out[part])
            np.moveaxis(out[part], self.axes, (0, 1))[beyond] = fill

        threads.run(task, len(parts), workers)
