"""The part of a layer that the user is looking at. No Qt."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels

from ._kernel_explorer_trials import Array, Source


def source_in_view(viewer: Any, layer: Any) -> Source:
    """Locate the view's centre in an Image or Labels layer, reading no pixels."""
    dims = viewer.dims
    point = np.array(dims.point, float)
    point[list(dims.displayed)] = viewer.scene.camera.center[-len(dims.displayed) :]
    missing = dims.ndim - layer.ndim
    point = point[missing:]
    # The viewer converts all layers to common units; a layer's own world is not.
    if (shared := viewer.layers.extent.units) is not None:
        units = zip(shared[missing:], layer.units, strict=True)
        point *= [(1 * common).to(own).magnitude for common, own in units]
    centre = tuple(round(index) for index in layer.world_to_data(point))
    down, across = [axis - missing for axis in dims.order if axis >= missing][-2:]
    data = layer.data[0] if layer.multiscale else layer.data
    if isinstance(layer, Labels):
        return Source(data, centre, (down, across), layer.colormap.map, is_labels=True)
    colormap = None if layer.rgb else layer.colormap
    paint = partial(_paint, tuple(layer.contrast_limits), layer.gamma, colormap)
    return Source(data, centre, (down, across), paint)


def _paint(limits: Any, gamma: float, colormap: Any, values: Array) -> Array:
    low, high = map(float, limits)
    levels: Array = ((values - low) / (high - low or 1)).clip(0, 1) ** gamma
    if colormap is None:
        return levels
    return np.reshape(colormap.map(levels.ravel()), (*levels.shape, 4))
