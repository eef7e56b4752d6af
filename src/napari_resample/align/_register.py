"""Registering two images that differ in size, pixel size or modality."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from napari_resample import _progress
from napari_resample.align import _local, _references
from napari_resample.align._judge import conclusion
from napari_resample.align._judge import reasons as why
from napari_resample.align._prepare.frames import lone_pictures, real_values
from napari_resample.align._prepare.masks import checked_mask, notes_on
from napari_resample.align._prepare.pictures import Grid, Vector
from napari_resample.align._prepare.pyramid import SMALLEST_FRAME
from napari_resample.align._result.alignment import Alignment
from napari_resample.align._result.checks import (
    check_model,
    checked_spacing,
)
from napari_resample.align._way import match_pair, measure_pair

Array = NDArray[Any]

_METRICS = ("correlation", "mutual_information")


def register(
    reference: ArrayLike,
    moving: ArrayLike,
    *,
    model: str = "translation",
    metric: str = "correlation",
    reference_spacing: ArrayLike | None = None,
    moving_spacing: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    initial: Alignment | ArrayLike | None = None,
) -> Alignment:
    """Find the transform that lays one image on another.

    Parameters
    ----------
    reference, moving : array_like
        Two images, or two volumes, of any sizes. A last axis of 3 or 4 holds the
        colours of RGB or RGBA. NaN, masked and transparent pixels are ignored.
    model : {"translation", "rigid", "similarity", "affine", "nonrigid"}, optional
        The kind of motion, in physical space. ``"nonrigid"`` adds a smooth field that
        never folds to an affine fit, whatever the contrast of the two images.
    metric : {"correlation", "mutual_information"}, optional
        Correlation allows for a gain and an offset, and asks mutual information where
        it finds little. That allows for any relation between the values, such as
        inverted contrast or another stain.
    reference_spacing, moving_spacing : float or sequence of float, optional
        The pixel size of each image, in the same unit. Give both or neither.
    mask : array_like of bool, optional
        True for the pixels of `reference` to measure on.
    initial : Alignment or array_like, optional
        A first guess, such as `fit_points` gives, or its matrix. `model` is the kind of
        motion that is added to it, and the result holds both.

    Returns
    -------
    Alignment
        One frame, whose matrix takes indices of `moving` to indices of `reference`
        and whose ``apply`` returns the reference's grid. If nothing matches, the
        frame is flagged, its score is 0 and the centres are laid on each other, or it
        stays where `initial` puts it.

    Examples
    --------
    >>> from skimage.data import gravel
    >>> reference = gravel()[:128, :128]
    >>> moving = 255 - reference[30:110, 12:100]
    >>> alignment = register(reference, moving, metric="mutual_information")
    >>> np.allclose(alignment.matrices[0, :2, 2], [30, 12], atol=0.05)
    True
    >>> alignment.apply(moving[None]).shape
    (1, 128, 128)
    """
    check_model(model)
    if metric not in _METRICS:
        raise ValueError(
            f"metric must be 'correlation' or 'mutual_information', not {metric!r}"
        )
    if (reference_spacing is None) != (moving_spacing is None):
        raise ValueError("give both reference_spacing and moving_spacing, or neither")
    given = _checked_image("reference", reference), _checked_image("moving", moving)
    coloured = _which_are_coloured(
        given, np.size(np.asarray(reference_spacing, object))
    )
    fixed, frame = (
        _grey(image) if rgb else image
        for image, rgb in zip(given, coloured, strict=True)
    )
    if fixed.ndim != frame.ndim:
        raise ValueError(
            f"reference and moving must have as many axes as each other, but their "
            f"shapes are {given[0].shape} and {given[1].shape}"
        )
    ours = checked_spacing("reference_spacing", reference_spacing, fixed.ndim)
    theirs = checked_spacing("moving_spacing", moving_spacing, fixed.ndim)
    axes = "T" + "ZYX"[-fixed.ndim :] + "S" * coloured[1]
    narrowest = min(*fixed.shape[-2:], *frame.shape[-2:])
    if model == "nonrigid" and narrowest < SMALLEST_FRAME:
        raise ValueError(
            f"model='nonrigid' needs images of at least {SMALLEST_FRAME} pixels a side, "
            f"but one has {narrowest}; take 'affine'"
        )
    used = None if mask is None else checked_mask(mask, fixed.shape, "the reference's")
    if used is not None:
        fixed = np.where(used, real_values(fixed), np.float32(np.nan))
    first = None
    if initial is not None:
        first = _checked_initial(initial, frame.shape, fixed.shape, axes)
        frame, theirs = _laid_on(frame, first), ours
    with _progress.stage(0, 1, "Registering"), threadpool_limits(1, "blas"):
        found = _registered(
            (fixed, frame), (ours, theirs), model, metric, axes, notes_on(used)
        )
        _progress.advance(1.0)
    return found if first is None else first.then(found)


def _registered(
    images: tuple[Array, Array],
    pixels: tuple[Vector, Vector],
    model: str,
    metric: str,
    axes: str,
    notes: list[str],
) -> Alignment:
    unit, bends = np.maximum(*pixels).min(), model == "nonrigid"
    grids = [
        Grid.centred(a.shape, p / unit) for a, p in zip(images, pixels, strict=True)
    ]
    fixed, frame = lone_pictures(images, grids, np.maximum(*pixels) / unit)
    kind, anywhere = "affine" if bends else model, np.full(images[0].ndim, np.inf)
    with _progress.stage(0, 0.5 if bends else 0.9):
        if metric == "correlation":
            measured = match_pair(fixed, frame, kind, anywhere)
        else:
            measured = measure_pair(fixed, frame, kind, anywhere, unlike=True)
    _references.drop_the_unmeasured(measured, bends=bends)
    _references.onto_frame(measured, 0)
    with _progress.stage(0.5 if bends else 0.9, 1):
        (_local.bend_pair if bends else _local.check_for_bends)(measured, grids[0])
    fitted, reason = measured.fitted, measured.reasons[1]
    return Alignment(
        conclusion.matrices_of(fitted.poses[1:], grids[1], grids[0], anywhere),
        scores=np.clip(fitted.findings.scores[1:], 0, 1) * measured.is_placed(),
        axes=axes,
        frame_shape=images[1].shape,
        reference_shape=images[0].shape,
        local_shifts=None
        if fitted.fields is None
        else conclusion.local_shifts_of(fitted.fields[1:], grids[0]),
        uncertainty=conclusion.uncertainty_of(fitted, grids[0])[1:],
        reasons=[why.NOT_IN_REFERENCE if reason == why.UNMATCHED else reason],
        notes=notes + measured.notes,
    )


def _checked_image(name: str, image: Any) -> Array:
    array: Array = np.asanyarray(image)
    if array.dtype.kind not in "buifc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    if not array.size or not (
        array.ndim in (2, 3) or (array.ndim == 4 and _may_be_coloured(array))
    ):
        raise ValueError(
            f"{name} must be a 2-D image or a 3-D volume, not of shape {array.shape}"
        )
    return array


def _may_be_coloured(image: Array) -> bool:
    return image.ndim > 2 and image.shape[-1] in (3, 4) and min(image.shape[-3:-1]) > 4


def _which_are_coloured(images: tuple[Array, Array], spacings: int) -> list[bool]:
    """Take a short last axis for colours, unless it is known to be one of space."""
    maybe = list(map(_may_be_coloured, images))
    least = max(image.ndim - rgb for image, rgb in zip(images, maybe, strict=True))
    ndim = max(least, min(spacings, 3))
    return [rgb and image.ndim > ndim for image, rgb in zip(images, maybe, strict=True)]


def _grey(image: Array) -> Array:
    values = real_values(image)
    grey = values[..., :3].mean(axis=-1, dtype=np.result_type(values.dtype, "f4"))
    if image.shape[-1] == 4 and values[..., 3].any():
        grey[values[..., 3] == 0] = np.nan
    return np.asarray(grey)


def _checked_initial(
    initial: Any, frame_shape: tuple[int, ...], shape: tuple[int, ...], axes: str
) -> Alignment:
    """Return a guess for these images, without what it says of its own worth."""
    side = len(shape) + 1
    if not isinstance(initial, Alignment):
        if np.shape(initial) not in ((side, side), (1, side, side)):
            raise ValueError(
                f"initial must be an Alignment or a {side} × {side} matrix, not of shape "
                f"{np.shape(initial)}"
            )
        initial = Alignment(
            np.reshape(initial, (1, side, side)),
            frame_shape=frame_shape,
            reference_shape=shape,
        )
    if initial.matrices.shape != (1, side, side):
        raise ValueError(
            f"initial must be an alignment of one {side - 1}-D frame, but it is of "
            f"{len(initial)} in {initial.shifts.shape[1]}-D"
        )
    sizes = initial.frame_shape, initial.reference_shape
    if sizes[0] is not None and sizes != (frame_shape, shape):
        raise ValueError(
            f"initial takes images of shape {sizes[0]} to {sizes[1]}, but moving and "
            f"reference have {frame_shape} and {shape}"
        )
    return Alignment(
        initial.matrices,
        axes=axes,
        frame_shape=frame_shape,
        reference_shape=shape,
        local_shifts=initial.local_shifts,
        uncertainty=np.zeros((1, side - 1)),
    )


def _laid_on(image: Array, initial: Alignment) -> Array:
    """Return an image on the reference's grid, with NaN where it has nothing."""
    values = real_values(image)
    values = values.astype(np.result_type(values.dtype, "f4"))
    axes = initial.axes.replace("S", "")
    return np.asarray(
        initial.apply(values[None], kernel="spline5", cval=np.nan, axes=axes)[0]
    )
