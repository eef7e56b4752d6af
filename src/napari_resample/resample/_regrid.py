"""Resampling from positions that are not evenly spaced."""

import math
from datetime import UTC, date, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arguments import as_axis, as_choice, as_reals, as_stack
from ._engine import borders, dtypes
from ._engine.dtypes import Array
from ._engine.tabulated import Tabulated, Taps
from ._recipe import KernelLike, Recipe
from .kernels import BSpline, Kaiser, Kernel
from .kernels._auto import Auto
from .kernels._base import FiniteKernel
from .kernels._polynomial import LINEAR, NEAREST
from .kernels._regions import Area, Label, overlaps

# Uneven samples have no spectrum; this is sinc to within 1e-5 up to 0.4 cycles a sample.
_NEARLY_SINC = Kaiser(20, 11.0)


def regrid(
    image: ArrayLike,
    positions: ArrayLike,
    new_positions: ArrayLike,
    *,
    axis: int = -1,
    kernel: KernelLike = "spline3",
    mode: str = "edge",
    cval: complex = 0,
    anti_aliasing: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Resample an axis whose samples lie at uneven positions.

    For irregular z steps, time stamps, or the sine of a resonant scanner. ``"linear"``
    and the splines are the true ones through the given positions. Other kernels work
    along the sample number, corrected for the unevenness up to the third order.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    positions : array_like
        Where each sample lies, rising or falling throughout. Dates and durations work.
    new_positions : array_like
        Where values are wanted, in any order.
    axis : int
        The axis to resample.
    kernel : str or Kernel
        One of `kernels.names`, or a kernel object.
    mode : {"edge", "constant"}
        Beyond the ends, repeat the end values; or give `cval` from half a step out.
    cval : number
        The value for ``"constant"``. It may be NaN.
    anti_aliasing : bool
        Treat `new_positions` as a grid, and widen the kernel where it is the coarser.
    dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.regrid([0.0, 1, 9, 49], [0, 1, 3, 7], [2, 4, 5])
    array([ 4., 16., 25.])
    """
    array = as_stack(image)
    along = as_axis(axis, array.ndim)
    old, new = _as_positions(positions, new_positions, array.shape[along])
    mode = as_choice(mode, ("edge", "constant"), "mode")
    if len(old) > 1 and old[0] > old[-1]:
        array, old = np.flip(array, along), old[::-1]
    recipe = Recipe.ours(array, [along], kernel, mode, cval, dtype, workers)
    taps = {along: _taps(old, new, recipe.kernel, anti_aliasing)}
    nearest = np.searchsorted((old[1:] + old[:-1]) / 2, new, side="right")
    # Light can be handed on only between outputs that are neighbours.
    in_order = isinstance(recipe.kernel, Auto) and len(set(np.sign(np.diff(new)))) < 2
    keeping = recipe.kernel if in_order else LINEAR
    out = recipe.run(Tabulated(taps, nearest={along: nearest}, kernel=keeping))
    if mode == "constant":
        rims = np.diff(old)[[0, -1]] * borders.EDGE if len(old) > 1 else np.zeros(2)
        beyond = (new < old[0] - rims[0]) | (new > old[-1] + rims[1])
        out[(slice(None),) * along + (beyond,)] = dtypes.scalar(
            recipe.border.cval, out.dtype
        )
    return out


def _as_times(values: ArrayLike) -> tuple[Array, set[bool]]:
    """Return dates and durations as NumPy's, in UTC, and whether dates had time zones."""
    array = np.atleast_1d(values)
    items = array.ravel().tolist() if array.dtype == object else []
    if items and all(isinstance(item, timedelta) for item in items):
        return array.astype("m8[us]"), set()
    if not (items and all(isinstance(item, date) for item in items)):
        return array, {False} if array.dtype.kind == "M" else set()
    zoned = [
        isinstance(item, datetime) and item.utcoffset() is not None for item in items
    ]
    plain = [
        item.astimezone(UTC).replace(tzinfo=None) if has_zone else item
        for item, has_zone in zip(items, zoned, strict=True)
    ]
    return np.array(plain, "M8[us]").reshape(array.shape), set(zoned)


def _as_positions(
    positions: ArrayLike, wanted: ArrayLike, length: int
) -> tuple[Array, Array]:
    (old, old_zoned), (new, new_zoned) = _as_times(positions), _as_times(wanted)
    if len(old_zoned | new_zoned) > 1:
        raise ValueError(
            "some of positions and new_positions have a time zone and some have none, so "
            "they cannot be compared"
        )
    if old.dtype.kind in "mM" and old.dtype.kind == new.dtype.kind and old.size:
        old, new = ((times - old[0]) / np.timedelta64(1, "s") for times in (old, new))
    old, new = as_reals(old, "positions"), as_reals(new, "new_positions")
    if old.shape != (length,):
        raise ValueError(
            f"positions has shape {old.shape}, but the axis has {length} samples"
        )
    if new.ndim != 1 or not len(new):
        raise ValueError(
            f"new_positions must be a list of positions, not of shape {new.shape}"
        )
    steps = np.diff(old)
    if (wrong := np.flatnonzero(np.sign(steps) * np.sign(steps[:1]) <= 0)).size:
        at = wrong[0]
        raise ValueError(
            f"positions must rise or fall throughout, but entries {at} and {at + 1} are "
            f"{old[at]:g} and {old[at + 1]:g}"
        )
    return old, new


def _taps(old: Array, new: Array, kernel: Kernel, anti_aliasing: bool) -> Taps:
    numbers = np.arange(len(old), dtype=np.float64)
    x = new.clip(old[0], old[-1])
    index = np.interp(x, old, numbers)
    stretch = np.ones(len(new))
    if anti_aliasing and len(new) > 1 and len(old) > 1:
        spacing = np.interp(x, old, np.gradient(old))
        stretch = np.clip(np.abs(np.gradient(new)) / spacing, 1, len(old))
    widened = stretch > 1 + 1e-9
    on_samples = kernel.interpolating and not widened.any() and (index % 1 == 0).all()
    if on_samples or kernel == NEAREST or isinstance(kernel, Label) or len(old) == 1:
        return Taps(np.floor(index + 0.5).astype(np.intp), np.ones((len(new), 1)))
    finite = kernel if isinstance(kernel, FiniteKernel) else _NEARLY_SINC
    if isinstance(finite, Area):
        return Taps(*overlaps(index - stretch / 2, index + stretch / 2))
    if not widened.any() and isinstance(finite, BSpline):
        return _spline_taps(old, x, index, finite)
    return _corrected_taps(old, x, stretch, finite)


def _spline_taps(old: Array, x: Array, index: Array, kernel: BSpline) -> Taps:
    """Return the weights of the spline through uneven samples.

    A sample's influence dies away within a window, so samples a window apart can share
    one spline: that through a comb of ones.
    """
    from scipy.interpolate import make_interp_spline

    length = len(old)
    window = min(length, 2 * (math.ceil(kernel.support) + kernel._horizon(1e-20)))
    combs = np.arange(length)[:, None] % window == np.arange(window)
    values = make_interp_spline(old, combs, k=min(kernel.n, length - 1))(x)
    first = np.clip(index.astype(np.intp) + 1 - window // 2, 0, length - window)
    teeth = (first[:, None] + np.arange(window)) % window
    return Taps(first, np.take_along_axis(values, teeth, axis=1))


def _corrected_taps(old: Array, x: Array, stretch: Array, kernel: FiniteKernel) -> Taps:
    """Return the kernel's weights by sample number, with the moments of even samples."""
    from scipy.interpolate import PchipInterpolator

    length, rows = len(old), np.arange(len(x))[:, None]
    number = PchipInterpolator(old, np.arange(length))
    index, spacing = number(x), np.interp(x, old, np.gradient(old))[:, None]
    start, even = kernel._stretched_weights(index, stretch, 1e-14)
    taps = start[:, None] + np.arange(even.shape[1])

    window = min(max(even.shape[1] + 1, 5), length)
    first = np.clip(np.minimum(start, index.astype(np.intp) - 1), 0, length - window)
    weights = np.zeros((len(x), window))
    folded = borders.fold(taps, length, "symmetric") - first[:, None]
    np.add.at(weights, (rows, folded.clip(0, window - 1)), even)

    # A widened kernel is there to smooth, and a correction would put the noise back.
    count = min(4, kernel._taps, length)
    powers = np.arange(count)[:, None]
    distance = (old[first[:, None] + np.arange(window)] - x[:, None]) / spacing
    wanted = ((taps - index[:, None])[:, None] ** powers * even[:, None]).sum(axis=2)
    error = wanted - (distance[:, None] ** powers * weights[:, None]).sum(axis=2)
    error[stretch > 1.25] = 0
    near = np.clip(index.astype(np.intp) + 1 - count // 2 - first, 0, window - count)
    near = near[:, None] + np.arange(count)
    system = distance[rows, near][:, None] ** powers
    weights[rows, near] += np.linalg.solve(system, error[..., None])[..., 0]
    return Taps(first, weights)
