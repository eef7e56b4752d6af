"""Filters that change from place to place, in the sliding DCT window."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_resample._runtime import threads

from .._arguments import Axes, as_reals, as_sizes, as_stack
from .._engine import dtypes
from .._engine.borders import Border
from .._engine.dtypes import BLOCK, Array, DType
from .._engine.line_pass import Table, line_pass
from .._engine.operation import Operation
from .._layouts import last_axes
from .._recipe import Recipe
from ..kernels._polynomial import LINEAR

# A coefficient keeps 1 - this * (noise / coefficient)², and never less than nothing.
_SHRINKAGE = 2.5


def filter_local(
    image: ArrayLike,
    cutoff: ArrayLike | None = None,
    *,
    noise: ArrayLike | None = None,
    window: int | None = None,
    axes: Axes | None = None,
    channel_axis: int | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Filter each pixel by the DCT of the window around it.

    Parameters
    ----------
    image : array_like
        Any number of dimensions. Its borders are mirrored.
    cutoff : float or array_like, optional
        The highest frequency to keep along each axis, in cycles per pixel: one number, or
        one for each pixel of `axes`. The gain is a half there, and goes from 1 to 0 over
        ``2 / window`` on either side. 0.5 keeps everything.
    noise : float or array_like, optional
        Instead, shrink each coefficient against white noise of this standard deviation,
        which smooths flat areas and keeps edges.
    window : int, optional
        An odd number of pixels. By default 31 for a cut-off and 9 for noise.
    axes : int or sequence of int, optional
        The axes to filter along. By default the last two.
    channel_axis, dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> stripes = np.cos(2 * np.arange(200))
    >>> cutoff = np.where(np.arange(200) < 100, 0.5, 0.1)
    >>> result = resample.filter_local(stripes, cutoff)
    >>> np.allclose(result[:100], stripes[:100]), bool(abs(result[100:180]).max() < 0.01)
    (True, True)
    """
    array = as_stack(image)
    count = (
        None if axes is not None else min(array.ndim - (channel_axis is not None), 2)
    )
    chosen = tuple(sorted(last_axes(array.shape, axes, channel_axis, count)))
    if (cutoff is None) == (noise is None):
        raise ValueError("give either cutoff or noise")
    name, given = ("cutoff", cutoff) if noise is None else ("noise", noise)
    lengths, levels = (
        tuple(array.shape[axis] for axis in chosen),
        as_reals(given if given is not None else 0, name),
    )
    if levels.shape not in ((), lengths) and not _broadcasts(levels.shape, lengths):
        raise ValueError(
            f"{name} has shape {levels.shape}, but the filtered axes have {lengths}"
        )
    if (levels < 0).any():
        raise ValueError(
            f"{name} must not be negative, but goes down to {levels.min()}"
        )
    (size,) = as_sizes(
        (31 if noise is None else 9) if window is None else window, 1, "window", least=3
    )
    if size % 2 == 0:
        raise ValueError(f"window must be odd, not {window}")
    recipe = Recipe.ours(array, chosen, LINEAR, "symmetric", 0, dtype, workers)
    return recipe.run(_SlidingFilter(chosen, lengths, levels, noise is not None, size))


def _broadcasts(shape: tuple[int, ...], onto: tuple[int, ...]) -> bool:
    return len(shape) <= len(onto) and all(
        n in (1, m) for n, m in zip(shape[::-1], onto[::-1], strict=False)
    )


@dataclass
class _SlidingFilter(Operation):
    """Only the even terms of a window's DCT reach its centre: waves of k / window."""

    axes: tuple[int, ...]
    sizes: tuple[int, ...]
    levels: Array
    shrinks: bool
    window: int
    kernel = LINEAR

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        return bool(
            (self.levels == 0).all() if self.shrinks else (self.levels >= 0.5).all()
        )

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        out[...] = source

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        order = [*(a for a in range(source.ndim) if a not in self.axes), *self.axes]
        planes, results = source.transpose(order), out.transpose(order)
        indices = list(np.ndindex(planes.shape[: -len(self.axes)]))
        lags = np.arange(self.window) - self.window // 2
        waves = (
            np.cos(2 * np.pi * np.outer(lags[lags >= 0], lags) / self.window)
            * 2
            / self.window
        )
        waves[0] /= 2
        tables = [
            [
                Table.of(np.arange(n) + lags[0], np.tile(wave, (n, 1)), n, border, work)
                for wave in waves
            ]
            for n in self.sizes
        ]
        passes = (
            [list(range(len(self.axes)))]
            if self.shrinks
            else [[a] for a in range(len(self.axes))]
        )

        def filter_plane(number: int) -> None:
            values = dtypes.as_working(planes[indices[number]], work, workers)
            for axes in passes:
                values = self._filtered(
                    values, axes, tables, np.square(waves).sum(axis=1), workers
                )
            dtypes.convert(values, results[indices[number]], workers)

        threads.run(filter_plane, len(indices), 1)

    def _filtered(
        self,
        values: Array,
        axes: list[int],
        tables: list[list[Table]],
        variances: Array,
        workers: int | None,
    ) -> Array:
        out = np.zeros_like(values)
        levels = self.levels.astype(values.dtype).reshape(
            (1,) * (values.ndim - self.levels.ndim) + self.levels.shape
        )
        step = max(BLOCK // 4 // math.prod(values.shape[1:]), 1)

        def terms(
            block: Array, remaining: list[int], rows: slice
        ) -> Iterator[tuple[Array, tuple[int, ...]]]:
            if not remaining:
                yield block, ()
                return
            for k, table in enumerate(tables[remaining[0]]):
                along: list[Table | None] = [None] * block.ndim
                along[remaining[0]] = (
                    table.part(rows.start, rows.stop) if remaining[0] == 0 else table
                )
                term = np.empty_like(out[rows])
                line_pass(block, along, term, 1)
                yield from (
                    (value, (k, *later))
                    for value, later in terms(term, remaining[1:], rows)
                )

        def filter_rows(number: int) -> None:
            rows = slice(number * step, (number + 1) * step)
            level = levels if len(levels) == 1 else levels[rows]
            for term, numbers in terms(
                values if axes[0] == 0 else values[rows], axes, rows
            ):
                if any(numbers) and self.shrinks:
                    noise = level**2 * float(
                        _SHRINKAGE * variances[list(numbers)].prod()
                    )
                    term *= 1 - noise / np.maximum(term**2, noise + 1e-30)
                elif any(numbers):
                    term *= self._gain(level, numbers[0])
                out[rows] += term

        threads.run(filter_rows, -(-len(values) // step), workers)
        return out

    def _gain(self, cutoff: Array, number: int) -> Array:
        """Return a raised cosine, which becomes 1 as the cut-off nears Nyquist."""
        gain = 0.5 + 0.5 * np.sin(
            np.pi / 4 * np.clip(cutoff * self.window - number, -2, 2)
        )
        return np.asarray(
            gain + (1 - gain) * np.clip((cutoff - 0.5) * self.window + 1, 0, 1)
        )
