"""The two sets of rules for values: ours with a ``kernel``, scikit-image's without."""

import cmath
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from napari_resample import _notices
from napari_resample._runtime import ledger, threads

from . import _alpha, kernels
from ._arguments import as_border, as_dtype, as_mode, check_not_empty
from ._clipping import clipped
from ._engine import dtypes, lazy
from ._engine.borders import Border
from ._engine.dtypes import BLOCK, Array, DType
from ._engine.extremes import extremes
from ._engine.mappings import Box
from ._engine.operation import Operation, apply
from ._engine.windows import Window, windows_for
from ._short_axes import as_scipy_sees
from .kernels._auto import Auto
from .kernels._base import FiniteKernel
from .kernels._regions import Label

KernelLike = str | kernels.Kernel

_SPLINES = [
    kernels.get(name)
    for name in ("nearest", "linear", *(f"spline{n}" for n in range(2, 6)))
]


@dataclass
class Recipe:
    """Everything about a call but its geometry, checked."""

    given: Array
    kernel: kernels.Kernel
    border: Border
    dtype: DType
    clip: bool
    workers: int | None
    # scikit-image computes in a dtype of its choice; `dtype=` then converts the result.
    final_dtype: DType | None = None
    # How scikit-image converts the image, which waits until it is known what is needed.
    convert: Callable[[Array], Array] | None = None
    alpha: bool = False

    @cached_property
    def image(self) -> Array:
        """The image in the dtype and range that is resampled."""
        return self._converted(self.given)

    def _converted(self, values: Array) -> Array:
        return values if self.convert is None else self.convert(values)

    @classmethod
    def ours(
        cls,
        image: Array,
        axes: Sequence[int],
        kernel: KernelLike,
        mode: str,
        cval: complex,
        dtype: DTypeLike | None,
        workers: int | None,
        clip: bool | None = None,
        order: int | None = None,
        *,
        alpha: bool | None = False,
    ) -> "Recipe":
        """Keep the dtype and the values, and leave no dark rim."""
        if order is not None:
            raise ValueError(
                f"order={order} and kernel={kernel!r} both choose the interpolation; give "
                "order for scikit-image's result, or kernel for ours"
            )
        result = as_dtype(dtype, image)
        border = as_border(mode, cval, result)
        threads.thread_count(workers)
        check_not_empty(image, axes)
        chosen = kernels.get(kernel)._adapted(image, axes)._between(image.dtype, result)
        weighs = _alpha.is_opacity(image, axes, alpha) and not isinstance(chosen, Label)
        if weighs and isinstance(chosen, Auto):  # an opacity is meant to be blended
            chosen = replace(chosen, keeps_masks=False)
        return cls(image, chosen, border, result, bool(clip), workers, alpha=weighs)

    @classmethod
    def like_skimage(
        cls,
        image: Array,
        order: int | None,
        mode: str,
        cval: complex,
        clip: bool | None,
        preserve_range: bool,
        dtype: DTypeLike | None,
        workers: int | None,
        *,
        alpha: bool | None = None,
    ) -> "Recipe":
        """Convert the image as scikit-image does, and blend with `cval` at the border."""
        refuse_alpha(alpha)
        order = spline_order(order, image.dtype)
        mode = as_mode(mode)
        threads.thread_count(workers)
        image, convert = unmasked(image), None
        sample = np.zeros(1, image.dtype)
        if order > 0 or image.dtype.char == "e":
            keeps = preserve_range or asks_for_integers(dtype, image)
            convert = partial(as_float, preserve_range=keeps, workers=workers)
            sample = convert(sample)
        result = sample.dtype.newbyteorder("=")
        fill = as_border(
            mode, cval, result if result.kind == "c" else np.dtype(float)
        ).cval
        if result.kind in "biu" and isinstance(fill, float):
            # ndimage rounds halves away from zero, and truncates for a boolean.
            finite = fill if math.isfinite(fill) else 0.0
            fill = math.trunc(
                finite + math.copysign(0.5 * (result.kind != "b"), finite)
            )
        fill = fill != 0 if result.kind == "b" else fill
        final = None if dtype is None else as_dtype(dtype, sample)
        border = Border(mode, fill, blend=True)
        return cls(
            image,
            _SPLINES[order],
            border,
            result,
            clip is None or bool(clip),
            workers,
            final,
            convert,
        )

    def run(self, operation: Operation, source: Array | None = None) -> Array:
        """Resample the image, or a filtered `source` that stands in for it."""
        windows = None
        if source is None and type(self.given) in (np.ndarray, np.memmap):
            lengths = tuple(self.given.shape[axis] for axis in operation.axes)
            windows = windows_for(operation, lengths, self.border)
        with _notices.one_call():
            if windows is None:
                out = self._sampled(operation, self.image if source is None else source)
                bounds = self.image
            else:
                out, bounds = self._from_windows(operation, windows)
        if self.clip and out.size and out.dtype.kind in "iuf":
            out = clipped(out, bounds, self.border, self.workers)
        if self.final_dtype is None or self.final_dtype == out.dtype:
            return out
        return converted(out, self.final_dtype, self.workers)

    def _sampled(self, operation: Operation, source: Array) -> Array:
        border, spline = self.border, operation.kernel
        if border.blend and isinstance(spline, FiniteKernel) and spline._poles:
            if border.mode == "symmetric" and operation.axes:
                source = as_scipy_sees(source, spline, self.workers)
            elif border.mode == "constant" and not cmath.isfinite(border.cval):
                # The prefilter would carry it to every pixel.
                border = border._replace(blend=False)
        out = apply(operation, source, border, self.dtype, self.workers)
        if self.alpha and not operation.copies(source.shape, border):
            return _alpha.weighed(out, operation, source, border, self.workers)
        return out

    def _from_windows(
        self, operation: Operation, windows: list[Window]
    ) -> tuple[Array, Array]:
        """Return the result, and values that clip it as the whole image would."""
        axes, ndim = operation.axes, self.given.ndim
        out = dtypes.allocate(operation.shape_of(self.given.shape), self.dtype)
        regular = len(operation.sizes) == len(axes)
        new_axes = (
            axes if regular else range(min(axes), min(axes) + len(operation.sizes))
        )
        seen: list[float] = []
        for box, region, part in windows:
            window = self.given[_along(axes, region, ndim)]
            out[_along(new_axes, box, out.ndim)] = self._sampled(
                part, self._converted(window)
            )
            seen += extremes(window, self.workers) if self.clip else ()
        bounds = self._converted(np.array(seen, self.given.dtype))
        if self.clip and not bounds.min() <= out.min() <= out.max() <= bounds.max():
            whole = extremes(self.given, self.workers)
            bounds = self._converted(np.array(whole, self.given.dtype))
        return out, bounds


def _along(axes: Sequence[int], box: Box, ndim: int) -> Box:
    sides = dict(zip(axes, box, strict=True))
    return tuple(sides.get(axis, slice(None)) for axis in range(ndim))


def refuse_alpha(alpha: bool | None) -> None:
    """Refuse to weigh by opacity under scikit-image's rules, which do not."""
    if alpha:
        raise ValueError("alpha=True needs a kernel, such as kernel='lanczos3'")


def asks_for_integers(dtype: DTypeLike | None, image: Array) -> bool:
    """Tell whether an integer image is to stay one, which values of 0 to 1 could not."""
    kinds = image.dtype.kind, "f" if dtype is None else as_dtype(dtype, image).kind
    return set(kinds) <= {"i", "u"}


def unmasked(image: Array) -> Array:
    """Return the values under any mask, which scikit-image ignores."""
    if isinstance(image, np.ma.MaskedArray) and np.ma.is_masked(image):
        _notices.warn(
            "the image's mask is ignored, as in scikit-image, so the values under it show; "
            "name a kernel to leave them out, or pass image.data to confirm it"
        )
    return image if lazy.is_lazy(image) else np.asarray(image)


def converted(values: Array, dtype: DType, workers: int | None) -> Array:
    """Return `values` in another dtype, rounded and saturated."""
    if lazy.is_lazy(values):
        return cast(
            Array,
            lazy.elementwise(
                partial(converted, dtype=dtype, workers=workers), values, dtype
            ),
        )
    if dtype.kind in "biu" and values.dtype.kind == "f" and np.isnan(values).any():
        raise ValueError(
            f"the result has NaN values, which dtype {dtype} cannot hold; ask for a "
            "floating-point dtype"
        )
    out = dtypes.allocate(values.shape, dtype)
    with ledger.kept(dtype):
        dtypes.convert(np.asarray(values), out, workers)
    return (
        np.ma.MaskedArray(out, values.mask)
        if isinstance(values, np.ma.MaskedArray)
        else out
    )


def spline_order(order: Any, dtype: DType) -> int:
    """Return scikit-image's `order` for an image of `dtype`."""
    if order is None:
        return 0 if dtype.kind == "b" else 1
    if isinstance(order, str | kernels.Kernel):
        raise TypeError(f"order takes a number from 0 to 5; for {order!r}, use kernel=")
    if not 0 <= order <= 5:
        raise ValueError(
            f"order must be in the range 0-5, not {order}; higher degrees are "
            "kernel='spline6' to 'spline9'"
        )
    if dtype.kind == "b" and order != 0:
        raise ValueError(
            f"order={order} cannot interpolate a bool image; use order=0 or kernel='label'"
        )
    if order != int(order):
        raise TypeError(f"order must be a whole number, not {order!r}")
    return operator.index(int(order))


def as_float(image: Array, preserve_range: bool, workers: int | None) -> Array:
    """Return the image in scikit-image's float dtype and range."""
    kind = image.dtype.kind
    if kind == "f" and image.itemsize in (4, 8):
        return image
    if kind == "c":
        if not preserve_range:
            raise ValueError(
                f"an image of dtype {image.dtype} cannot be interpolated by order; name "
                "a kernel, such as kernel='linear'"
            )
        return image.astype(np.float64)
    dtype = np.dtype(np.float32 if image.dtype.char == "e" else np.float64)
    if lazy.is_lazy(image):
        convert = partial(as_float, preserve_range=preserve_range, workers=workers)
        return cast(Array, lazy.elementwise(convert, image, dtype))
    out = dtypes.allocate(image.shape, dtype)
    if preserve_range or kind in "bf":
        dtypes.convert(image, out, workers)
        return out
    scale, parts = 1 / np.iinfo(image.dtype).max, dtypes.blocks(image.shape, BLOCK)

    def rescale(number: int) -> None:
        block = np.multiply(image[parts[number]], scale, out=out[parts[number]])
        if kind == "i":
            np.maximum(block, -1, out=block)

    threads.run_apart(rescale, len(parts), workers)
    return out
