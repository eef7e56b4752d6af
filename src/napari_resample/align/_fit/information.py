"""Mutual information: matching images whose contrast has nothing in common."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from napari_resample.align._prepare.pictures import Image, Picture
from napari_resample.align._prepare.smoothing import local_mean

_BINS = 128


def equalised(picture: Picture) -> Picture:
    """Spread values over -1 to 1, mostly by rank, so that all bins are of use."""
    known = picture.image[~np.isnan(picture.image)]
    values = np.unique(np.quantile(known, np.linspace(0, 1, 17)))
    # Ranks alone would spend every bin on the noise of an empty background.
    low, high = np.quantile(known, [0.001, 0.999])
    ranks = np.interp(picture.image, values, np.linspace(-0.5, 0.5, len(values)))
    if high > low:
        ranks += np.clip((picture.image - low) / (high - low), 0, 1) - 0.5
    return Picture(ranks.astype(np.float32), picture.grid)


def likenesses(fixed: Picture, moving: Picture) -> Iterator[tuple[Picture, Picture]]:
    """Yield views of two images that may correlate although the images do not.

    They are made before any reduction, which would average folded contrast away.
    """

    def edges(picture: Picture) -> Picture:
        smooth = local_mean(picture.image, 3)
        axes = [axis for axis, length in enumerate(smooth.shape) if length > 1]
        power = sum((np.gradient(smooth, axis=axis) ** 2 for axis in axes), 0 * smooth)
        return Picture(power**0.25, picture.grid)

    def folded(picture: Picture) -> Picture:
        return Picture(
            np.abs(picture.image - np.nanmedian(picture.image)), picture.grid
        )

    yield edges(fixed), edges(moving)
    for ours, theirs in (
        (fixed, moving),
        (folded(fixed), moving),
        (fixed, folded(moving)),
    ):
        yield ours, theirs
        yield ours, Picture(-theirs.image, theirs.grid)


def translated(picture: Picture, ours: Image, theirs: Image) -> Picture:
    """Return `picture` with each value turned into the mean of `theirs` at it in `ours`."""
    joint, values = (
        _histogram(ours, theirs)[-1],
        np.linspace(-1, 1, 2 * _BINS + 1)[1::2],
    )
    image = np.interp(picture.image, values, joint @ values / joint.sum(axis=1))
    return Picture(image.astype(np.float32), picture.grid)


def recoloured(fixed: Image, moved: Image) -> Image:
    """Return `fixed`, changed in the way that most raises the mutual information.

    A least-squares step toward this image is a step of Fisher scoring on the mutual
    information, so both metrics share one optimiser.
    """
    both, cells, counts, joint = _histogram(fixed, moved)
    out = np.full_like(fixed, np.nan)
    if not both.any():
        return out
    slope = np.gradient(np.log(joint / joint.sum(axis=1, keepdims=True)), axis=0)
    # What depends on the fixed value alone says nothing about position.
    rows = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    fisher = (joint * slope**2).sum()
    slope -= (counts * slope).sum(axis=1, keepdims=True) / rows
    if fisher > 0:
        out[both] = fixed[both] + slope.take(cells) * (2 / _BINS / fisher)
    return out


def mutual(fixed: Image, moved: Image) -> float:
    """Return the mutual information in a pixel that both show, in nats."""
    joint = _histogram(fixed, moved)[-1]
    apart = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    return max(float((joint * np.log(joint / apart)).sum()), 0.0)


def as_correlation(nats: float) -> float:
    """Return the correlation that Gaussians of this mutual information would have."""
    return math.sqrt(1 - math.exp(-2 * nats))


def entropy(picture: Picture) -> float:
    """Return the entropy of an equalised image's histogram, in nats."""
    counts = np.histogram(picture.image[~np.isnan(picture.image)], _BINS, (-1, 1))[0]
    return float(special.entr(counts / max(counts.sum(), 1)).sum())


def _histogram(
    fixed: Image, moved: Image
) -> tuple[NDArray[np.bool_], NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    """Return the shared pixels, their cells, the counts and a Parzen density."""
    both = ~np.isnan(fixed + moved)
    rows, columns = (
        np.clip((image[both] + 1) * (_BINS / 2), 0, _BINS - 1).astype(np.intp)
        for image in (fixed, moved)
    )
    cells = rows * _BINS + columns
    counts = np.bincount(cells, minlength=_BINS**2).reshape(_BINS, _BINS)
    width = max(20 * (len(cells) + 1) ** (-1 / 6), 2)
    joint = ndimage.gaussian_filter(counts.astype(np.float64), width)
    joint += 0.01 * joint.mean() + 1e-12
    return both, cells, counts, joint / joint.sum()
