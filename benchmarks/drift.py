"""Stacks with a known drift, and the least error that their noise allows."""

import numpy as np
from scipy import fft
from skimage import color, data

MARGIN = 48


def picture(name):
    """Return one of scikit-image's sample images in grey."""
    image = getattr(data, name)()
    return color.rgb2gray(image) if image.ndim == 3 else image.astype(float)


def random_walk(frames, rng, step=0.9):
    """Return positions that start at zero and fold back to stay within the margin."""
    walk = np.cumsum(rng.normal(0, step, (frames, 2)), axis=0)
    reach = MARGIN - 8
    return np.abs((walk - walk[0] - reach) % (4 * reach) - 2 * reach) - reach


class Scene:
    """The middle of an image, moved exactly, with a mean of `photons` a pixel."""

    def __init__(self, image, size, photons):
        whole = size + 2 * MARGIN
        short = [max(whole - n, 0) for n in image.shape]
        image = np.pad(image, [(n // 2, n - n // 2) for n in short], "symmetric")
        image = image[
            tuple(slice((n - whole) // 2, (n + whole) // 2) for n in image.shape)
        ]
        self._view = (slice(MARGIN, -MARGIN),) * 2
        self._spectrum = fft.rfft2(image * photons / image[self._view].mean())
        self._slopes = np.ix_(
            2j * np.pi * fft.fftfreq(whole), 2j * np.pi * fft.rfftfreq(whole)
        )

    def frame(self, position):
        """Return the expected counts once the content has moved by `position`."""
        return np.maximum(fft.irfft2(self._moved(position))[self._view], 0)

    def stack(self, positions, rng):
        return np.array(
            [rng.poisson(self.frame(p)).astype(np.uint16) for p in positions]
        )

    def bound(self):
        """Return the Cramér–Rao bound for one frame, as an RMS over both axes."""
        slopes, weighted = self._gradient((0, 0))
        return np.sqrt(np.trace(np.linalg.inv(weighted @ slopes.T)) / 2)

    def best_shifts(self, stack, positions):
        """Return what maximum likelihood finds when it is told the true scene."""
        shifts = []
        for frame, position in zip(stack, positions, strict=True):
            slopes, weighted = self._gradient(position)
            noise = (frame - self.frame(position)).ravel()
            error = np.linalg.solve(weighted @ slopes.T, weighted @ noise)
            shifts.append(error - position)
        return np.array(shifts)

    def _moved(self, position):
        down, across = self._slopes
        ramp = np.exp(-down * position[0]) * np.exp(-across * position[1])
        return self._spectrum * ramp

    def _gradient(self, position):
        """Return the exact gradient, and the same over the Poisson variance."""
        moved, counts = self._moved(position), self.frame(position).ravel()
        slopes = np.array(
            [fft.irfft2(moved * k)[self._view].ravel() for k in self._slopes]
        )
        return slopes, slopes / np.maximum(counts, 0.02 * counts.mean())


class Volume:
    """Random blobs, longest along z, moved exactly, with `photons` a voxel."""

    def __init__(self, rng, shape, photons):
        whole = [n + 16 for n in shape]
        self._view = (slice(8, -8),) * 3
        self._slopes = np.ix_(*(2j * np.pi * fft.fftfreq(n) for n in whole))
        sigmas = zip((2, 1.5, 1.5), self._slopes, strict=True)
        blur = np.exp(sum((sigma * k) ** 2 for sigma, k in sigmas) / 2)
        points = (rng.random(whole) < 0.004) + 0.001
        self._spectrum = fft.fftn(points * photons / points.mean()) * blur

    def stack(self, positions, rng):
        ramps = (
            np.exp(-sum(k * p for k, p in zip(self._slopes, each, strict=True)))
            for each in positions
        )
        return np.array([rng.poisson(self._seen(ramp)) for ramp in ramps], np.uint16)

    def bound(self):
        """Return the Cramér–Rao bound for one volume, as an RMS over the axes."""
        slopes = np.array([self._seen(k).ravel() for k in self._slopes])
        information = slopes / self._seen(1).ravel() @ slopes.T
        return np.sqrt(np.trace(np.linalg.inv(information)) / 3)

    def _seen(self, factor):
        return fft.ifftn(self._spectrum * factor).real[self._view]


def bleaching(scene, positions, blank, rng):
    """Return a series that fades to 30%; the `blank` frames hold only dark counts."""
    gains = np.geomspace(1, 0.3, len(positions))
    counts = np.array([scene.frame(p) for p in positions]) * gains[:, None, None]
    counts[list(blank)] = 0.5
    return rng.poisson(counts).astype(np.uint16)


def rms_error(shifts, positions):
    """Return the RMS error on an axis, less the offset that all frames share."""
    return np.sqrt(np.var(shifts + positions, axis=0, ddof=1).mean())
