"""Resampling in which each axis has its own grid: shifts, resizes and changes of rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from napari_resample import _progress
from napari_resample._runtime import threads

from ..kernels._auto import Auto, sharing
from ..kernels._base import FiniteKernel, Kernel
from ..kernels._polynomial import LINEAR, NEAREST
from ..kernels._sinc import Sinc
from ..kernels._windowed import Gaussian
from . import auto, borders, dtypes, lazy, rounding, sinc_recursion
from .borders import Border
from .dtypes import BLOCK, Array, DType
from .finite_pass import finite_pass
from .grid import SLIGHT, Grid
from .mappings import Box
from .operation import Operation
from .spectral_pass import spectral_pass

_LONGEST_TABLE = 1 << 14
_GAUSSIAN = Gaussian()


@dataclass
class Separable(Operation):
    """One kernel applied along each axis in turn."""

    grids: dict[int, Grid]
    kernel: Kernel
    #: Makes the operation that moves labels onto such grids.
    voting: Callable[[dict[int, Grid]], Operation] | None = None

    def __post_init__(self) -> None:
        self.axes = tuple(self.grids)
        self.sizes = tuple(grid.size for grid in self.grids.values())
        self.local = not isinstance(self.kernel, Sinc)

    def _keeps_samples(self, grid: Grid, length: int, border: Border) -> bool:
        if self.kernel == NEAREST:
            return True
        if not grid.on_samples:
            return False
        if isinstance(self.kernel, Sinc) and not self.kernel.interpolating:
            has_nyquist = border.mode == "reflect" or (
                border.mode == "wrap" and length % 2 == 0
            )
            return not has_nyquist
        return self.kernel.interpolating

    def pruned(self, shape: tuple[int, ...], border: Border) -> Operation:
        """Drop the grids that change nothing."""
        moving = {
            axis: grid
            for axis, grid in self.grids.items()
            if not (
                _is_identity(grid, shape[axis])
                and self._keeps_samples(grid, shape[axis], border)
            )
        }
        return self if len(moving) == len(self.grids) else replace(self, grids=moving)

    def zooms(self, shape: tuple[int, ...]) -> dict[int, float]:
        """Return the inverse of each grid's step."""
        return {axis: 1 / grid.step for axis, grid in self.grids.items()}

    def for_labels(self) -> Operation:
        """Vote only where the nearest sample would give stairs or lose thin parts."""
        shifts = all(grid.step == 1 for grid in self.grids.values())
        if self.voting is None or len(self.axes) == 1 or shifts:
            return Separable(self.grids, NEAREST)
        return self.voting(self.grids)

    def linearly(self) -> Operation:
        """Keep the grids."""
        return Separable(self.grids, LINEAR)

    @property
    def phase_varies(self) -> bool:
        """Only a step that is no whole number makes it vary."""
        return any(grid.step % 1 for grid in self.grids.values())

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        """Tell whether every output lies on a sample that the kernel leaves as it is."""
        return all(
            self._keeps_samples(grid, shape[axis], border)
            for axis, grid in self.grids.items()
        )

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        """Take the nearest sample."""
        picks = {
            axis: _nearest(grid, source.shape[axis], border.extension)
            for axis, grid in self.grids.items()
        }
        parts = dtypes.blocks(out.shape, 2 * BLOCK)

        def gather(number: int) -> None:
            part, block = parts[number], source
            for axis in range(source.ndim):
                wanted = part[axis] if axis < len(part) else slice(None)
                if axis in picks:
                    block = _take(block, picks[axis][wanted], axis)
                else:
                    block = block[(slice(None),) * axis + (wanted,)]
            out[part] = block

        threads.run_apart(gather, len(parts), workers)
        if border.mode == "constant":
            self._fill_outside(source.shape, out, border)

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        """Run a line pass, or for sinc one spectral pass for each axis."""
        if self.local and max(self.sizes, default=0) > _LONGEST_TABLE:
            self._in_pieces(source, out, border, work, workers)
            return
        whole = {
            axis: grid
            for axis, grid in self.grids.items()
            if self._keeps_samples(grid, source.shape[axis], border)
        }
        grids = {axis: grid for axis, grid in self.grids.items() if axis not in whole}
        moved = {a: g for a, g in whole.items() if not _is_identity(g, source.shape[a])}
        if isinstance(self.kernel, Sinc):
            values = source
            if moved:
                step = Separable(moved, NEAREST)
                values = dtypes.allocate(step.shape_of(source.shape), source.dtype)
                step.copy(source, values, Border(border.extension), workers)
            sinc_passes(values, grids, self.kernel, out, border, work, workers)
        else:
            assert isinstance(self.kernel, FiniteKernel)
            finite_pass(source, grids, moved, self.kernel, out, border, work, workers)
        if border.masks:
            self._fill_outside(source.shape, out, border)

    def _in_pieces(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        """Cut the longest axis, whose table of taps would outweigh the image."""
        lengths = tuple(source.shape[axis] for axis in self.axes)
        longest = self.sizes.index(max(self.sizes))

        def along(box: Box) -> Box:
            sides = dict(zip(self.axes, box, strict=True))
            return tuple(sides.get(axis, slice(None)) for axis in range(source.ndim))

        def piece(number: int) -> None:
            box = [slice(0, size) for size in self.sizes]
            start = number * _LONGEST_TABLE
            box[longest] = slice(
                start, min(start + _LONGEST_TABLE, self.sizes[longest])
            )
            region, part = self.cropped(tuple(box), lengths, border)
            part.interpolate(
                source[along(region)], out[along(tuple(box))], border, work, workers
            )

        threads.run(piece, -(-self.sizes[longest] // _LONGEST_TABLE), workers)

    def cropped(
        self, box: Box, lengths: tuple[int, ...], border: Border
    ) -> tuple[Box, Operation]:
        """Cut each grid."""
        region, grids = [], {}
        for (axis, grid), side, length in zip(
            self.grids.items(), box, lengths, strict=True
        ):
            low, high = (
                grid.first + j * grid.step for j in (side.start, side.stop - 1)
            )
            reach = self.kernel._reach * grid.stretch
            region.append(borders.needed(low, high, reach, length, border))
            grids[axis] = grid._replace(
                size=side.stop - side.start,
                lead=grid.lead + side.start,
                start=grid.start - region[-1].start,
            )
        return tuple(region), Separable(grids, self.kernel)

    def lazily(
        self, image: Array, border: Border, dtype: DType, workers: int | None
    ) -> Array:
        """Take a sinc of a large image an axis at a time, which keeps it exact."""
        largest = max(
            math.prod(self.sizes), math.prod(image.shape[a] for a in self.axes)
        )
        if self.local or len(self.axes) < 2 or largest <= lazy.WHOLE:
            return super().lazily(image, border, dtype, workers)
        if self.copies(image.shape, border):
            return Separable(self.grids, NEAREST).lazily(image, border, dtype, workers)
        between = np.result_type(
            dtypes.working_dtype(image.dtype, dtype),
            "c8" if dtype.kind == "c" else "f4",
        )
        order, source = _in_order(self.grids, image.shape), image
        rounds = self.conserves_intensity(dtype)
        passing = border._replace(cval=math.nan) if rounds and border.masks else border
        kernel = self.kernel
        if isinstance(kernel, Auto):
            kernel = replace(kernel, limits_floats=True)
        for axis in order:
            result = dtype if axis == order[-1] and not rounds else between
            image = Separable({axis: self.grids[axis]}, kernel).lazily(
                image, passing, result, workers
            )
        if rounds:
            image = rounding.lazily(image, self.axes, dtype, border.cval.real, workers)
        if self.keeps_masks(source.dtype, dtype):
            return self.with_lazy_masks(source, image, border, workers)
        return image

    def _fill_outside(self, shape: tuple[int, ...], out: Array, border: Border) -> None:
        for axis, grid in self.grids.items():
            beyond = _beyond(grid, shape[axis], border.blend)
            if beyond.size:
                fill = dtypes.scalar(border.cval, out.dtype)
                out[(slice(None),) * axis + (beyond,)] = fill


def _is_identity(grid: Grid, length: int) -> bool:
    return grid.size == length and grid.first == 0 and grid.step == 1


@lru_cache(maxsize=32)
def _beyond(grid: Grid, length: int, blend: bool) -> Array:
    positions = grid.positions()
    if blend:
        return np.flatnonzero((positions < -0.5) | (positions >= length - 0.5))
    return np.flatnonzero(borders.outside(positions, length))


@lru_cache(maxsize=32)
def _nearest(grid: Grid, length: int, mode: str) -> Array:
    positions = borders.bring_near(grid.positions(), length, mode, 1)
    return borders.fold(np.floor(positions + 0.5).astype(np.intp), length, mode)


def _take(array: Array, index: Array, axis: int) -> Array:
    if index[-1] - index[0] == len(index) - 1 and (np.diff(index) == 1).all():
        return array[(slice(None),) * axis + (slice(index[0], index[-1] + 1),)]
    if array.flags.c_contiguous:
        return np.take(array, index, axis=axis)
    return array[(slice(None),) * axis + (index,)]


def sinc_passes(
    source: Array,
    grids: dict[int, Grid],
    kernel: Sinc,
    out: Array,
    border: Border,
    work: DType,
    workers: int | None,
    divisor: Kernel | None = None,
) -> None:
    """Fill `out` axis by axis, with the response of `divisor` on its grid divided out."""
    order, values = _in_order(grids, source.shape), source
    for number, axis in enumerate(order):
        shape = (*values.shape[:axis], grids[axis].size, *values.shape[axis + 1 :])
        if shape == out.shape and dtypes.is_working(out, work):
            target = out
        elif shape == values.shape and values is not source:
            target = values
        else:
            target = dtypes.allocate(shape, work)
        with _progress.stage(number / len(order), (number + 1) / len(order)):
            _sinc_pass(
                values, axis, grids[axis], kernel, target, border.extension, workers,
                divisor,
            )  # fmt: skip
        values = target
    if values is not out:
        dtypes.convert(values, out, workers)


def _in_order(grids: dict[int, Grid], shape: tuple[int, ...]) -> list[int]:
    """Put axes that shrink first; among equals the last, which needs no working copy."""
    return sorted(grids, key=lambda a: (grids[a].size / shape[a], -a))


def _sinc_pass(
    values: Array,
    axis: int,
    grid: Grid,
    kernel: Sinc,
    out: Array,
    mode: str,
    workers: int | None,
    divisor: Kernel | None = None,
) -> None:
    length, work = values.shape[axis], out.dtype
    if mode == "symmetric" and sinc_recursion.suits(length, grid, work):
        if not (dtypes.is_working(values, work) and values.flags.writeable):
            same = out.shape == values.shape
            copy = out if same else dtypes.allocate(values.shape, work)
            dtypes.convert(values, copy, workers)
            values = copy
        separation = auto.workspace(length, grid) if isinstance(kernel, Auto) else None
        sinc_recursion.sample_mirrored(
            values, axis, grid, divisor, out, workers, separation
        )
    elif isinstance(kernel, Auto):
        smooth, sharp = parted(values, {axis: grid.stretch}, mode, work, workers)
        _sinc_pass(smooth, axis, grid, Sinc(), out, mode, workers)
        if sharp is not None:
            local, shared = sharing(grid.step, grid.stretch), np.empty_like(out)
            finite_pass(
                sharp, {axis: grid}, {}, local, shared, Border(mode), work, workers
            )
            out += shared
    else:
        # Imported here, since SciPy's FFT takes long to load.
        from .sinc_lines import sinc_transform

        transform = sinc_transform(length, grid, mode, kernel, work, divisor)
        spectral_pass(values, axis, transform, out, work, workers)


def parted(
    values: Array,
    stretches: dict[int, float],
    mode: str,
    work: DType,
    workers: int | None,
) -> tuple[Array, Array | None]:
    """Return what sinc can move without ringing afar, and the rest if there is any.

    Each of the axes is to be sampled with a kernel so many times as wide.
    """
    smooth, sharp = dtypes.allocate(values.shape, work), np.zeros(values.shape, work)
    dtypes.convert(values, smooth, workers)
    found = False
    for axis, stretch in sorted(stretches.items(), reverse=True):
        found |= auto.split(smooth, sharp, axis, mode, workers)
        if stretch > SLIGHT:
            found |= _split_coarsely(smooth, sharp, axis, stretch, mode, workers)
    return smooth, sharp if found else None


def _split_coarsely(
    smooth: Array,
    sharp: Array,
    axis: int,
    stretch: float,
    mode: str,
    workers: int | None,
) -> bool:
    """Do as `auto.split` for what is sharp only on a coarser grid.

    Around it goes whatever a triangle blurs away that is blind at the new cut-off.
    """
    length, work = smooth.shape[axis], smooth.dtype

    def along(values: Array, grid: Grid, kernel: FiniteKernel) -> Array:
        step = Separable({axis: grid}, kernel)
        result = dtypes.allocate(step.shape_of(values.shape), work)
        step.interpolate(values, result, Border(mode), work, workers)
        return result

    grid = Grid.resized(length, max(round(length / stretch), 1))
    coarse = along(smooth, grid, _GAUSSIAN)
    marks = np.zeros_like(coarse)
    if not auto.split(coarse, marks, axis, mode, workers):
        return False
    near = along(marks != 0, Grid(grid.size, stretch=4), LINEAR) > 0
    fine = smooth - along(smooth, Grid(length, stretch=2 * stretch), LINEAR)
    fine *= near.take(np.arange(length) * grid.size // length, axis)
    smooth -= fine
    sharp += fine
    return True
