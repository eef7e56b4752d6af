"""Scenes with a formula, so that the true value is known at any position."""

import numpy as np


def wave_packets(shape, top=0.45, width=None, count=24, seed=0):
    """Return a function of positions: waves up to `top` cycles/px under one Gaussian.

    It has died away at the edges of `shape`, so no border mode has an advantage.
    """
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((count, len(shape)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    frequencies = directions * np.linspace(top / count, top, count)[:, None]
    phases = rng.uniform(0, 2 * np.pi, count)
    centre, width = (np.array(shape) - 1) / 2, width or min(shape) / 13

    def scene(positions):
        offsets = np.moveaxis(np.asarray(positions, float), 0, -1) - centre
        waves = np.cos(2 * np.pi * offsets @ frequencies.T + phases).sum(axis=-1)
        return waves * np.exp(-0.5 * (offsets**2).sum(axis=-1) / width**2)

    return scene


def rotation(shape, degrees, plane=(0, 1)):
    """Return the forward matrix of a counter-clockwise turn about the centre."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix, centre = np.eye(len(shape) + 1), (np.array(shape) - 1) / 2
    matrix[np.ix_(plane, plane)] = [[cos, -sin], [sin, cos]]
    matrix[:-1, -1] = centre - matrix[:-1, :-1] @ centre
    return matrix


def sources(matrix, shape):
    """Return where each pixel of `shape` comes from under a forward matrix."""
    points = np.concatenate([np.indices(shape), np.ones((1, *shape))])
    moved = np.tensordot(np.linalg.inv(matrix), points, 1)
    return moved[:-1] / moved[-1]


def band_limited(shape, band, seed=0):
    """Return noise of unit deviation with nothing above `band` cycles/px.

    It is cut from a larger field, so it is neither periodic nor mirrored at its edges.
    """
    noise = np.random.default_rng(seed).standard_normal([n + 37 for n in shape])
    squares = sum(f**2 for f in np.ix_(*map(np.fft.fftfreq, noise.shape)))
    field = np.fft.ifftn(np.fft.fftn(noise) * (squares <= band**2)).real
    return field[tuple(map(slice, shape))] / field.std()


def aliased_frames(picture, count, noise=1.0, seed=0):
    """Return frames of half the picture's resolution, their shifts, and the truth."""
    rng = np.random.default_rng(seed)
    frequencies = np.ix_(*map(np.fft.fftfreq, picture.shape))
    spectrum = np.fft.fft2(picture) * (sum(f**2 for f in frequencies) < 0.42**2)

    def seen_from(offset):
        phase = sum(f * u for f, u in zip(frequencies, offset, strict=True))
        return np.fft.ifft2(spectrum * np.exp(2j * np.pi * phase)).real

    shifts = rng.uniform(-2, 2, (count, 2))
    frames = np.array([seen_from(2 * shift + 0.5)[::2, ::2] for shift in shifts])
    return frames + rng.normal(0, noise, frames.shape), shifts, seen_from((0, 0))
