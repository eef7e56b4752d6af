"""Scenes drawn from formulas, so that they owe nothing to the code they show off."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.special import expit
from skimage import data

from napari_resample import io, resample

from ._zone_plate import zone_plate

Floats = NDArray[np.float64]

_MICRONS = ("µm", "µm", "µm")


def square_zone_plate() -> io.Image:
    """Draw rings that grow finer towards the middle, up to 0.4 cycles per pixel."""
    rings = zone_plate(np.mgrid[-256:257, -256:257])
    return io.Image(rings.astype(np.float32), name="Zone plate (simulated)")


def hexagonal_image() -> io.Image:
    """Sample the zone plate on ``Lattice.hexagonal(0.5)``, in micrometres."""
    pitch = 0.5
    positions = resample.Lattice.hexagonal().positions((297, 257))
    rings = zone_plate(positions - positions[:, 148:149, 128:129])
    return io.Image(
        rings.astype(np.float32),
        scale=(pitch * 3**0.5 / 2, pitch),
        units=_MICRONS[1:],
        name="Hexagonal image (simulated)",
        metadata={"description": "Odd rows lie half a pitch to the right"},
    )


def interlaced_clip() -> io.Image:
    """Film a disc that crosses a still photograph, top field first, 50 fields a second."""
    still = data.camera()[40:328, 64:448]
    y, x = np.indices(still.shape)
    clip = np.empty((24, *still.shape), np.uint8)
    for field in range(2 * len(clip)):
        lines = slice(field % 2, None, 2)
        across = x[lines] - (50 + 6 * field)
        cover = np.clip(36.5 - np.hypot(y[lines] - 220, across), 0, 1)
        stripes = 190 + 60 * np.cos(2 * np.pi * across / 24)
        clip[field // 2, lines] = np.rint(cover * stripes + (1 - cover) * still[lines])
    return io.Image(
        clip,
        axes="TYX",
        scale=(0.04, 1, 1),
        units=("s", "pixel", "pixel"),
        name="Interlaced clip (simulated)",
        metadata={"description": "Top field first; the still is skimage.data.camera"},
    )


def anisotropic_volume() -> tuple[io.Image, io.Image]:
    """Image round nuclei in voxels four times as deep as wide, and label them."""
    spacing = (1.0, 0.25, 0.25)
    z, y, x = np.ogrid[:25, :160, :160]
    depth, ids = _balls(z * spacing[0], y * spacing[1], x * spacing[2])
    return (
        io.Image(
            _glow(depth), scale=spacing, units=_MICRONS, name="Nuclei (simulated)"
        ),
        io.Image(
            np.where(depth > 0, ids, 0).astype(np.uint8),
            scale=spacing,
            units=_MICRONS,
            name="Nuclei labels (simulated)",
        ),
    )


def light_sheet_stack() -> io.Image:
    """Scan the nuclei through a sheet at 30°, so that they drift along the columns."""
    step, pixel, angle = 0.8, 0.4, np.radians(30)
    plane, row, column = np.ogrid[:61, :100, :208]
    travel = step * (plane - 30)
    depth, _ = _balls(
        12 + travel * np.sin(angle),
        pixel * row,
        20 + pixel * (column - 104) + travel * np.cos(angle),
    )
    return io.Image(
        _glow(depth),
        scale=(step, pixel, pixel),
        units=_MICRONS,
        name="Light sheet at 30° (simulated)",
        metadata={"description": "The scale of Z is the stage's step"},
    )


def bidirectional_scan() -> io.Image:
    """Scan scikit-image's gravel with the odd lines 2.4 pixels to the right."""
    scan = ndimage.gaussian_filter(data.gravel()[:256].astype(np.float32), 1)
    scan[1::2] = fft.ifft(ndimage.fourier_shift(fft.fft(scan[1::2]), (0, 2.4))).real
    return io.Image(scan[:, 128:384].copy(), name="Bidirectional scan (simulated)")


def _balls(
    z: NDArray[Any], y: NDArray[Any], x: NDArray[Any]
) -> tuple[Floats, NDArray[np.intp]]:
    """Return how deep each point lies in the ball of its cell, and that ball's ID.

    There is one ball in each of 3 x 3 cells that together span 24 x 40 x 40 µm.
    """
    rng = np.random.default_rng(3)
    cell = 40 / 3
    row, column = (np.clip(v // cell, 0, 2).astype(np.intp) for v in (y, x))
    radius = rng.uniform(3.8, 5, (3, 3))[row, column]
    dz, dy, dx = rng.uniform(-1, 1, (3, 3, 3))[:, row, column]
    distance = np.sqrt(
        (z - 12 - 3 * dz) ** 2
        + (y - cell * (row + 0.5) - dy) ** 2
        + (x - cell * (column + 0.5) - dx) ** 2
    )
    return radius - distance, 1 + 3 * row + column


def _glow(depth: Floats) -> NDArray[np.uint16]:
    """Count the photons of balls that are brightest just under their surface."""
    photons = 20 + expit(depth / 0.2) * (500 + 500 * expit((1 - depth) / 0.4))
    return np.asarray(np.random.default_rng(5).poisson(photons), np.uint16)
