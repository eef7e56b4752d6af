"""One finer image from several shifted frames, by regularised least squares."""

import math
import warnings
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _progress
from napari_resample._runtime import memory, threads

from .. import kernels
from .._arguments import (
    as_channel_axis,
    as_dtype,
    as_number,
    as_reals,
    as_stack,
    check_not_empty,
)
from .._engine import dtypes, lazy, missing
from .._engine.borders import Border
from .._engine.dtypes import Array, DType
from .._engine.grid import Grid
from .._engine.line_pass import Table, line_pass
from .._layouts import doubt_colours
from .._recipe import converted
from .._resize import resize
from .._shift import shift
from ._gains import levelled
from ._solver import improve

# Flat to 0.1% up to 0.42 cycles per fine pixel.
_SAMPLER = kernels.Kaiser(12, 6.0)
_STEPS = 14
# Fine images held at once by the solver.
_COPIES = 8


@runtime_checkable
class Measured(Protocol):
    """What is needed of an `align.Alignment`."""

    @property
    def model(self) -> str: ...
    @property
    def shifts(self) -> Array: ...
    @property
    def flagged(self) -> Array: ...


def super_resolve(
    frames: ArrayLike,
    shifts: ArrayLike | Measured,
    factor: float,
    *,
    blur: float = 0.0,
    regularization: float | None = None,
    channel_axis: int | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Combine frames of one still scene into an image with finer pixels.

    The result is the image whose shifted, blurred and coarsely sampled copies fit the
    frames best. It gains detail only if the frames are undersampled. Each frame has a
    gain of its own, so bleaching and blank frames do no harm; the result is as bright as
    the others are on average.

    Parameters
    ----------
    frames : array_like
        Frames along the first axis. NaN and masked pixels are left out.
    shifts : Alignment or array_like
        An alignment of translations, whose flagged frames are left out; or (frames, axes),
        what moves each frame onto the reference. They are for the last axes, not counting
        `channel_axis`.
    factor : float
        New pixels for each old one, along each axis. The grid is that of `rescale`.
        About ``factor ** 2`` frames with evenly spread fractions are the least needed.
    blur : float
        The standard deviation of a Gaussian blur to undo, in the frames' pixels. A
        square pixel's own area is about 0.29.
    regularization : float, optional
        The weight of the result's squared gradient against the squared misfit. By
        default it is set from the noise that a first fit leaves.
    channel_axis : int, optional
        An axis of `frames` that holds colours.
    dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray
        One frame, `factor` times as large.

    Warns
    -----
    UserWarning
        If the frames are too few, or their shifts' fractions too alike, to add detail.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> fine = np.cos(2.2 * np.arange(80))  # too fast for either frame alone
    >>> result = resample.super_resolve([fine[::2], fine[1::2]], [[-0.25], [0.25]], 2)
    >>> bool(np.abs(result - fine).max() < 0.1)
    True
    """
    stack, trusted = as_stack(frames, "frames"), None
    if isinstance(shifts, Measured):
        if shifts.model != "translation":
            raise ValueError(
                f"the alignment's model must be 'translation', not {shifts.model!r}"
            )
        trusted, shifts = np.flatnonzero(~shifts.flagged), shifts.shifts
    offsets = as_reals(shifts, "shifts")
    channels = as_channel_axis(channel_axis, stack.ndim)
    spatial = [axis for axis in range(1, stack.ndim) if axis != channels]
    if (
        offsets.ndim != 2
        or len(offsets) != len(stack)
        or not 1 <= offsets.shape[1] <= len(spatial)
    ):
        raise ValueError(
            f"shifts has shape {offsets.shape}, but frames of shape {stack.shape} need "
            f"one row for each of the {len(stack)} frames, with a column for each axis"
        )
    if trusted is not None and len(trusted) < len(stack):
        if not len(trusted):
            raise ValueError("shifts flags every frame, so there is nothing to combine")
        stack, offsets = stack[trusted], offsets[trusted]
    axes = spatial[-offsets.shape[1] :]
    if channels is None and len(axes) < len(spatial):
        doubt_colours(stack.shape)
    check_not_empty(stack, range(stack.ndim))
    zoom, width = as_number(factor, "factor"), as_number(blur, "blur")
    weight = (
        None if regularization is None else as_number(regularization, "regularization")
    )
    if zoom < 1 or not 0 <= width <= 16 or (weight or 0) < 0:
        raise ValueError(
            "factor must be at least 1, blur from 0 to 16 and regularization not negative, "
            f"not {factor}, {blur} and {regularization}"
        )
    if stack.dtype.kind == "c":
        raise TypeError(
            "frames must be real; resolve the real and imaginary parts apart"
        )
    result, sizes = (
        as_dtype(dtype, stack),
        [round(zoom * stack.shape[axis]) for axis in axes],
    )
    threads.thread_count(workers)
    work = dtypes.working_dtype(stack.dtype, result)
    memory.check_fits(
        _COPIES * work.itemsize * math.prod(float(n) for n in sizes),
        f"factor {factor}, which gives {tuple(sizes)},",
    )
    resolve = partial(
        _resolved,
        offsets=offsets,
        axes=axes,
        sizes=sizes,
        blur=width,
        weight=weight,
        dtype=result,
        workers=workers,
    )
    if lazy.is_lazy(stack):
        fine: Array = lazy.blockwise(resolve, stack, [0, *axes], [1, *sizes], result)[0]
    else:
        fine = np.asarray(resolve(stack)[0])
    _warn_if_too_few(offsets, zoom)
    return fine


def too_alike(offsets: Array) -> Array:
    """Tell along which axes the shifts' fractions are all nearly the same."""
    return np.asarray(np.abs(np.exp(2j * np.pi * offsets).mean(axis=0)) > 0.9)


def _warn_if_too_few(offsets: Array, zoom: float) -> None:
    alike = too_alike(offsets)
    if zoom > 1 and alike.any():
        where = "" if alike.all() else f" in column {np.flatnonzero(alike)[0]}"
        warnings.warn(
            f"the shifts{where} differ by nearly whole pixels, so they are too alike to "
            "add detail; the result there is only an enlarged mean",
            stacklevel=3,
        )
    elif len(offsets) < (needed := math.ceil(zoom ** offsets.shape[1])):
        warnings.warn(
            f"factor {zoom:g} needs at least {needed} frames, so {len(offsets)} cannot "
            "give all of the finer detail",
            stacklevel=3,
        )


def _resolved(
    stack: Array,
    offsets: Array,
    axes: list[int],
    sizes: list[int],
    blur: float,
    weight: float | None,
    dtype: DType,
    workers: int | None,
) -> Array:
    """Return (1, ...): each plane of the other axes solved by itself."""
    others = [axis for axis in range(1, stack.ndim) if axis not in axes]
    planes = stack.transpose(*others, 0, *axes)
    work = dtypes.working_dtype(stack.dtype, dtype)
    out = dtypes.allocate((*planes.shape[: len(others)], 1, *sizes), work)
    camera = _Camera(planes.shape[-len(axes) :], sizes, offsets, blur, work, workers)
    indices = list(np.ndindex(planes.shape[: len(others)]))

    def solve(number: int) -> None:
        values = np.ma.filled(planes[indices[number]].astype(work, order="C"), np.nan)
        out[indices[number]] = _solution(
            levelled(values, offsets, workers), camera, weight
        )

    threads.run(solve, len(indices), 1)
    return converted(out.transpose(np.argsort([*others, 0, *axes])), dtype, workers)


class _Camera:
    """How each frame samples a fine canvas, which has a margin all round."""

    def __init__(
        self,
        shape: tuple[int, ...],
        sizes: list[int],
        offsets: Array,
        blur: float,
        work: DType,
        workers: int | None,
    ) -> None:
        self.shape, self.sizes, self.offsets, self.workers = (
            shape,
            sizes,
            offsets,
            workers,
        )
        reach = _SAMPLER.support + 4 * blur * max(np.divide(sizes, shape))
        self.margin = 2 * math.ceil(reach) + 2
        self.canvas = tuple(size + 2 * self.margin for size in sizes)
        self.forward: list[list[Table]] = []
        self.backward: list[list[Table]] = []
        self.seen: list[list[Array]] = []
        for offset in offsets:
            along = [
                self._along(*each, blur, work)
                for each in zip(shape, sizes, offset, strict=True)
            ]
            self.forward.append([table for table, _, _ in along])
            self.backward.append([table for _, table, _ in along])
            self.seen.append([seen for _, _, seen in along])

    def _along(
        self, length: int, size: int, offset: float, blur: float, work: DType
    ) -> tuple[Table, Table, Array]:
        fine, canvas = Grid.resized(length, size), size + 2 * self.margin
        positions = (np.arange(length) + offset - fine.first) / fine.step + self.margin
        first, weights = _SAMPLER._weights(positions.clip(-canvas, 2 * canvas))
        if blur:
            sigma = blur / fine.step
            lags = np.arange(-math.ceil(4 * sigma), math.ceil(4 * sigma) + 1)
            # From the Gaussian's spectrum, since its samples alias when it is narrow.
            waves = np.linspace(-np.pi, np.pi, 512, endpoint=False)
            bell = np.cos(lags[:, None] * waves) @ np.exp(-0.5 * (sigma * waves) ** 2)
            weights = np.array([np.convolve(row, bell / bell.sum()) for row in weights])
            first = first + lags[0]
        taps = weights.shape[1]
        seen = (first >= 0) & (first + taps <= canvas)
        weights = weights * seen[:, None]

        # The transpose: for each fine sample, the run of frame samples that weigh it.
        samples = np.arange(canvas)
        starts = np.searchsorted(first, samples - taps, side="right")
        rows = starts[:, None] + np.arange(math.ceil(taps * fine.step) + 1)
        columns = samples[:, None] - first[rows.clip(max=length - 1)]
        used = (rows < length) & (columns >= 0) & (columns < taps)
        transposed = (
            weights[rows.clip(max=length - 1), columns.clip(0, taps - 1)] * used
        )
        edge = Border("edge")
        return (
            Table.of(first, weights, canvas, edge, work),
            Table.of(starts, transposed, length, edge, work),
            seen,
        )

    def look(self, image: Array, frame: int) -> Array:
        """Return what a frame would show of the canvas."""
        out = np.empty(self.shape, image.dtype)
        line_pass(image, self.forward[frame], out, self.workers)
        return out

    def spread(self, values: Array, frame: int) -> Array:
        """Apply the transpose of `look`."""
        out = np.empty(self.canvas, values.dtype)
        line_pass(values, self.backward[frame], out, self.workers)
        return out


def _solution(frames: Array, camera: _Camera, weight: float | None) -> Array:
    known = np.isfinite(frames)
    for mask, seen in zip(known, camera.seen, strict=True):
        for axis, along in enumerate(seen):
            mask[(slice(None),) * axis + (~along,)] = False
    if not known.any():
        raise ValueError(
            "frames has no value to fit: all are missing, or shifted out of the field"
        )
    level, scale = (
        frames.mean(where=known, dtype=float),
        frames.std(where=known, dtype=float) or 1.0,
    )
    frames = ((frames - level) / scale).astype(frames.dtype)
    image = _first_guess(np.where(known, frames, np.nan), camera)
    frames[~known] = 0

    def gathered(image: Array, weight: float, fit: bool) -> tuple[Array, float]:
        total, squares = weight * _roughness(image), 0.0
        for number, (frame, mask) in enumerate(zip(frames, known, strict=True)):
            with _progress.stage(number / len(frames), (number + 1) / len(frames)):
                seen = camera.look(image, number)
                if fit:
                    seen -= frame
                seen *= mask
                squares += float(np.square(seen).sum()) if fit else 0
                total += camera.spread(seen, number)
        return total, squares

    def pushed(image: Array, weight: float) -> Array:
        return gathered(image, weight, fit=False)[0]

    inner = (slice(camera.margin, -camera.margin),) * image.ndim
    count, unknowns = int(known.sum()), math.prod(camera.sizes)
    used = 1e-3 * count / unknowns if weight is None else weight
    for turn in range(2):
        with _progress.stage(turn / 2, (turn + 1) / 2, "Fitting the fine image"):
            with _progress.stage(0, 0):
                slope, squares = gathered(image, used, fit=True)
            if turn and weight is None and count > 1.2 * unknowns:
                # The noise's variance over the gradient's is the Wiener filter's weight.
                detail = float(np.mean(image[inner] * _roughness(image)[inner]))
                wanted = squares / (count - unknowns) / max(detail, 1e-12) / image.ndim
                slope, used = slope + (wanted - used) * _roughness(image), wanted
            improve(partial(pushed, weight=used), image, -slope, _STEPS, 2e-5)
    return np.asarray(image[inner] * scale + level)


def _first_guess(frames: Array, camera: _Camera) -> Array:
    """Shift and add."""
    total, count = np.zeros((2, *camera.shape), frames.dtype)
    for frame, offset in zip(frames, camera.offsets, strict=True):
        moved = shift(
            frame,
            offset,
            axes=range(frame.ndim),
            kernel="cubic",
            cval=np.nan,
            workers=camera.workers,
        )
        total += np.nan_to_num(moved)
        count += ~np.isnan(moved)
    mean = missing.bridged(
        total / np.maximum(count, 1), count == 0, tuple(range(total.ndim)), total.dtype
    )
    return np.pad(
        resize(mean, camera.sizes, kernel="cubic", workers=camera.workers),
        camera.margin,
        "edge",
    )


def _roughness(image: Array) -> Array:
    """Return the gradient of half the sum of squared differences between neighbours."""
    out = np.zeros_like(image)
    for axis in range(image.ndim):
        steps, before = np.diff(image, axis=axis), (slice(None),) * axis
        out[(*before, slice(1, None))] += steps
        out[(*before, slice(-1))] -= steps
    return out
