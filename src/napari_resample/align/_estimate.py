"""Measuring the drift of a stack."""

from typing import Any

import numpy as np
from skimage.registration import phase_cross_correlation

from napari_resample.align._alignment import Alignment
from napari_resample.align._files import translations
from napari_resample.align._layout import Layout, as_stack
from napari_resample.resample._engine import threads


def estimate(
    stack: Any,
    *,
    model: str = "translation",
    axes: str | None = None,
    channel: int | None = None,
    reference: int = 0,
    max_shift: float | None = None,
    mask: Any = None,
    workers: int | None = None,
) -> Alignment:
    """Measure how each frame of a stack has moved."""
    stack = as_stack(stack)
    layout = Layout.of(tuple(stack.shape), axes)
    shape = layout.frame_shape(stack.shape)

    def frame(index: int) -> Any:
        data = np.asarray(stack[layout.index(index)], np.float32)
        for axis in layout.channels:
            axis -= axis > layout.series
            data = data.mean(axis) if channel is None else data.take(channel, axis)
        return np.nan_to_num(data - np.nanmean(data))

    shifts = np.zeros((stack.shape[layout.series], len(shape)))
    fixed = frame(reference)

    def measure(index: int) -> None:
        if fixed.any() and (moving := frame(index)).any():
            shifts[index] = phase_cross_correlation(
                fixed, moving, upsample_factor=50, normalization=None
            )[0]

    threads.run(measure, len(shifts), workers)
    return Alignment(translations(shifts), axes=layout.letters, frame_shape=shape)
