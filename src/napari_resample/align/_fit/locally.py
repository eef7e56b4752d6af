"""Local correlation: matching images whose values relate differently in each place."""

import numpy as np

from napari_resample.align._fit.cells import Cells
from napari_resample.align._prepare.pictures import Image, Picture
from napari_resample.align._prepare.smoothing import filled, local_mean

# Pixels: the detail that is kept, and the place over which one gain is taken to hold.
_DETAIL, _PLACE = {2: 9, 3: 5}, {2: 15, 3: 7}
# Shares of the mean power: fainter detail is not brought up, and none fits better.
_FAINT, _LEAST_MISFIT = 0.3, 0.1
# A part is lost with this share of the information of most, less the nats of chance.
_FAR_WORSE, _CHANCE = 0.2, 0.01


def evened(picture: Picture) -> Picture:
    """Return a picture's detail, about as strong wherever there is any."""
    known, size = ~np.isnan(picture.image), _DETAIL[picture.image.ndim]
    values = filled(picture.image, known)
    detail = values - _blurred(values, size)
    power = _blurred(detail * detail, size)
    power += np.float32(_FAINT * power.mean(where=known) + 1e-30 if known.any() else 1)
    even = np.where(known, detail / np.sqrt(power), np.float32(np.nan))
    return Picture(even, picture.grid)


def recoloured(fixed: Image, moved: Image) -> Image:
    """Return evened `fixed`, changed in the way that most raises the local information.

    As in `information.recoloured`, a step toward this image is one of Fisher scoring.
    """
    power, gain, misfit = _regression(fixed, moved)
    known = ~np.isnan(fixed + moved)
    fisher = float((gain * gain * power / misfit).sum(where=known))
    fisher /= float(power.sum(where=known)) + 1e-30
    change = gain * (moved - gain * fixed) / (misfit * np.float32(fisher + 1e-30))
    return np.asarray(fixed + change)


def information(fixed: Image, moved: Image) -> Image:
    """Return the nats that each pixel of one evened image tells of the other."""
    power, gain, misfit = _regression(fixed, moved)
    nats = np.log1p(gain * gain * power / misfit) / 2
    return np.where(np.isnan(fixed + moved), np.float32(0), nats)


def unmatched(fixed: Picture, moved: Picture) -> float:
    """Return the share of two evened pictures' detail that matches far worse than most."""
    ours, theirs = (np.nan_to_num(np.square(each.image)) for each in (fixed, moved))
    cells, size = Cells(fixed.grid), _PLACE[ours.ndim]
    # Where either shows nothing, nothing can be told.
    detail = np.minimum(_blurred(ours, size), _blurred(theirs, size)) ** 2
    detail[np.isnan(fixed.image + moved.image)] = 0
    weights, nats = (
        np.bincount(cells.parts, cells.totals(each))
        for each in (detail, detail * information(fixed.image, moved.image))
    )
    if not weights.any():
        return 0.0
    nats = nats / (weights + 1e-30)
    good = np.quantile(nats, 0.75, weights=weights, method="inverted_cdf")
    return float(weights[nats < _FAR_WORSE * good - _CHANCE].sum() / weights.sum())


def _regression(fixed: Image, moved: Image) -> tuple[Image, Image, Image]:
    """Return the power of `fixed`, its gain in `moved`, and the power that is left."""
    known, size = ~np.isnan(fixed + moved), _PLACE[fixed.ndim]
    ours, theirs = (np.where(known, each, np.float32(0)) for each in (fixed, moved))
    power, shared, other = (
        _blurred(a * b, size)
        for a, b in ((ours, ours), (ours, theirs), (theirs, theirs))
    )
    gain = shared / (power + np.float32(0.05 * power.mean() + 1e-30))
    misfit = np.maximum(other - gain * shared, 0)
    return power, gain, misfit + np.float32(_LEAST_MISFIT * other.mean() + 1e-30)


def _blurred(image: Image, size: int) -> Image:
    return local_mean(local_mean(image, size), size)
