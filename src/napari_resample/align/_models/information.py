"""Mutual information: matching images whose contrast has nothing in common."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from napari_resample.align._frames import Image
from napari_resample.align._models.pyramid import Level, gradient

_BINS = 128


def equalised(level: Level) -> Level:
    """Spread values over -1 to 1, mostly by rank, so that all bins are of use."""
    known = level.image[~np.isnan(level.image)]
    values = np.unique(np.quantile(known, np.linspace(0, 1, 17)))
    # Ranks alone would spend every bin on the noise of an empty background.
    low, high = np.quantile(known, [0.001, 0.999])
    ranks = np.interp(level.image, values, np.linspace(-0.5, 0.5, len(values)))
    if high > low:
        ranks += np.clip((level.image - low) / (high - low), 0, 1) - 0.5
    return Level(ranks.astype(np.float32), level.spacing)


def likenesses(fixed: Level, moving: Level) -> Iterator[tuple[Level, Level]]:
    """Yield views of two images that may correlate although the images do not.

    They are made before any reduction, which would average folded contrast away.
    """

    def edges(level: Level) -> Level:
        power = np.square(gradient(level.image, level.spacing)).sum(axis=0)
        return Level(power**0.25, level.spacing)

    def folded(level: Level) -> Level:
        return Level(np.abs(level.image - np.nanmedian(level.image)), level.spacing)

    yield edges(fixed), edges(moving)
    for ours, theirs in (
        (fixed, moving),
        (folded(fixed), moving),
        (fixed, folded(moving)),
    ):
        yield ours, theirs
        yield ours, Level(-theirs.image, theirs.spacing)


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


def dependence(fixed: Image, moved: Image) -> float:
    """Return the correlation that Gaussians of this mutual information would have."""
    joint = _histogram(fixed, moved)[-1]
    apart = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    information = max(float((joint * np.log(joint / apart)).sum()), 0.0)
    return math.sqrt(1 - math.exp(-2 * information))


def entropy(level: Level) -> float:
    """Return the entropy of an equalised image's histogram, in nats."""
    counts = np.histogram(level.image[~np.isnan(level.image)], _BINS, (-1, 1))[0]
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
