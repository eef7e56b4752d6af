"""One float32 image, sampled many times with no checks: what an estimator needs."""

import math

import numpy as np
from numpy.typing import NDArray

from ._engine import prefilter
from ._engine.borders import Border
from ._engine.mappings import MatrixMapping
from ._engine.point_sampler import PointSampler
from .kernels import BSpline

Image = NDArray[np.float32]


class Interpolant:
    """The spline of a `degree` through `values`, which it takes over.

    It is NaN outside the image and wherever it draws on an `unknown` sample.
    """

    def __init__(
        self, values: Image, unknown: NDArray[np.bool_] | None, degree: int
    ) -> None:
        kernel = BSpline(degree)
        for axis in range(values.ndim):
            prefilter.filter_axis(values[None], axis + 1, kernel._poles, "symmetric", 1)
        if unknown is not None:
            np.copyto(values, np.float32(np.nan), where=unknown)
        self._sampler = PointSampler(values[None], kernel, Border("constant", math.nan))

    def along(self, matrix: NDArray[np.float64], shape: tuple[int, ...]) -> Image:
        """Sample where a homogeneous matrix puts the indices of `shape`."""
        out = np.empty((1, *shape), np.float32)
        box = tuple(slice(0, n) for n in shape)
        self._sampler.along_matrix(MatrixMapping(matrix, shape), box, out)
        return out.reshape(shape)

    def at(self, positions: NDArray[np.float64]) -> Image:
        """Sample at positions of shape (axes, ...)."""
        out = np.empty((1, *positions.shape[1:]), np.float32)
        self._sampler.at(positions, out)
        return out.reshape(positions.shape[1:])
