"""Smooth local shifts on top of each frame's translation."""

from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from napari_resample import _progress
from napari_resample.align._alignment import Alignment
from napari_resample.align._frames import Frames, Image
from napari_resample.align._motion import Floats, FrameMotion, node_weights
from napari_resample.align._nonrigid_fit import Level

# The blur of each pass, in pixels. The first sets how large a local shift is found.
_BLURS = (4, 2, 2, 1, 1)
_NODE_SPACING, _MOST_NODES = 16, 20
_SMALLEST_FRAME = 24
# With reference="previous", the part of the template that each frame replaces.
_TURNOVER = np.float32(0.5)
# An RMS in pixels below which a field may be no more than interpolation error.
_LEAST_FIELD = 0.02
# Far finer than any measurement, and it halves a saved file.
_DECIMALS = 4


def add_local_motion(
    frames: Frames, alignment: Alignment, *, reference: int | str | Image
) -> Alignment:
    """Return `alignment` with the local shifts that remain after its translations."""
    shape = frames.shape
    nodes = tuple(min(n // _NODE_SPACING + 2, _MOST_NODES) for n in shape)
    fields = np.zeros((len(frames), 2, *nodes))
    good = np.flatnonzero(~alignment.flagged).tolist()
    if good and min(shape) >= _SMALLEST_FRAME:
        series = _Series(frames, alignment.shifts, good, fields)
        levels = [Level(shape, nodes, blur) for blur in _BLURS]
        # The frames already share out the cores. BLAS's own threads would fight them.
        with (
            threadpool_limits(1, "blas"),
            _progress.stage(0, 1, "Measuring local motion"),
        ):
            if isinstance(reference, np.ndarray):
                _each(levels, partial(series.match_image, reference))
            elif reference == "previous":
                series.match_previous(levels)
            elif len(good) > 1:
                _each(levels, series.match_mean)
        fields[np.sqrt((fields**2).mean(axis=(1, 2, 3))) < _LEAST_FIELD] = 0
        if isinstance(reference, int) and reference in good:
            fields = _seen_from(reference, fields, shape)
    _progress.advance(1.0)
    return Alignment(
        alignment.matrices,
        scores=alignment.scores,
        flagged=alignment.flagged,
        axes=alignment.axes,
        frame_shape=alignment.frame_shape,
        local_shifts=fields.round(_DECIMALS) + 0.0,
    )


class _Series:
    """The frames that are not flagged, and their fields, which improve in place."""

    def __init__(
        self, frames: Frames, shifts: Floats, good: list[int], fields: Floats
    ) -> None:
        self._frames, self._shifts, self._fields = frames, shifts, fields
        self._good = good

    def match_image(self, image: Image, level: Level) -> None:
        """Fit every frame to one image."""
        still = np.zeros_like(self._fields[0])
        template = level.moved(level.blurred(image), np.zeros(2), still)

        def fitted(index: int) -> Floats:
            blurred = level.blurred(self._frames[index])
            return level.fit(blurred, *self._motion(index), template)

        self._update(fitted)

    def match_mean(self, level: Level) -> None:
        """Fit every frame to the mean of the others, which shares none of its noise."""

        def moved(index: int) -> Image:
            return level.moved(level.blurred(self._frames[index]), *self._motion(index))

        total, count = np.zeros(level.shape), np.zeros(level.shape, np.float32)
        with _progress.stage(0, 0.2):
            for image in self._frames.map(moved, self._good):
                total += np.nan_to_num(image)
                count += ~np.isnan(image)

        def fitted(index: int) -> Floats:
            shift, field = self._motion(index)
            blurred = level.blurred(self._frames[index])
            own = level.moved(blurred, shift, field)
            others = np.where(count > 1, count - 1, np.nan)
            template = ((total - own) / others).astype(np.float32)
            found = level.fit(blurred, shift, field, template, own)
            # The others move too: two frames that each went all the way would swap.
            return found + (field - found) / len(self._good) * found.any()

        with _progress.stage(0.2, 1):
            self._update(fitted)

    def match_previous(self, levels: list[Level]) -> None:
        """Fit each frame to a fading mean of the aligned frames before it."""
        templates: dict[float, Image] = {}
        distinct = {level.blur: level for level in levels}
        field = np.zeros_like(self._fields[0])
        for done, index in enumerate(self._good):
            _progress.advance(done / len(self._good))
            frame, shift = self._frames[index], self._shifts[index]
            blurred = {blur: level.blurred(frame) for blur, level in distinct.items()}
            with _progress.stage(0, 0):
                for level in levels if templates else ():
                    blur = level.blur
                    field = level.fit(blurred[blur], shift, field, templates[blur])
                for blur, level in distinct.items():
                    new = level.moved(blurred[blur], shift, field)
                    old = templates.get(blur, new)
                    mixed = old + _TURNOVER * (new - old)
                    templates[blur] = np.where(
                        np.isnan(mixed), np.fmax(old, new), mixed
                    )
            self._fields[index] = field

    def _motion(self, index: int) -> tuple[Floats, Floats]:
        return self._shifts[index], self._fields[index]

    def _update(self, fitted: Callable[[int], Floats]) -> None:
        found = self._frames.map(fitted, self._good)
        for index, field in zip(self._good, found, strict=True):
            self._fields[index] = field


def _each(levels: list[Level], match: Callable[[Level], None]) -> None:
    for done, level in enumerate(levels):
        with _progress.stage(done / len(levels), (done + 1) / len(levels)):
            match(level)


def _seen_from(reference: int, fields: Floats, shape: tuple[int, ...]) -> Floats:
    """Turn fields onto the mean into fields onto one frame, which then stays still."""
    nodes = fields.shape[2:]
    spans = (np.linspace(0, n - 1, k) for n, k in zip(shape, nodes, strict=True))
    points = np.stack(np.meshgrid(*spans, indexing="ij"), -1).reshape(-1, 2)
    in_mean = FrameMotion(np.eye(3), fields[reference], shape).forward(points)
    down, across = map(node_weights, in_mean.T, shape, nodes)
    there = np.stack([((down @ field) * across).sum(axis=-1) for field in fields])
    return np.asarray(there - there[reference]).reshape(fields.shape)
