"""Trying every angle, on small pictures."""

import math

import numpy as np
from scipy import fft

from napari_resample import _progress
from napari_resample.align._fit.steps import Fitter
from napari_resample.align._fit.template import template_of_one
from napari_resample.align._models.matrices import Matrices
from napari_resample.align._models.model import Motion
from napari_resample.align._models.poses import about, shifted, turn
from napari_resample.align._prepare.pictures import (
    SHORTEST_AXIS,
    Matrix,
    Picture,
    Vector,
    Whole,
)
from napari_resample.align._prepare.smoothing import local_mean
from napari_resample.align._search.details import outer

_LARGEST = {2: 72**2, 3: 32**3}
_LEAST_OVERLAP = 0.35
_CANDIDATES = 4


def likely_poses(
    target: Picture, frame: Picture, model: str, scales: tuple[float, ...]
) -> list[Matrix]:
    """Return the few poses at which a filtered frame fits best.

    A volume is turned about its first axis.
    """
    shape = np.minimum(target.grid.shape, frame.grid.shape)
    factors = _reduction(shape, target.grid.spacing)
    ours, theirs = (
        Picture(local_mean(small.image, 3) + small.image * np.float32(0.5), small.grid)
        for small in (target.reduced(factors), frame.reduced(factors))
    )
    slider = _Slider(ours, theirs)
    # Half a step moves the rim of the smaller picture by about a pixel.
    count = max(int((shape / factors)[-2:].max()) * 5 // 4, 24) // 4 * 4
    peaks = []
    for scale in scales:
        angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
        found = [slider.best(turn(len(shape), angle, scale)) for angle in angles]
        heights = np.array([height for height, _ in found])
        tops = heights >= np.maximum(np.roll(heights, 1), np.roll(heights, -1))
        peaks += [found[index] for index in np.flatnonzero(tops)]
    peaks.sort(key=lambda peak: -peak[0])
    fitter = Fitter(template_of_one(ours), Matrices(model, ours.grid))
    return [
        fitter.follow(theirs, Motion(pose), tolerance=0.05)[0].pose
        for height, pose in peaks[:_CANDIDATES]
        if height > 0.75 * peaks[0][0]
    ]


class _Slider:
    """Finds the best whole-pixel shift at a given angle, without wrapping."""

    def __init__(self, target: Picture, frame: Picture) -> None:
        self._target, self._frame = target.grid, frame
        self._canvas = frame.grid._replace(spacing=target.grid.spacing)
        self._sizes, self._lags, overlaps = [], [], []
        for ours, theirs in zip(target.grid.shape, frame.grid.shape, strict=True):
            short = min(ours, theirs)
            least = (
                math.ceil(_LEAST_OVERLAP * short) if short >= SHORTEST_AXIS else short
            )
            self._sizes.append(fft.next_fast_len(ours + theirs - least, real=True))
            lags = np.arange(least - theirs, ours - least + 1)
            self._lags.append(lags)
            overlaps.append(np.minimum(lags + theirs, ours) - np.maximum(lags, 0))
        self._weights = outer(overlaps).astype(np.float32) ** -0.5
        self._spectrum = fft.rfftn(target.image, self._sizes)

    def best(self, turned: Matrix) -> tuple[float, Matrix]:
        _progress.advance(0.0)
        pose, canvas = about(self._canvas.centre, turned), self._canvas
        seen = np.nan_to_num(self._frame.seen_on(canvas, pose).on(canvas.shape))
        product = self._spectrum * fft.rfftn(seen, self._sizes).conj()
        surface = fft.irfftn(product, self._sizes)[np.ix_(*self._lags)] * self._weights
        peak = np.unravel_index(surface.argmax(), surface.shape)
        lag = [lags[index] for lags, index in zip(self._lags, peak, strict=True)]
        shift = canvas.origin - self._target.origin - canvas.spacing * lag
        return float(surface[peak]), pose @ shifted(shift)


def _reduction(shape: Whole, spacing: Vector) -> Vector:
    """Return factors that leave few pixels, the finest axes giving up most."""
    factors = np.ones(len(shape))
    while (shape / factors).prod() > _LARGEST[len(shape)]:
        long = shape / factors >= 20
        sizes = spacing * factors
        factors[long & (sizes < 1.1 * sizes[long].min())] *= 1.1
    return factors
