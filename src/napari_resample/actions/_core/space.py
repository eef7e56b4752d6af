"""How subjects lie in the world: their units and grids."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample.resample._for_actions.motion import (
    TOLERANCE,
    Matrix,
    Motion,
    padded,
)

from .subject import Change, Subject, Unit


def unit_ratio(unit: Unit, other: Unit) -> float:
    """Return how many of `other` make one `unit`."""
    # Where units cannot be converted napari draws the bare numbers, as here.
    return unit.size / other.size if unit.kind == other.kind else 1.0


def require_one_unit(
    subject: Subject, axes: Sequence[int], unit: Unit | None = None
) -> None:
    """Refuse a file whose steps along `axes` cannot be compared, or put in `unit`."""
    units = subject.geometry["units"]
    unit = unit or units[max(axes)]
    for axis in () if subject.on_screen else axes:
        if units[axis].kind != unit.kind:
            raise ValueError(
                f"the step along {subject.letters[axis]} of {subject.name} is "
                f"{subject.geometry['scale'][axis]:g} {units[axis].symbol}, which cannot "
                f"be put in {unit.symbol}"
            )


def lacks_calibration(subject: Subject, axes: Sequence[int]) -> bool:
    """Tell whether a file says nothing of its steps along `axes`."""
    scale, units = subject.geometry["scale"], subject.geometry["units"]
    return not subject.on_screen and all(
        (scale[a], units[a].kind) == (1, "pixel") for a in axes
    )


def unit_conversion(units: Sequence[Any], others: Sequence[Any]) -> Matrix:
    """Make the homogeneous matrix between two sets of units, matched from the end."""
    ratios = np.ones(max(len(units), len(others)) + 1)
    for axis in range(-min(len(units), len(others)), 0):
        ratios[axis - 1] = unit_ratio(units[axis], others[axis])
    return np.diag(ratios)


def in_one_unit(subject: Subject) -> Matrix:
    """Return the linear map from indices to the world, all in the last axis's unit."""
    units = subject.geometry["units"]
    convert = unit_conversion(units, [units[-1]] * subject.ndim)
    return np.asarray(convert @ subject.to_world)[:-1, :-1]


def spacing_of(subject: Subject) -> NDArray[np.float64]:
    """Return the size of the layer's `scale`, all in the last axis's unit."""
    geometry = subject.geometry
    ratios = [unit_ratio(unit, geometry["units"][-1]) for unit in geometry["units"]]
    return np.asarray(abs(geometry["scale"]) * ratios, np.float64)


def between(source: Subject, target: Subject) -> Matrix:
    """Make the matrix from one layer's indices to another's, converting units."""
    ndim = max(source.ndim, target.ndim)
    convert = unit_conversion(source.geometry["units"], target.geometry["units"])
    start, end = convert @ padded(source.to_world, ndim), padded(target.to_world, ndim)
    if np.array_equal(start, end):
        return np.eye(ndim + 1)
    return np.asarray(np.linalg.solve(end, start), np.float64)


def indices_in(image: Subject, points: Subject) -> NDArray[np.float64]:
    """Return where the points of a layer lie, in the indices of an image."""
    if points.ndim < image.ndim:
        raise ValueError(f"{points} needs {image.ndim} axes, as {image} has")
    matrix = between(points, image)[-image.ndim - 1 : -1]
    return np.asarray(points.arrays[0] @ matrix[:, :-1].T + matrix[:, -1], np.float64)


def grid_owner(subject: Subject, others: list[Subject]) -> Subject:
    """Find the image whose indices a layer's coordinates are, or return the layer."""
    if not subject.has_pixels:
        own = slice(-subject.ndim - 1, None)
        for other in others:
            if other.has_pixels and other.ndim >= subject.ndim:
                offset = between(other, subject) - np.eye(other.ndim + 1)
                if abs(offset[own]).max() < TOLERANCE:
                    return other
    return subject


def reindexed(subject: Subject, matrix: Matrix, geometry: dict[str, Any]) -> Change:
    """Put points or shapes on a new grid, where they are drawn as large as before."""
    motion, same = Motion(matrix[None]), np.eye(subject.ndim + 1)
    old = subject.geometry
    new = old | geometry
    growth = abs(old["scale"][-1] / new["scale"][-1])
    growth *= unit_ratio(old["units"][-1], new["units"][-1])
    widths = {
        name: old[name] * growth for name in ("size", "edge_width") if name in old
    }
    return Change(
        [motion.move_points(array, same) for array in subject.arrays], geometry | widths
    )


def steps_of(subject: Subject) -> NDArray[np.float64]:
    """Return the length of a step along each axis, as `in_one_unit` measures it."""
    return np.asarray(np.linalg.norm(in_one_unit(subject), axis=0))
