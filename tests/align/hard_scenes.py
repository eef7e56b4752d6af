"""Stacks that mislead a plain correlation, each with where its content has gone."""

import numpy as np
from scipy import ndimage

from benchmarks.drift import Scene, random_walk

SIZE = 128
ROWS, COLUMNS = np.indices((SIZE, SIZE))


def grain(rng, sigma, contrast, shape=(SIZE + 96,) * 2):
    """Return a texture about 1, whose deviation is `contrast`."""
    noise = ndimage.gaussian_filter(rng.normal(size=shape), sigma)
    return 1 + contrast * noise / noise.std()


def drifting(rng, count=16, step=0.7, total=(7, -5)):
    return random_walk(count, rng, step) + np.linspace((0, 0), total, count)


def light(image, path, photons):
    scene = Scene(image, SIZE, photons)
    return np.array([scene.frame(place) for place in path])


def blobs(places, sigma, heights=1.0):
    """Add up Gaussian spots."""
    down, across = (
        np.exp(-((np.arange(SIZE) - along[:, None]) ** 2) / (2 * sigma**2))
        for along in np.transpose(places)
    )
    return np.einsum("n,ny,nx->yx", np.broadcast_to(heights, len(down)), down, across)


def error_of(alignment, path):
    """Return the RMS error on an axis, about the offset that most frames share."""
    error = alignment.shifts + path
    return np.sqrt(np.mean((error - np.median(error, axis=0)) ** 2))


def blinking(rng, count=150, lit=8):
    path = drifting(rng, count, 0.02, (2, -1.5))
    sites = rng.uniform(0, SIZE, (150, 2))
    frames = [10 + blobs(rng.choice(sites, lit) + place, 1.2, 150) for place in path]
    return rng.poisson(frames), path


def lattice(rng, path, vacant):
    """Return atoms 9 pixels apart, of which the share `vacant` are missing."""
    atoms = 9.0 * np.argwhere(rng.random((24, 24)) >= vacant) - 40
    return rng.poisson([2 + blobs(atoms + place, 1.6, 30) for place in path])


def stains(rng, offsets):
    """Return nuclei, a marker in a few of them, and whole cells, each moved."""
    cells = np.argwhere(np.ones((4, 4))) * 30 + 19 + rng.uniform(-4, 4, (16, 2))
    channels = []
    for offset, discs in zip(
        offsets,
        ([(16, 5, 100)], [(4, 5, 200)], [(16, 10, 40), (4, 6, 150)]),
        strict=True,
    ):
        channel = np.full((SIZE, SIZE), 10.0)
        for count, radius, height in discs:
            for y, x in cells[:: 16 // count] + offset:
                away = np.hypot(ROWS - y, COLUMNS - x)
                channel += height / (1 + np.exp(2 * (away - radius)))
        channels.append(channel)
    return rng.poisson(channels)
