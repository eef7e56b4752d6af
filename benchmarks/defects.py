"""Seeded stacks that mix the defects of real microscopes over real textures."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from benchmarks.drift import MARGIN, Scene, picture

TEXTURES = ("cell", "immunohistochemistry", "retina", "gravel", "hubble_deep_field")
# Pixels. Light is added until noise alone would allow this, so that misses are ours.
BOUND = 0.04


@dataclass
class Recording:
    """Frames on their way from the specimen to the file, and where its content lies."""

    rng: np.random.Generator
    frames: np.ndarray
    path: np.ndarray
    photons: float
    #: The deviation of the specimen's detail, which sets how strong a nuisance is.
    contrast: float
    blank: tuple = ()

    def __post_init__(self):
        self.size, self.count = self.frames.shape[-1], len(self.frames)
        self.y, self.x = np.indices(self.frames.shape[1:]) - (self.size - 1) / 2

    def places(self, count):
        return self.rng.uniform(-0.5, 0.5, (count, 2)) * self.size

    def blob(self, place, sigma):
        squares = (self.y - place[0]) ** 2 + (self.x - place[1]) ** 2
        return np.exp(-squares / (2 * sigma**2))

    def wave(self, shortest, longest, phase=0.0):
        angle, length = self.rng.uniform(0, np.pi), self.rng.uniform(shortest, longest)
        along = self.y * np.sin(angle) + self.x * np.cos(angle)
        return np.sin(2 * np.pi * along / length + phase)

    def each_frame(self, low, high):
        return self.rng.uniform(low, high, (self.count, 1, 1))


def firing_cells(r):
    cells = r.places(25)
    spikes = 1.0 * (r.rng.random((r.count, len(cells))) < 0.08)
    levels = ndimage.gaussian_filter1d(spikes, 1.5, axis=0) * r.rng.uniform(5, 20)
    for frame, moved, now in zip(r.frames, r.path, levels, strict=True):
        for place, level in zip(cells[now > 0.05], now[now > 0.05], strict=True):
            frame += r.contrast * level * r.blob(place + moved, 3.5)


def lost_tissue(r):
    edge, first = r.rng.uniform(-0.3, 0) * r.size, r.rng.integers(1, r.count)
    for frame, moved in zip(r.frames[first:], r.path[first:], strict=True):
        frame *= 0.1 + 0.9 * np.clip(r.x - moved[1] - edge, 0, 1)


def debris(r):
    start, stop = r.places(2)
    for frame, place in zip(r.frames, np.linspace(start, stop, r.count), strict=True):
        frame += 15 * r.contrast * r.blob(place, 4)


def lost_focus(r):
    for index in r.rng.choice(r.count, max(r.count // 5, 1), replace=False):
        r.frames[index] = ndimage.gaussian_filter(r.frames[index], r.rng.uniform(1, 2))


def haze(r):
    slow = r.wave(r.size, 3 * r.size, r.each_frame(0, 7))
    r.frames += r.photons * r.rng.uniform(0.05, 0.3) * (1 + slow)


def bleaching(r):
    r.frames *= np.geomspace(1, r.rng.uniform(0.25, 0.7), r.count)[:, None, None]


def flicker(r):
    r.frames *= r.each_frame(0.75, 1.25)


def closed_shutter(r):
    r.blank = (int(r.rng.integers(1, r.count)),)
    r.frames[r.blank] = 0.5


def shading(r):
    r.frames *= r.blob(r.places(1)[0] / 3, r.size * r.rng.uniform(0.35, 0.7))


def dust(r):
    for place in r.places(r.rng.integers(4, 25)):
        r.frames *= 1 - r.rng.uniform(0.1, 0.5) * r.blob(place, r.rng.uniform(1, 6))


def fringes(r):
    r.frames *= 1 + r.rng.uniform(0.03, 0.2) * r.wave(5, 30)


def field_stop(r):
    inside = r.size * r.rng.uniform(0.4, 0.55) - np.hypot(r.y, r.x)
    r.frames *= np.clip(inside / r.rng.uniform(0.5, 5), 0, 1)


def fixed_pattern(r):
    shape = [(r.size, r.size), (1, r.size)][r.rng.integers(2)]
    r.frames += r.rng.normal(0, r.rng.uniform(0.5, 3) * r.photons**0.5, shape)


def line_noise(r):
    r.frames += r.rng.normal(
        0, r.rng.uniform(0.5, 3) * r.contrast, (r.count, r.size, 1)
    )


def ripple(r):
    r.frames += r.rng.uniform(0.5, 3) * r.contrast * r.wave(6, 30, r.each_frame(0, 7))


def hot_pixels(r):
    r.frames[:, r.rng.random((r.size, r.size)) < 0.002] += 20 * r.photons


def margin(r):
    width = r.rng.integers(4, 16)
    r.frames[:, :width] = r.frames[:, :, -width:] = 0


def burnt_in_text(r):
    white = 3 * r.photons
    r.frames[:, 8:18, 8:44][:, r.rng.random((10, 36)) < 0.4] = white
    digits = r.frames[:, 8:18, 46:58]
    digits[r.rng.random(digits.shape) < 0.4] = white
    r.frames[:, -12:-8, -50:-10] = white


IN_THE_LIGHT = (
    firing_cells, lost_tissue, debris, lost_focus, haze, bleaching, flicker,
    closed_shutter, shading, dust, fringes, field_stop,
)  # fmt: skip
IN_THE_CAMERA = (fixed_pattern, line_noise, ripple, hot_pixels, margin, burnt_in_text)


def _path(rng, count):
    kind = rng.choice(
        ["walk", "drift", "jump", "creep", "still"], p=[0.35, 0.3, 0.15, 0.1, 0.1]
    )
    step, total = {
        "walk": (1, 4),
        "drift": (0.4, 10),
        "jump": (0.5, 3),
        "creep": (0.05, 2),
        "still": (0, 0),
    }[kind]
    path = np.cumsum(rng.normal(0, step, (count, 2)), axis=0)
    path += np.linspace(0, 1, count)[:, None] * rng.normal(0, total, 2)
    if kind == "jump":
        path[rng.integers(1, count) :] += rng.uniform(-20, 20, 2)
    return str(kind), np.clip(path - path[0], 4 - MARGIN, MARGIN - 4)


@cache
def _texture(name):
    image = picture(name)
    # The retina is a disc on black.
    return image[300:-300, 300:-300] if name == "retina" else image


def recorded(seed, defects=None):
    """Return a stack with one to four defects, or those given, and what it is."""
    rng = np.random.default_rng(seed)
    name, size = rng.choice(TEXTURES), int(rng.choice([128, 160, 200]))
    kind, path = _path(rng, int(rng.integers(8, 41)))
    image, whole = _texture(name), size + 2 * MARGIN
    top, left = (rng.integers(0, n - whole) for n in image.shape)
    image = image[top : top + whole, left : left + whole]
    image = image / image.mean() + rng.choice([0, 0, 1, 5])
    photons = 10 ** rng.uniform(1, 3.3)
    photons *= max(Scene(image, size, photons).bound() / BOUND, 1) ** 2
    scene = Scene(image, size, photons)
    frames = np.array([scene.frame(position) for position in path])
    contrast = (frames[0] - ndimage.gaussian_filter(frames[0], 8)).std()
    recording = Recording(rng, frames, path, photons, contrast)

    every = IN_THE_LIGHT + IN_THE_CAMERA
    if defects is None:
        defects = rng.choice(every, rng.integers(1, 5), replace=False).tolist()
    for defect in filter(defects.__contains__, IN_THE_LIGHT):
        defect(recording)
    counts = rng.poisson(recording.frames.clip(0))
    recording.frames = counts + rng.normal(100, 1.5, counts.shape)
    for defect in filter(defects.__contains__, IN_THE_CAMERA):
        defect(recording)
    recording.frames = recording.frames.astype(np.float32)
    names = ", ".join(defect.__name__ for defect in defects)
    return recording, f"{name} {frames.shape} at {photons:.0f}, {kind}: {names}"


def scored(recording, shifts, flagged=None):
    """Return the RMS error on an axis, and whether a frame is a pixel off unflagged.

    A frame with the shutter closed has no place to be found, but must be flagged.
    """
    lit = np.ones(len(shifts), bool)
    lit[list(recording.blank)] = False
    error = shifts + recording.path
    error -= np.median(error[lit], axis=0)
    trusted = lit if flagged is None else ~flagged
    silent = (~(np.linalg.norm(error, axis=1) <= 1) & trusted).any()
    return float(np.sqrt(np.mean(error[lit] ** 2))), bool(silent)
