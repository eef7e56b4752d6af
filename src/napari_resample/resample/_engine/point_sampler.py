"""The point sampler: a stack of planes that can be evaluated anywhere."""

import math
import sys
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_resample._runtime import ledger

from ..kernels._base import FiniteKernel
from . import borders, dtypes, prefilter
from .borders import Border
from .dtypes import Array, DType
from .line_loops import flat, frozen
from .mappings import Box, MatrixMapping
from .point_loops import PUT, sample, trace_rows
from .point_sums import LARGEST_GROUP, RUN, group_for, lanes_for, read_for
from .tap_loops import (
    HIGH,
    LOW,
    OFFSET,
    SCALE,
    STRIDE,
    find_nearest,
    find_taps,
    sum_taps,
)

_MOST_VECTOR_TAPS = {2: 16, 3: 12}
_MOST_COLOURED_TAPS = 8
_SHORTEST_RUN = 32
_NO_COORDINATES = frozen(np.empty(0))
_NO_ROWS = np.empty((0, 0)), np.empty((0, 4), np.intp)


@lru_cache(maxsize=64)
def layout_of(
    shape: tuple[int, ...],
    border: Border,
    support: float,
    placement: tuple[tuple[float, float], ...] | None = None,
    colours: int = 1,
    margins: tuple[int, ...] = (),
) -> Array:
    """Describe a source's axes to the compiled loops; see `tap_loops`."""
    mode, rows, margins = border.extension, [], margins or (0,) * len(shape)
    sizes = [length + 2 * margin for length, margin in zip(shape, margins, strict=True)]
    for axis, length in enumerate(shape):
        beyond = borders.EDGE if border.masks else support
        low, high = -beyond, length - 1 + beyond
        if border.mode != "constant":
            low, high = -sys.float_info.max, sys.float_info.max
        elif border.blend:
            high = math.nextafter(high, 0)
        period = borders.period(length, mode)
        mirror = {"symmetric": period - 1, "reflect": period}.get(mode, math.inf)
        scale, offset = placement[axis] if placement else (1, 0)
        stride = colours * math.prod(sizes[axis + 1 :])
        rows.append(
            (scale, offset, length, stride, low, high, period, mirror, margins[axis])
        )
    return np.array(rows, np.float64)


def nearest_offsets(positions: Array, shape: tuple[int, ...], border: Border) -> Array:
    """Return each position's nearest sample as a flat index, or -1 for the fill value."""
    offsets = np.empty(positions.shape[1:], np.intp)
    layout = layout_of(shape, border, 0.5)
    find_nearest(frozen(np.ascontiguousarray(positions)), layout, flat(offsets))
    return offsets


def tap_tables(
    kernel: FiniteKernel,
    positions: Array,
    shape: tuple[int, ...],
    mode: str,
    stretches: Sequence[float],
) -> tuple[Array, Array]:
    """Return (point, axis, tap) offsets and weights from the kernel's own formula."""
    runs = []
    for along, length, stretch in zip(positions, shape, stretches, strict=True):
        along = borders.bring_near(along, length, mode, kernel.support * stretch)
        # On a grid, few positions differ along one axis.
        along, which = np.unique(along, return_inverse=True)
        if stretch == 1:
            runs.append((*kernel._weights(along), which))
        else:
            runs.append((*kernel._stretched_weights(along, stretch, 1e-7), which))
    taps = max(run.shape[1] for _, run, _ in runs)
    index = np.empty((positions.shape[1], len(shape), taps), np.intp)
    weights = np.zeros(index.shape)
    for axis, (first, run, which) in enumerate(runs):
        samples = borders.fold(first[:, None] + np.arange(taps), shape[axis], mode)
        index[:, axis] = (samples * math.prod(shape[axis + 1 :]))[which]
        weights[:, axis, : run.shape[1]] = run[which]
    return index, weights


@lru_cache(maxsize=32)
def polynomials_of(kernel: FiniteKernel, work: DType) -> tuple[Array, Array] | None:
    """Return the tap polynomials, and the same in padded vectors, highest power first."""
    polynomials = kernel._polynomials(dtypes.tolerance(work))
    if polynomials is None:
        return None
    powers, taps = polynomials.shape
    even = taps + taps % 2
    vectors = np.zeros((max(powers, even if even <= 4 else 0), lanes_for(even)), work)
    vectors[:powers, :taps] = polynomials
    return np.ascontiguousarray(polynomials), np.tile(
        vectors[::-1], group_for(even)
    ).ravel()


def compiled_tap_tables(
    kernel: FiniteKernel, positions: Array, shape: tuple[int, ...], mode: str
) -> tuple[Array, Array]:
    """Do as `tap_tables`, several times as fast, for a polynomial kernel as it is."""
    polynomials, count = polynomials_of(kernel, np.dtype(float)), positions.shape[1]
    assert polynomials is not None
    index = np.empty((count, len(shape), kernel._taps), np.intp)
    weights, layout = (
        np.empty(index.shape),
        layout_of(shape, Border(mode), kernel.support),
    )
    find_taps(
        positions.flatten(), count, np.arange(count), count, layout, polynomials[0],
        False, index, weights, np.empty(count),
    )  # fmt: skip
    return index, weights


def margins_for(shape: tuple[int, ...], kernel: FiniteKernel) -> tuple[int, ...]:
    """Return how far to extend the shortest axis, if a quarter of it is near an edge."""
    reach = kernel._taps + kernel._taps % 2
    margins = [reach // 2] * (len(shape) - 1) + [lanes_for(reach) - reach // 2]
    return tuple(
        margin * (axis == shape.index(min(shape)) and length < 4 * reach)
        for axis, (length, margin) in enumerate(zip(shape, margins, strict=True))
    )


def reads_as_stored(planes: Array, out: Array, kernel: FiniteKernel) -> bool:
    """Tell whether a large image can be sampled into `out` with no working copies."""
    ndim, most = planes.ndim - 1, _MOST_VECTOR_TAPS.get(planes.ndim - 1, 0)
    if planes.size < dtypes.BLOCK or planes.dtype != out.dtype or kernel._poles:
        return False
    if any(margins_for(planes.shape[1:], kernel)):
        return False
    if planes.flags.c_contiguous:
        arrays = planes, out
        if planes.dtype.kind == "f":
            return False
    else:
        arrays = np.moveaxis(planes, 0, -1), np.moveaxis(out, 0, -1)
        most = _MOST_COLOURED_TAPS if ndim == 2 and 1 < len(planes) <= 4 else 0
    return (
        all(map(dtypes.is_as_stored, arrays))
        and kernel._taps <= most
        and polynomials_of(kernel, np.dtype(np.float32)) is not None
    )


class _Vectors(NamedTuple):
    """A kernel as `point_loops.sample` takes it."""

    taps: tuple[int, ...]
    degree: int | None
    vectors: Array
    polynomials: Array
    reads: Array
    colours: tuple[int, ...]


@lru_cache(maxsize=32)
def _vectors(
    kernel: FiniteKernel, work: DType, ndim: int, colours: int
) -> _Vectors | None:
    tables = polynomials_of(kernel, work)
    if tables is None or kernel._taps > _MOST_VECTOR_TAPS.get(ndim, 0):
        return None
    polynomials, vectors = tables
    even = kernel._taps + kernel._taps % 2
    degree = len(vectors) // (lanes_for(even) * group_for(even)) - 1
    reads = [even] * (ndim - 1) + [-(-read_for(even, colours) // colours)]
    unrolled = even <= 4 and degree == even - 1
    return _Vectors(
        (0,) * even, None if unrolled else degree, vectors, polynomials,
        np.array(reads, np.intp), (0,) * colours,
    )  # fmt: skip


@lru_cache(maxsize=64)
def _scratch(
    thread: int, ndim: int, taps: int, work: DType
) -> tuple[tuple[Array, ...], Array]:
    """Return one thread's room for `point_loops.sample`, and for a run of colours."""
    offsets = dtypes.aligned(RUN, np.dtype(np.float64))
    scratch = (
        np.empty(ndim * RUN),
        dtypes.aligned(ndim * RUN, work),
        offsets,
        offsets.view(np.int64),
        np.empty(RUN),
        np.empty(RUN, np.intp),
        dtypes.aligned(RUN + LARGEST_GROUP).view(np.int32),
        dtypes.aligned(ndim * RUN + LARGEST_GROUP, work),
        *_tables(RUN, ndim, taps),
        *_partial_sums(ndim, taps),
    )
    return scratch, dtypes.aligned(4 * RUN + PUT)


def _tables(count: int, ndim: int, taps: int) -> tuple[Array, Array, Array]:
    shape = (count, ndim, taps)
    return np.empty(shape, np.intp), np.empty(shape), np.zeros(count)


def _partial_sums(ndim: int, taps: int) -> tuple[Array, Array]:
    size = taps ** (ndim - 1)
    return dtypes.allocate((size,), np.intp), np.empty(size)


class PointSampler:
    """Evaluates coefficients of shape (planes, ...) with a finite kernel.

    `placement` has a scale and an offset for each axis, which take a position in the
    image to its place among coefficients that are padded or enlarged. `clamp` has for each
    axis the least and the greatest position; those beyond count as these.

    If `reads_as_stored` says so, they may be the image itself: integers, or planes that
    are its interleaved colours. The results then go into arrays of the same kind.
    """

    def __init__(
        self,
        coefficients: Array,
        kernel: FiniteKernel,
        border: Border,
        placement: tuple[tuple[float, float], ...] | None = None,
        clamp: Array | None = None,
    ) -> None:
        self.clamp = clamp
        self.coefficients, self.kernel, self.border = coefficients, kernel, border
        self.placement, self._source = placement, coefficients
        self._shape = coefficients.shape[1:]
        self._colours = 1 if coefficients.flags.c_contiguous else len(coefficients)
        self._layout = layout_of(
            self._shape, border, kernel.support, placement, self._colours
        )
        self._work = dtypes.working_dtype(coefficients.dtype)
        self._vectors = _vectors(kernel, self._work, len(self._shape), self._colours)
        self._cval = float(border.cval.real)
        self._blend = border.extension == "constant"

    def extend_thin_axes(self, workers: int | None) -> None:
        """Copy the border onto axes so short that most points would be near an edge."""
        margins = margins_for(self._shape, self.kernel)
        if not (self._vectors and any(margins) and math.isfinite(self._cval)):
            return
        self._source = prefilter.padded(
            self.coefficients, [0, *margins], self.border.extension, self._cval,
            self._work, workers,
        )  # fmt: skip
        self._layout = layout_of(
            self._shape, self.border, self.kernel.support,
            self.placement, 1, margins,
        )  # fmt: skip

    def along_matrix(self, mapping: MatrixMapping, box: Box, out: Array) -> None:
        """Fill (planes, *box), a working array, without listing the positions."""
        if self._vectors is None or self._is_clamped(mapping, box):
            self.at(mapping.positions(box), out)
            return
        sizes = out.shape[1:]
        if sizes[-1] < _SHORTEST_RUN < max(sizes) and self._colours == 1:
            # Runs go along the longest axis instead.
            order = sorted(range(len(box)), key=sizes.__getitem__)
            turned = MatrixMapping(mapping.matrix[:, [*order, -1]], mapping.shape)
            block = np.empty((len(out), *(sizes[axis] for axis in order)), out.dtype)
            self.along_matrix(turned, tuple(box[axis] for axis in order), block)
            out.transpose(0, *(axis + 1 for axis in order))[...] = block
            return
        rows, sides = math.prod(sizes[:-1]), [(s.start, s.stop - s.start) for s in box]
        starts = np.empty((rows + 1, len(self._shape) + 1))
        cuts = np.empty((rows, 4), np.intp)
        trace_rows(
            np.array(mapping.matrix, np.float64, order="C"), np.array(sides, np.intp),
            self._layout, 1 - self.kernel._taps / 2, self._vectors.reads, starts, cuts,
        )  # fmt: skip
        self._sample(_NO_COORDINATES, starts, cuts, out)

    def _is_clamped(self, mapping: MatrixMapping, box: Box) -> bool:
        if self.clamp is None:
            return False
        low, high = mapping.extent(box)
        return bool((low < self.clamp[0]).any() or (high > self.clamp[1]).any())

    def at(self, positions: Array, out: Array) -> None:
        """Fill (planes, ...), a working array, from positions of shape (axes, ...)."""
        if self.clamp is not None:
            ends = self.clamp.reshape(2, -1, *(1,) * (positions.ndim - 1))
            positions = np.where(np.isinf(positions), positions, positions.clip(*ends))
        if self._vectors:
            self._sample(frozen(np.ascontiguousarray(positions)), *_NO_ROWS, out)
            return
        positions, out = (
            positions.reshape(len(positions), -1),
            out.reshape(len(out), -1),
        )
        step = max(dtypes.BLOCK // (len(positions) * self.kernel._taps), 1)
        for start in range(0, positions.shape[1], step):
            part = np.s_[:, start : start + step]
            out[part] = self._tap_by_tap(positions[part])

    def _sample(
        self, coordinates: Array, starts: Array, cuts: Array, out: Array
    ) -> None:
        assert self._vectors is not None
        colours, source = self._colours, self._source
        rows, columns = math.prod(out.shape[1:-1]), out.shape[-1]
        if colours > 1:
            source, out = source.transpose(1, 2, 0), out.transpose(1, 2, 0)[None]
        out_pitch = out.strides[0] // out.itemsize if len(out) > 1 else 0
        whole = flat(out) if out.flags.c_contiguous else _spanning(out, out_pitch)
        scratch, line = _scratch(
            threading.get_ident(), len(self._shape), self.kernel._taps, self._work
        )
        rounds = colours > 1 or out.dtype.kind != "f"
        target = (line, np.empty(PUT, out.dtype)) if rounds else (whole, None)
        entry = sample(
            frozen(source), len(out), tuple(map(int, self._layout[:, STRIDE].tolist())),
            self._layout, self._blend, self._cval, *self._vectors, coordinates, starts,
            cuts, rows, columns, whole, out_pitch, *target, scratch,
        )  # fmt: skip
        ledger.enter(entry)

    def _tap_by_tap(self, positions: Array) -> Array:
        layout = self._layout[..., None]
        with np.errstate(all="ignore"):
            positions = positions * layout[:, SCALE] + layout[:, OFFSET]
        inside = (positions >= layout[:, LOW]) & (positions <= layout[:, HIGH])
        points = np.flatnonzero(inside.all(axis=0))
        total, count = positions.shape[1], len(points)
        out = np.full(
            (len(self.coefficients), total), self._cval, self.coefficients.dtype
        )
        if count == 0:
            return out
        index, weights, share = _tables(count, len(self._shape), self.kernel._taps)
        polynomials = polynomials_of(self.kernel, self._work)
        if polynomials is None:
            index, weights = tap_tables(
                self.kernel, positions[:, points], self._shape,
                self.border.extension, [1] * len(positions),
            )  # fmt: skip
        else:
            find_taps(
                positions.ravel(), total, points, count, self._layout,
                polynomials[0], self._blend, index, weights, share,
            )  # fmt: skip
        source = frozen(self.coefficients)
        partial = _partial_sums(len(self._shape), self.kernel._taps)
        for plane in range(len(out)):
            sum_taps(
                source, plane * math.prod(self._shape), points, count, index, weights,
                share, self._cval, *partial, flat(out), plane * total, 1,
            )  # fmt: skip
        return out


def _spanning(planes: Array, pitch: int) -> Array:
    """Return a flat view from the first of some contiguous planes to the last."""
    length = (len(planes) - 1) * pitch + planes[0].size
    return np.lib.stride_tricks.as_strided(planes, (length,), (planes.itemsize,))
