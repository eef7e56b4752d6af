"""Keeping the ringing of ``kernel="auto"`` within the range of the dtype or the sensor.

If undershoot merely stopped at zero, a noisy frame would pile up there: a tenth of the
pixels of a two-photon movie, which had almost none at zero before. So in a frame that
leaves the range, each pixel gets a floor of its own, a share of what linear interpolation
gives it. Bright and smooth regions stay far above that floor, and do not change. The top
of the range is treated likewise.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ..kernels._auto import Auto
from . import conservative_clipping
from .conservative_clipping import CEILING, FLOOR, Bound
from .dtypes import Array
from .extremes import extremes

#: A pixel's floor, as a share of its linearly interpolated value.
_SHARE = 0.25


def limit(
    values: Array,
    source: Array,
    kernel: Auto,
    zooms: dict[int, float],
    linear: Callable[[], Array] | None,
    phase_varies: bool,
    workers: int | None,
) -> None:
    """Bring a resampled working array within range, frame by frame, keeping its sum.

    A frame spans the axes of `zooms`. `linear` gives the result of linear interpolation;
    without it, the bounds are the ends of the range.
    """
    axes, reference = tuple(zooms), cache(linear or values.copy)
    # Ringing is strong at some sub-pixel phases and absent at others. Covering it from
    # what exceeds the linear result moves no intensity from one phase to another.
    excess_first = linear is not None and phase_varies
    for side, end, frames in _bounds_exceeded(values, source, kernel, axes, workers):
        own = reference() if frames.all() else np.where(frames, reference(), np.nan)
        bound = Bound(side, end, _SHARE if linear else 0, excess_first)
        conservative_clipping.clip(values, own, bound, zooms, workers)


def _bounds_exceeded(
    values: Array,
    source: Array,
    kernel: Auto,
    axes: tuple[int, ...],
    workers: int | None,
) -> Iterator[tuple[float, float, Array]]:
    """Yield each side and end of a range, with the frames that pass it."""
    lowest, highest = extremes(values, workers)
    is_one_frame = values.size == np.prod([values.shape[axis] for axis in axes])
    if lowest < kernel.limits[0]:
        least = lowest if is_one_frame else np.fmin.reduce(values, axes, keepdims=True)
        yield FLOOR, kernel.limits[0], np.asarray(least < kernel.limits[0])
    tops = _tops(source, kernel, axes)
    if highest > tops.min():
        most = highest if is_one_frame else np.fmax.reduce(values, axes, keepdims=True)
        for top in np.unique(tops[most > tops]):
            yield CEILING, top, (most > tops) & (tops == top)


def _tops(source: Array, kernel: Auto, axes: tuple[int, ...]) -> Array:
    """Return the highest value that each frame may have."""
    brightest, high = source.max(axes, keepdims=True), kernel.limits[1]
    # A frame that exceeds the sensor's stated range shows that the statement is wrong.
    tops = np.where(brightest <= kernel.saturation, min(kernel.saturation, high), high)
    if source.dtype.kind in "biu":  # zeros and ones stay so
        tops[brightest == 1] = 1
    return tops
