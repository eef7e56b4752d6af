"""Derivatives and integrals of the band-limited image."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from .._arguments import as_axis, as_choice, as_number, as_sizes, as_stack
from .._engine import dtypes
from .._engine.borders import Border
from .._engine.dtypes import Array, DType
from .._engine.operation import Operation
from .._engine.spectral_pass import spectral_pass
from .._recipe import Recipe
from ..kernels import Sinc


def differentiate(
    image: ArrayLike,
    *,
    axis: int = -1,
    order: int = 1,
    spacing: float = 1.0,
    mode: str = "symmetric",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Take the derivative along an axis, with full gain at every frequency.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    axis : int
        The axis to differentiate along.
    order : int
        How many times.
    spacing : float
        The distance between samples, which sets the result's units.
    mode : {"symmetric", "wrap"}
        A mirror keeps the two ends apart, but its crease rings near an end where the
        image is not level. ``"wrap"`` is for periodic data.
    dtype : dtype, optional
        The result's dtype. By default floating point, since a slope has a sign.
    workers : int, optional
        The most threads to use.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> x = np.arange(16) * np.pi / 8
    >>> slope = resample.differentiate(np.sin(5 * x), spacing=np.pi / 8, mode="wrap")
    >>> np.allclose(slope, 5 * np.cos(5 * x))
    True
    """
    (times,) = as_sizes(order, 1, "order", least=0)
    return _calculated(image, axis, times, spacing, mode, dtype, workers)


def integrate(
    image: ArrayLike,
    *,
    axis: int = -1,
    spacing: float = 1.0,
    mode: str = "symmetric",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Take the integral along an axis, from the first sample on.

    It undoes `differentiate`, up to the first sample's value.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    axis, spacing, dtype, workers
        As in `differentiate`.
    mode : {"symmetric", "wrap"}
        ``"symmetric"`` mirrors each line with a change of sign, as a derivative's is, or
        without one if that is far smoother. ``"wrap"`` is for periodic data.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from napari_resample import resample
    >>> resample.integrate([3, 3, 3, 3], spacing=0.5)
    array([0. , 1.5, 3. , 4.5])
    """
    return _calculated(image, axis, -1, spacing, mode, dtype, workers)


def _calculated(
    image: ArrayLike,
    axis: int,
    order: int,
    spacing: float,
    mode: str,
    dtype: DTypeLike | None,
    workers: int | None,
) -> Array:
    array = as_stack(image)
    along, step = as_axis(axis, array.ndim), as_number(spacing, "spacing")
    if step == 0:
        raise ValueError("spacing must not be 0")
    if dtype is None and array.dtype.kind != "c":
        dtype = dtypes.working_dtype(array.dtype)
    mode = as_choice(mode, ("symmetric", "wrap"), "mode")
    recipe = Recipe.ours(array, [along], "sinc", mode, 0, dtype, workers)
    return recipe.run(_Calculus((along,), (array.shape[along],), order, step))


@dataclass
class _Calculus(Operation):
    axes: tuple[int, ...]
    sizes: tuple[int, ...]
    # -1 integrates.
    order: int
    spacing: float
    kernel = Sinc()

    def copies(self, shape: tuple[int, ...], border: Border) -> bool:
        return self.order == 0

    def copy(
        self, source: Array, out: Array, border: Border, workers: int | None
    ) -> None:
        out[...] = source

    def interpolate(
        self,
        source: Array,
        out: Array,
        border: Border,
        work: DType,
        workers: int | None,
    ) -> None:
        form = _periodic if border.mode == "wrap" else _mirrored

        def transform(lines: Array, _: int) -> Array:
            result = form(lines, self.order)
            if self.order < 0:
                result -= result[:, :1].copy()
            result *= self.spacing**-self.order
            return result

        target = (
            out if dtypes.is_working(out, work) else dtypes.allocate(out.shape, work)
        )
        spectral_pass(source, self.axes[0], transform, target, work, workers)
        if target is not out:
            dtypes.convert(target, out, workers)


def _periodic(lines: Array, order: int) -> Array:
    length, spectrum = lines.shape[1], fft.rfft(lines)
    spectrum[:, 0] = 0
    spectrum[:, 1:] *= (2j * np.pi * fft.rfftfreq(length)[1:]) ** order
    result: Array = fft.irfft(spectrum, length)
    if order < 0:
        result += lines.mean(axis=1, keepdims=True) * np.arange(length)
    return result


def _mirrored(lines: Array, order: int) -> Array:
    length = lines.shape[1]
    rates = (np.pi * np.arange(1, length) / length).astype(lines.dtype)

    def of_cosines(terms: Array) -> Array:
        return np.asarray(fft.idct(np.pad(terms, [(0, 0), (1, 0)])))

    def of_sines(terms: Array) -> Array:
        return np.asarray(fft.idst(np.pad(terms, [(0, 0), (0, 1)])))

    cosines = fft.dct(lines)[:, 1:]
    if order >= 0:
        terms = cosines * rates**order * (-1) ** ((order + 1) // 2)
        return of_sines(terms) if order % 2 else of_cosines(terms)
    sines, top = fft.dst(lines), -max(length // 8, 2)
    roughness = [
        np.square(terms[:, top:], dtype=float).sum(axis=1) for terms in (cosines, sines)
    ]
    even = roughness[0] < 0.01 * roughness[1]
    result = of_cosines(-sines[:, :-1] / rates)
    if even.any():
        ramps = lines[even].mean(axis=1, keepdims=True) * np.arange(length)
        result[even] = of_sines(cosines[even] / rates) + ramps
    return result
