"""Turning a layer's on-screen transform into pixels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Layer
from numpy.typing import DTypeLike, NDArray

from napari_resample import _record

from ._edit import Edit, Outcome, Snapshot
from ._motion import Canvas, Matrix
from ._regrid import Grid, regrid
from ._space import grid_owner


def bake_transform(
    layer: Layer | Iterable[Layer],
    *,
    kernel: Any = "auto",
    dtype: DTypeLike | None = None,
) -> None:
    """Resample a layer onto an upright grid that shows the same, in place.

    Its `rotate`, `shear` and `affine`, and any mirroring, go into the data. Only a
    positive `scale` and a `translate` are left, which any file can hold.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        Several, and any linked to them, are one undo step.
    kernel : str or Kernel
        As in `rotate`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Labels
    >>> from napari_resample import layers
    >>> layer = Labels(np.array([[1, 2, 3]]), scale=(2, -2))
    >>> layers.bake_transform(layer)
    >>> layer.data, layer.scale, layer.translate
    (array([[3, 2, 1]]), array([2., 2.]), array([ 0., -4.]))
    """
    plan_bake_transform(layer, kernel=kernel, dtype=dtype).run()


def plan_bake_transform(
    layer: Layer | Iterable[Layer],
    *,
    kernel: Any = "auto",
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `bake_transform`, to be computed on any thread."""

    def work(layers: list[Snapshot]) -> Outcome[None]:
        changes = regrid(layers, lambda each: _upright(each, layers), kernel)
        entry = _record.entry(
            "bake_transform", matrix=layers[0].to_world, kernel=kernel
        )
        return Outcome(changes, entry, None)

    return Edit(layer, work, dtype=dtype)


def _upright(layer: Snapshot, layers: list[Snapshot]) -> Grid:
    owner, ndim = grid_owner(layer, layers), layer.ndim
    spacing = _upright_spacing(owner.to_world[:-1, :-1])
    origin = owner.to_world[:-1, -1]
    shape: tuple[int, ...] = ()
    if owner.has_pixels:
        canvas = Canvas.around(
            owner.shape, np.diag([*(1 / spacing), 1]) @ owner.to_world
        )
        origin, shape = canvas.start * spacing, canvas.shape
    geometry = {
        "scale": spacing[-ndim:],
        "translate": origin[-ndim:],
        "rotate": np.eye(ndim),
        "shear": np.zeros(ndim * (ndim - 1) // 2),
        "affine": np.eye(ndim + 1),
        "units": owner.state.geometry["units"][-ndim:],
    }
    return Grid(geometry, shape)


def _upright_spacing(linear: Matrix) -> NDArray[np.float64]:
    """Choose steps along the world's axes that keep the layer's detail."""
    if not np.tril(linear, -1).any() or not np.triu(linear, 1).any():
        # A shear slides whole lines, which stay as far apart as they were.
        return np.abs(np.diag(linear))
    # Each step is then one old pixel long, in the direction that it goes.
    return np.asarray(1 / np.linalg.norm(np.linalg.inv(linear), axis=0))
