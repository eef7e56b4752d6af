"""Rotation as three shears, each of which only shifts lines (Unser et al. 1995)."""

import math
from dataclasses import dataclass

import numpy as np

from napari_resample import _progress
from napari_resample._runtime import threads
from napari_resample._runtime.jit import compiled_lean

from ..kernels._base import Kernel
from . import borders, dtypes
from .borders import EDGE, Border
from .dtypes import Array, DType
from .line_shifts import reach_of, shift_periodically, shifted_windows
from .mappings import MatrixMapping
from .sinc_lines import EDGE_MARGIN
from .spectral_pass import lines_per_block, spectral_pass
from .warped import Warped


@dataclass
class Sheared(Warped):
    """A rotation of two axes, whose `mapping` is its matrix."""

    local = False

    def _interpolate(
        self,
        planes: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        assert isinstance(self.mapping, MatrixMapping)
        for plane, result in zip(planes, out, strict=True):
            _padded(
                plane, result, self.mapping.matrix, self.kernel, border, work, workers
            )
        if border.mode == "edge" and math.isinf(self.kernel.support):
            # Sinc rings along the sheared lines, far into what should be the edge's value.
            positions = self.mapping.positions(tuple(slice(0, n) for n in self.sizes))
            middle = (np.reshape(planes.shape[1:], (2, 1, 1)) - 1) / 2
            far = (abs(positions - middle) > middle + EDGE_MARGIN).any(axis=0)
            if far.any():
                direct = np.empty_like(out)
                super()._interpolate(planes, direct, border, work, workers)
                np.copyto(out, direct, where=far)


@dataclass
class ReversiblySheared(Warped):
    """A rotation on the torus, about a `pivot` counted from the image's centre."""

    degrees: float = 0.0
    pivot: tuple[float, ...] = (0.0, 0.0)
    local = False

    def _interpolate(
        self,
        planes: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        for plane, result in zip(planes, out, strict=True):
            turned = _reversible(plane, self.degrees, self.pivot, work, workers)
            dtypes.convert(turned, result, workers)


def _padded(
    image: Array,
    out: Array,
    matrix: Array,
    kernel: Kernel,
    border: Border,
    work: DType,
    workers: int | None,
) -> None:
    turned, (height, width) = matrix, out.shape
    view = image
    for _ in range(round(math.atan2(matrix[0, 1], matrix[0, 0]) / (np.pi / 2)) % 4):
        turned = np.array([[0, -1, view.shape[1] - 1], [1, 0, 0], [0, 0, 1]]) @ turned
        view = np.rot90(view)
    (cos, sin, down), (_, _, across) = turned[:2]
    # out(y, x) = B(y, x + lean y);  B(y, x) = A(y + sin x + down, x);
    # A(y, x) = image(y, x + lean y + slide).  A and B share one canvas.
    lean = -sin / (1 + cos)
    slide, reach, mode = across - lean * down, reach_of(kernel, work), border.extension
    left = math.floor(min(0, lean * (height - 1))) - reach
    columns = left + np.arange(width + math.ceil(abs(lean) * height) + 2 * reach + 1)
    tops = sin * columns + down
    top, bottom = math.floor(tops.min()) - reach, math.ceil(tops.max()) + height + reach
    if border.masks:
        top, bottom = max(top, -reach), min(bottom, len(view) + reach)
    rows = top + np.arange(max(bottom - top, height))
    canvas = dtypes.allocate((len(rows), len(columns)), work)
    step = lines_per_block(*canvas.shape)

    def first_shear(number: int) -> None:
        part = slice(number * step, (number + 1) * step)
        lines = view[borders.fold(rows[part], len(view), mode)]
        starts = left + lean * rows[part] + slide
        canvas[part] = shifted_windows(lines, starts, len(columns), kernel, mode, work)

    def second_shear(lines: Array, first: int) -> Array:
        starts = tops[first : first + len(lines)] - top
        lines[:, :height] = shifted_windows(
            lines, starts, height, kernel, "symmetric", work
        )
        return lines

    def third_shear(number: int) -> None:
        part = slice(number * step, min((number + 1) * step, height))
        y = np.arange(part.start, part.stop)
        values = shifted_windows(
            canvas[part], lean * y - left, width, kernel, "symmetric", work
        )
        if border.masks:
            values = np.ascontiguousarray(values)
            _fill_outside(
                values, part.start, matrix, image.shape, float(border.cval.real)
            )
        dtypes.store(values, out[part])

    with _progress.stage(0, 1 / 3):
        threads.run_apart(first_shear, -(-len(rows) // step), workers)
    with _progress.stage(1 / 3, 2 / 3):
        spectral_pass(canvas, 0, second_shear, canvas, work, workers)
    with _progress.stage(2 / 3, 1):
        threads.run_apart(third_shear, -(-height // step), workers)


@compiled_lean
def _fill_outside(
    rows: Array, first: int, matrix: Array, shape: tuple[int, int], cval: float
) -> None:
    """Fill both ends of each row, up to where its line enters the image."""
    width = rows.shape[1]
    for row in range(len(rows)):
        enters, leaves = 0.0, width - 1.0
        for axis in range(2):
            start = matrix[axis, 0] * (first + row) + matrix[axis, 2]
            slope = matrix[axis, 1] or 1e-30
            low, high = (
                (-EDGE - start) / slope,
                (shape[axis] - 1 + EDGE - start) / slope,
            )
            enters = max(enters, np.ceil(min(low, high)))
            leaves = min(leaves, np.floor(max(low, high)))
        for column in range(int(min(enters, width))):
            rows[row, column] = cval
        for column in range(int(max(leaves + 1, 0)), width):
            rows[row, column] = cval


def _reversible(
    image: Array,
    degrees: float,
    pivot: tuple[float, ...],
    work: DType,
    workers: int | None,
) -> Array:
    """Rotate in steps that the opposite angle undoes in reverse order."""
    middle = (np.array(image.shape) - 1) / 2
    degrees = math.remainder(degrees, 360)
    # A quarter turn of an oblong would crop it, so that has only half turns.
    unit = 1 if image.shape[0] == image.shape[1] else 2
    turns = unit * round(degrees / (unit * 90))
    rest = math.radians(degrees - turns * 90)
    data = np.array(image, work, order="C")

    def shear(axis: int, slope: float, shift: float = 0.0) -> None:
        shifts = shift + slope * (np.arange(data.shape[1 - axis]) - middle[1 - axis])

        def transform(lines: Array, first: int) -> Array:
            return shift_periodically(lines, shifts[first : first + len(lines)], "keep")

        spectral_pass(data, axis, transform, data, work, workers)

    for axis in (0, 1) if any(pivot) else ():
        shear(axis, 0, -pivot[axis])
    if turns > 0:
        data = np.ascontiguousarray(np.rot90(data, turns))
    for axis, slope in [
        (1, math.tan(rest / 2)),
        (0, -math.sin(rest)),
        (1, math.tan(rest / 2)),
    ]:
        shear(axis, slope)
    if turns < 0:
        data = np.ascontiguousarray(np.rot90(data, turns))
    for axis in (0, 1) if any(pivot) else ():
        shear(axis, 0, pivot[axis])
    return data
