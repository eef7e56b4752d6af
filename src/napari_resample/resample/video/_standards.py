"""Interlaced video from one number of lines and field rate to another."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _progress
from napari_resample._runtime import threads

from .._arguments import as_choice, as_number, as_sizes
from .._engine import dtypes, lazy, planning
from .._engine.borders import Border
from .._engine.dtypes import Array, DType
from .._engine.grid import Grid
from .._engine.operation import Operation, apply
from .._recipe import KernelLike, Recipe
from ..kernels._base import FiniteKernel, Kernel
from . import _diamond
from ._deinterlace import REACH, check_method, deinterlace
from ._fields import Fields, as_frames, first_line, in_stretches

Standard = str | tuple[int, float]

# Lines scanned, lines stored, and fields per second.
_NAMED = {"pal": (625, 576, 50.0), "ntsc": (525, 480, 60.0)}
_FIELDS_AT_ONCE = 24
# The classic converter does not widen its kernel; a larger step than this needs it.
_UNFILTERED_STEP = 1.25
_DEBLUR_REACH, _DEBLUR_BAND = 2, 0.3


def convert_standard(
    frames: ArrayLike,
    source: Standard,
    target: Standard,
    *,
    method: str = "direct",
    field_order: str = "top",
    deinterlacer: str | None = None,
    kernel: KernelLike | None = None,
    deblur: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Give an interlaced clip another number of lines and another field rate.

    The picture keeps its extent, and the first field its time.

    Parameters
    ----------
    frames : array_like
        Interlaced frames, of shape (T, H, W) or (T, H, W, C).
    source, target : {"pal", "ntsc"} or (int, float)
        A name, or the lines in a frame and the fields per second. PAL and NTSC are
        (576, 50) and (480, 60) for frames of those heights, and otherwise (625, 50)
        and (525, 60). H is scaled by the ratio of the lines.
    method : {"direct", "sequential"}
        ``"direct"`` keeps the frequencies that both lattices can hold.
        ``"sequential"`` de-interlaces, interpolates lines and frames, and interlaces.
    field_order : {"top", "bottom"}
        Which field is the earlier, in the clip and in the result.
    deinterlacer : str, optional
        For ``"sequential"``, a method of `deinterlace`; by default ``"adaptive"``.
    kernel : str or Kernel, optional
        For ``"sequential"``, a kernel of finite support; by default ``"linear"``.
    deblur : bool
        For ``"sequential"``, restore what `kernel` takes from the pass band.
    dtype : dtype, optional
        The result's dtype, by default the clip's. Integers are rounded and saturated.
    workers : int, optional
        The most threads to use. The result does not depend on it.

    Returns
    -------
    ndarray
        Interlaced frames of the same width, and the same duration to the nearest frame.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> resample.convert_standard(np.zeros((5, 576, 8)), "pal", "ntsc").shape
    (6, 480, 8)
    """
    array, first = as_frames(frames), first_line(field_order)
    count, height = array.shape[:2]
    lines, rate = lines_and_rate(source, "source", height in (576, 480), height)
    new_lines, new_rate = lines_and_rate(target, "target", lines not in (625, 525))
    sizes = max(round(count * new_rate / rate), 1), round(height * new_lines / lines)
    if sizes[1] < 2:
        raise ValueError(
            f"target {target!r} leaves {sizes[1]} of the {height} lines, and two fields "
            "need at least 2"
        )
    chosen = "linear" if kernel is None else kernel
    recipe = Recipe.ours(array, (0, 1), chosen, "symmetric", 0, dtype, workers)
    geometry = sizes, rate / new_rate, Grid.resized(height, sizes[1]), first

    if as_choice(method, ("direct", "sequential"), "method") == "direct":
        if deinterlacer is not None or kernel is not None or deblur:
            raise ValueError(
                "deinterlacer, kernel and deblur are for method 'sequential'; 'direct' "
                "has one filter, which blurs nothing"
            )
        return recipe.run(_Direct(*geometry, recipe.kernel))
    deinterlacer = "adaptive" if deinterlacer is None else deinterlacer
    check_method(deinterlacer, count, "deinterlacer")
    if not isinstance(recipe.kernel, FiniteKernel):
        raise ValueError(
            f"kernel must have finite support, as 'linear' or 'lanczos3' has, not "
            f"{kernel!r}; method 'direct' is the band-limited conversion"
        )
    return recipe.run(_Sequential(*geometry, recipe.kernel, deinterlacer, deblur))


def lines_and_rate(
    standard: Standard, name: str, stored: bool, height: int | None = None
) -> tuple[int, float]:
    if isinstance(standard, str):
        scanned, kept, rate = _NAMED[as_choice(standard.lower(), tuple(_NAMED), name)]
        if stored and height not in (None, kept):
            raise ValueError(
                f"{name} {standard!r} stores {kept} lines, but the frames have the other "
                f"standard's {height}; swap source and target, or give (lines, rate)"
            )
        return (kept if stored else scanned), rate
    try:
        lines, rate = standard
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be 'pal', 'ntsc' or (lines, field rate), not {standard!r}"
        ) from None
    (lines,) = as_sizes(lines, 1, f"{name}'s number of lines", least=2)
    return lines, as_number(rate, f"{name}'s field rate", positive=True)


@dataclass
class _Direct(Operation):
    sizes: tuple[int, ...]
    # The time between two new fields, in old fields.
    period: float
    lines: Grid
    first: int
    kernel: Kernel
    # The time of the first new field, in old fields.
    delay: float = field(default=0.0, kw_only=True)
    axes = (0, 1)

    def _reach(self, work: DType) -> int:
        """Return the old frames on either side that a new field depends on."""
        return math.ceil(_diamond.REACH * max(self.period, 1) / 2)

    def lazily(
        self, image: Array, border: Border, dtype: DType, workers: int | None
    ) -> Array:
        reach = self._reach(np.dtype(float)) + 1

        def localise(first: int, last: int) -> tuple[int, int, lazy.Function]:
            start = max(min(math.floor(first * self.period), len(image) - 1) - reach, 0)
            stop = min(math.ceil(last * self.period) + reach, len(image))
            delay = 2 * (first * self.period - start)
            part = replace(self, sizes=(last - first, self.sizes[1]), delay=delay)
            return (
                start,
                stop,
                partial(apply, part, border=border, dtype=dtype, workers=workers),
            )

        return in_stretches(image, self.shape_of(image.shape), dtype, localise)

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        return self.period == 1 and self.lines.step == 1

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        old, new = Fields(source, self.first), Fields(out, self.first)
        positions = self.lines.positions()

        def fill(number: int) -> None:
            nearest = min(round(self.delay + number * self.period), len(old) - 1)
            rows = (positions[new.start(number) :: 2] - old.start(nearest)) / 2
            picks = np.rint(rows).astype(np.intp).clip(0, len(old[nearest]) - 1)
            new[number][...] = old[nearest][picks]

        threads.run_apart(fill, len(new), workers)

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        old, new = Fields(source, self.first), Fields(out, self.first)
        _diamond.filter_fields(
            old, new, self.period, self.lines, work, workers, self.delay
        )


@dataclass
class _Sequential(_Direct):
    kernel: FiniteKernel
    deinterlacer: str
    deblur: bool

    def _reach(self, work: DType) -> int:
        taps = self.kernel.support + self.kernel._horizon(dtypes.tolerance(work))
        fields = taps * _stretch(self.period) + _DEBLUR_REACH * self.deblur
        return math.ceil(fields / 2) + REACH[self.deinterlacer]

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        new, order = Fields(out, self.first), ("top", "bottom")[self.first]
        lines = self.lines._replace(stretch=_stretch(self.lines.step))
        stretch, margin = _stretch(self.period), self._reach(work)

        def fill(first: int, last: int) -> None:
            begin, end = (self.delay + n * self.period for n in (first, last - 1))
            start = min(math.floor(begin / 2), len(source) - 1)
            start = max(start - margin, 0)
            stop = math.ceil(end / 2) + margin + 1
            with _progress.stage(0, 0.5):
                whole = deinterlace(
                    source[start:stop],
                    self.deinterlacer,
                    field_order=order,
                    dtype=work,
                    workers=workers,
                )
            times = Grid(last - first, begin - 2 * start, self.period)
            grids = {0: times._replace(stretch=stretch), 1: lines}
            for axis, grid in grids.items():
                if self.deblur and grid.step != 1:
                    whole = _sharpened(whole, axis, self.kernel, grid.stretch)
            with _progress.stage(0.5, 1):
                operation = planning.on_grids(grids, self.kernel)
                whole = apply(operation, whole, border, out.dtype, workers)
            for number, frame in enumerate(whole, first):
                new[number][...] = frame[new.start(number) :: 2]

        total, count = len(new), math.ceil(_FIELDS_AT_ONCE / max(self.period, 1))
        for first in range(0, total, count):
            last = min(first + count, total)
            with _progress.stage(first / total, last / total):
                fill(first, last)


def _stretch(step: float) -> float:
    return step if step > _UNFILTERED_STEP else 1.0


def _sharpened(values: Array, axis: int, kernel: Kernel, stretch: float) -> Array:
    """Apply the short filter that best inverts the kernel's gain and keeps a constant."""
    from scipy.ndimage import correlate1d

    frequency = np.linspace(0, _DEBLUR_BAND, 64)
    gain = kernel.frequency_response(frequency)
    lags = np.arange(1, _DEBLUR_REACH + 1)
    terms = 2 * np.cos(2 * np.pi * np.outer(frequency / stretch, lags)) - 2
    side = np.linalg.lstsq(terms * gain[:, None], 1 - gain, rcond=None)[0]
    taps = [*side[::-1], 1 - 2 * side.sum(), *side]
    return np.asarray(correlate1d(values, taps, axis, mode="reflect"))
