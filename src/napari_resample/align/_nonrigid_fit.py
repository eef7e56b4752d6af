"""Fitting one frame's local shifts to a template, at one level of detail."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_resample import resample
from napari_resample.align._frames import Image
from napari_resample.align._motion import Floats, node_weights
from napari_resample.align._nonrigid_prior import (
    Measurement,
    likeliest_field,
    likeliest_modes,
)

_MOST_STEPS = 4
# A step below this fraction of the blur ends a fit.
_SETTLED = 0.03
# Below this correlation of their gradients, frame and template have nothing in common.
_LEAST_LIKENESS = 0.02


class Level:
    """Frames blurred by `blur` pixels and sampled on a grid that suits that blur."""

    def __init__(
        self, shape: tuple[int, ...], nodes: tuple[int, ...], blur: float
    ) -> None:
        self.blur, self._nodes = blur, nodes
        self._stride = max(int(blur), 1)
        # Blurring mixes in what lies beyond the edge, which differs between frames.
        self._margin = int(np.ceil(blur))
        # Sums over square cells stand in for their pixels in the normal equations.
        self._cell = max(4 // self._stride, min(shape) // (64 * self._stride), 1)
        self._axes = [np.arange(0, n, self._stride) for n in shape]
        self.shape = tuple(len(axis) for axis in self._axes)
        self._at_samples, self._at_cells = [], []
        for axis, size, count in zip(self._axes, shape, nodes, strict=True):
            centres = axis[:: self._cell] + (self._cell - 1) * self._stride / 2
            self._at_samples.append(node_weights(axis, size, count))
            self._at_cells.append(node_weights(centres, size, count))

    def blurred(self, frame: Image) -> Image:
        """Return a frame ready for `moved`, with zero mean and unit spread."""
        known = ~np.isnan(frame)
        values = frame[known]
        if not values.size or values.min() == values.max():
            return np.full_like(frame, np.nan)
        frame = np.where(known, (frame - values.mean()) / values.std(), np.float32(0))
        smooth: Image = ndimage.gaussian_filter(frame, self.blur, truncate=3)
        if not known.all():
            share = ndimage.gaussian_filter(known, self.blur, output="f4", truncate=3)
            smooth /= np.where(share > 0.7, share, np.float32(np.nan))
        return smooth

    def moved(self, blurred: Image, shift: Floats, field: Floats) -> Image:
        """Sample a blurred frame on the template's grid; NaN where it has nothing."""
        down, across = self._at_samples
        sources = down @ -field @ across.T
        sources[0] += (self._axes[0] - shift[0] - self._margin)[:, None]
        sources[1] += self._axes[1] - shift[1] - self._margin
        inner = blurred[(slice(self._margin, -self._margin),) * 2]
        return resample.warp(
            inner, sources, kernel="cubic", cval=np.nan, anti_aliasing=False, workers=1
        )

    def fit(
        self,
        blurred: Image,
        shift: Floats,
        field: Floats,
        template: Image,
        moved: Image | None = None,
    ) -> Floats:
        """Improve `field` by Gauss-Newton steps; `moved` is the frame under it."""
        modes = None
        for step in range(_MOST_STEPS):
            if step or moved is None:
                moved = self.moved(blurred, shift, field)
            measured = self._measure(moved, template, field)
            if measured is None:
                break
            if modes is None:
                modes = likeliest_modes(measured, self._nodes, shortest=self.blur / 3)
            if modes is None:
                return np.zeros_like(field)
            last, field = field, likeliest_field(measured, modes).reshape(field.shape)
            if np.sqrt(np.mean((field - last) ** 2)) < _SETTLED * self.blur:
                break
        return field

    def _measure(
        self, moved: Image, template: Image, field: Floats
    ) -> Measurement | None:
        """Linearise the match about `field`."""
        known = ~np.isnan(moved + template)
        frame, template = _without_background([moved, template], known)
        usable = _interior(known)
        slopes, own_slopes = _slopes(template, usable), _slopes(frame, usable)
        slopes /= 2 * self._stride
        own_slopes /= 2 * self._stride
        shared = float(np.vdot(slopes, own_slopes))
        energies = float(np.vdot(slopes, slopes) * np.vdot(own_slopes, own_slopes))
        if not shared > _LEAST_LIKENESS * np.sqrt(energies):
            return None
        gain = np.vdot(frame, template) / np.vdot(template, template)
        residual = frame - gain * template

        # Cells that fit badly, be it from shot noise or a neuron firing, count less.
        misfit = ndimage.uniform_filter(_sums(residual**2, self._cell), 3)
        covered = _sums(usable.astype(np.float32), self._cell) > 0
        weights = 1 / (misfit + np.median(misfit[covered]) + 1e-8)
        pulls = _sums(slopes * residual, self._cell) * weights
        products = [slopes[0] ** 2, slopes[0] * slopes[1], slopes[1] ** 2]
        yy, xy, xx = (_sums(product, self._cell) * weights for product in products)

        # Noise in the template adds to its slopes but not to how the frame responds.
        agreement = _sums((slopes * own_slopes).sum(axis=0), self._cell)
        response = max(float((agreement * weights).sum() / (yy + xx).sum()), 1e-6)
        # Stripes say nothing along themselves, and rounding must not make that less.
        floor = 1e-5 * (yy + xx)
        yy, xx = yy + floor, xx + floor
        patch = max(12 // (self._cell * self._stride), 4 if self.blur > 2 else 2)
        noise = _noise(_sums(pulls, patch), _sums(np.stack([yy, xy, xx]), patch))

        down, across = self._at_cells
        yy, xy, xx = (self._between_nodes(cells) for cells in (yy, xy, xx))
        precision = np.block([[yy, xy], [xy, xx]]) * (response**2 / noise)
        pull = (down.T @ pulls @ across).ravel() * (response / noise)
        return Measurement(precision, pull + precision @ field.ravel())

    def _between_nodes(self, cells: NDArray[Any]) -> Floats:
        """Return the sum over cells of their value times each two nodes' weights."""
        down, across = (np.einsum("pi,pj->pij", w, w) for w in self._at_cells)
        pairs = np.tensordot(down, np.tensordot(cells, across, 1), (0, 0))
        count = self._nodes[0] * self._nodes[1]
        return pairs.transpose(0, 2, 1, 3).reshape(count, count)


def _noise(pulls: Floats, products: Floats) -> float:
    """Return the variance of the patches' pulls for each unit of squared slope.

    It is read from their scatter about the shift that each shares with its neighbours,
    so it holds whatever the noise's colour or cause.
    """
    down, across = ndimage.uniform_filter(pulls, (1, 3, 3), mode="constant")
    yy, xy, xx = ndimage.uniform_filter(products, (1, 3, 3), mode="constant")
    determinant = yy * xx - xy**2
    shift = np.stack([xx * down - xy * across, yy * across - xy * down])
    shift /= np.where(determinant > 1e-12, determinant, np.inf)
    scatter = pulls - products[:2] * shift[0] - products[1:] * shift[1]
    # Fitting that shift uses up about one patch in six, counting those at the edge.
    return float(1.2 * (scatter**2).sum() / (products[0] + products[2]).sum()) + 1e-6


def _without_background(images: list[Image], known: NDArray[np.bool_]) -> list[Image]:
    """Subtract a local mean, taken over the same pixels of each image."""
    width = 15
    share = np.maximum(ndimage.uniform_filter(known.astype(np.float32), width), 1e-3)
    filled = [np.where(known, image, np.float32(0)) for image in images]
    return [(f - ndimage.uniform_filter(f, width) / share) * known for f in filled]


def _interior(known: NDArray[np.bool_]) -> NDArray[np.bool_]:
    inner = np.zeros_like(known)
    inner[1:-1, 1:-1] = known[1:-1, 1:-1] & known[2:, 1:-1] & known[:-2, 1:-1]
    inner[1:-1, 1:-1] &= known[1:-1, 2:] & known[1:-1, :-2]
    return inner


def _slopes(image: Image, usable: NDArray[np.bool_]) -> Image:
    slopes = np.zeros((2, *image.shape), np.float32)
    np.subtract(image[2:], image[:-2], out=slopes[0, 1:-1])
    np.subtract(image[:, 2:], image[:, :-2], out=slopes[1, :, 1:-1])
    slopes *= usable
    return slopes


def _sums(values: NDArray[Any], side: int) -> NDArray[Any]:
    """Add up squares of the last two axes."""
    rows = values[..., ::side, :].copy()
    for offset in range(1, side):
        part = values[..., offset::side, :]
        rows[..., : part.shape[-2], :] += part
    return np.add.reduceat(rows, np.arange(0, rows.shape[-1], side), -1).astype(float)
