"""SciPy's spline on a short mirrored axis, which scikit-image's results include.

In ``mode="symmetric"`` the sum that starts its prefilter reads one value after changing
it. The effect dies away with the axis's length, but reaches 1% on two samples, and
shows along the three channels of a colour image. SciPy 1.18 corrected this, and we
follow whichever version is installed, as scikit-image does.
"""

from functools import cache

import numpy as np

from ._engine.borders import Border, fold
from ._engine.dtypes import Array
from ._engine.operation import apply
from ._engine.tabulated import Tabulated, Taps
from .kernels._base import FiniteKernel

_LONGEST_AFFECTED = 12


def as_scipy_sees(image: Array, kernel: FiniteKernel, workers: int | None) -> Array:
    """Return the samples whose exact spline is SciPy's spline of `image`."""
    taps = {
        axis: Taps(np.zeros(length, np.intp), _distortion(length, kernel))
        for axis, length in enumerate(image.shape)
        if 1 < length <= _LONGEST_AFFECTED
    }
    if not taps or _scipy_is_exact():
        return image
    return apply(
        Tabulated(taps), image, Border("edge"), image.dtype.newbyteorder("="), workers
    )


@cache
def _scipy_is_exact() -> bool:
    from scipy import ndimage

    values = ndimage.map_coordinates([0.0, 1.0], [[0, 1]], order=3, mode="reflect")
    return bool(np.allclose(values, [0, 1], rtol=0, atol=1e-9))


def _distortion(n: int, kernel: FiniteKernel) -> Array:
    rows = np.eye(n)
    for z in sorted(kernel._poles):
        total = rows[0] + z**n * rows[-1]
        for i in range(1, n):
            total = total + z**i * (
                rows[i] + z**n * (total if i == n - 1 else rows[-1 - i])
            )
        rows[0] += total * z / (1 - z ** (2 * n))
        rows[0] *= 1 - z
        for i in range(1, n):
            rows[i] = (1 - z) * rows[i] + z * rows[i - 1]
        for i in range(n - 2, -1, -1):
            rows[i] = (1 - z) * rows[i] + z * rows[i + 1]
    first, weights = kernel._weights(np.arange(n, dtype=np.float64))
    index = fold(first[:, None] + np.arange(weights.shape[1]), n, "symmetric")
    return np.asarray(np.einsum("jk,jkn->jn", weights, rows[index]))
