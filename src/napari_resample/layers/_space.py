"""How layers lie in the world: their axes, units and grids."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._edit import Change, Snapshot
from ._motion import TOLERANCE, Matrix, Motion, padded

_NOT_SPACE = {"t", "time", "c", "channel", "channels"}


def spatial_axes(layer: Snapshot) -> tuple[int, ...]:
    """List the axes that neither their label nor their unit gives to time or colour."""
    units = layer.state.geometry["units"]
    return tuple(
        axis
        for axis, label in enumerate(layer.axis_labels)
        if label.lower() not in _NOT_SPACE
        and not units[axis].is_compatible_with("second")
    )


def unit_ratio(unit: Any, other: Any) -> float:
    """Return how many of `other` make one `unit`."""
    # Where units cannot be converted napari draws the bare numbers, as here.
    return float((1 * unit).m_as(other)) if unit.is_compatible_with(other) else 1.0


def unit_conversion(units: Sequence[Any], others: Sequence[Any]) -> Matrix:
    """Make the homogeneous matrix between two sets of units, matched from the end."""
    ratios = np.ones(max(len(units), len(others)) + 1)
    for axis in range(-min(len(units), len(others)), 0):
        ratios[axis - 1] = unit_ratio(units[axis], others[axis])
    return np.diag(ratios)


def in_one_unit(layer: Snapshot) -> Matrix:
    """Return the linear map from indices to the world, all in the last axis's unit."""
    units = layer.state.geometry["units"]
    convert = unit_conversion(units, [units[-1]] * layer.ndim)
    return np.asarray(convert @ layer.to_world)[:-1, :-1]


def spacing_of(layer: Snapshot) -> NDArray[np.float64]:
    """Return the size of the layer's `scale`, all in the last axis's unit."""
    geometry = layer.state.geometry
    ratios = [unit_ratio(unit, geometry["units"][-1]) for unit in geometry["units"]]
    return np.asarray(abs(geometry["scale"]) * ratios, np.float64)


def between(source: Snapshot, target: Snapshot) -> Matrix:
    """Make the matrix from one layer's indices to another's, converting units."""
    ndim = max(source.ndim, target.ndim)
    convert = unit_conversion(
        source.state.geometry["units"], target.state.geometry["units"]
    )
    start, end = convert @ padded(source.to_world, ndim), padded(target.to_world, ndim)
    if np.array_equal(start, end):
        return np.eye(ndim + 1)
    return np.asarray(np.linalg.solve(end, start), np.float64)


def grid_owner(layer: Snapshot, others: list[Snapshot]) -> Snapshot:
    """Find the image whose indices a layer's coordinates are, or return the layer."""
    if not layer.has_pixels:
        own = slice(-layer.ndim - 1, None)
        for other in others:
            if other.has_pixels and other.ndim >= layer.ndim:
                offset = between(other, layer) - np.eye(other.ndim + 1)
                if abs(offset[own]).max() < TOLERANCE:
                    return other
    return layer


def reindexed(layer: Snapshot, matrix: Matrix, geometry: dict[str, Any]) -> Change:
    """Put points or shapes on a new grid, where they are drawn as large as before."""
    motion, same = Motion(matrix[None]), np.eye(layer.ndim + 1)
    old = layer.state.geometry
    new = old | geometry
    growth = abs(old["scale"][-1] / new["scale"][-1])
    growth *= unit_ratio(old["units"][-1], new["units"][-1])
    widths = {
        name: old[name] * growth for name in ("size", "edge_width") if name in old
    }
    return Change(
        [motion.move_points(array, same) for array in layer.arrays], geometry | widths
    )
