"""Resampling with weights that the caller has worked out for each axis."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ..kernels._base import Kernel
from ..kernels._polynomial import LINEAR
from . import borders, dtypes
from .borders import Border
from .dtypes import Array, DType
from .line_pass import LONGEST_CACHED, Table, line_pass
from .mappings import Box
from .operation import Operation


@dataclass
class Taps:
    """Output ``j`` weighs the samples from ``first[j]`` on by ``weights[j]``."""

    first: Array
    weights: Array
    _latest: tuple[tuple[int, Border, DType], Table] | None = None

    def table(self, length: int, border: Border, work: DType) -> Table:
        """Return the taps for the line pass, and keep them for the next plane or call."""
        key, latest = (length, border, work), self._latest
        if latest is None or latest[0] != key:
            latest = key, Table.of(self.first, self.weights, *key)
            self._latest = latest if self.weights.size <= dtypes.BLOCK else None
        return latest[1]


def kept_if_short(make: Callable[..., Taps]) -> Callable[..., Taps]:
    """Cache a function of lengths and widths, unless one of them is large."""
    cached = lru_cache(maxsize=16)(make)
    return lambda *sizes: (cached if max(sizes) <= LONGEST_CACHED else make)(*sizes)


@dataclass
class Tabulated(Operation):
    """A line pass with given taps. Nothing is masked: every output is a sum."""

    taps: dict[int, Taps]
    spreads_gaps: bool = False
    # The sample nearest to each output, where that may not be the one with most weight.
    nearest: dict[int, Array] = field(default_factory=dict)
    # With ``"auto"``, clipping and rounding conserve the intensity.
    kernel: Kernel = LINEAR
    local = True

    def __post_init__(self) -> None:
        self.axes = tuple(self.taps)
        self.sizes = tuple(len(taps.first) for taps in self.taps.values())

    def cropped(
        self, box: Box, lengths: tuple[int, ...], border: Border
    ) -> tuple[Box, Operation]:
        """Cut each table."""
        region, part = [], replace(self, taps=dict(self.taps), nearest={})
        for axis, side, length in zip(self.axes, box, lengths, strict=True):
            first, weights = self.taps[axis].first[side], self.taps[axis].weights[side]
            last = first.max() + weights.shape[1]
            region.append(borders.needed(first.min(), last, 0, length, border))
            part.taps[axis] = Taps(first - region[-1].start, weights)
            if axis in self.nearest:
                part.nearest[axis] = self.nearest[axis][side] - region[-1].start
        return tuple(region), replace(part)

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        """Tell whether each output has a single tap."""
        return all(taps.weights.shape[1] == 1 for taps in self.taps.values())

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        """Take the sample with the most weight."""
        for axis, taps in self.taps.items():
            heaviest = self.nearest.get(axis, taps.first + taps.weights.argmax(axis=1))
            index = borders.fold(heaviest, source.shape[axis], border.extension)
            source = np.take(source, index, axis=axis)
        out[...] = source

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        """Run the line pass."""
        tables: list[Table | None] = [None] * source.ndim
        for axis, taps in self.taps.items():
            tables[axis] = taps.table(source.shape[axis], border, work)
        line_pass(source, tables, out, workers)
