"""The mean of aligned frames, and the fit of one frame to it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_resample.align._frames import SHORTEST_AXIS, Image, Vector
from napari_resample.resample._engine.jit import compiled

Corner = NDArray[np.intp]


class Patch(NamedTuple):
    """An aligned frame, NaN where it is missing, and where its first pixel lies."""

    image: Image
    corner: Corner


class Fit(NamedTuple):
    """A frame is ``gain * template + offset`` once it has moved on by `step`."""

    step: Vector
    gain: float
    offset: float


class Canvas:
    """Running sums of patches, over all the ground that they cover."""

    def __init__(self, corner: Corner, shape: tuple[int, ...]) -> None:
        self.corner = corner
        self.patches = 0
        shape = tuple(
            n if n < SHORTEST_AXIS else fft.next_fast_len(n, real=True) for n in shape
        )
        # For the even and the odd patches: values and gains. Then squares and counts.
        self.sums = np.zeros((6, *shape), np.float32)

    def add(self, patch: Patch, gain: float, offset: float) -> None:
        """Add a patch that is about ``gain * template + offset``."""
        _add(
            _volumes(self.sums),
            _volumes(patch.image[np.newaxis])[0],
            _padded(patch.corner - self.corner),
            self.patches % 2,
            np.float32(gain),
            np.float32(offset),
        )
        self.patches += 1


class Template:
    """What a frame should look like, and how much each pixel can tell about motion.

    A frame is fitted by making its difference from the mean orthogonal to the
    *denoised* mean's gradient, weighted by the inverse of the local variance. With a
    perfect mean this is the maximum-likelihood estimate. The frame's own noise is in
    the mean too, but does not pull, because a derivative is antisymmetric.
    """

    def __init__(self, canvas: Canvas) -> None:
        even, even_gain, odd, odd_gain, squares, count = canvas.sums
        self.corner = canvas.corner
        gain = np.maximum(even_gain + odd_gain, np.float32(1e-6))
        mean = (even + odd) / gain
        # The two halves differ by noise alone, scaled here to the noise of the mean.
        balance = np.sqrt(np.maximum(even_gain * odd_gain, np.float32(1e-12)))
        noise = (even * odd_gain - odd * even_gain) / (balance * gain)
        variance = _local_variance(squares - mean * mean * gain, count, canvas.patches)
        self.covered = count > 0
        self.level = float(mean.mean(where=self.covered)) if count.any() else 0.0
        mean = _extended(mean - np.float32(self.level), self.covered)

        # Thinly covered margins fade into a blur, which leaves the noise even.
        cover = count / max(count.max(), 1) + np.float32(1e-3)
        blur = ndimage.uniform_filter(mean * cover, 21) / _smoothed(cover, 21)
        fade = np.sqrt(count / max(count.max(), 1))
        denoised = fft.dctn(blur + fade * (mean - blur), norm="ortho")
        noise_power = _band_power(fft.dctn(noise * fade, norm="ortho"))
        noise_power *= (count > 0).sum() / max((balance > 1e-5).sum(), 1)
        response = _wiener(_band_power(denoised), noise_power, mean.shape)
        noise_spectrum = _unbanded(noise_power, mean.shape)
        denoised *= response
        spectrum = fft.dctn(mean, norm="ortho")

        ndim = mean.ndim
        self._model = np.zeros((ndim + 1, *mean.shape), np.float32)
        self._probes = np.zeros((ndim + 2, *mean.shape), np.float32)
        self._model[ndim] = mean
        self._probes[ndim] = fft.idctn(denoised, norm="ortho")
        self._probes[ndim + 1] = 1
        moving = [axis for axis in range(ndim) if mean.shape[axis] >= SHORTEST_AXIS]
        slope_noise, curvature_noise = 0.0, np.zeros(ndim)
        for axis in moving:
            self._model[axis] = _derivative(spectrum, axis)
            self._probes[axis] = _derivative(denoised, axis)
            passed = noise_spectrum * response * _frequencies(mean.shape, axis) ** 2
            curvature_noise[axis] = passed.mean()
            slope_noise += float((passed * response).mean())

        local_noise = variance / (variance * self.covered + 1e-30).mean()
        weight = np.sqrt(np.maximum(count - 1, 0)) / variance
        weight /= max(weight.max(), 1e-30)
        self._probes[ndim:] *= weight
        # Where the slopes are no larger than noise would make them, they are noise.
        slopes = _smoothed((self._probes[:ndim] ** 2).sum(axis=0), 11)
        weight *= np.clip(1 - slope_noise * local_noise / (slopes + 1e-30), 0.02, 1)
        self._probes[:ndim] *= weight

        # The mean's noise adds to the apparent curvature, and would shorten each step.
        self._stride = np.ones(ndim)
        chance = float((weight * local_noise).sum()) * curvature_noise
        for axis in moving:
            apparent = float((self._probes[axis] * self._model[axis]).sum())
            if apparent > 0:
                self._stride[axis] = 1 / max(1 - chance[axis] / apparent, 0.4)

    def image(self) -> Image:
        """Return the mean, NaN where no frame reaches."""
        return np.where(self.covered, self._model[-1] + self.level, np.float32(np.nan))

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
            return Fit(np.zeros(ndim), 1.0, 0.0)
        scale **= -0.5
        balanced = system * np.outer(scale, scale)
        solution = np.linalg.lstsq(balanced, residual * scale, rcond=1e-5)[0] * scale
        gain = 1 + solution[ndim]
        if gain < 1e-3:
            return Fit(np.zeros(ndim), 1.0, 0.0)
        step = solution[:ndim] * self._stride / gain
        return Fit(step, gain, solution[-1] - gain * self.level)


def _local_variance(scatter: Image, count: Image, patches: int) -> Image:
    """Pool the scatter about the mean over enough pixels for 200 samples.

    This covers shot noise, read noise and whatever moves on its own, with no model
    of any of them.
    """
    freedom = np.maximum(count - 1, 0)
    scatter = np.maximum(scatter, 0) * (freedom > 0)
    overall = float(scatter.sum() / max(freedom.sum(), 1))
    size = math.ceil((200 / max(patches - 1, 1)) ** (1 / count.ndim)) | 1
    variance = _smoothed(scatter, size) + np.float32(0.05 * overall)
    variance /= _smoothed(freedom, size) + np.float32(0.05)
    return np.maximum(variance, 0) + np.float32(0.02 * overall + 1e-6)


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


def _band_edges(length: int) -> NDArray[np.intp]:
    """Split an axis's frequencies into bands that widen as they rise."""
    edges = [0]
    while (edge := edges[-1] + max(6, edges[-1] // 3)) < length * 0.88:
        edges.append(edge)
    return np.array([*edges, length])


def _band_power(spectrum: Image) -> Vector:
    power = spectrum * spectrum
    for axis in reversed(range(power.ndim)):
        edges = _band_edges(power.shape[axis])
        sums = np.add.reduceat(power, edges[:-1], axis=axis, dtype=np.float64)
        power = (sums.swapaxes(axis, -1) / np.diff(edges)).swapaxes(axis, -1)
    return np.asarray(power, np.float64)


def _unbanded(bands: Vector, shape: tuple[int, ...]) -> Image:
    """Spread one value a band over all frequencies, without steps."""
    values = bands.astype(np.float32)
    for axis, length in enumerate(shape):
        edges = _band_edges(length)
        for_each = np.repeat(values, np.diff(edges), axis=axis)
        values = ndimage.uniform_filter1d(for_each, 5, axis=axis)
    return values


def _wiener(power: Vector, noise: Vector, shape: tuple[int, ...]) -> Image:
    """Return the share of each frequency that is signal beyond doubt."""
    samples = math.prod(np.ix_(*(np.diff(_band_edges(n)) for n in shape)))
    share = 1 - noise / np.maximum(power, 1e-30)
    doubt = 2 / np.sqrt(samples)
    share = np.where(power > noise * (1 + 2.5 * doubt), share, 0)
    share.flat[0] = max(share.flat[0], 0.1)
    return _unbanded(share, shape)


def _frequencies(shape: tuple[int, ...], axis: int) -> Image:
    """Return the radians a pixel of each cosine along `axis`, ready to broadcast."""
    radians = np.linspace(0, np.pi, shape[axis], endpoint=False, dtype=np.float32)
    return radians.reshape(-1, *(1,) * (len(shape) - axis - 1))


def _derivative(spectrum: Image, axis: int) -> Image:
    """Differentiate a cosine series, which makes it a sine series along `axis`."""
    sines = np.roll(spectrum * -_frequencies(spectrum.shape, axis), -1, axis)
    others = [other for other in range(spectrum.ndim) if other != axis]
    sines = fft.idst(sines, axis=axis, norm="ortho", overwrite_x=True)
    slope: Image = fft.idctn(sines, axes=others, norm="ortho", overwrite_x=True)
    return slope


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
