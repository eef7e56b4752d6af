"""Making voxels cubes."""

from collections.abc import Iterable
from typing import Any

from napari.layers import Layer
from numpy.typing import DTypeLike

from napari_resample import _record

from ._arguments import as_number
from ._edit import Edit, Outcome, Snapshot
from ._space import spacing_of, spatial_axes, unit_ratio
from ._zoom import PerAxis, zoom


def make_isotropic(
    layer: Layer | Iterable[Layer],
    *,
    pixel_size: float | None = None,
    kernel: Any = "auto",
    dtype: DTypeLike | None = None,
) -> None:
    """Resample a layer to the same spacing along its spatial axes, in place.

    These are the last three, at most, that are not labelled t or c and are measured
    in the same kind of unit. The spacing is exact and the specimen stays in place,
    so an edge of the canvas may move by a quarter of a new pixel.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        Several, and any linked to them, all get the same spacing as one undo step.
    pixel_size : float, optional
        In the unit of the first layer's last axis. By default its finest spacing.
    kernel : str or Kernel
        As in `rescale`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> layer = Image(np.ones((5, 8, 8)), scale=(2, 0.5, 0.5))
    >>> layers.make_isotropic(layer)
    >>> layer.data.shape, layer.scale
    ((20, 8, 8), array([0.5, 0.5, 0.5]))
    """
    plan_make_isotropic(layer, pixel_size=pixel_size, kernel=kernel, dtype=dtype).run()


def plan_make_isotropic(
    layer: Layer | Iterable[Layer],
    *,
    pixel_size: float | None = None,
    kernel: Any = "auto",
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `make_isotropic`, to be computed on any thread."""
    if pixel_size is not None:
        pixel_size = as_number(pixel_size, "pixel_size", positive=True)

    def work(layers: list[Snapshot]) -> Outcome[None]:
        size = pixel_size or min(_spacings(layers[0]).values())
        unit = layers[0].state.geometry["units"][-1]

        def factors(layer: Snapshot) -> PerAxis:
            ratio = unit_ratio(layer.state.geometry["units"][-1], unit)
            return {a: step * ratio / size for a, step in _spacings(layer).items()}

        entry = _record.entry("make_isotropic", pixel_size=size, kernel=kernel)
        return Outcome(zoom(layers, factors, kernel, exact=True), entry, None)

    return Edit(layer, work, dtype=dtype)


def _spacings(layer: Snapshot) -> PerAxis:
    axes, units = spatial_axes(layer), layer.state.geometry["units"]
    if not axes:
        raise ValueError(f"{layer.name!r} has no spatial axis")
    alike = [a for a in axes if units[a].is_compatible_with(units[axes[-1]])]
    spacing = spacing_of(layer)
    return {axis - layer.ndim: float(spacing[axis]) for axis in alike[-3:]}
