"""Registering two images that differ in size, pixel size or modality."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from napari_resample import _progress
from napari_resample.align import _references
from napari_resample.align._judge import conclusion
from napari_resample.align._judge import reasons as why
from napari_resample.align._prepare.frames import lone_pictures
from napari_resample.align._prepare.pictures import Grid
from napari_resample.align._result.alignment import Alignment
from napari_resample.align._result.checks import checked_spacing
from napari_resample.align._way import measure_pair

_MODELS = {
    2: ("translation", "rigid", "similarity", "affine"),
    3: ("translation", "rigid"),
}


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
        frame is flagged, its score is 0 and the centres are laid on each other.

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
    if model not in _MODELS[ndim]:
        choices = ", ".join(map(repr, _MODELS[ndim]))
        raise ValueError(
            f"model must be one of {choices} for {ndim}-D images, not {model!r}"
        )
    if (reference_spacing is None) != (moving_spacing is None):
        raise ValueError("give both reference_spacing and moving_spacing, or neither")
    ours = checked_spacing("reference_spacing", reference_spacing, ndim)
    theirs = checked_spacing("moving_spacing", moving_spacing, ndim)
    common = np.maximum(ours, theirs)
    ours, theirs, common = (sizes / common.min() for sizes in (ours, theirs, common))
    grids = Grid.centred(images[0].shape, ours), Grid.centred(images[1].shape, theirs)
    anywhere = np.full(ndim, np.inf)

    with _progress.stage(0, 1, "Registering"), threadpool_limits(1, "blas"):
        fixed, frame = lone_pictures(images, grids, common)
        unlike = metric == "mutual_information"
        measured = measure_pair(fixed, frame, model, anywhere, unlike=unlike)
        _references.drop_the_unmeasured(measured)
        _references.onto_frame(measured, 0)
        _progress.advance(1.0)
    fitted, reason = measured.fitted, measured.reasons[1]
    return Alignment(
        conclusion.matrices_of(fitted.poses[1:], grids[1], grids[0], anywhere),
        scores=np.clip(fitted.findings.scores[1:], 0, 1)
        * (reason not in why.UNMEASURED),
        flagged=[bool(reason)],
        frame_shape=images[1].shape,
        reference_shape=images[0].shape,
        uncertainty=conclusion.uncertainty_of(fitted, grids[0])[1:],
        reasons=[why.NOT_IN_REFERENCE if reason == why.UNMATCHED else reason],
        notes=measured.notes,
    )


def _checked_image(name: str, image: Any) -> NDArray[Any]:
    array: NDArray[Any] = np.asanyarray(image)
    if array.dtype.kind not in "buifc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(
            f"{name} must be a 2-D image or a 3-D volume, not of shape {array.shape}"
        )
    return array
