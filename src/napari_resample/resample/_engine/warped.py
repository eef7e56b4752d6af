"""Resampling through a mapping, in which every output sample has its own position."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from napari_resample import _progress
from napari_resample._runtime import threads

from ..kernels._auto import Auto
from ..kernels._base import FiniteKernel, Kernel
from ..kernels._polynomial import LINEAR, NEAREST
from ..kernels._regions import Label
from ..kernels._sinc import Sinc
from . import borders, dtypes, prefilter, pushing, thin_labels
from .borders import Border
from .dtypes import BLOCK, Array, DType
from .footprints import probe_kernel, sample_smoothly, with_halo
from .grid import Grid
from .mappings import Box, Mapping, MatrixMapping, box_shape, boxes_of, moved_by
from .operation import Operation
from .point_sampler import PointSampler, nearest_offsets, reads_as_stored
from .separable import Separable, parted
from .voting import contested, voted

# The channels of a colour image go through together, and share their positions.
_PLANES_AT_ONCE = 4


@dataclass
class Warped(Operation):
    """Samples `axes` at a mapping's positions.

    Shrinking is filtered by `stretches`, a low-pass along each axis of the input; if it
    is slanted, along the rows of `ellipse`; or if it is uneven, by `probing`.
    """

    axes: tuple[int, ...]
    mapping: Mapping
    kernel: Kernel
    stretches: tuple[float, ...] = ()
    probing: bool = False
    ellipse: Array | None = None
    # The part of the mapping to sample, if not all of it.
    window: Box | None = None
    listed: bool = False
    local = True

    def __post_init__(self) -> None:
        self.sizes = box_shape(self.window) if self.window else self.mapping.shape
        self.stretches = self.stretches or (1.0,) * len(self.axes)

    def shape_of(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Put a mapping of another dimension where the first of the axes was."""
        if len(self.sizes) == len(self.axes):
            return super().shape_of(shape)
        others = [n for axis, n in enumerate(shape) if axis not in self.axes]
        return (*others[: min(self.axes)], *self.sizes, *others[min(self.axes) :])

    def cropped(
        self, box: Box, lengths: tuple[int, ...], border: Border
    ) -> tuple[Box, Operation]:
        """Find the box's extent in the input, with room for the kernel and any probes."""
        low, high = self.mapping.extent(box)
        wide, inner = with_halo(box, self.sizes) if self.probing else (box, None)
        probes = 0.0
        if self.ellipse is not None:
            probes = probe_kernel(self.kernel).support * np.abs(self.ellipse).sum() + 32
        if self.probing:
            # Twice the mean size of a pixel in the input stands for the largest.
            shortest = min((n - 1 for n in box_shape(wide) if n > 1), default=1)
            low, high = self.mapping.extent(wide)
            probes = (
                2
                * probe_kernel(self.kernel).support
                * float((high - low).max())
                / shortest
            )
        region = tuple(
            borders.needed(
                a, b, self.kernel._reach * (stretch + (stretch > 1)) + probes, n, border
            )
            for a, b, stretch, n in zip(low, high, self.stretches, lengths, strict=True)
        )
        origin = np.array([side.start for side in region], np.float64)
        return region, replace(
            self, mapping=self.mapping.cropped(wide, origin), window=inner
        )

    def zooms(self, shape: tuple[int, ...]) -> dict[int, float]:
        """Measure the mapping in its middle."""
        return dict(zip(self.axes, self.mapping.zooms(), strict=True))

    def for_labels(self) -> Operation:
        """Vote, along the input's axes if the anti-aliasing filter is slanted."""
        stretches = self.stretches
        if self.ellipse is not None:
            stretches = tuple(np.linalg.norm(self.ellipse, axis=0).clip(1).tolist())
        return Warped(self.axes, self.mapping, Label(), stretches, window=self.window)

    def linearly(self) -> "Warped":
        """Sample the same mapping, never by shears."""
        same = {each.name: getattr(self, each.name) for each in fields(Warped)}
        return replace(Warped(**same), kernel=LINEAR)

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        """Tell whether the kernel only ever picks a sample."""
        return self.kernel == NEAREST or isinstance(self.kernel, Label)

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        """Take the nearest sample, or for labels the one that wins the vote."""
        self._in_groups(source, out, lambda a, b: self._copy(a, b, border, workers))

    def _copy(
        self, planes: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        shape, fill = planes.shape[1:], dtypes.scalar(border.cval, out.dtype)
        values = np.ascontiguousarray(planes).reshape(len(planes), -1)
        voting = planes if isinstance(self.kernel, Label) else ()
        thins = [thin_labels.thin_parts(plane, self.stretches) for plane in voting]
        contests = [contested(plane, self.stretches) for plane in voting]
        shrinks = max(self.stretches) > 1
        drawn = len(self.sizes) == len(shape) and any(thin.any() for thin in thins)
        free = np.zeros(out.shape if drawn else (), bool)

        def pick(box: Box, _: Array) -> Array:
            positions = self.mapping.positions(box)
            offsets = nearest_offsets(positions, shape, border)
            picked = np.take(values, offsets, axis=1, mode="clip")
            inside = offsets >= 0
            for number, (thin, unsure) in enumerate(zip(thins, contests, strict=True)):
                ids, stays = (
                    picked[number],
                    thin.take(offsets, mode="clip") & (not shrinks),
                )
                votes = inside & unsure.take(offsets, mode="clip") & ~stays
                ids[votes] = voted(
                    values[number].reshape(shape),
                    positions[:, votes],
                    ids[votes],
                    self.stretches,
                    border.extension,
                )
                if drawn:
                    own = tuple(
                        slice(a.start - b, a.stop - b)
                        for a, b in zip(box, origin, strict=True)
                    )
                    free[number][own] = inside & ((ids == 0) | ~(stays | shrinks))
            np.copyto(picked, fill, where=~inside)
            return picked

        origin = np.array(
            [side.start for side in self.window or ()] or [0] * len(self.sizes)
        )
        self._fill(out, pick, None, BLOCK // 8, workers)
        for number, thin in enumerate(thins if drawn else ()):
            thin_labels.draw(
                planes[number], thin, self.mapping, out[number], free[number], origin
            )

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        """Prepare each group of planes, then sample it box by box."""
        do = self._in_parts if isinstance(self.kernel, Auto) else self._interpolate
        self._in_groups(source, out, lambda a, b: do(a, b, border, work, workers))

    def _in_parts(
        self,
        planes: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        """Sample the smooth part by sinc and the sharp part linearly."""
        stretches = dict(enumerate(self.stretches, 1))
        smooth, sharp = parted(planes, stretches, border.extension, work, workers)
        total = (
            out if dtypes.is_working(out, work) else dtypes.allocate(out.shape, work)
        )
        replace(self, kernel=Sinc())._interpolate(smooth, total, border, work, workers)
        del smooth
        if sharp is not None:
            self._add_linearly(sharp, total, border._replace(cval=0), workers)
        if total is not out:
            dtypes.convert(total, out, workers)

    def _add_linearly(
        self, sharp: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        filtered = self.probing or self.ellipse is not None or max(self.stretches) > 1
        linear = self.linearly()

        def sampled(border: Border) -> Array:
            result = dtypes.allocate(out.shape, out.dtype)
            linear._interpolate(sharp, result, border, out.dtype, workers)
            return result

        if filtered or not pushing.suits(self.mapping):
            out += sampled(border)
            return
        assert isinstance(self.mapping, MatrixMapping)
        pushing.push(sharp, self.mapping.matrix, out, workers)
        if not border.masks:  # the extension beyond the image has had nothing yet
            out += sampled(border) - sampled(Border("constant"))

    def _interpolate(
        self,
        planes: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        sampler = self._as_stored(planes, out, border) if work == np.float32 else None
        as_stored = sampler is not None
        if sampler is None:
            with _progress.stage(0, 0.4):
                sampler = self._sampler(planes, border, work, workers)
            if out.size >= max(planes.size // 2, BLOCK // 8):
                sampler.extend_thin_axes(workers)
        mapping, weighting = self.mapping, probe_kernel(self.kernel)
        by_matrix = isinstance(mapping, MatrixMapping) and not self.probing

        # A box is a small share of the work, since it may need a working copy.
        largest = (
            2 * BLOCK // (1 if as_stored else len(planes)) if by_matrix else BLOCK // 8
        )
        size = min(largest, max(math.prod(self.sizes) // 8, BLOCK // 8))

        def evaluate(box: Box, block: Array) -> Array:
            if self.probing:
                sample_smoothly(
                    sampler, weighting, mapping, box, planes.shape[1:], block
                )
            elif isinstance(mapping, MatrixMapping):
                sampler.along_matrix(mapping, box, block)
            else:
                sampler.at(mapping.positions(box), block)
            return block

        with _progress.stage(0.4, 1):
            self._fill(out, evaluate, None if as_stored else work, size, workers)

    def _in_groups(
        self, source: Array, out: Array, do: Callable[[Array, Array], None]
    ) -> None:
        """Work on views of a few planes at a time, with the sampled axes last."""
        first, others = min(self.axes), source.ndim - len(self.axes)
        same = len(self.sizes) == len(self.axes)
        out_axes = self.axes if same else tuple(range(first, first + len(self.sizes)))
        source, out = _moved_last(source, self.axes), _moved_last(out, out_axes)
        if others == 0:
            do(source[None], out[None])
            return
        size = max(math.prod(source.shape[others:]), math.prod(self.sizes))
        step, count = max(BLOCK // size, _PLANES_AT_ONCE), source.shape[others - 1]
        parts = [
            (*index, slice(start, start + step))
            for index in np.ndindex(source.shape[: others - 1])
            for start in range(0, count, step)
        ]
        threads.run(lambda i: do(source[parts[i]], out[parts[i]]), len(parts), 1)

    def _fill(
        self,
        out: Array,
        evaluate: Callable[[Box, Array], Array],
        work: DType | None,
        size: int,
        workers: int | None,
    ) -> None:
        boxes = boxes_of(self.sizes, size)

        def task(number: int) -> None:
            box = boxes[number]
            block = target = out[(slice(None), *box)]
            if work is not None and not dtypes.is_working(target, work):
                block = np.empty((len(out), *box_shape(box)), work)
            block = evaluate(moved_by(box, self.window) if self.window else box, block)
            if block is not target:
                for plane, values in zip(target, block, strict=True):
                    dtypes.store(values, plane)

        threads.run_apart(task, len(boxes), workers)

    def _as_stored(
        self, planes: Array, out: Array, border: Border
    ) -> PointSampler | None:
        """Return a sampler of the image itself, where it needs no preparing."""
        kernel = self.kernel
        if self.probing or self.ellipse is not None or max(self.stretches) > 1:
            return None
        if isinstance(kernel, FiniteKernel) and reads_as_stored(planes, out, kernel):
            return PointSampler(planes, kernel, border)
        return None

    def _sampler(
        self, planes: Array, border: Border, work: DType, workers: int | None
    ) -> PointSampler:
        kernel, owned = self.kernel, False
        if self.ellipse is not None:
            from .oblique import blurred

            weighting, owned = probe_kernel(kernel), True
            planes = blurred(
                planes, self.ellipse, weighting, border.extension, work, workers
            )
        if isinstance(kernel, Sinc):
            from .sinc_zoom import sinc_sampler

            return sinc_sampler(planes, kernel, self.stretches, border, work, workers)
        assert isinstance(kernel, FiniteKernel)
        blurs = {
            axis: Grid(planes.shape[axis], stretch=stretch)
            for axis, stretch in enumerate(self.stretches, 1)
            if stretch > 1
        }
        if blurs:
            # Sampling blurs a second time with a kernel that does not interpolate.
            lowpass = kernel if kernel.interpolating else probe_kernel(kernel)
            source, planes = planes, dtypes.allocate(planes.shape, work)
            Separable(blurs, lowpass).interpolate(
                source, planes, Border(border.extension), work, workers
            )
        if not kernel._poles:
            return PointSampler(
                dtypes.as_working(planes, work, workers), kernel, border
            )
        axes = tuple(range(1, planes.ndim))
        values = prefilter.coefficients(
            planes, axes, kernel, border, work, workers, owned or bool(blurs)
        )
        placement = ((1.0, prefilter.margin(kernel, border, work)),) * len(axes)
        return PointSampler(values, kernel, border, placement)


def _moved_last(array: Array, axes: tuple[int, ...]) -> Array:
    return array.transpose([a for a in range(array.ndim) if a not in axes] + [*axes])
