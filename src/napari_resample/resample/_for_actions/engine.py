"""What actions need beyond the public functions. Importing it loads the compiler."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample._runtime import memory

from .._arguments import as_sizes
from .._deskew import deskewing
from .._engine.borders import Border
from .._engine.mappings import FunctionMapping
from .._engine.point_sampler import PointSampler
from .._engine.warped import Warped
from .._frames import frame_by_frame
from .._recipe import Recipe, converted
from ..kernels._polynomial import LINEAR
from ..lattice._lattice import check_pair
from ..restore._super_resolve import too_alike
from ..video._fields import first_line
from ..video._standards import lines_and_rate

__all__ = [
    "as_sizes",
    "check_pair",
    "converted",
    "deskewing",
    "field_sampler",
    "first_line",
    "frame_by_frame",
    "lines_and_rate",
    "through_function",
    "too_alike",
]


def through_function(
    image: Any,
    axes: tuple[int, ...],
    positions: Callable[..., NDArray[Any]],
    shape: tuple[int, ...],
    *,
    kernel: Any,
    mode: Any,
    cval: float,
    alpha: bool,
) -> Any:
    """Sample `axes` at the `positions` of each new pixel, which are asked for by tiles."""
    recipe = Recipe.ours(image, axes, kernel, mode, cval, None, None, alpha=alpha)
    mapping = FunctionMapping(positions, shape)
    return recipe.run(Warped(axes, mapping, recipe.kernel, probing=True))


def field_sampler(values: Any) -> PointSampler:
    """Return a sampler of a copy of a field, which a lazy result reads later."""
    memory.check_fits(8 * values.size, f"a field of shape {values.shape}")
    copied = np.array(values, np.float64, order="C")
    if not np.isfinite(copied).all():
        raise ValueError("field has NaN or infinite values; fill them first")
    return PointSampler(copied, LINEAR, Border("edge"))
