"""scikit-image's pyramids: an image at ever coarser scales."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from numpy.typing import ArrayLike, DTypeLike

from . import kernels
from ._arguments import Axes, as_dtype, as_mode, as_number, as_sizes, as_stack
from ._engine import dtypes
from ._engine.borders import Border
from ._engine.dtypes import Array, DType
from ._engine.operation import apply
from ._engine.tabulated import Tabulated
from ._layouts import chosen_axes, last_axes
from ._recipe import KernelLike, as_float, asks_for_integers, converted, unmasked
from ._resize import gaussian_taps, resize


def pyramid_reduce(
    image: ArrayLike,
    downscale: float = 2,
    sigma: float | None = None,
    order: int = 1,
    mode: str = "reflect",
    cval: float = 0,
    preserve_range: bool = False,
    *,
    channel_axis: int | None = None,
    kernel: KernelLike | None = None,
    axes: Axes | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Blur an image and shrink it: one step down a pyramid.

    Without `kernel` this is `skimage.transform.pyramid_reduce`. With one, the dtype and
    the values are kept, and the widened kernel takes the place of the blur.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    downscale : float
        Each size is divided by this, above 1, and rounded up.
    sigma : float, optional
        The Gaussian blur, in pixels. By default a third of the factor; with a kernel none.
    order, cval, preserve_range, kernel
        As in `resize`.
    mode : str
        As in `resize`. scikit-image's blur takes ``"reflect"`` for ``"symmetric"``, and
        so does a kernel.
    channel_axis, axes, dtype, workers
        As in `rescale`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> resample.pyramid_reduce(np.array([2, 4, 8, 10], np.uint8), kernel="area")
    array([3, 9], dtype=uint8)
    """
    steps, level = _prepared(
        image, downscale, sigma, order, mode, cval, preserve_range, channel_axis, kernel,
        axes, dtype, workers,
    )  # fmt: skip
    return steps.finished(steps.reduced(level))


def pyramid_expand(
    image: ArrayLike,
    upscale: float = 2,
    sigma: float | None = None,
    order: int = 1,
    mode: str = "reflect",
    cval: float = 0,
    preserve_range: bool = False,
    *,
    channel_axis: int | None = None,
    kernel: KernelLike | None = None,
    axes: Axes | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Enlarge an image and blur it: one step up a pyramid.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    upscale : float
        Each size is multiplied by this, above 1, and rounded up.
    sigma, order, mode, cval, preserve_range, channel_axis, kernel, axes, dtype, workers
        As in `pyramid_reduce`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> resample.pyramid_expand(np.ones((3, 5, 3)), channel_axis=-1).shape
    (6, 10, 3)
    """
    steps, level = _prepared(
        image, upscale, sigma, order, mode, cval, preserve_range, channel_axis, kernel,
        axes, dtype, workers,
    )  # fmt: skip
    sizes = [math.ceil(steps.factor * level.shape[axis]) for axis in steps.axes]
    return steps.finished(steps.blurred(steps.resized(level, sizes)))


def pyramid_gaussian(
    image: ArrayLike,
    max_layer: int = -1,
    downscale: float = 2,
    sigma: float | None = None,
    order: int = 1,
    mode: str = "reflect",
    cval: float = 0,
    preserve_range: bool = False,
    *,
    channel_axis: int | None = None,
    kernel: KernelLike | None = None,
    axes: Axes | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Iterator[Array]:
    """Yield an image, and then `pyramid_reduce` of each level in turn.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    max_layer : int
        The levels after the first. With -1, as many as reach a single pixel.
    downscale : float
        The factor between levels.
    sigma, order, mode, cval, preserve_range, channel_axis, kernel, axes, dtype, workers
        As in `pyramid_reduce`.

    Yields
    ------
    ndarray
        The finest level first.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> [level.shape for level in resample.pyramid_gaussian(np.ones((4, 5)))]
    [(4, 5), (2, 3), (1, 2), (1, 1)]
    """
    steps, level = _prepared(
        image, downscale, sigma, order, mode, cval, preserve_range, channel_axis, kernel,
        axes, dtype, workers,
    )  # fmt: skip
    for number in itertools.count():
        yield steps.finished(level)
        if number == max_layer or steps.smaller(level) == steps.sizes(level):
            return
        level = steps.reduced(level)


def pyramid_laplacian(
    image: ArrayLike,
    max_layer: int = -1,
    downscale: float = 2,
    sigma: float | None = None,
    order: int = 1,
    mode: str = "reflect",
    cval: float = 0,
    preserve_range: bool = False,
    *,
    channel_axis: int | None = None,
    kernel: KernelLike | None = None,
    axes: Axes | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Iterator[Array]:
    """Yield the detail that each level of a pyramid has beyond the next.

    That is the level less its blurred self; with a kernel, less the next level enlarged.
    Differences have a sign, so they are floats either way.

    Parameters
    ----------
    image : array_like
        Any number of dimensions.
    max_layer : int
        The levels after the first. With -1, as many as reach a single pixel.
    downscale : float
        The factor between levels.
    sigma, order, mode, cval, preserve_range, channel_axis, kernel, axes, dtype, workers
        As in `pyramid_reduce`.

    Yields
    ------
    ndarray
        The finest detail first.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import resample
    >>> next(resample.pyramid_laplacian([2, 4, 8, 10], kernel="area"))
    array([-1.,  1., -1.,  1.])
    """
    steps, level = _prepared(
        image, downscale, sigma, order, mode, cval, preserve_range, channel_axis, kernel,
        axes, dtype, workers,
    )  # fmt: skip
    if level.dtype.kind not in "fc":
        level = level.astype(dtypes.working_dtype(level.dtype))
    (count,) = as_sizes(max_layer, 1, "max_layer", least=-1)
    if count == -1:
        count = math.ceil(math.log(max(steps.sizes(level)), steps.factor))
    for _ in range(count + 1):
        blurred = steps.blurred(level)
        coarser = steps.resized(blurred, steps.smaller(level))
        if kernel is not None:
            blurred = steps.resized(coarser, steps.sizes(level))
        detail = level - blurred
        yield detail if dtype is None else steps.finished(detail)
        level = coarser


@dataclass
class _Steps:
    """The checked options of a pyramid, and the steps that it is made of."""

    factor: float
    sigma: float
    order: int | None
    mode: str
    cval: float
    kernel: KernelLike | None
    axes: tuple[int, ...]
    dtype: DType
    workers: int | None

    @property
    def _mirroring(self) -> str:
        return "symmetric" if self.mode == "reflect" else self.mode

    def sizes(self, level: Array) -> list[int]:
        return [level.shape[axis] for axis in self.axes]

    def smaller(self, level: Array) -> list[int]:
        return [math.ceil(size / self.factor) for size in self.sizes(level)]

    def blurred(self, level: Array) -> Array:
        widths = [self.sigma * (axis in self.axes) for axis in range(level.ndim)]
        if not (taps := gaussian_taps(level.shape, widths)):
            return level
        ours = self.kernel is not None
        border = Border(self._mirroring, self.cval, blend=not ours)
        blur = Tabulated(taps, spreads_gaps=not ours)
        return apply(blur, level, border, level.dtype.newbyteorder("="), self.workers)

    def resized(self, level: Array, sizes: list[int]) -> Array:
        ours = self.kernel is not None
        return resize(
            level, sizes, self.order, self._mirroring if ours else self.mode, self.cval,
            anti_aliasing=ours, kernel=self.kernel, axes=self.axes, workers=self.workers,
        )  # fmt: skip

    def reduced(self, level: Array) -> Array:
        return self.resized(self.blurred(level), self.smaller(level))

    def finished(self, level: Array) -> Array:
        same = level.dtype == self.dtype
        return level if same else converted(level, self.dtype, self.workers)


def _prepared(
    image: ArrayLike,
    factor: float,
    sigma: float | None,
    order: int,
    mode: str,
    cval: float,
    preserve_range: bool,
    channel_axis: int | None,
    kernel: KernelLike | None,
    axes: Axes | None,
    dtype: DTypeLike | None,
    workers: int | None,
) -> tuple[_Steps, Array]:
    """Return the checked options, and the image as the first level."""
    array, scale = as_stack(image), as_number(factor, "the scale factor")
    if scale <= 1:
        raise ValueError(f"the scale factor must be greater than 1, not {factor}")
    width = None if sigma is None else as_number(sigma, "sigma")
    if (width or 0) < 0:
        raise ValueError(f"sigma must not be negative, not {sigma}")
    if kernel is None:
        moved = chosen_axes(array.shape, axes, channel_axis)
        keeps = preserve_range or asks_for_integers(dtype, array)
        array = as_float(unmasked(array), keeps, workers)
        width = 2 * scale / 6 if width is None else width
    else:
        if width and kernels.get(kernel) == kernels.get("label"):
            raise ValueError("sigma would mix the IDs that kernel='label' keeps")
        moved = last_axes(array.shape, axes, channel_axis)
        kernels.get(kernel)
    result = as_dtype(dtype, array)
    if result.kind in "fc" and array.dtype.kind not in "fc":
        array = array.astype(dtypes.working_dtype(array.dtype, result))
    # A kernel replaces the default order, and `resize` refuses any other beside it.
    degree = None if kernel is not None and order == 1 else order
    steps = _Steps(
        scale, width or 0, degree, as_mode(mode), cval, kernel, moved, result, workers
    )
    return steps, array
