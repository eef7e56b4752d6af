"""A stack as the estimators see it: one float32 image at a time."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample.align import _camera
from napari_resample.align._fetching import Fetcher
from napari_resample.align._layout import CHANNEL_LETTERS, Layout
from napari_resample.resample._engine import threads

Image = NDArray[np.float32]
Vector = NDArray[np.float64]
T = TypeVar("T")

# Motion along an axis with fewer samples than this cannot be told from change.
SHORTEST_AXIS = 4
# The frames that are searched for the camera's marks, and averaged for its pattern.
_INSPECTED = 8
_AVERAGED = 64


class Frames:
    """The frames to be measured, with NaN wherever a pixel must be ignored.

    Hot pixels are mended and the camera's fixed pattern is taken out, or they would
    hold every estimate at zero.

    Next to nothing is kept: each frame is read again whenever it is needed, so that memory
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
        self._fetcher = Fetcher(stack, layout.series)
        self.workers = workers
        self.shape = layout.frame_shape(stack.shape)
        self._box = tuple(slice(0, n) for n in self.shape)
        self._ignored = None
        if mask is not None:
            if trim:
                self._box = tuple(slice(i.min(), i.max() + 1) for i in np.nonzero(mask))
            self._ignored = ~mask[self._box]
            self.shape = self._ignored.shape
        self._appended: list[Image] = []
        self._level, self._spread = self._typical_values()
        self._hot: _camera.Pixels | None = None
        self._pattern: Image | None = None
        self._variances: list[float] = []
        self._resolved = False
        if len(self) > 1 and min(self.shape[-2:]) >= _camera.SMALLEST_SIDE:
            self._inspect_camera()

    def __len__(self) -> int:
        return int(self._stack.shape[self._layout.series]) + len(self._appended)

    def __getitem__(self, index: int) -> Image:
        if (beyond := index - len(self) + len(self._appended)) >= 0:
            return self._appended[beyond].copy()
        raw = self._read(index)
        level, deviation = self._level, self._spread
        if self._layout.letters[self._layout.series] in CHANNEL_LETTERS:
            # Channels share no scale, and the brightest must not outvote the rest.
            level, deviation = self._scale_of(raw) or (level, deviation)
        # Scaling first keeps any range of values within reach of float32.
        working = np.result_type(raw.dtype, np.float32)
        with np.errstate(over="ignore"):
            frame = np.subtract(raw, level, dtype=working, order="C")
            frame /= deviation
            image: Image = frame.astype(np.float32, copy=False)
        if raw.dtype.kind == "f":
            image[np.isinf(image)] = np.nan
        if self._ignored is not None:
            image[self._ignored] = np.nan
        if self._hot is not None:
            _camera.mend(image, self._hot)
        if self._resolved:
            _camera.mend_strikes(image)
        if self._pattern is not None and has_contrast(image):
            image -= self._pattern
        return image

    @property
    def has_pattern(self) -> bool:
        """Whether a fixed pattern was found, and is being taken out."""
        return self._pattern is not None

    def correct_pattern(self, residuals: Iterable[Image]) -> None:
        """Estimate the pattern anew from what the specimen leaves unexplained."""
        if (old := self._pattern) is not None:
            planes = (np.nan_to_num(_flattened(each)) + old for each in residuals)
            self._pattern = _camera.fixed_pattern(planes, self._variances)

    def followed_by(self, image: Image) -> "Frames":
        """Return these frames and one more, which `like_a_frame` has prepared."""
        longer = copy.copy(self)
        longer._appended = [*self._appended, image]
        return longer

    def like_a_frame(self, image: NDArray[Any]) -> Image:
        """Return a reference image trimmed, masked and scaled as the frames are."""
        values = np.ma.filled(_real(image).astype(np.float64), np.nan)[self._box]
        values[np.isinf(values)] = np.nan
        if self._ignored is not None:
            values[self._ignored] = np.nan
        if (scale := self._scale_of(values)) is None:
            raise ValueError("the reference image is blank where it is measured")
        scaled = np.ascontiguousarray((values - scale[0]) / scale[1], np.float32)
        if self._hot is not None:
            _camera.mend(scaled, self._hot)
        return scaled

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
        data = _real(self._fetcher[tuple(where)])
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
            if scale := self._scale_of(self._read(index)):
                return scale
        return 0.0, 1.0

    def _scale_of(self, raw: NDArray[Any]) -> tuple[float, float] | None:
        values = raw if self._ignored is None else raw[~self._ignored]
        values = values[np.isfinite(values)].astype(np.float64)
        if not has_contrast(values):
            return None
        level = float(values.mean())
        return level, float(np.abs(values - level).mean())

    def _inspect_camera(self) -> None:
        votes, samples = np.zeros(self.shape[-2:], np.uint8), []
        for plane in self._planes(_INSPECTED):
            votes += _camera.spikes(plane)
            samples.append(_camera.middle(plane))
        if len(samples) < 2:
            return
        hot = votes >= len(samples) - len(samples) // 4
        if hot.any():
            self._hot = np.nonzero(hot)
            samples = [_camera.middle(plane) for plane in self._planes(_INSPECTED)]
        self._resolved = any(map(_camera.is_resolved, samples))
        if len(samples) > 1 and any(variances := _camera.pattern_variances(samples)):
            self._variances = variances
            self._pattern = _camera.fixed_pattern(self._planes(_AVERAGED), variances)

    def _planes(self, count: int) -> Iterator[Image]:
        """Yield frames from all through the stack, volumes flattened; none blank."""
        for index in spread(len(self), count):
            _progress.advance(0.0)
            if has_contrast(plane := _flattened(self[index])):
                yield plane


def spread(length: int, count: int) -> list[int]:
    """Return up to `count` indices, evenly spread from the first to the last."""
    return list(
        np.linspace(0, length - 1, min(count, length)).round().astype(int).tolist()
    )


def has_contrast(image: NDArray[Any]) -> bool:
    """Tell whether an image holds two different values, NaN aside."""
    return bool(
        image.size and np.fmin.reduce(image, None) < np.fmax.reduce(image, None)
    )


def _flattened(frame: Image) -> Image:
    return frame if frame.ndim == 2 else np.asarray(frame.mean(axis=0))


def _real(data: NDArray[Any]) -> NDArray[Any]:
    return np.abs(data) if data.dtype.kind == "c" else data
