"""The mean of aligned frames, and the fit of one frame to it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_resample.align import _spectra
from napari_resample.align._frames import SHORTEST_AXIS, Image, Vector
from napari_resample.resample._engine.jit import compiled

Corner = NDArray[np.intp]


class Patch(NamedTuple):
    """An aligned frame, NaN where it is missing, and where its first pixel lies."""

    image: Image
    corner: Corner


class Fit(NamedTuple):
    """A frame is ``gain * template + offset`` once it has moved on by `step`.

    `doubt` is the variance that noise gives the step.
    """

    step: Vector
    doubt: Vector
    gain: float
    offset: float

    @classmethod
    def neutral(cls, ndim: int) -> "Fit":
        """Return the fit that changes nothing."""
        return cls(np.zeros(ndim), np.zeros(ndim), 1.0, 0.0)


class Canvas:
    """Running sums of patches, over all the ground that they cover."""

    def __init__(self, corner: Corner, shape: tuple[int, ...]) -> None:
        self.corner = corner
        self._patches = 0
        shape = tuple(
            n if n < SHORTEST_AXIS else fft.next_fast_len(n, real=True) for n in shape
        )
        # For the even and the odd patches: values and gains. Then squares and counts.
        self._sums = np.zeros((6, *shape), np.float32)

    def add(self, patch: Patch, gain: float, offset: float) -> None:
        """Add a patch that is about ``gain * template + offset``."""
        _add(
            _volumes(self._sums),
            _volumes(patch.image[np.newaxis])[0],
            _padded(patch.corner - self.corner),
            self._patches % 2,
            np.float32(gain),
            np.float32(offset),
        )
        self._patches += 1

    def statistics(self) -> tuple[Image, Image, Image, Image]:
        """Return the mean, a sample of its noise, the squares about it, the counts."""
        even, even_gain, odd, odd_gain, squares, count = self._sums
        gain = np.maximum(even_gain + odd_gain, np.float32(1e-6))
        mean = (even + odd) / gain
        # The two halves differ by noise alone, scaled here to the noise of the mean.
        balance = np.sqrt(np.maximum(even_gain * odd_gain, np.float32(1e-12)))
        noise = (even * odd_gain - odd * even_gain) / (balance * gain)
        return mean, noise, squares - mean * mean * gain, count


class Template:
    """What a frame should look like, and how much each pixel can tell about motion.

    A frame is fitted by making its difference from the mean orthogonal to the
    *denoised* mean's gradient, weighted by the inverse of the local variance. With a
    perfect mean this is the maximum-likelihood estimate. The frame's own noise is in
    the mean too, but does not pull, because a derivative is antisymmetric.
    """

    def __init__(self, canvas: Canvas) -> None:
        self.corner = canvas.corner
        mean, noise, scatter, count = canvas.statistics()
        shape, ndim = mean.shape, mean.ndim
        self._covered = count > 0
        self._level = float(mean.mean(where=self._covered)) if count.any() else 0.0
        mean = _extended(mean - np.float32(self._level), self._covered)
        denoised, response, noise_power = _denoised(mean, noise, count)
        white = _spectra.white_level(noise_power, shape) * float(count.max())
        trust = _trust(mean, scatter, count, white)
        variance = _local_variance(scatter * trust, count, white)
        del noise, scatter

        # Slopes, then the image; the probes end with a constant, for the offset.
        self._model = np.zeros((ndim + 1, *shape), np.float32)
        self._probes = np.zeros((ndim + 2, *shape), np.float32)
        self._model[ndim] = mean
        self._probes[ndim] = fft.idctn(denoised, norm="ortho")
        self._probes[ndim + 1] = 1
        spectrum = fft.dctn(mean, norm="ortho")
        passed_noise = _spectra.unbanded(noise_power, shape) * response
        moving = [axis for axis in range(ndim) if shape[axis] >= SHORTEST_AXIS]
        slope_noise, curvature_noise = 0.0, np.zeros(ndim)
        for axis in moving:
            self._model[axis] = _spectra.derivative(spectrum, axis)
            self._probes[axis] = _spectra.derivative(denoised, axis)
            passed = passed_noise * _spectra.frequencies(shape, axis) ** 2
            curvature_noise[axis] = passed.mean()
            slope_noise += float((passed * response).mean())
            del passed
        del mean, spectrum, denoised, response, passed_noise

        local_noise = variance / variance.mean()
        weight = trust * np.sqrt(np.maximum(count - 1, 0)) / variance
        weight /= max(weight.max(), 1e-30)
        self._probes[ndim:] *= weight
        # Where the slopes are no larger than noise would make them, they are noise.
        slopes = _smoothed((self._probes[:ndim] ** 2).sum(axis=0), 15)
        weight *= np.clip(1 - slope_noise * local_noise / (slopes + 1e-20), 0.02, 1)
        self._probes[:ndim] *= weight

        # The mean's noise adds to the apparent curvature, and would shorten each step.
        self._stride, self._doubt = np.ones(ndim), np.zeros(ndim)
        chance = float((weight * local_noise).sum()) * curvature_noise
        for axis in moving:
            apparent = float((self._probes[axis] * self._model[axis]).sum())
            if apparent > 0:
                self._stride[axis] = 1 / max(1 - chance[axis] / apparent, 0.4)
                spread = white * float((self._probes[axis] ** 2 * local_noise).sum())
                self._doubt[axis] = spread * (self._stride[axis] / apparent) ** 2

    @property
    def noisy(self) -> bool:
        """Whether the mean's own noise still costs the fits much accuracy."""
        return bool(self._stride.max() > 1.35)

    def image(self) -> Image:
        """Return the mean, NaN where no frame reaches."""
        return np.where(
            self._covered, self._model[-1] + self._level, np.float32(np.nan)
        )

    def fit(self, patch: Patch) -> Fit:
        """Take one Gauss-Newton step for a patch's position, gain and offset."""
        ndim = patch.image.ndim
        sums = _project(
            _volumes(self._probes),
            _volumes(self._model),
            _volumes(patch.image[np.newaxis])[0],
            _padded(patch.corner - self.corner),
        )
        system, residual = sums[:, :-1], sums[:, -1]
        # One scale for all directions, so that one with no structure gets no step.
        scale = np.abs(system.diagonal()).copy()
        scale[:ndim] = scale[:ndim].max()
        if not (np.isfinite(sums).all() and scale.all()):
            return Fit.neutral(ndim)
        scale **= -0.5
        balanced = system * np.outer(scale, scale)
        solution = np.linalg.lstsq(balanced, residual * scale, rcond=1e-5)[0] * scale
        gain = 1 + solution[ndim]
        if gain < 1e-3:
            return Fit.neutral(ndim)
        step = solution[:ndim] * self._stride / gain
        return Fit(step, self._doubt / gain, gain, solution[-1] - gain * self._level)


def _denoised(mean: Image, noise: Image, count: Image) -> tuple[Image, Image, Vector]:
    """Return the Wiener-filtered spectrum, the filter, and the noise in each band."""
    # Thinly covered margins fade into a blur, which leaves the noise even.
    cover = count / max(count.max(), 1)
    fade = np.sqrt(cover)
    cover += np.float32(1e-3)
    blur = ndimage.uniform_filter(mean * cover, 21) / _smoothed(cover, 21)
    spectrum = fft.dctn(blur + fade * (mean - blur), norm="ortho")
    noise_power = _spectra.band_power(fft.dctn(noise * fade, norm="ortho"))
    # A pixel that one frame covers has noise, but no second half to show it.
    noise_power *= np.count_nonzero(count) / max(int((count > 1).sum()), 1)
    response = _spectra.wiener(_spectra.band_power(spectrum), noise_power, mean.shape)
    return spectrum * response, response, noise_power


def _trust(mean: Image, scatter: Image, count: Image, white: float) -> Image:
    """Return robust weights: near 0 where something passes by, and 1 elsewhere.

    Debris or a flash makes the frames differ by more than they do in most places,
    and by more than the mean's own contrast there. A specimen that changes does not.
    """
    freedom = np.maximum(count - 1, 0)
    if scatter.sum() <= 1.5 * white * freedom.sum() or count.max() < 3:
        return np.ones((), np.float32)
    variance = _smoothed(np.maximum(scatter, 0), 7) / (_smoothed(freedom, 7) + 0.05)
    usual = 4 * max(float(np.median(variance[freedom > 0])), white)
    contrast = _smoothed((mean - np.median(mean[freedom > 0])) ** 2, 7)
    excess = ndimage.maximum_filter(variance / (usual + contrast + 1e-6), 7)
    return np.asarray(1 / (1 + np.minimum(excess, 100) ** 6), np.float32)


def _local_variance(scatter: Image, count: Image, white: float) -> Image:
    """Pool the scatter about the mean over enough pixels for 200 samples.

    This covers shot noise and read noise with no model of either. Where the scatter
    is mostly more than `white` noise, it is the specimen changing. The variance is
    then kept nearly even, or the background would outvote the specimen.
    """
    freedom = np.maximum(count - 1, 0)
    scatter = np.maximum(scatter, 0) * (freedom > 0)
    overall = float(scatter.sum() / max(freedom.sum(), 1))
    size = math.ceil((200 / max(freedom.max(), 1)) ** (1 / count.ndim)) | 1
    variance = _smoothed(scatter, size) + np.float32(0.05 * overall)
    variance /= _smoothed(freedom, size) + np.float32(0.05)
    change = max(1 - white / overall, 0) if overall else 0
    return variance + np.float32((0.02 + 30 * change**4) * overall + 1e-6)


def _smoothed(image: Image, size: int) -> Image:
    smoothed: Image = ndimage.uniform_filter(image, size)
    return np.maximum(smoothed, 0, out=smoothed)


def _extended(image: Image, known: NDArray[np.bool_]) -> Image:
    """Fill unknown pixels from the nearest known one, so that no edge is made."""
    if known.all() or not known.any():
        return image
    nearest = ndimage.distance_transform_edt(
        ~known, return_distances=False, return_indices=True
    )
    image[~known] = image[tuple(nearest[:, ~known])]
    return image


def _volumes(images: Image) -> Image:
    """View a list of images as one of volumes, so that one loop serves both."""
    return images if images.ndim == 4 else images[:, np.newaxis]


def _padded(corner: Corner) -> tuple[int, ...]:
    return (0, *corner.tolist())[-3:]


@compiled
def _add(
    sums: Image,
    image: Image,
    corner: tuple[int, ...],
    half: int,
    gain: np.float32,
    offset: np.float32,
) -> None:
    zero, one = np.float32(0), np.float32(1)
    inverse = one / gain
    left, right = corner[2], corner[2] + image.shape[2]
    for z in range(image.shape[0]):
        for y in range(image.shape[1]):
            row, k, j = image[z, y], z + corner[0], y + corner[1]
            values = sums[2 * half, k, j, left:right]
            gains = sums[2 * half + 1, k, j, left:right]
            squares, counts = sums[4, k, j, left:right], sums[5, k, j, left:right]
            for x in range(len(row)):
                present = row[x] == row[x]
                value = row[x] - offset if present else zero
                values[x] += value
                gains[x] += gain if present else zero
                squares[x] += value * value * inverse
                counts[x] += one if present else zero


@compiled
def _project(
    probes: Image, model: Image, image: Image, corner: tuple[int, ...]
) -> Vector:
    """Sum each probe times: each model image, one, and the image less the mean."""
    terms = len(model)
    sums = np.zeros((len(probes), terms + 2))
    zero, one = np.float32(0), np.float32(1)
    left = max(-corner[2], 0)
    right = min(image.shape[2], model.shape[3] - corner[2])
    if right <= left:
        return sums
    start, stop = left + corner[2], right + corner[2]
    rows = np.empty((terms + 2, right - left), np.float32)
    for z in range(max(-corner[0], 0), min(len(image), model.shape[1] - corner[0])):
        last = min(image.shape[1], model.shape[2] - corner[1])
        for y in range(max(-corner[1], 0), last):
            row, k, j = image[z, y, left:right], z + corner[0], y + corner[1]
            for term in range(terms):
                source = model[term, k, j, start:stop]
                for x in range(len(row)):
                    rows[term, x] = source[x] if row[x] == row[x] else zero
            for x in range(len(row)):
                present = row[x] == row[x]
                rows[terms, x] = one if present else zero
                rows[terms + 1, x] = row[x] - rows[terms - 1, x] if present else zero
            for index in range(len(probes)):
                probe = probes[index, k, j, start:stop]
                for term in range(terms + 2):
                    total = zero
                    for x in range(len(row)):
                        total += probe[x] * rows[term, x]
                    sums[index, term] += total
    return sums
