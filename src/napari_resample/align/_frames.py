"""A stack as the estimators see it: one float32 image at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample.align._layout import Layout
from napari_resample.resample._engine import threads

Image = NDArray[np.float32]
Vector = NDArray[np.float64]
T = TypeVar("T")

# Motion along an axis with fewer samples than this cannot be told from change.
SHORTEST_AXIS = 4


class Frames:
    """The frames to be measured, with NaN wherever a pixel must be ignored.

    Nothing is kept: each frame is read again whenever it is needed, so that memory
    does not grow with the length of the stack. With `trim` they are cut to the box
    around the mask.
    """

    def __init__(
        self,
        stack: Any,
        layout: Layout,
        channel: int | None,
        mask: NDArray[np.bool_] | None,
        workers: int | None,
        *,
        trim: bool = False,
    ) -> None:
        self._stack, self._layout, self._channel = stack, layout, channel
        self.workers = workers
        self.shape = layout.frame_shape(stack.shape)
        self._box = tuple(slice(0, n) for n in self.shape)
        self._ignored = None
        if mask is not None:
            if trim:
                self._box = tuple(slice(i.min(), i.max() + 1) for i in np.nonzero(mask))
            self._ignored = ~mask[self._box]
            self.shape = self._ignored.shape
        self._level, self._spread = self._typical_values()

    def __len__(self) -> int:
        return int(self._stack.shape[self._layout.series])

    def __getitem__(self, index: int) -> Image:
        raw = self._read(index)
        # Scaling first keeps any range of values within reach of float32.
        working = np.result_type(raw.dtype, np.float32)
        with np.errstate(over="ignore"):
            frame = np.subtract(raw, self._level, dtype=working, order="C")
            frame /= self._spread
            image: Image = frame.astype(np.float32, copy=False)
        if raw.dtype.kind == "f":
            image[np.isinf(image)] = np.nan
        if self._ignored is not None:
            image[self._ignored] = np.nan
        return image

    def like_a_frame(self, image: NDArray[Any]) -> Image:
        """Return a reference image trimmed, masked and scaled as the frames are."""
        values = np.ma.filled(_real(image).astype(np.float64), np.nan)[self._box]
        values[np.isinf(values)] = np.nan
        if self._ignored is not None:
            values[self._ignored] = np.nan
        known = values[~np.isnan(values)]
        if not known.size or known.min() == known.max():
            raise ValueError("the reference image is blank where it is measured")
        level = known.mean()
        scaled = (values - level) / np.abs(known - level).mean()
        return np.ascontiguousarray(scaled, np.float32)

    def map(self, function: Callable[[int], T], indices: Sequence[int]) -> Iterator[T]:
        """Yield ``function(index)`` in order, computing only a few ahead.

        Sums taken in this order do not depend on the number of threads.
        """
        ahead = min(4 * threads.thread_count(self.workers), max(len(self) // 16, 2))
        for start in range(0, len(indices), ahead):
            _progress.advance(start / len(indices))
            with _progress.stage(0, 0):
                results = self._compute(function, indices[start : start + ahead])
            while results:
                yield results.pop(min(results))

    def _compute(
        self, function: Callable[[int], T], indices: Sequence[int]
    ) -> dict[int, T]:
        results: dict[int, T] = {}

        def task(place: int) -> None:
            results[place] = function(indices[place])

        threads.run(task, len(indices), self.workers)
        return results

    def _read(self, index: int) -> NDArray[Any]:
        layout = self._layout
        where = list(layout.index(index))
        if self._channel is not None and layout.channels:
            where[layout.channels[0]] = slice(self._channel, self._channel + 1)
        data = _real(np.asanyarray(self._stack[tuple(where)]))
        if np.ma.isMaskedArray(data):
            data = np.ma.filled(data.astype(np.float64), np.nan)
        channels = tuple(axis - (axis > layout.series) for axis in layout.channels)
        if all(data.shape[axis] == 1 for axis in channels):
            return np.asarray(data).squeeze(channels)[self._box]
        with np.errstate(invalid="ignore"):
            mean = data.mean(channels, dtype=np.result_type(data.dtype, np.float32))
        return np.asarray(mean)[self._box]

    def _typical_values(self) -> tuple[float, float]:
        """Return the mean and mean deviation of the first frame that has contrast."""
        for index in range(len(self)):
            _progress.advance(0.0)
            raw = self._read(index)
            values = raw if self._ignored is None else raw[~self._ignored]
            values = values[np.isfinite(values)].astype(np.float64)
            if values.size and values.min() < values.max():
                level = float(values.mean())
                return level, float(np.abs(values - level).mean())
        return 0.0, 1.0


def _real(data: NDArray[Any]) -> NDArray[Any]:
    return np.abs(data) if data.dtype.kind == "c" else data
