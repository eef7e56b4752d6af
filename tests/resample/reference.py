"""The defining sums in plain NumPy: slow, short, and sharing nothing with the engine."""

from functools import cache
from math import comb, factorial

import numpy as np
from scipy.linalg import toeplitz

MODES = ["constant", "edge", "symmetric", "reflect", "wrap"]
PAD = 120


def bspline(n, x, derivative=0):
    """The centred B-spline, from truncated powers on its left half."""
    x, power = -np.abs(np.asarray(x, float)), n - derivative
    terms = (
        (-1) ** k * comb(n + 1, k) * np.maximum(x + (n + 1) / 2 - k, 0) ** power
        for k in range(n + 2)
    )
    return sum(terms) / factorial(power)


def mitchell(b, c, x):
    t = np.abs(x)
    near = (12 - 9 * b - 6 * c) * t**3 + (-18 + 12 * b + 6 * c) * t**2 + 6 - 2 * b
    far = (-b - 6 * c) * t**3 + (6 * b + 30 * c) * t**2 - (12 * b + 48 * c) * t
    return np.select([t < 1, t < 2], [near, far + 8 * b + 24 * c]) / 6


def omoms(n, x):
    multiples = {3: [42], 5: [33, 7920], 7: [30, 4680, 3603600]}[n]
    extra = (bspline(n, x, 2 * k) / m for k, m in enumerate(multiples, 1))
    return bspline(n, x) + sum(extra)


def sliding_sinc(x, window=15):
    """The DCT interpolant of the window around the nearest sample."""
    u = x - np.floor(x + 0.5)
    n, r = (window - 1) / 2 - (x - u), np.arange(1, window).reshape(-1, *[1] * x.ndim)
    terms = np.cos(np.pi * r * (n + 0.5) / window) * np.cos(
        np.pi * r * (window / 2 + u) / window
    )
    return (1 + 2 * terms.sum(axis=0)) / window * ((n > -0.5) & (n < window - 0.5))


def kaiser(x):
    return (
        np.sinc(x) * np.i0(8 * np.sqrt(np.maximum(1 - (x / 8) ** 2, 0))) * (abs(x) < 8)
    )


BASES = {
    "nearest": lambda x: 1.0 * ((x >= -0.5) & (x < 0.5)),
    "linear": lambda x: np.maximum(1 - np.abs(x), 0),
    "cubic": lambda x: mitchell(0, 0.5, x),
    "mitchell": lambda x: mitchell(1 / 3, 1 / 3, x),
    **{f"spline{n}": lambda x, n=n: bspline(n, x) for n in range(2, 10)},
    **{f"omoms{n}": lambda x, n=n: omoms(n, x) for n in (3, 5, 7)},
    **{
        f"lanczos{n}": lambda x, n=n: np.sinc(x) * np.sinc(x / n) * (abs(x) < n)
        for n in range(2, 9)
    },
    "kaiser": kaiser,
    "gaussian": lambda x: np.exp(-2 * x**2) * (x >= -3) * (x < 3),
    "sliding-sinc": sliding_sinc,
}


def extension(length, mode, pad=PAD):
    """The matrix that takes a line to the line padded on both sides."""
    mode = "symmetric" if mode == "constant" else mode
    return np.eye(length)[np.pad(np.arange(length), pad, mode)]


@cache
def cardinal(name):
    """The combination of a spline's basis functions that is 1 at 0 and 0 at 1, 2, ..."""
    near, taps = np.arange(-PAD, PAD + 1), np.arange(-5, 7)
    mix = np.linalg.solve(toeplitz(BASES[name](near + PAD)), near == 0)

    def function(x):
        cell, fraction = np.divmod(x, 1)
        distinct, which = np.unique(fraction.round(14), return_inverse=True)
        values = BASES[name](distinct[:, None] - taps)[which.reshape(x.shape)]
        index = np.clip(cell.astype(int)[..., None] + taps + PAD, 0, 2 * PAD)
        return (mix[index] * values).sum(axis=-1)

    return function


def weights(name, positions, length, mode, stretch=1.0):
    """The matrix that takes a line to its values at `positions`."""
    positions = np.asarray(positions, float)
    if name == "sinc":
        return sinc_weights(positions, length, mode, stretch)
    knots = np.arange(-PAD, length + PAD)
    basis = BASES[name]
    distance = (positions[:, None] - knots) / stretch
    if name.startswith(("spline", "omoms")):
        basis = cardinal(name)
    matrix = basis(distance)
    return matrix / matrix.sum(axis=1, keepdims=True) @ extension(length, mode)


def sinc_weights(positions, length, mode, stretch=1.0):
    """The Fourier series of one period of the extended line, up to the cut-off."""
    extra = {"wrap": 0, "reflect": max(length - 2, 0)}.get(mode, length)
    mode = "symmetric" if mode == "constant" else mode
    cycle = np.eye(length)[np.pad(np.arange(length), (0, extra), mode)]
    period = len(cycle)
    distance = positions[:, None] - np.arange(period)
    matrix = np.ones_like(distance)
    for r in range(1, int(period / 2 / stretch + 1e-9) + 1):
        matrix += (1 if 2 * r == period else 2) * np.cos(
            2 * np.pi * r * distance / period
        )
    return matrix / period @ cycle


def separable(image, positions, name, mode, cval=0, stretches=None):
    """Evaluate `image` on the grid with the given positions along each axis."""
    result = np.asarray(image, np.result_type(image, float))
    for axis, along in positions.items():
        stretch = (stretches or {}).get(axis, 1.0)
        matrix = weights(name, along, result.shape[axis], mode, stretch)
        result = np.moveaxis(np.tensordot(matrix, result, (1, axis)), 0, axis)
    if mode == "constant":
        for axis, along in positions.items():
            beyond = (along < -0.5) | (along > image.shape[axis] - 0.5)
            np.moveaxis(result, axis, 0)[beyond] = cval
    return result


def pointwise(image, positions, name, mode, cval=0):
    """Evaluate `image` at positions of shape (axes, ...)."""
    points = positions.reshape(image.ndim, -1)
    rows = [weights(name, x, n, mode) for x, n in zip(points, image.shape, strict=True)]
    letters = "abcde"[: image.ndim]
    result = np.einsum(f"{letters},p{',p'.join(letters)}->p", image, *rows)
    if mode == "constant":
        beyond = (points.T < -0.5) | (np.array(image.shape) - 0.5 < points.T)
        result[beyond.any(axis=1)] = cval
    return result.reshape(positions.shape[1:])


def sincd(k, n, x):
    return k / n * np.sinc(k * x / n) / np.sinc(x / n)
