"""Measuring the drift of a stack."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_resample import _progress
from napari_resample.align._alignment import Alignment
from napari_resample.align._files import translations
from napari_resample.align._frames import Frames, Vector
from napari_resample.align._layout import Layout, as_stack
from napari_resample.align._refinement import refine
from napari_resample.align._tracking import track
from napari_resample.resample._engine import threads


def estimate(
    stack: Any,
    *,
    model: str = "translation",
    axes: str | None = None,
    channel: int | None = None,
    reference: int = 0,
    max_shift: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    workers: int | None = None,
) -> Alignment:
    """Measure how each frame of a stack has moved, to a fraction of a pixel.

    Parameters
    ----------
    stack : array_like
        The frames. They are read a few at a time, so memory maps and dask arrays
        are never loaded whole. NaN and masked pixels are ignored.
    model : {"translation"}, optional
        The kind of motion.
    axes : str, optional
        A letter for each axis, such as ``"TCYX"``. The first that is not C is the
        axis aligned along. The default is ``"TYX"`` or ``"TZYX"``.
    channel : int, optional
        The channel to measure; by default the mean of all.
    reference : int, optional
        The frame that stays where it is.
    max_shift : float or sequence of float, optional
        The largest shift from the reference along each spatial axis, in pixels.
        Frames that have moved further are flagged.
    mask : array_like of bool, optional
        True for the pixels to measure on, the same in every frame.
    workers : int, optional
        The most threads to use; all cores by default. The result is the same.

    Returns
    -------
    Alignment
        The shift that takes each frame onto the reference. A frame that matches no
        other is flagged, and its shift interpolated between its neighbours'.

    Examples
    --------
    >>> from skimage.data import gravel
    >>> stack = np.stack([gravel()[t : t + 64, :64] for t in (0, 2, 5)])
    >>> alignment = estimate(stack)
    >>> np.allclose(alignment.shifts, [[0, 0], [2, 0], [5, 0]], atol=0.01)
    True
    >>> alignment.apply(stack, crop=True).shape
    (3, 59, 64)
    """
    if model != "translation":
        raise ValueError(f"model must be 'translation', not {model!r}")
    threads.thread_count(workers)
    stack = as_stack(stack)
    layout = Layout.of(tuple(stack.shape), axes)
    shape = layout.frame_shape(stack.shape)
    reference = _checked_index("reference", reference, stack.shape[layout.series])
    channel = _checked_channel(channel, layout, stack.shape)
    limit = _checked_limit(max_shift, len(shape))
    used = None if mask is None else _checked_mask(mask, shape)

    with _progress.stage(0, 0.2, "Following the specimen"):
        frames = Frames(stack, layout, channel, used, workers)
        # Tracking starts from the first frame, which may itself be at the limit.
        tracking = track(frames, limit * (2 if reference else 1))
    shifts = np.full((len(frames), len(shape)), np.nan)
    total, done = sum(len(scene) for scene in tracking.scenes), 0
    last = np.zeros(len(shape))
    with _progress.stage(0.2, 1, "Refining the shifts"):
        for scene in tracking.scenes:
            with _progress.stage(done / total, (done + len(scene)) / total):
                refined = refine(frames, scene, tracking.shifts, tracking.turnover)
            # Nothing relates two scenes, so each begins where the one before ended.
            shifts[scene] = refined - refined[0] + last
            last, done = shifts[scene[-1]], done + len(scene)
        _progress.advance(1.0)

    scores = np.clip(tracking.scores, 0, 1)
    if not tracking.scenes and (len(frames) == 1 or _has_contrast(frames, reference)):
        shifts[reference], scores[reference] = 0, 1
    shifts -= _bridged(shifts)[reference]
    shifts[(np.abs(shifts) > limit + 0.5).any(axis=1)] = np.nan
    flagged = np.isnan(shifts[:, 0])
    flagged[[scene[0] for scene in tracking.scenes[1:]]] = True
    shifts[reference] = 0
    return Alignment(
        translations(np.clip(_bridged(shifts), -limit, limit) + 0.0),
        scores=scores,
        flagged=flagged,
        axes=layout.letters,
        frame_shape=shape,
    )


def _has_contrast(frames: Frames, index: int) -> bool:
    frame = frames[index]
    values = frame[~np.isnan(frame)]
    return bool(values.size and values.min() < values.max())


def _bridged(shifts: Vector) -> Vector:
    """Replace rows of NaN by straight lines between their neighbours."""
    known = np.flatnonzero(~np.isnan(shifts[:, 0]))
    if not known.size:
        return np.zeros_like(shifts)
    every = np.arange(len(shifts))
    return np.column_stack([np.interp(every, known, axis[known]) for axis in shifts.T])


def _checked_index(name: str, index: object, count: int) -> int:
    if isinstance(index, bool) or not isinstance(index, Integral):
        raise TypeError(f"{name} must be a whole number, not {index!r}")
    if not -count <= int(index) < count:
        raise ValueError(f"{name} must be from 0 to {count - 1}, not {index}")
    return int(index) % count


def _checked_channel(
    channel: int | None, layout: Layout, shape: tuple[int, ...]
) -> int | None:
    if channel is None:
        return None
    if layout.channels:
        return _checked_index("channel", channel, shape[layout.channels[0]])
    # Channel 0 of a 4-D stack more likely means a forgotten axes= than a volume.
    if channel != 0 or len(shape) > 3:
        raise ValueError(
            f"channel={channel!r} needs a C among the axes, which are "
            f"{layout.letters!r}; give them as, say, axes='TCYX'"
        )
    return None


def _checked_limit(max_shift: ArrayLike | None, ndim: int) -> Vector:
    problem = (
        f"max_shift must be a distance in pixels, or one for each of {ndim} axes, "
        f"not {max_shift!r}"
    )
    try:
        limit = np.full(ndim, np.inf if max_shift is None else max_shift, np.float64)
    except (TypeError, ValueError):
        raise ValueError(problem) from None
    if not (limit >= 0).all():
        raise ValueError(problem)
    return limit


def _checked_mask(mask: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    used = np.asarray(mask, bool)
    if used.shape not in (shape, shape[-2:]):
        raise ValueError(f"mask must have a frame's shape, {shape}, not {used.shape}")
    if not used.any():
        raise ValueError("mask must be True where to measure, but it is all False")
    return np.broadcast_to(used, shape)
