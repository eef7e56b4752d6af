"""Resizing layers by a factor."""

from collections.abc import Iterable, Sequence
from typing import Any

from napari.layers import Layer
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _record

from ._arguments import as_numbers
from ._edit import Edit, Outcome, Snapshot
from ._zoom import per_axis, zoom


def rescale(
    layer: Layer | Iterable[Layer],
    scale: ArrayLike,
    *,
    axes: int | Sequence[int] | None = None,
    kernel: Any = "auto",
    preserve_sum: bool = False,
    dtype: DTypeLike | None = None,
) -> None:
    """Change a layer's number of pixels by a factor, in place.

    The layer's own `scale` and `translate` change so that its corners stay where
    they are in the world.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        Image, Labels, Points or Shapes layers. Several, and any linked to them, get
        the same factors as one undo step. Coordinates follow the new pixels.
    scale : float or sequence of float
        Above 1 gives more pixels. Each size is rounded to a whole number.
    axes : int or sequence of int, optional
        The axes that `scale` is for. By default the last ones, or for a single
        number all that are not labelled t or c, or measured in time.
    kernel : str or Kernel
        As in `resample.resize`. Labels take ``"label"``, unless this is ``"nearest"``.
    preserve_sum : bool
        Keep an image's total instead of its level, as for counts of photons.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.ones((8, 8)))
    >>> layers.rescale(layer, 0.25)
    >>> layer.data.shape, layer.scale, layer.translate
    ((2, 2), array([4., 4.]), array([1.5, 1.5]))
    """
    plan_rescale(
        layer, scale, axes=axes, kernel=kernel, preserve_sum=preserve_sum, dtype=dtype
    ).run()


def plan_rescale(
    layer: Layer | Iterable[Layer],
    scale: ArrayLike,
    *,
    axes: int | Sequence[int] | None = None,
    kernel: Any = "auto",
    preserve_sum: bool = False,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `rescale`, to be computed on any thread."""
    values = as_numbers(scale, "scale", positive=True)

    def work(layers: list[Snapshot]) -> Outcome[None]:
        factors = per_axis(values, "scale", axes, layers[0])
        changes = zoom(layers, lambda _: factors, kernel, preserve_sum=preserve_sum)
        entry = _record.entry(
            "rescale",
            scale=list(factors.values()),
            axes=[axis + layers[0].ndim for axis in factors],
            kernel=kernel,
            preserve_sum=preserve_sum,
        )
        return Outcome(changes, entry, None)

    return Edit(layer, work, dtype=dtype)
