"""What every resampling shares: stacks, dtypes, complex values and missing samples."""

import math
from abc import ABC, abstractmethod
from contextlib import nullcontext
from functools import partial

import numpy as np

from napari_resample import _progress
from napari_resample._runtime import ledger, threads

from ..kernels._auto import UNLIMITED, Auto
from ..kernels._base import Kernel
from . import dtypes, lazy, masks, missing, prefilter, rounding, value_range
from .borders import Border
from .dtypes import BLOCK, Array, DType
from .mappings import Box

# No mask holds this value.
_NO_MASK = 2


class Operation(ABC):
    """A way to resample some axes of an array, whatever its other axes hold."""

    axes: tuple[int, ...]
    sizes: tuple[int, ...]
    kernel: Kernel
    # Whether a NaN is left to spoil every sum that it is part of.
    spreads_gaps = False
    # Whether a part of the output can be made from a part of the input.
    local = False
    # Whether the outputs are separate points, whose values must not affect each other.
    listed = False

    @abstractmethod
    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        """Tell whether `copy` gives the whole result, with no arithmetic."""

    @abstractmethod
    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        """Give each element of `out` a value of `source`, which has the same dtype."""

    @abstractmethod
    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        """Fill `out` from a real, finite `source`. Both have any dtype and strides."""

    @property
    def conserved_axes(self) -> tuple[int, ...]:
        """The axes along which clipping and rounding may pass intensity on."""
        return self.axes

    def conserves_intensity(self, dtype: DType) -> bool:
        """Tell whether neighbours pool their fractions when the result is rounded."""
        return self._is_auto_on_grid and dtype.kind in "iu"

    def keeps_masks(self, source: DType, result: DType) -> bool:
        """Tell whether frames that are binary masks are moved as labels."""
        wanted = isinstance(self.kernel, Auto) and self.kernel.keeps_masks
        return (
            wanted and self._is_auto_on_grid and {source.kind, result.kind} <= {*"biu"}
        )

    @property
    def _is_auto_on_grid(self) -> bool:
        gridded = len(self.sizes) == len(self.axes) > 0 and not self.listed
        return gridded and isinstance(self.kernel, Auto)

    def zooms(self, shape: tuple[int, ...]) -> dict[int, float]:
        """Return how many outputs span one input, along each of `conserved_axes`."""
        sizes = dict(zip(self.axes, self.sizes, strict=True))
        return {axis: sizes[axis] / shape[axis] for axis in self.conserved_axes}

    def for_labels(self) -> "Operation":
        """Return an operation whose `copy` suits labels."""
        return self

    def linearly(self) -> "Operation | None":
        """Return the same operation with the linear kernel, if it has one."""
        return None

    @property
    def phase_varies(self) -> bool:
        """Whether the outputs lie at different fractions of a source pixel."""
        return True

    def with_lazy_masks(
        self, image: Array, result: Array, border: Border, workers: int | None
    ) -> Array:
        """Replace those tiles of a lazy `result` in which `image` is a mask."""
        labels, dtype = self.for_labels(), result.dtype
        lengths = tuple(image.shape[axis] for axis in self.axes)
        if "b" in (image.dtype.kind, dtype.kind):
            return labels.lazily(image, border, dtype, workers)

        def localise(box: Box) -> tuple[Box, lazy.Function]:
            region, part = labels.cropped(box, lengths, border)
            return region, partial(_only_masks, part, border, dtype, workers)

        whole = partial(_only_masks, labels, border, dtype, workers)
        found = lazy.blockwise(whole, image, self.axes, self.sizes, dtype, localise)
        return np.where(found == _NO_MASK, result, found)

    def pruned(self, shape: tuple[int, ...], border: Border) -> "Operation":
        """Return the same operation without any axis that is only a stack."""
        return self

    def cropped(
        self, box: Box, lengths: tuple[int, ...], border: Border
    ) -> tuple[Box, "Operation"]:
        """Return the part of `axes` that a box of the output needs, and its operation.

        Only operations that are `local` have this.
        """
        raise NotImplementedError

    def lazily(
        self, image: Array, border: Border, dtype: DType, workers: int | None
    ) -> Array:
        """Do as `apply` for a dask array."""
        lengths = tuple(image.shape[axis] for axis in self.axes)

        def bound(operation: Operation) -> lazy.Function:
            return partial(
                apply, operation, border=border, dtype=dtype, workers=workers
            )

        def localise(box: Box) -> tuple[Box, lazy.Function]:
            region, operation = self.cropped(box, lengths, border)
            return region, bound(operation)

        result: Array = lazy.blockwise(
            bound(self),
            image,
            self.axes,
            self.sizes,
            dtype,
            localise if self.local else None,
        )
        return result

    def shape_of(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of the result for an input of `shape`."""
        sizes = list(shape)
        for axis, size in zip(self.axes, self.sizes, strict=True):
            sizes[axis] = size
        return tuple(sizes)


def apply(
    operation: Operation,
    image: Array,
    border: Border,
    dtype: DType,
    workers: int | None,
) -> Array:
    """Return `image` resampled into a new array of `dtype`."""
    operation = operation.pruned(image.shape, border)
    if lazy.is_lazy(image):
        return operation.lazily(image, border, dtype, workers)
    out = dtypes.allocate(operation.shape_of(image.shape), dtype)
    mask = None
    if isinstance(image, np.ma.MaskedArray):
        image, mask = np.asarray(image.data), np.ma.getmaskarray(image)
    if out.size == 0:
        return out

    with ledger.kept(dtype) if dtype.kind in "biu" else nullcontext():
        _in_groups(operation, image, mask, out, border, workers)
    if mask is None:
        return out
    hidden = _copied(operation, mask, out.shape, border._replace(cval=0), workers)
    if dtype.kind not in "fc":
        return np.ma.MaskedArray(out, hidden)
    out[hidden] = np.nan
    return out


def _in_groups(
    operation: Operation,
    image: Array,
    mask: Array | None,
    out: Array,
    border: Border,
    workers: int | None,
) -> None:
    """Work through the leading axes that are not resampled, some planes at a time."""
    lead = min(operation.axes, default=0)
    if not lead and not _progress.watched():
        _group(operation, image, mask, out, border, workers)
        return
    plane = max(math.prod(image.shape[lead:]), math.prod(out.shape[lead:]))
    groups = dtypes.blocks(image.shape[:lead], BLOCK, plane)
    few = plane > 2 * BLOCK and len(groups) < 4 * threads.thread_count(workers)

    def resample_group(number: int) -> None:
        part = groups[number]
        hidden = None if mask is None else mask[part]
        _group(operation, image[part], hidden, out[part], border, workers)

    threads.run(resample_group, len(groups), 1 if few else workers)


def _group(
    operation: Operation,
    source: Array,
    mask: Array | None,
    out: Array,
    border: Border,
    workers: int | None,
) -> None:
    if source.dtype == out.dtype and operation.copies(source.shape, border):
        operation.copy(source, out, border, workers)
    elif out.dtype.kind == "c":
        cval = complex(border.cval)
        for part in ("real", "imag"):
            values, target = getattr(source, part), getattr(out, part)
            part_border = border._replace(cval=getattr(cval, part))
            _group(operation, values, mask, target, part_border, workers)
    else:
        _real_group(operation, source, mask, out, border, workers)


def _real_group(
    operation: Operation,
    source: Array,
    mask: Array | None,
    out: Array,
    border: Border,
    workers: int | None,
) -> None:
    has_gaps = not operation.spreads_gaps and missing.has_gaps(source, workers)
    gaps = missing.gaps_in(source) if has_gaps else None
    if gaps is not None and out.dtype.kind != "f":
        if (gaps if mask is None else gaps & ~mask).any():
            raise ValueError(
                f"image has NaN, infinite or no-data values, which dtype {out.dtype} "
                "cannot hold; ask for a floating-point dtype"
            )
        source, gaps = np.where(gaps, 0, source), None
    unfilled = Border(border.mode, 0, border.blend)

    if operation.copies(source.shape, border):
        dtypes.convert(
            _copied(operation, source, out.shape, unfilled, workers), out, workers
        )
        if border.cval != 0:
            ones = np.broadcast_to(True, source.shape)
            beyond = ~_copied(operation, ones, out.shape, unfilled, workers)
            out[beyond] = dtypes.scalar(border.cval, out.dtype)
        return

    work = dtypes.working_dtype(source.dtype, out.dtype)
    if prefilter.needs_double(operation.kernel, len(operation.axes)):
        work = np.dtype(np.float64)
    unknown = gaps if mask is None else mask if gaps is None else mask | gaps
    known = (
        source
        if unknown is None
        else missing.bridged(source, unknown, operation.axes, work)
    )
    if operation._is_auto_on_grid:
        _auto_group(operation, source, known, out, border, work, workers)
    else:
        operation.interpolate(known, out, border, work, workers)
    if gaps is not None:
        del known
        nearest = _copied(
            operation, np.where(gaps, source, 0), out.shape, unfilled, workers
        )
        with np.errstate(over="ignore"):
            np.copyto(out, nearest, "unsafe", where=nearest != 0)


def _auto_group(
    operation: Operation,
    source: Array,
    known: Array,
    out: Array,
    border: Border,
    work: DType,
    workers: int | None,
) -> None:
    """Interpolate `known`, which is `source` without gaps, by the rules of "auto"."""
    kernel, axes = operation.kernel, operation.conserved_axes
    assert isinstance(kernel, Auto)
    zooms = operation.zooms(source.shape)
    is_mask = np.array(False)
    if operation.keeps_masks(source.dtype, out.dtype):
        is_mask = masks.are_masks(source, axes, enlarges=min(zooms.values()) > 1)

    if is_mask.all():
        _put_masks(operation.for_labels(), source, is_mask, out, border, workers)
        return
    if out.dtype.kind in "iu" or (kernel.limits_floats and kernel.limits != UNLIMITED):
        # What lies outside the image is NaN meanwhile, so that it neither gives nor gains.
        floats = dtypes.allocate(out.shape, work)
        operation.interpolate(
            known, floats, border._replace(cval=math.nan), work, workers
        )

        simple = operation.linearly()

        def linear() -> Array:
            assert simple is not None
            result = dtypes.allocate(out.shape, work)
            simple.interpolate(known, result, Border(border.extension), work, workers)
            return result

        value_range.limit(
            floats,
            known,
            kernel,
            zooms,
            linear if simple else None,
            operation.phase_varies,
            workers,
        )
        if out.dtype.kind == "f":
            dtypes.convert(floats, out, workers)
            np.copyto(out, border.cval.real, where=np.isnan(floats))
        else:
            rounding.store_conserving(floats, out, axes, border.cval.real, workers)
    else:
        operation.interpolate(known, out, border, work, workers)
    if is_mask.any():
        _put_masks(operation.for_labels(), source, is_mask, out, border, workers)


def _put_masks(
    labels: Operation,
    source: Array,
    is_mask: Array,
    out: Array,
    border: Border,
    workers: int | None,
) -> None:
    values = dtypes.allocate(source.shape, out.dtype)
    # Voting is slow on frames that are not masks, so those are blanked.
    dtypes.convert(source * is_mask, values, workers)
    np.copyto(out, _copied(labels, values, out.shape, border, workers), where=is_mask)


def _only_masks(
    labels: Operation, border: Border, dtype: DType, workers: int | None, tile: Array
) -> Array:
    out = np.full(labels.shape_of(tile.shape), _NO_MASK, dtype)
    is_mask = masks.are_masks(tile, labels.axes, enlarges=False, uniform=True)
    if is_mask.any():
        _put_masks(labels, tile, is_mask, out, border, workers)
    return out


def _copied(
    operation: Operation,
    source: Array,
    shape: tuple[int, ...],
    border: Border,
    workers: int | None,
) -> Array:
    out = dtypes.allocate(shape, source.dtype)
    operation.copy(source, out, border, workers)
    return out
