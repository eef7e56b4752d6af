"""The band-limited image at any point: enlarge it in the spectrum, then sample that.

The enlarged image's spectrum is divided by the sampling kernel's response, so the kernel
only has to keep the images of the band out. A zoom of 1.5 leaves it room for that.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_resample._runtime import memory

from .. import kernels
from ..kernels._base import FiniteKernel, Floats
from ..kernels._sinc import Sinc
from . import dtypes, prefilter
from .borders import Border
from .dtypes import Array, DType
from .grid import Grid
from .point_sampler import PointSampler
from .separable import sinc_passes
from .sinc_lines import EDGE_MARGIN

ZOOM = 1.5
# Pixels of the margin that the widest sampling kernel needs beyond a position.
_CLEARANCE = 8


@dataclass(frozen=True)
class KaiserBessel(FiniteKernel):
    """The bell whose spectrum leaks least into the images of an enlarged band."""

    taps: int
    zoom: float

    @property
    def support(self) -> float:
        return self.taps / 2

    def _basis(self, x: Floats) -> Floats:
        beta = np.pi * math.sqrt((self.taps * (1 - 0.5 / self.zoom)) ** 2 - 0.8)
        return np.asarray(
            np.i0(beta * np.sqrt(np.maximum(1 - (x / self.support) ** 2, 0)))
        )


def sinc_sampler(
    planes: Array,
    kernel: Sinc,
    stretches: tuple[float, ...],
    border: Border,
    work: DType,
    workers: int | None,
) -> PointSampler:
    """Return a sampler of (planes, ...), low-passed along each axis that is stretched."""
    zoom, mode, margin = kernel.oversample or ZOOM, border.extension, 0
    if mode == "edge":
        mode, margin = "symmetric", EDGE_MARGIN
    grids = {
        axis: _enlarged(
            length + 2 * margin, zoom, stretch, mode, kernel.sampler is None
        )
        for axis, (length, stretch) in enumerate(
            zip(planes.shape[1:], stretches, strict=True), 1
        )
    }
    shape = (len(planes), *(grid.size for grid in grids.values()))
    memory.check_fits(
        math.prod(shape) * work.itemsize * (1 + 1 / zoom),
        f"a sinc warp of shape {planes.shape[1:]} (a kernel such as 'spline5' needs less)",
    )
    if margin:
        planes = prefilter.padded(
            planes, [0] + [margin] * len(grids), "edge", 0, work, workers
        )

    sampling: kernels.Kernel
    if kernel.sampler is None:
        sampling = divisor = KaiserBessel(8 if work == np.float32 else 12, min(zoom, 2))
    else:
        sampling, divisor = kernels.get(kernel.sampler), None
    assert isinstance(sampling, FiniteKernel)
    enlarged = dtypes.allocate(shape, work)
    sinc_passes(planes, grids, kernel, enlarged, Border(mode), work, workers, divisor)
    for axis in grids if sampling._poles else ():
        prefilter.filter_axis(enlarged, axis, sampling._poles, mode, workers)
    placement = tuple((1 / g.step, (margin - g.first) / g.step) for g in grids.values())
    clamp = None
    if margin:
        # The outermost coefficients ring, but at whole positions the value is the edge's.
        reach = margin - _CLEARANCE
        clamp = np.array([(-reach, n - 1 + reach) for n in planes.shape[1:]], float).T
        clamp[1] -= 2 * margin
    return PointSampler(enlarged, sampling, border, placement, clamp)


def _enlarged(length: int, zoom: float, stretch: float, mode: str, free: bool) -> Grid:
    """Return a finer grid that the mode extends just as it does the original."""
    if length == 1:
        return Grid(1)
    spans = length - 1 if mode == "reflect" else length
    # A band that was cut needs fewer samples, and any size will do if it is large enough.
    size = math.ceil(spans * zoom / stretch) if free else round(spans * zoom)
    size = fft.next_fast_len(size, real=True) if free else size
    if mode == "reflect":
        return Grid(size + 1, 0.0, spans / size, stretch)
    return Grid.resized(length, size)._replace(stretch=stretch)
