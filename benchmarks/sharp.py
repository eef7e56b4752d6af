"""Scenes that sinc alone would damage, as cameras record them."""

import numpy as np


def in_a_disc(values):
    """Darken all that a shift or a turn could take out of the frame."""
    y, x = np.indices(values.shape) - (np.array(values.shape)[:, None, None] - 1) / 2
    return values * (np.hypot(y, x) < 0.4 * min(values.shape))


def photons(rng, side, rate, gain=1):
    return in_a_disc(rng.poisson(rate, (side, side)) * gain).astype(np.uint16)


def beads(rng, side, sigma, count, peak=4000):
    """Return Gaussian spots on black, in floats."""
    image, grid = np.zeros((side, side)), np.arange(side)
    for y, x in rng.uniform(0.25 * side, 0.75 * side, (count, 2)):
        rows, columns = (np.exp(-0.5 * ((grid - at) / sigma) ** 2) for at in (y, x))
        near = np.ix_(rows > 1e-9, columns > 1e-9)
        image[near] += peak * rows[near[0]] * columns[near[1]]
    return image


def recorded(values):
    return np.rint(values).astype(np.uint16)


def with_hot_pixel(background):
    image = background.astype(np.uint16)
    image[len(image) // 2 + 3, len(image) // 2 - 7] = 60_000
    return image


def band_limited(rng, side, top=0.4, count=40):
    """Return a function of (y, x): waves of up to `top` cycles a pixel, fading outwards."""
    frequencies = 2 * np.pi * rng.uniform(-top, top, (count, 2)) / np.sqrt(2)
    phases = rng.uniform(0, 2 * np.pi, count)

    def scene(y, x):
        waves = sum(
            np.cos(a * y + b * x + phase)
            for (a, b), phase in zip(frequencies, phases, strict=True)
        )
        distance = np.hypot(y - (side - 1) / 2, x - (side - 1) / 2)
        return waves * np.exp(-0.5 * (distance / (side / 11)) ** 2)

    return scene
