"""Registering two images that differ in size, pixel size or modality."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_resample import _progress
from napari_resample.align._alignment import Alignment
from napari_resample.align._checks import checked_spacing
from napari_resample.align._frames import Image, has_contrast
from napari_resample.align._models import information
from napari_resample.align._models.fitting import Template, best_smoothing
from napari_resample.align._models.motion import Matrix, Motion, into_box, to_space
from napari_resample.align._models.pyramid import (
    Level,
    box_around,
    correlation,
    pyramid,
    reductions,
)
from napari_resample.align._models.search import Target

_TOLERANCE = 0.002


def register(
    reference: ArrayLike,
    moving: ArrayLike,
    *,
    model: str = "translation",
    metric: str = "correlation",
    reference_spacing: ArrayLike | None = None,
    moving_spacing: ArrayLike | None = None,
) -> Alignment:
    """Find the transform that lays one image on another.

    Parameters
    ----------
    reference, moving : array_like
        Two grey images, or two volumes, of any sizes. NaN and masked pixels are
        ignored.
    model : {"translation", "rigid", "similarity", "affine"}, optional
        The kind of motion, in physical space. Volumes take the first two.
    metric : {"correlation", "mutual_information"}, optional
        Correlation allows for a gain and an offset. Mutual information allows for any
        relation between the values, such as inverted contrast or another stain.
    reference_spacing, moving_spacing : float or sequence of float, optional
        The pixel size of each image, in the same unit. Give both or neither.

    Returns
    -------
    Alignment
        One frame, whose matrix takes indices of `moving` to indices of `reference`
        and whose ``apply`` returns the reference's grid. If nothing matches, the
        frame is flagged and the centres are laid on each other.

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
    if metric not in ("correlation", "mutual_information"):
        raise ValueError(
            f"metric must be 'correlation' or 'mutual_information', not {metric!r}"
        )
    images = _checked_image("reference", reference), _checked_image("moving", moving)
    ndim = images[0].ndim
    if images[1].ndim != ndim:
        raise ValueError(
            f"reference and moving must have as many axes as each other, but their "
            f"shapes are {images[0].shape} and {images[1].shape}"
        )
    motion = Motion(model, ndim)
    if (reference_spacing is None) != (moving_spacing is None):
        raise ValueError("give both reference_spacing and moving_spacing, or neither")
    ours = checked_spacing("reference_spacing", reference_spacing, ndim)
    theirs = checked_spacing("moving_spacing", moving_spacing, ndim)
    common = np.maximum(ours, theirs)
    ours, theirs, common = (sizes / common.min() for sizes in (ours, theirs, common))
    boxes = [box_around(~np.isnan(image)) for image in images]
    fixed = Level(np.ascontiguousarray(images[0][boxes[0]]), ours)
    frame = Level(np.ascontiguousarray(images[1][boxes[1]]), theirs)

    with _progress.stage(0, 1, "Registering"):
        with _progress.stage(0, 0):
            pair = fixed.reduced(common / ours), frame.reduced(common / theirs)
            found = None
            if all(has_contrast(level.image) for level in pair):
                match = _by_correlation if metric == "correlation" else _by_information
                found = match(*pair, motion)
        _progress.advance(1.0)
    if found is None:
        score = 0.0
        source, target = (
            to_space(images[1].shape, theirs),
            to_space(images[0].shape, ours),
        )
    else:
        pose, score = found
        source = frame.to_space @ into_box(boxes[1])
        target = pose @ fixed.to_space @ into_box(boxes[0])
    matrix = np.linalg.inv(target) @ source
    matrix[-1] = np.eye(ndim + 1)[-1]
    return Alignment(
        [matrix],
        scores=[min(max(score, 0), 1)],
        flagged=[found is None],
        frame_shape=images[1].shape,
        reference_shape=images[0].shape,
    )


def _pyramids(fixed: Level, frame: Level) -> tuple[list[Level], list[Level]]:
    steps = reductions(tuple(map(min, fixed.shape, frame.shape)), fixed.spacing)
    return pyramid(fixed, steps), pyramid(frame, steps)


def _located(fixed: Level, frame: Level, motion: Motion) -> Matrix | None:
    ours, theirs = _pyramids(fixed, frame)
    target = Target(ours, motion, theirs[-1].shape)
    match = target.locate(theirs, np.eye(motion.ndim + 1), np.full(motion.ndim, np.inf))
    return target.descend(theirs, match.pose)[0] if match.convincing else None


def _by_correlation(
    fixed: Level, frame: Level, motion: Motion
) -> tuple[Matrix, float] | None:
    pose = _located(fixed, frame, motion)
    if pose is None:
        return None
    smoothing = best_smoothing(fixed, frame.seen_from(fixed, pose))
    pose, moved = Template(fixed, motion, smoothing).fit(frame, pose, _TOLERANCE)
    return pose, correlation(fixed.image, moved)


def _by_information(
    fixed: Level, frame: Level, motion: Motion
) -> tuple[Matrix, float] | None:
    fixed, frame = information.equalised(fixed), information.equalised(frame)
    # The fit predicts one image from the other, and a stain that only tells tissues
    # apart predicts little. The more varied image is therefore the template.
    if information.entropy(frame) > information.entropy(fixed) + 0.1:
        found = _fitted_by_information(frame, fixed, motion)
        return found and (np.asarray(np.linalg.inv(found[0]), np.float64), found[1])
    return _fitted_by_information(fixed, frame, motion)


def _fitted_by_information(
    fixed: Level, frame: Level, motion: Motion
) -> tuple[Matrix, float] | None:
    template, results = Template(fixed, motion, 1), []
    for pair in information.likenesses(fixed, frame):
        if (pose := _located(*pair, motion)) is not None:
            pose, moved = template.fit(
                frame, pose, _TOLERANCE, recolour=information.recoloured, steps=40
            )
            results.append((pose, information.dependence(fixed.image, moved)))
            if len(results) == 2 or results[-1][1] > 0.7:
                break
    return max(results, key=lambda result: result[1], default=None)


def _checked_image(name: str, image: Any) -> Image:
    """Return an image as float32 of a tame range, with NaN for what is unknown."""
    array = np.asanyarray(image)
    if array.dtype.kind not in "buifc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(
            f"{name} must be a 2-D image or a 3-D volume, not of shape {array.shape}"
        )
    array = np.abs(array) if array.dtype.kind == "c" else array
    values = np.ma.filled(array.astype(np.float64), np.nan)
    known = np.isfinite(values)
    values[~known] = np.nan
    if known.any():
        values -= values[known].mean()
        values /= np.abs(values[known]).mean() or 1
    return np.ascontiguousarray(values, np.float32)
