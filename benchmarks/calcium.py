"""Simulated calcium imaging: ring-shaped cells that fire, in neuropil that moves."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

# Grey levels: a photon, the dark level, and the read noise.
GAIN, DARK, READ_NOISE = 40, 200, 8
STILL_FRAMES = 40


@dataclass
class Movie:
    """Frames, the mean of others that did not move, and the motion."""

    frames: np.ndarray
    template: np.ndarray
    shifts: np.ndarray
    bends: list

    def shown(self, frame, places):
        """Return the points of the tissue that a frame shows at places (d, ...)."""
        flat = places.reshape(len(places), -1)
        moved = flat + self.shifts[frame, :, None] + self.bends[frame](flat)
        return moved.reshape(places.shape)

    def error(self, source_of):
        """Return how far apart the tissue lies that one aligned pixel shows, RMS.

        `source_of(frame)` is where each aligned pixel was read, less its own index.
        """
        shape = self.frames.shape[1:]
        inner = (slice(None), *(slice(n // 8, n - n // 8, 5) for n in shape))
        places = np.indices(shape)
        seen = [
            self.shown(frame, (places.T + np.transpose(source_of(frame))).T[inner])
            for frame in range(len(self.frames))
        ]
        return float(np.sqrt(np.var(seen, axis=0, ddof=1).sum(axis=0).mean()))


class _Tissue:
    def __init__(self, shape, rng):
        self._rng = rng
        count = int(np.prod(shape) // {2: 1100, 3: 7000}[len(shape)])
        centres = np.zeros(shape, np.intp)
        centres.flat[rng.choice(centres.size, count, replace=False)] = (
            np.arange(count) + 1
        )
        distance, nearest = ndimage.distance_transform_edt(
            centres == 0, return_indices=True
        )
        self._cell = centres[*nearest] - 1
        radii, brightness = rng.uniform(3.5, 5.5, count), rng.lognormal(0.3, 0.5, count)
        walls = np.exp(-0.5 * ((distance - radii[self._cell]) / 1.5) ** 2)
        fine, broad, course, width = (self._mottled(shape, n) for n in (1.2, 12, 6, 10))
        dendrites = np.exp(-np.square(course / 0.12)) * np.maximum(width, 0)
        neuropil = np.maximum(1 + 0.2 * (fine + broad), 0.1) + dendrites
        self._neuropil, self._cells = (
            ndimage.gaussian_filter(part, 0.9)
            for part in (neuropil, walls * brightness[self._cell])
        )
        self._usual = (self._neuropil + 1.2 * self._cells).mean()
        self._calcium = np.zeros(count)

    def _mottled(self, shape, size):
        field = ndimage.gaussian_filter(self._rng.standard_normal(shape), size)
        return field / field.std()

    def next_light(self):
        """Let some cells fire and the rest fade; the usual mean is 1."""
        self._calcium *= 0.93
        firing = self._rng.random(len(self._calcium)) < 0.008
        self._calcium[firing] += self._rng.exponential(1.5, firing.sum())
        cells = self._cells * (1 + self._calcium[self._cell])
        return (self._neuropil + cells) / self._usual


def _waves(ndim, size, rng):
    """Return a sum of six waves of 200 to 500 px, of about `size` px RMS on an axis."""
    ways = rng.standard_normal((6, ndim))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    ways *= 2 * np.pi / rng.uniform(200, 500, (6, 1))
    phases = rng.uniform(0, 2 * np.pi, (6, 1))
    heights = rng.normal(0, size / np.sqrt(3), (ndim, 6))
    return lambda places: heights @ np.sin(ways @ places + phases)


def movie(count, shape, photons, seed, bend=0.0):
    """Record frames that sway and jitter by a few pixels, and bend by `bend`."""
    rng, ndim = np.random.default_rng(seed), len(shape)
    margin = 64 // 2 ** (ndim - 1)
    tissue = _Tissue(tuple(n + 2 * margin for n in shape), rng)
    view = (slice(margin, -margin),) * ndim

    def counted(light):
        levels = GAIN * rng.poisson(photons * np.maximum(light, 0))
        return (levels + rng.normal(DARK, READ_NOISE, shape)).astype(np.uint16)

    still = [counted(tissue.next_light()[view]) for _ in range(STILL_FRAMES)]
    sway = ndimage.gaussian_filter1d(rng.normal(0, 6, (count, ndim)), 6, axis=0)
    shifts = sway + rng.normal(0, 1.2, (count, ndim))
    result = Movie(
        np.empty((count, *shape), np.uint16),
        np.mean(still, axis=0, dtype=np.float32),
        shifts - shifts.mean(axis=0),
        [_waves(ndim, bend, rng) for _ in range(count)],
    )
    for frame in range(count):
        light = tissue.next_light()
        if bend:
            places = result.shown(frame, np.indices(shape)) + margin
            light = ndimage.map_coordinates(light, places, mode="mirror")
        else:
            moved = ndimage.fourier_shift(fft.fftn(light), -result.shifts[frame])
            light = fft.ifftn(moved).real[view]
        result.frames[frame] = counted(light)
    return result
