"""The operation for a warp's matrix or mapping, with scikit-image's rules for ties."""

import math
from dataclasses import dataclass

import numpy as np

from . import kernels
from ._engine import borders, planning
from ._engine.dtypes import Array
from ._engine.mappings import Box, Mapping, MatrixMapping
from ._engine.operation import Operation
from ._engine.warped import Warped
from ._recipe import Recipe
from .kernels._polynomial import NEAREST

_SPLINE3 = kernels.get("spline3")


def matrix_operation(
    recipe: Recipe,
    axes: tuple[int, ...],
    matrix: Array,
    sizes: tuple[int, ...],
    anti_aliasing: bool,
) -> Operation:
    """Return the operation for an inverse matrix in array order."""
    if not recipe.border.blend:
        if not all(map(math.isfinite, matrix.ravel().tolist())):
            raise ValueError(f"the matrix must be finite, not {matrix.tolist()}")
        return planning.through_matrix(
            recipe.given.shape, axes, matrix, sizes, recipe.kernel, anti_aliasing
        )
    if recipe.kernel == NEAREST:
        return mapping_operation(recipe, axes, _SkimageMatrix(matrix, sizes), False)
    # With a matrix, scikit-image's order 3 is cubic convolution and not the spline.
    cubic = recipe.kernel == _SPLINE3
    return Warped(
        axes,
        MatrixMapping(matrix, sizes),
        kernels.get("cubic") if cubic else recipe.kernel,
    )


def mapping_operation(
    recipe: Recipe, axes: tuple[int, ...], mapping: Mapping, anti_aliasing: bool
) -> Operation:
    """Return the operation for any inverse mapping."""
    if not recipe.border.blend:
        # Points along a line have no area, and need not be neighbours at all.
        listed = len(axes) > 1 >= sum(size > 1 for size in mapping.shape)
        probing = anti_aliasing and not listed
        return Warped(axes, mapping, recipe.kernel, probing=probing, listed=listed)
    if recipe.kernel == NEAREST and recipe.border.mode in (
        "symmetric",
        "reflect",
        "wrap",
    ):
        lengths = [recipe.given.shape[axis] for axis in axes]
        mapping = _FoldedFirst(mapping, lengths, recipe.border.mode)
    return Warped(axes, mapping, recipe.kernel)


class _SkimageMatrix(MatrixMapping):
    """Rounds each position as scikit-image does, which decides ties at order 0."""

    def positions(self, box: Box) -> Array:
        ndim = len(box)
        points = np.ones((*(side.stop - side.start for side in box), ndim + 1))
        for axis, index in enumerate(np.ogrid[box]):
            points[..., ndim - 1 - axis] = index
        flip = [*range(ndim - 1, -1, -1), ndim]
        with np.errstate(all="ignore"):
            moved = (
                points.reshape(-1, ndim + 1) @ self.matrix[flip][:, flip].copy().T
            ).T
            positions = moved[-2::-1] / moved[-1] if self.projective else moved[-2::-1]
        return np.ascontiguousarray(positions).reshape(ndim, *points.shape[:-1])


@dataclass
class _FoldedFirst(Mapping):
    """Folds positions into the image before they are rounded, as `scipy.ndimage` does."""

    inner: Mapping
    lengths: list[int]
    mode: str

    def __post_init__(self) -> None:
        self.shape = self.inner.shape

    def positions(self, box: Box) -> Array:
        positions = self.inner.positions(box).copy()
        half = self.mode == "symmetric"
        for along, length in zip(positions, self.lengths, strict=True):
            period = borders.period(length, self.mode)
            beyond = ((along < 0) | (along >= length)) & np.isfinite(along)
            x = np.fmod(along[beyond], period)
            if self.mode == "wrap":
                along[beyond] = np.where(x < 0, x + period, x)
                continue
            wraps = x < -length if half else x <= 1 - length
            below = np.where(wraps, x + period, -x - half)
            along[beyond] = np.select(
                [x < 0, x >= length], [below, period - x - half], x
            )
        return positions
