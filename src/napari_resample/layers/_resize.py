"""Resizing layers to a shape or a pixel size."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from napari.layers import Layer
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _record

from ._arguments import as_numbers
from ._edit import Edit, Outcome, Snapshot
from ._space import unit_ratio
from ._zoom import PerAxis, per_axis, zoom


def resize(
    layer: Layer | Iterable[Layer],
    shape: ArrayLike | None = None,
    *,
    pixel_size: ArrayLike | None = None,
    axes: int | Sequence[int] | None = None,
    kernel: Any = "auto",
    preserve_sum: bool = False,
    dtype: DTypeLike | None = None,
) -> None:
    """Give a layer another shape or pixel size, in place.

    Its corners stay where they are in the world.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        As in `rescale`.
    shape : int or sequence of int, optional
        The first layer's new sizes, without an RGB axis. Other layers change by the
        same factors.
    pixel_size : float or sequence of float, optional
        Instead of `shape`: the new `scale` of every layer, in the first one's units.
        It is met as nearly as a whole number of pixels allows.
    axes, kernel, preserve_sum
        As in `rescale`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.ones((8, 6)), scale=(0.5, 0.5), units="um")
    >>> layers.resize(layer, pixel_size=0.25)
    >>> layer.data.shape
    (16, 12)
    """
    plan_resize(
        layer,
        shape,
        pixel_size=pixel_size,
        axes=axes,
        kernel=kernel,
        preserve_sum=preserve_sum,
        dtype=dtype,
    ).run()


def plan_resize(
    layer: Layer | Iterable[Layer],
    shape: ArrayLike | None = None,
    *,
    pixel_size: ArrayLike | None = None,
    axes: int | Sequence[int] | None = None,
    kernel: Any = "auto",
    preserve_sum: bool = False,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `resize`, to be computed on any thread."""
    if shape is not None and pixel_size is None:
        name, values = "shape", as_numbers(shape, "shape", positive=True)
        if (values % 1).any():
            raise ValueError(f"shape must be whole numbers, not {shape!r}")
    elif shape is None and pixel_size is not None:
        name, values = "pixel_size", as_numbers(pixel_size, "pixel_size", positive=True)
    else:
        raise ValueError("Give either shape or pixel_size")

    def work(layers: list[Snapshot]) -> Outcome[None]:
        lead = layers[0]
        wanted = per_axis(values, name, axes, lead)
        factors = _for_pixel_size if shape is None else _for_shape
        changes = zoom(
            layers, partial(factors, wanted, lead), kernel, preserve_sum=preserve_sum
        )
        entry = _record.entry(
            "resize",
            **{
                name: [size if shape is None else int(size) for size in wanted.values()]
            },
            axes=[axis + lead.ndim for axis in wanted],
            kernel=kernel,
            preserve_sum=preserve_sum,
        )
        return Outcome(changes, entry, None)

    return Edit(layer, work, dtype=dtype)


def _for_shape(sizes: PerAxis, lead: Snapshot, layer: Snapshot) -> PerAxis:
    if not lead.has_pixels:
        raise TypeError(
            f"{lead.name!r} has no pixels, so no shape; put an image first, or rescale"
        )
    return {axis: size / lead.shape[axis] for axis, size in sizes.items()}


def _for_pixel_size(sizes: PerAxis, lead: Snapshot, layer: Snapshot) -> PerAxis:
    own, units = layer.state.geometry, lead.state.geometry["units"]
    return {
        axis: abs(own["scale"][axis])
        * unit_ratio(own["units"][axis], units[axis])
        / size
        for axis, size in sizes.items()
        if axis >= -layer.ndim
    }
