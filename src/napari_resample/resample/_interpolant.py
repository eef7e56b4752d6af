"""One float32 image, sampled many times with no checks: what an estimator needs."""

import math

import numpy as np
from numpy.typing import NDArray

from ._engine import prefilter
from ._engine.borders import Border
from ._engine.grid import Grid
from ._engine.mappings import MatrixMapping
from ._engine.point_sampler import PointSampler
from ._engine.separable import sinc_passes
from ._engine.sliding import slid
from .kernels import BSpline, Sinc

Image = NDArray[np.float32]

_SINC, _SPLINES = Sinc(), {degree: BSpline(degree) for degree in (3, 5)}
_NODES = np.arange(-5.0, 7.0)
_OTHERS = ~np.eye(len(_NODES), dtype=bool)
_SPANS = np.where(_OTHERS, _NODES[:, None] - _NODES, 1).prod(axis=-1)


def shifted_quickly(values: Image, firsts: NDArray[np.float64]) -> Image:
    """Do as `shifted_by_sinc` for `firsts` near zero, as exactly as a quintic spline.

    These are Lagrange's weights, which make no error at all in smooth images.
    """
    apart = firsts[:, None] - _NODES
    factors = np.where(_OTHERS, apart[:, None], 1)
    return slid(
        np.ascontiguousarray(values),
        (factors.prod(axis=-1) / _SPANS).astype(np.float32),
    )


def shifted_by_sinc(values: Image, firsts: NDArray[np.float64]) -> Image:
    """Return a mirrored image sampled at `firsts` and at whole steps from there."""
    grids = {
        axis: Grid(values.shape[axis], first)
        for axis, first in enumerate(firsts.tolist())
        if abs(first) > 1e-9
    }
    out = np.empty_like(values, order="C")
    sinc_passes(values, grids, _SINC, out, Border("symmetric"), out.dtype, 1)
    return out


class Interpolant:
    """The spline of a `degree` through `values`.

    It is NaN outside the image, and wherever it draws on `coefficients` that are made so.
    """

    def __init__(self, values: Image, degree: int) -> None:
        kernel = _SPLINES[degree]
        self.coefficients = values = values.copy()
        for axis in range(values.ndim):
            prefilter.filter_axis(values[None], axis + 1, kernel._poles, "symmetric", 1)
        self._sampler = PointSampler(values[None], kernel, Border("constant", math.nan))

    def along(self, matrix: NDArray[np.float64], shape: tuple[int, ...]) -> Image:
        """Sample where a homogeneous matrix puts the indices of `shape`."""
        out = np.empty((1, *shape), np.float32)
        box = tuple(slice(0, n) for n in shape)
        self._sampler.along_matrix(MatrixMapping(matrix, shape), box, out)
        return out.reshape(shape)

    def fill(self, out: Image, positions: NDArray[np.float64]) -> None:
        """Sample into `out` at positions of shape (axes, ...)."""
        self._sampler.at(positions, out[None])
