"""Chroma planes at half the resolution of luma."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import as_choice, as_stack
from .._engine import planning
from .._engine.dtypes import Array
from .._engine.grid import Grid
from .._recipe import KernelLike, Recipe

# Where the first chroma sample lies among the luma samples: (down, across).
_SITINGS = {"left": (0.5, 0.0), "center": (0.5, 0.5), "top-left": (0.0, 0.0)}
# The same for the two fields of interlaced 4:2:0, in each field's own lines.
_FIELD_SITINGS = (0.25, 0.75)


def subsample_chroma(
    image: ArrayLike,
    subsampling: str = "4:2:0",
    *,
    siting: str = "left",
    interlaced: bool = False,
    kernel: KernelLike = "lanczos3",
    workers: int | None = None,
) -> tuple[Array, Array, Array]:
    """Split YCbCr into planes, and halve the resolution of the two chroma planes.

    Parameters
    ----------
    image : array_like
        (..., rows, columns, 3), with luma first. No colours are converted.
    subsampling : {"4:2:0", "4:2:2"}
        Halve both axes, or only the columns. Odd sizes are rounded up.
    siting : {"left", "center", "top-left"}
        Where a chroma sample lies among its four luma samples: between the left two
        (MPEG-2, H.264), in the middle (JPEG), or on the first (BT.2020).
    interlaced : bool
        Keep the two fields apart, as MPEG-2 does.
    kernel, workers
        As in `shift`.

    Returns
    -------
    luma, blue, red : ndarray
        The three planes, in the image's dtype.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> [plane.shape for plane in resample.subsample_chroma(np.ones((6, 8, 3)))]
    [(6, 8), (3, 4), (3, 4)]
    """
    array = as_stack(image)
    if array.ndim < 3 or array.shape[-1] != 3:
        raise ValueError(
            f"image must have shape (..., rows, columns, 3), not {array.shape}"
        )
    both = as_choice(subsampling, ("4:2:0", "4:2:2"), "subsampling") == "4:2:0"
    rows, columns = array.shape[-3:-1]
    shape = (-(-rows // 2) if both else rows, -(-columns // 2))
    blue, red = (
        _resampled(array[..., channel], shape, siting, interlaced, kernel, workers)
        for channel in (1, 2)
    )
    return array[..., 0].astype(blue.dtype), blue, red


def upsample_chroma(
    planes: Sequence[ArrayLike],
    *,
    siting: str = "left",
    interlaced: bool = False,
    kernel: KernelLike = "lanczos3",
    workers: int | None = None,
) -> Array:
    """Bring two chroma planes to the resolution of luma, and join the three.

    Parameters
    ----------
    planes : (array_like, array_like, array_like)
        Luma and the two chroma planes, each (..., rows, columns). Their shapes tell
        4:2:0 from 4:2:2.
    siting, interlaced, kernel, workers
        As in `subsample_chroma`.

    Returns
    -------
    ndarray
        (..., rows, columns, 3).

    Examples
    --------
    >>> from napari_resample import resample
    >>> planes = [[9, 9, 9, 9]], [[0, 20]], [[5, 5]]
    >>> resample.upsample_chroma(planes, kernel="linear")[0, :, 1]
    array([ 0, 10, 20, 20])
    """
    if len(planes) != 3:
        raise ValueError(
            f"planes must be luma and two of chroma, not {len(planes)} arrays"
        )
    luma, blue, red = (as_stack(plane, "planes") for plane in planes)
    if not (
        luma.ndim == blue.ndim >= 2
        and blue.shape == red.shape
        and luma.shape[:-2] == blue.shape[:-2]
        and all(
            m in (n, -(-n // 2)) for n, m in zip(luma.shape, blue.shape, strict=True)
        )
    ):
        raise ValueError(
            f"chroma planes of shapes {blue.shape} and {red.shape} are not half the size "
            f"of luma, {luma.shape}, along its last one or two axes"
        )
    shape = luma.shape[-2:]
    chroma = (
        _resampled(p, shape, siting, interlaced, kernel, workers) for p in (blue, red)
    )
    return np.stack([luma, *chroma], axis=-1)


def _resampled(
    plane: Array,
    shape: tuple[int, ...],
    siting: str,
    interlaced: bool,
    kernel: KernelLike,
    workers: int | None,
) -> Array:
    """Halve or double the last two axes of a plane, wherever `shape` differs."""
    down, across = _SITINGS[as_choice(siting, tuple(_SITINGS), "siting")]

    def at_sites(
        values: Array, sizes: tuple[int, ...], sites: tuple[float, float]
    ) -> Array:
        grids = {}
        for axis, size, site in zip(
            range(values.ndim - 2, values.ndim), sizes, sites, strict=True
        ):
            if size < values.shape[axis]:
                grids[axis] = Grid(size, site, 2.0, 2.0)
            elif size > values.shape[axis]:
                grids[axis] = Grid(size, -site / 2, 0.5)
        recipe = Recipe.ours(values, list(grids), kernel, "symmetric", 0, None, workers)
        return recipe.run(planning.on_grids(grids, recipe.kernel))

    if not interlaced or shape[0] == plane.shape[-2]:
        return at_sites(plane, shape, (down, across))
    if (rows := max(shape[0], plane.shape[-2])) % 4:
        raise ValueError(f"interlaced 4:2:0 needs a multiple of 4 rows, not {rows}")
    fields = [
        at_sites(plane[..., parity::2, :], (shape[0] // 2, shape[1]), (site, across))
        for parity, site in enumerate(_FIELD_SITINGS)
    ]
    return np.stack(fields, axis=-2).reshape(*plane.shape[:-2], *shape)
