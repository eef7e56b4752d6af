"""The discrete sinc, the shifted DFT, and close looks at one place of an image."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from ._arguments import (
    Axes,
    as_axis,
    as_choice,
    as_image,
    as_number,
    as_reals,
    as_sizes,
    as_stack,
    check_not_empty,
)
from ._engine import lazy, missing, planning
from ._engine.dtypes import Array
from ._engine.grid import Grid
from ._layouts import last_axes
from ._recipe import KernelLike, Recipe


def sincd(k: int, n: int, x: ArrayLike) -> Array:
    """Evaluate the discrete sinc, ``sin(πkx/n) / (n sin(πx/n))``.

    Parameters
    ----------
    k : int
        The number of frequencies in the band.
    n : int
        The period, in samples.
    x : array_like
        Distances, in samples.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.sincd(3, 3, [0, 0.5, 3]).round(4)
    array([1.    , 0.6667, 1.    ])
    """
    (band,), (period,) = as_sizes(k, 1, "k", least=0), as_sizes(n, 1, "n")
    turns = np.rint(as_reals(x, "x") / period)
    near = as_reals(x, "x") - turns * period
    sign = 1 - 2 * (turns * (band - 1) % 2)
    return np.asarray(
        sign * band / period * np.sinc(band * near / period) / np.sinc(near / period)
    )


def sdft(signal: ArrayLike, u: float = 0, v: float = 0, *, axis: int = -1) -> Array:
    """Take the shifted DFT, ``n**-0.5 Σ a[k] exp(2πi (kv + (k + u) r) / n)``.

    Going forward with ``(u, v)`` and back with ``(p, v)`` moves the signal by ``u - p``.
    ``v = -(n - 1) / 2`` centres the band, which makes that a sinc shift times a
    constant phase.

    Parameters
    ----------
    signal : array_like
        The samples ``a``.
    u : float
        The offset of the samples.
    v : float
        The offset of the frequencies ``r``, which run from 0 to ``n - 1``.
    axis : int
        The axis to transform.

    Returns
    -------
    ndarray
        The complex spectrum.

    Examples
    --------
    >>> from napari_resample import resample
    >>> abs(resample.isdft(resample.sdft([1, 2, 3, 4], u=1))).round(12)
    array([4., 1., 2., 3.])
    """
    lines, before, after = _phases(signal, "signal", u, v, axis)
    return np.moveaxis(_along_lines(fft.ifft, lines * before) * after, -1, axis)


def isdft(spectrum: ArrayLike, u: float = 0, v: float = 0, *, axis: int = -1) -> Array:
    """Invert `sdft`.

    Parameters
    ----------
    spectrum : array_like
        What `sdft` returned.
    u, v : float
        The offsets of the samples and of the frequencies.
    axis : int
        The axis to transform.

    Returns
    -------
    ndarray
        The complex signal.

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.isdft(resample.sdft([1, 2, 3], 0.3, 0.5), 0.3, 0.5).real
    array([1., 2., 3.])
    """
    lines, before, after = _phases(spectrum, "spectrum", u, v, axis)
    signal = _along_lines(fft.fft, lines * after.conj()) * before.conj()
    return np.moveaxis(signal, -1, axis)


def _along_lines(transform: Callable[..., Array], lines: Array) -> Array:
    unitary = partial(transform, norm="ortho")
    if not lazy.is_lazy(lines):
        return unitary(lines)
    result: Array = lazy.blockwise(
        unitary, lines, [lines.ndim - 1], lines.shape[-1:], lines.dtype
    )
    return result


def _phases(
    values: ArrayLike, name: str, u: float, v: float, axis: int
) -> tuple[Array, Array, Array]:
    array = as_stack(values, name)
    along = as_axis(axis, array.ndim)
    check_not_empty(array, [along])
    angles = 2j * np.pi * np.arange(array.shape[along]) / array.shape[along]
    dtype = np.result_type(
        array.dtype if array.dtype.kind in "fc" else float, np.complex64
    )
    before, after = (
        np.exp(angles * as_number(v, "v")),
        np.exp(angles * as_number(u, "u")),
    )
    return np.moveaxis(array, along, -1), before.astype(dtype), after.astype(dtype)


def zoom_local(
    image: ArrayLike,
    center: ArrayLike,
    size: ArrayLike,
    factor: ArrayLike,
    *,
    axes: Axes | None = None,
    kernel: KernelLike = "sinc",
    mode: str = "symmetric",
    cval: complex = 0,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Enlarge one region of an image, exactly as if the whole had been enlarged.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    center : sequence of float
        The middle of the region, in array order.
    size : float or sequence of float
        The region's size, in the image's pixels.
    factor : float or sequence of float
        New pixels for each old one. Of ``m = round(size * factor)``, pixel ``j`` lies at
        ``center + (j - (m - 1) / 2) / factor``.
    axes : int or sequence of int, optional
        The axes to enlarge. By default the last ``len(center)``.
    kernel, mode, cval, channel_axis, alpha, dtype, workers
        As in `shift`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> resample.zoom_local(np.arange(100.0), [50], 1, 4).round(3)
    array([49.625, 49.875, 50.125, 50.375])
    """
    array, middle = as_stack(image), np.atleast_1d(as_reals(center, "center"))
    if middle.ndim > 1 or len(middle) > array.ndim:
        raise ValueError(f"center {center!r} has more entries than the image has axes")
    chosen = last_axes(array.shape, axes, channel_axis, len(middle))
    spans, zooms = as_reals(size, "size"), as_reals(factor, "factor")
    for name, given, values in [("size", size, spans), ("factor", factor, zooms)]:
        if values.shape not in ((), middle.shape) or (values <= 0).any():
            raise ValueError(
                f"{name} must be positive, once or for each entry of center, not {given!r}"
            )
    grids = {}
    for axis, at, span, zoom in np.broadcast(chosen, middle, spans, zooms):
        count, step = max(round(span * zoom), 1), float(1 / zoom)
        grids[int(axis)] = Grid(
            count, float(at - (count - 1) / 2 * step), step, max(step, 1)
        )
    recipe = Recipe.ours(array, chosen, kernel, mode, cval, dtype, workers, alpha=alpha)
    return recipe.run(planning.on_grids(grids, recipe.kernel))


def find_peak(image: ArrayLike, *, mode: str = "symmetric") -> Array:
    """Locate the brightest point of the band-limited image, between the pixels.

    Parameters
    ----------
    image : array_like
        Real, with any number of dimensions. NaN is ignored.
    mode : {"symmetric", "wrap"}
        How the image goes on beyond its edges; ``"wrap"`` suits a correlation.

    Returns
    -------
    ndarray
        The position of the maximum next to the brightest pixel, in array order.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> y, x = np.mgrid[:32, :32]
    >>> blob = np.exp(-((y - 12.25) ** 2 + (x - 17.6) ** 2) / 8)
    >>> resample.find_peak(blob).round(6)
    array([12.25, 17.6 ])
    """
    array = as_image(image)
    periodic = as_choice(mode, ("symmetric", "wrap"), "mode") == "wrap"
    if array.dtype.kind == "c":
        raise TypeError("a complex image has no maximum; pass abs(image)")
    values = np.ma.filled(array.astype(np.float64), np.nan)
    gaps = ~np.isfinite(values)
    if gaps.all() or values[~gaps].min() == values[~gaps].max():
        raise ValueError(
            f"image of shape {array.shape} has no peak: no two of its values differ"
        )
    start = np.unravel_index(np.where(gaps, -np.inf, values).argmax(), values.shape)
    if gaps.any():
        values = missing.bridged(values, gaps, tuple(range(values.ndim)), values.dtype)

    def evaluate(points: list[Array], orders: Array) -> Array:
        result = values
        for along, length in zip(points, values.shape, strict=True):
            result = np.tensordot(
                result, _weights(length, along, orders, periodic), (0, 1)
            )
        return result

    # A coarse look finds the right hill, and Newton's method climbs it.
    offsets = np.array([0, -0.25, 0.25, -0.5, 0.5, -0.75, 0.75])
    coarse = evaluate([index + offsets for index in start], np.zeros(1, int))
    best = np.unravel_index(
        (coarse >= coarse.max() - 1e-13 * np.ptp(values)).argmax(), coarse.shape
    )
    peak, units = np.array(start) + offsets[list(best)], np.eye(values.ndim, dtype=int)
    for _ in range(30):
        derivatives = evaluate(list(peak[:, None]), np.arange(3))
        slope = np.array([derivatives[tuple(a)] for a in units])
        bend = np.array([[derivatives[tuple(a + b)] for a in units] for b in units])
        curvatures, directions = np.linalg.eigh(bend)
        floor = 1e-9 * np.abs(curvatures).max() + 1e-300
        step = directions @ (
            directions.T @ slope / np.maximum(np.abs(curvatures), floor)
        )
        peak += step.clip(-0.125, 0.125)
        if np.abs(step).max() < 1e-10:
            break
    return np.asarray(
        peak if periodic else peak.clip(-0.5, np.array(values.shape) - 0.5)
    )


def _weights(length: int, positions: Array, orders: Array, periodic: bool) -> Array:
    """Return the rows that give a line's derivatives of `orders` at `positions`."""
    bins = np.arange(length // 2 + 1 if periodic else length)
    rate = (2j if periodic else 1j) * np.pi * bins / length
    waves = rate ** orders[:, None] * np.exp(
        rate * (positions[:, None] + (0 if periodic else 0.5))
    )
    return np.asarray(
        fft.irfft(waves.conj(), length)
        if periodic
        else fft.idct(2 * length * waves.real) / length
    )
