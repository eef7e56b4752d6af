"""The recursive filter that turns samples into a spline's coefficients."""

import math
from functools import lru_cache

import numpy as np

from napari_resample._runtime import threads

from ..kernels._base import FiniteKernel, Kernel
from . import borders, dtypes
from .borders import Border
from .dtypes import BLOCK, Array, DType
from .line_loops import LANES, flat, frozen, recurse, recurse_in_panels

# What `scipy.ndimage` pads by, which scikit-image's results depend on.
_NDIMAGE_MARGIN = 12


def needs_double(kernel: Kernel, ndim: int) -> bool:
    """Tell whether the prefilter would amplify float32's rounding until it shows."""
    if not (isinstance(kernel, FiniteKernel) and kernel._poles):
        return False
    return math.prod((1 - z) / (1 + z) for z in kernel._poles) ** (2 * ndim) > 2500


def margin(kernel: FiniteKernel, border: Border, work: DType) -> int:
    """Return how far coefficients must extend beyond an edge that is no mirror."""
    if not kernel._poles or border.extension not in ("edge", "constant"):
        return 0
    return _NDIMAGE_MARGIN if border.blend else kernel._horizon(dtypes.tolerance(work))


def coefficients(
    source: Array,
    axes: tuple[int, ...],
    kernel: FiniteKernel,
    border: Border,
    work: DType,
    workers: int | None,
    overwrite: bool = False,
) -> Array:
    """Return a working copy of `source`, padded by `margin` and prefiltered."""
    mode = border.extension
    if width := margin(kernel, border, work):
        widths = [width * (axis in axes) for axis in range(source.ndim)]
        data = padded(source, widths, mode, border.cval, work, workers)
        mode = "symmetric" if mode == "edge" else "reflect"
    elif overwrite:
        data = source
    else:
        data = dtypes.allocate(source.shape, work)
        dtypes.convert(source, data, workers)
    for axis in axes:
        filter_axis(data, axis, kernel._poles, mode, workers)
    return data


def padded(
    source: Array,
    widths: list[int],
    mode: str,
    cval: complex,
    work: DType,
    workers: int | None,
) -> Array:
    """Return a working copy of `source` with `widths` more samples on both sides."""
    sizes = list(zip(source.shape, widths, strict=True))
    data = dtypes.allocate(tuple(n + 2 * width for n, width in sizes), work)
    inner = tuple(slice(width, width + n) for n, width in sizes)
    dtypes.convert(source, data[inner], workers)
    for axis, (n, width) in enumerate(sizes):
        lines = np.moveaxis(
            data[(slice(None),) * (axis + 1) + inner[axis + 1 :]], axis, 0
        )
        beyond = np.r_[-width:0, n : n + width]
        lines[beyond + width] = (
            cval if mode == "constant" else lines[borders.fold(beyond, n, mode) + width]
        )
    return data


def filter_axis(
    data: Array, axis: int, poles: tuple[float, ...], mode: str, workers: int | None
) -> None:
    """Prefilter a working array in place along one axis."""
    length = data.shape[axis]
    if length == 1:
        return
    width = math.prod(data.shape[axis + 1 :])
    lines = data.reshape(-1, length * width)
    sweeps = _sweeps(poles, length, mode, data.dtype)
    in_panels = width < LANES <= len(lines)
    rows = max(BLOCK // (length * width), 1)
    rows = -(-rows // LANES) * LANES if in_panels else rows
    # Rows of a few kilobytes keep the hardware prefetcher ahead of the sweep.
    columns = width if in_panels else max(BLOCK // length, 1024)
    across = -(-width // columns)

    def task(number: int) -> None:
        row, part = divmod(number, across)
        block = lines[row * rows : (row + 1) * rows]
        if in_panels:
            panel = np.zeros(length * width * LANES, data.dtype)
            edge = np.empty(width * LANES, data.dtype)
            recurse_in_panels(
                flat(block), frozen(block), len(block), length, width,
                *sweeps, edge, panel, frozen(panel),
            )  # fmt: skip
        else:
            first, last = part * columns, min((part + 1) * columns, width)
            edge = np.empty(last - first, data.dtype)
            recurse(flat(block), len(block), length, width, first, last, *sweeps, edge)

    threads.run(task, -(-len(lines) // rows) * across, workers)


@lru_cache(maxsize=64)
def _sweeps(
    poles: tuple[float, ...], length: int, mode: str, work: DType
) -> tuple[Array, Array, Array]:
    """Return each pole's factors, and the sums that start its two sweeps.

    A sweep is ``y[i] = (1 - z) x[i] + z y[i - 1]``. The first starts from the endless
    sum over the extended line. A mirror makes the final result symmetric, which gives
    the start of the second.
    """
    reach = math.ceil(math.log(dtypes.tolerance(work) / 100) / math.log(-min(poles)))
    index = np.zeros((len(poles), 2, reach), np.intp)
    weights = np.zeros(index.shape)
    steps = np.arange(reach)
    for p, z in enumerate(poles):
        index[p, 0] = borders.fold(-steps, length, mode)
        weights[p, 0] = (1 - z) * z**steps
        if mode == "wrap":
            index[p, 1], weights[p, 1] = (length - 1 + steps) % length, weights[p, 0]
        elif mode == "symmetric":
            index[p, 1, 0], weights[p, 1, 0] = length - 1, 1
        else:
            index[p, 1, :2] = length - 1, length - 2
            weights[p, 1, :2] = 1 / (1 + z), z / (1 + z)
    factors = np.array([(z, 1 - z, 0) for z in poles], work)
    return factors, index, weights.astype(work)
