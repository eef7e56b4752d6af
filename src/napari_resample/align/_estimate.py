"""Measuring the drift of a stack."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from napari_resample import _progress
from napari_resample._runtime import threads
from napari_resample.align import _references
from napari_resample.align._channels import measure_channels
from napari_resample.align._judge import conclusion
from napari_resample.align._layout import Layout, as_stack
from napari_resample.align._local import bend_series
from napari_resample.align._prepare.frames import Frames
from napari_resample.align._prepare.masks import checked_mask, notes_on
from napari_resample.align._prepare.pictures import Picture, Vector
from napari_resample.align._result.alignment import Alignment
from napari_resample.align._result.checks import (
    check_model,
    checked_spacing,
)
from napari_resample.align._way import measure

Reference = int | str | NDArray[Any]

_LAYERS = ("auto", "moving", "still")


def estimate(
    stack: Any,
    *,
    model: str = "translation",
    axes: str | None = None,
    channel: int | None = None,
    reference: int | str | ArrayLike = 0,
    max_shift: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    workers: int | None = None,
    follow: str = "auto",
) -> Alignment:
    """Measure how each frame of a stack has moved, to a fraction of a pixel.

    Parameters
    ----------
    stack : array_like
        The frames. They are read a few at a time, so memory maps and dask arrays
        are never loaded whole. NaN and masked pixels are ignored.
    model : {"translation", "rigid", "similarity", "affine", "nonrigid"}, optional
        The kind of motion. ``"nonrigid"`` adds smooth local shifts, of up to tens of
        pixels, to a translation.
    axes : str, optional
        A letter for each axis, such as ``"TCYX"``. The first that is not C is the
        axis aligned along. The default is ``"TYX"`` or ``"TZYX"``.
        ``"CYX"`` aligns the channels with one another.
    channel : int, optional
        The channel to measure; by default the mean of all.
    reference : int, {"previous", "mean"} or array_like, optional
        An index names the frame that stays where it is; frames are still measured
        against the average of those around them. ``"previous"`` measures each frame
        against the one before alone, and the first stays. ``"mean"`` moves the frames
        to their mean position. An image of a frame's shape is what they move onto.
    max_shift : float or sequence of float, optional
        The largest shift from the reference along each spatial axis, in pixels.
        Frames that have moved further are flagged.
    mask : array_like of bool, optional
        True for the pixels to measure on, the same in every frame.
    spacing : sequence of float, optional
        The size of a pixel along each spatial axis, so that a rotation is one in
        physical space. Results are in pixels all the same.
    workers : int, optional
        The most threads to use; by default all that the job may. The result is the same.
    follow : {"auto", "moving", "still"}, optional
        Which is the specimen, where one layer of the picture moves and another stands
        still. By default it is the moving one if that shows over much of the field, and
        the still one is taken for dust and shading.

    Returns
    -------
    Alignment
        The transform that takes each frame onto the reference, with its uncertainty.
        A frame that cannot be trusted is flagged with a reason. One that matches no
        other has its motion interpolated between its neighbours'.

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
    threads.thread_count(workers)
    stack = as_stack(stack)
    layout = Layout.of(tuple(stack.shape), axes)
    shape = layout.frame_shape(stack.shape)
    check_model(model)
    target = _checked_reference(reference, stack.shape[layout.series], shape)
    channel = _checked_channel(channel, layout, stack.shape)
    limit = _checked_limit(max_shift, len(shape))
    used = None if mask is None else checked_mask(mask, shape, "a frame's")
    pixel = checked_spacing("spacing", spacing, len(shape))
    pixel = pixel / pixel.min()
    if follow not in _LAYERS:
        raise ValueError(f"follow must be one of {', '.join(_LAYERS)}, not {follow!r}")

    with _progress.stage(0, 0.03, "Reading the frames"):
        frames = Frames(stack, layout, channel, used, pixel, workers)
        onto = frames.like_a_frame(target) if isinstance(target, np.ndarray) else target
    # The frames share out the cores, and BLAS's own threads would fight them.
    with _progress.stage(0.03, 1), threadpool_limits(1, "blas"):
        alignment = _aligned(
            frames, layout, model, onto, limit * pixel, follow, notes_on(used)
        )
        _progress.advance(1.0)
    return alignment


def _aligned(
    frames: Frames,
    layout: Layout,
    model: str,
    reference: int | str | Picture,
    reach: Vector,
    follow: str,
    notes: list[str],
) -> Alignment:
    bends, pairwise = model == "nonrigid", reference == "previous"
    kind, series = "translation" if bends else model, frames.series()
    still = reference if isinstance(reference, int) else 0 if pairwise else None
    # The search starts from the first frame, which may itself be at the limit.
    searched = reach if still == 0 else 2 * reach
    with _progress.stage(0, 0.3 if bends else 0.97):
        if layout.is_of_channels:
            measured = measure_channels(series, kind, searched, still or 0)
        else:
            measured = measure(
                series, kind, searched, follow=follow, pairwise=pairwise, bends=bends
            )
    _references.drop_the_unmeasured(measured, bends=bends)
    if isinstance(reference, Picture):
        with _progress.stage(
            0.3 if bends else 0.97, 0.3 if bends else 1, "Matching the reference"
        ):
            _references.onto_image(measured, reference, kind, reach, bends)
    else:
        _references.onto_frame(measured, still)
    fitted, reasons, whole = measured.fitted, measured.reasons, frames.whole
    conclusion.flag_beyond(fitted, reasons, reach, whole.spacing)
    if bends:
        with _progress.stage(0.3, 1, "Measuring local motion"):
            bend_series(
                measured,
                whole,
                reference if isinstance(reference, Picture) else still,
                pairwise,
            )
    matrices = conclusion.matrices_of(fitted.poses, whole, whole, reach)
    uncertainty = conclusion.uncertainty_of(fitted, whole)
    if still is not None:
        matrices[still] = np.eye(matrices.shape[1])
        uncertainty[still] *= bool(reasons[still])
    return Alignment(
        matrices,
        scores=np.clip(fitted.findings.scores, 0, 1),
        axes=layout.letters,
        frame_shape=whole.shape,
        local_shifts=None
        if fitted.fields is None
        else conclusion.local_shifts_of(fitted.fields, whole),
        uncertainty=uncertainty,
        reasons=reasons,
        notes=notes + measured.notes,
    )


def _checked_reference(reference: Any, count: int, shape: tuple[int, ...]) -> Reference:
    if isinstance(reference, str):
        if reference not in ("previous", "mean"):
            raise ValueError(
                "reference must be a frame's index, 'previous', 'mean' or an image, "
                f"not {reference!r}"
            )
        return reference
    if np.ndim(reference) == 0:
        return _checked_index("reference", reference, count)
    image: NDArray[Any] = np.asanyarray(reference)
    if image.dtype.kind not in "biufc":
        raise TypeError(f"reference must hold numbers, not {image.dtype}")
    if image.shape != shape:
        raise ValueError(
            f"a reference image must have a frame's shape, {shape}, not {image.shape}; "
            "align.register takes images of different sizes"
        )
    return image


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
