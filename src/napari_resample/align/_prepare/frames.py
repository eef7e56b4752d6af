"""A stack as the estimator sees it: one clean float32 picture at a time."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample._runtime import threads
from napari_resample._runtime.jit import compiled_lean
from napari_resample.align._layout import Layout
from napari_resample.align._prepare import blemishes
from napari_resample.align._prepare.fetching import Fetcher
from napari_resample.align._prepare.haze import Haze
from napari_resample.align._prepare.pictures import (
    Grid,
    Image,
    Picture,
    Vector,
    box_around,
    has_contrast,
    shrunk,
)
from napari_resample.align._prepare.ripple import Waves
from napari_resample.align._prepare.series import Series, spread
from napari_resample.align._prepare.smoothing import filled
from napari_resample.align._prepare.stops import beyond_the_stop
from napari_resample.resample._for_align import frozen

T = TypeVar("T")

# The frames that are searched for the camera's blemishes.
_INSPECTED = 8
# More pixels than this in a plane cost memory and add no exactness that counts.
_MOST_PIXELS = 4_500_000


class Frames:
    """Reads frames, with NaN wherever a pixel must be ignored.

    They are cut to the box around the mask and scaled to a tame range. Hot pixels are
    mended and dead areas left out, or they would hold every estimate at zero.
    """

    def __init__(
        self,
        stack: Any,
        layout: Layout,
        channel: int | None,
        mask: NDArray[np.bool_] | None,
        spacing: Vector,
        workers: int | None,
    ) -> None:
        self._layout, self._channel, self._workers = layout, channel, workers
        self._fetcher = Fetcher(stack, layout.series)
        self.count = int(stack.shape[layout.series])
        self.whole = Grid.centred(layout.frame_shape(stack.shape), spacing)
        self._box = tuple(slice(0, n) for n in self.whole.shape)
        self._ignored = None
        if mask is not None:
            self._box = box_around(mask)
            self._ignored = None if mask[self._box].all() else ~mask[self._box]
        corner = [side.start for side in self._box]
        self.grid = self.whole.part(corner, [s.stop - s.start for s in self._box])
        self.grid = self.grid.resized(working_shape(self.grid.shape))
        self._scale = self._typical_values()
        self._hot: blemishes.Pixels | None = None
        self._dead: NDArray[np.bool_] | None = None
        self._striped: list[int] = []
        self._haze: Haze | None = None
        self._ripple: Waves | None = None
        self._resolved = self._inspected = False
        if min(self.grid.shape[-2:]) >= blemishes.SMALLEST_SIDE:
            self._inspect()

    def series(self) -> Series:
        """Return the frames as the later stages take them."""
        return Series(self._picture, self.count, self.grid, self._workers)

    def like_a_frame(self, image: NDArray[Any]) -> Picture:
        """Return a reference image cut, masked and cleaned as the frames are."""
        raw = self._trimmed(real_values(image))
        if (scale := _scale_of(raw)) is None:
            raise ValueError("the reference image is blank where it is measured")
        return Picture(self._cleaned(_scaled(raw, scale)), self.grid)

    def _picture(self, index: int) -> Picture:
        raw, scale = self._read(index), self._scale
        if self._layout.is_of_channels:
            # Channels share no scale, and the brightest must not outvote the rest.
            scale = _scale_of(raw) or scale
        return Picture(self._cleaned(_scaled(raw, scale)), self.grid)

    def _cleaned(self, image: Image) -> Image:
        if self._hot is not None:
            blemishes.mend(image, self._hot)
        if self._resolved:
            blemishes.mend_strikes(image)
        if self._dead is not None:
            np.copyto(image, np.float32(np.nan), where=self._dead)
        if self._inspected:
            blemishes.clear_padding(image)
        for axis in self._striped:
            blemishes.level_lines(image, axis)
        if self._haze is not None and has_contrast(image):
            image -= self._haze.of(image)
        if self._ripple is not None and has_contrast(image):
            image -= self._ripple.of(image)
        return image

    def _read(self, index: int) -> NDArray[Any]:
        layout = self._layout
        where = list(layout.index(index))
        if self._channel is not None and layout.channels:
            where[layout.channels[0]] = slice(self._channel, self._channel + 1)
        data = real_values(self._fetcher[tuple(where)])
        channels = tuple(axis - (axis > layout.series) for axis in layout.channels)
        if all(data.shape[axis] == 1 for axis in channels):
            return self._trimmed(data.squeeze(channels))
        with np.errstate(invalid="ignore"):
            mean = data.mean(channels, dtype=np.result_type(data.dtype, np.float32))
        return self._trimmed(mean)

    def _trimmed(self, data: NDArray[Any]) -> NDArray[Any]:
        data = data[self._box]
        if self._ignored is not None:
            data = np.where(self._ignored, np.float32(np.nan), data)
        return data if data.shape == self.grid.shape else shrunk(data, self.grid.shape)

    def _typical_values(self) -> tuple[float, float]:
        """Return the mean and mean deviation of the first frame that has contrast."""
        for index in range(self.count):
            _progress.advance(0.0)
            if scale := _scale_of(self._read(index)):
                return scale
        return 0.0, 1.0

    def _inspect(self) -> None:
        planes = self._planes()
        if len(planes) > 1:
            spikes = self._each(blemishes.spikes, planes)
            votes = sum(each.view(np.uint8) for each in spikes)
            hot = np.nonzero(np.asarray(votes) >= len(planes) - len(planes) // 4)
            constant = np.all([plane == planes[0] for plane in planes[1:]], axis=0)
            dead = blemishes.dead_areas(planes[0], constant, planes)
            dead |= blemishes.changing_text(dead, planes)
            if hot[0].size:
                self._hot = hot
                for plane in planes:
                    blemishes.mend(plane, hot)
            if not self._layout.is_of_channels:
                for plane in planes:
                    plane[dead] = np.nan
                stop = beyond_the_stop(planes)
                dead = dead if stop is None else dead | stop
            self._dead = dead if dead.any() else None
            self._resolved = any(map(blemishes.is_resolved, planes))
        self._inspected = True
        if len(planes) > 1 and not self._layout.is_of_channels:
            planes = list(self._each(self._cleaned, planes))
            self._striped = blemishes.striped_axes(planes[0], planes[-1])
            for plane, axis in itertools.product(planes, self._striped):
                blemishes.level_lines(plane, axis)
            if (haze := Haze(self.grid.shape)).dominates(planes):
                self._haze = haze
                planes = [plane - haze.of(plane) for plane in planes]
            changes = [a - b for a, b in itertools.pairwise(planes[:4])]
            del planes
            waves = Waves([filled(change, ~np.isnan(change)) for change in changes])
            self._ripple = waves if waves.are_ripple else None

    def _planes(self) -> list[Image]:
        """Return frames from all through the stack, volumes flattened; none blank."""

        def plane(index: int) -> Image:
            image = self._picture(index).image
            return image if image.ndim == 2 else np.asarray(image.mean(axis=0))

        with _progress.stage(0, 0):
            some = self.series().map(plane, spread(range(self.count), _INSPECTED))
            return list(filter(has_contrast, some))

    def _each(self, work: Callable[[Image], T], planes: list[Image]) -> Iterator[T]:
        return threads.in_order(
            lambda i: work(planes[i]), len(planes), 2, self._workers
        )


def lone_pictures(
    images: Sequence[NDArray[Any]], grids: Sequence[Grid], spacing: Vector
) -> list[Picture]:
    """Return the known part of each image, all with pixels of about one size."""
    arrays = [real_values(image) for image in images]
    boxes = [box_around(np.isfinite(array)) for array in arrays]
    parts = [
        grid.part([side.start for side in box], array[box].shape)
        for array, box, grid in zip(arrays, boxes, grids, strict=True)
    ]
    smallest = np.min([part.shape * part.spacing / spacing for part in parts], axis=0)
    spacing = (
        spacing
        * np.ceil(smallest)
        / working_shape(tuple(np.ceil(smallest).astype(int).tolist()))
    )
    pictures = []
    for array, box, part in zip(arrays, boxes, parts, strict=True):
        shape = tuple(max(round(n), 1) for n in part.shape * part.spacing / spacing)
        raw = array[box] if shape == part.shape else shrunk(array[box], shape)
        image = _scaled(raw, _scale_of(raw) or (0, 1))
        if min(shape[-2:]) >= blemishes.SMALLEST_SIDE:
            blemishes.clear_padding(image)
        pictures.append(Picture(image, part.resized(shape)))
    return pictures


def working_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the size at which frames of this shape are measured."""
    factor = math.ceil(math.sqrt(math.prod(shape[-2:]) / _MOST_PIXELS))
    return (*shape[:-2], *(max(n // factor, min(n, 64)) for n in shape[-2:]))


def _scale_of(raw: NDArray[Any]) -> tuple[float, float] | None:
    """Return the mean and the mean deviation, unless the image is blank."""
    values = raw[np.isfinite(raw)].astype(np.float64)
    if not has_contrast(values):
        return None
    level = float(values.mean())
    return level, float(np.abs(values - level).mean())


def _scaled(raw: NDArray[Any], scale: tuple[float, float]) -> Image:
    # Scaling first keeps any range of values within reach of float32.
    working = np.dtype("f4" if raw.dtype.kind != "f" and raw.itemsize <= 2 else "f8")
    direct = raw.dtype in (np.uint8, np.uint16, np.int16, np.float32)
    values = np.ascontiguousarray(raw, None if direct else working)
    image: Image = np.empty(raw.shape, np.float32)
    _rescale(
        frozen(values),
        working.type(scale[0]),
        working.type(1 / scale[1]),
        image.ravel(),
    )
    return image


@compiled_lean
def _rescale(values: NDArray[Any], level: float, factor: float, out: Image) -> None:
    for i in range(len(values)):
        scaled = np.float32((values[i] - level) * factor)
        out[i] = scaled if abs(scaled) < np.inf else np.float32(np.nan)


def real_values(data: NDArray[Any]) -> NDArray[Any]:
    """Return the magnitude of complex data, and NaN for what is masked."""
    data = np.abs(data) if data.dtype.kind == "c" else data
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(np.result_type(data.dtype, "f4")), np.nan)
    return np.asarray(data)
