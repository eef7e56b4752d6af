"""Taking layers through an `Alignment`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer

from ._edit import Change, Snapshot, layer_stage
from ._motion import TOLERANCE, Matrix, Motion, translation
from ._move import move
from ._pixels import kernel_for, replace_pixels
from ._sampling import Sampling
from ._space import between
from ._state import PIXEL_LAYERS

if TYPE_CHECKING:
    from napari_resample.align import Alignment

_USUAL_AXES = {3: "TYX", 4: "TZYX", 5: "TCZYX"}


def guess_axes(axis_labels: Sequence[str]) -> str:
    """Give a letter to each of a layer's axes, or none if there is no good guess."""
    letters = "".join(label[:1] for label in axis_labels).upper()
    names = {"t", "time", "c", "channel", "z", "y", "x"}
    if len(set(letters)) == len(axis_labels) and all(
        label.lower() in names for label in axis_labels
    ):
        return letters
    return _USUAL_AXES.get(len(axis_labels), "")


def checked_axes(layers: list[Layer], axes: str | None) -> str:
    """Return a letter for each axis of the first layer's array, colours included."""
    lead = layers[0]
    if lead.ndim < 3:
        raise ValueError(f"{lead.name!r} is a single image; aligning needs a stack")
    if axes is not None and not isinstance(axes, str):
        raise TypeError(f"axes must be letters such as 'TCYX', not {axes!r}")
    letters = guess_axes(lead.axis_labels) if axes is None else axes.upper()
    rgb = bool(getattr(lead, "rgb", False))
    if rgb and len(letters) == lead.ndim:
        letters += "S" if "C" in letters else "C"
    if len(letters) != lead.ndim + rgb or len(moving_axes(letters)) < 3:
        raise ValueError(
            f"axes must have a letter for each of the {lead.ndim} axes of "
            f"{lead.name!r}, with one for the frames as in 'TYX', not {letters!r}"
        )
    frame_axis, *space = moving_axes(letters)
    for other in layers[1:]:
        if len(space) < other.ndim < lead.ndim - frame_axis:
            raise ValueError(
                f"{other.name!r} has {other.ndim} axes, so napari does not show it "
                f"along the {letters[frame_axis]} of {lead.name!r} ({letters})"
            )
    return letters


def require_pixels(layer: Layer) -> None:
    """Refuse to measure motion on coordinates."""
    if not isinstance(layer, PIXEL_LAYERS):
        raise TypeError(
            f"Motion is measured on an image, and {layer.name!r} is a "
            f"{type(layer).__name__} layer; put an image first"
        )


def moving_axes(letters: str) -> list[int]:
    """Return the axis of frames, then those of space. A lone C counts the frames."""
    moving = [axis for axis, letter in enumerate(letters) if letter not in "CS"]
    lone = len(moving) == 2 and "C" in letters[:-1]
    return [letters.index("C"), *moving] if lone else moving


def aligned(
    layers: list[Snapshot],
    alignment: Alignment,
    letters: str,
    kernel: Any,
    crop: bool,
    grow: bool,
) -> list[Change | None]:
    """Move all the layers by an alignment that is in the first one's indices."""
    lead, (frame_axis, *space) = layers[0], moving_axes(letters)
    if len(space) != alignment.matrices.shape[-1] - 1:
        raise ValueError(
            f"The alignment moves {alignment.matrices.shape[-1] - 1} axes, but "
            f"{lead.name!r} ({letters}) has {len(space)} in each frame"
        )
    shape = None
    if lead.has_pixels:
        shape = tuple(lead.shape[axis] for axis in space)
        if lead.shape[frame_axis] != len(alignment) or alignment.frame_shape not in (
            None,
            shape,
        ):
            raise ValueError(
                f"The alignment is for {len(alignment)} frames of "
                f"{alignment.frame_shape or 'any size'}, "
                f"but {lead.name!r} has {lead.shape[frame_axis]} of {shape}"
            )
    window = None
    if shape is not None and (crop or grow):
        area = dict(
            zip(space, alignment.output_area(crop=crop, grow=grow), strict=True)
        )
        whole = [slice(0, length) for length in lead.shape]
        # An alignment that knows no frame size counts its stops from the far end.
        window = tuple(
            slice(
                side.start,
                side.stop
                if alignment.frame_shape
                else whole[axis].stop + (side.stop or 0),
            )
            if (side := area.get(axis))
            else whole[axis]
            for axis in range(lead.ndim)
        )
    if alignment.model != "nonrigid":
        motion = Motion.along(space, alignment.matrices, lead.ndim, frame_axis)
        return move(layers, motion, Sampling(kernel), window)

    start = [0] * lead.ndim if window is None else [side.start for side in window]

    def pixels(layer: Snapshot, array: Any) -> Any:
        return alignment.apply(
            array,
            axes=letters[: lead.ndim][-layer.ndim :] + "S" * layer.is_rgb,
            kernel=kernel_for(layer, kernel),
            crop=crop,
            grow=grow,
            alpha=layer.has_alpha,
        )

    points = partial(_moved_with_frames, alignment)
    return bend(layers, [frame_axis, *space], start, pixels, points)


def bend(
    layers: Sequence[Snapshot],
    axes: list[int],
    start: Sequence[float],
    pixels: Callable[[Snapshot, Any], Any],
    points: Callable[[Matrix], Matrix],
) -> list[Change | None]:
    """Move the layers that have all of the first one's `axes`, by more than a matrix.

    The moved `pixels` begin at its index `start`; `points` takes its indices on `axes`.
    """
    lead, changes = layers[0], list[Change | None]()
    for index, layer in enumerate(layers):
        with layer_stage(index, layers):
            if layer.ndim < lead.ndim - axes[0]:
                changes.append(None)
            elif layer.has_pixels:
                require_grid_of(lead, layer)
                placing = translation(np.negative(start[-layer.ndim :]))
                changes.append(replace_pixels(layer, partial(pixels, layer), placing))
            else:
                changes.append(_moved_coordinates(lead, layer, axes, points))
    return changes


def require_grid_of(lead: Snapshot, layer: Snapshot) -> None:
    """Refuse a layer whose pixels are not the first one's."""
    offset = between(lead, layer) - np.eye(max(lead.ndim, layer.ndim) + 1)
    if layer.ndim > lead.ndim or abs(offset).max() > TOLERANCE:
        raise ValueError(
            f"{layer.name!r} is not on the grid of {lead.name!r}, as this edit "
            "needs; use Match grid first"
        )


def _moved_with_frames(alignment: Alignment, points: Matrix) -> Matrix:
    placed = points.copy()
    placed[:, 0] = placed[:, 0].round().clip(0, len(alignment) - 1)
    letters = "T" + "ZYX"[1 - points.shape[1] :]
    placed[:, 1:] = alignment.apply_points(placed, axes=letters)[:, 1:]
    placed[:, 0] = points[:, 0]
    return placed


def _moved_coordinates(
    lead: Snapshot, layer: Snapshot, axes: list[int], moved: Callable[[Matrix], Matrix]
) -> Change:
    """Pass points or shapes through a function of the first layer's indices on `axes`."""
    to_grid = between(lead, layer)
    size = len(to_grid) - 1
    columns = [size - lead.ndim + axis for axis in axes]
    arrays = []
    for points in layer.arrays:
        own = np.zeros((len(points), size + 1))
        own[:, size - layer.ndim : size], own[:, size] = points, 1
        indices = own @ np.linalg.inv(to_grid).T
        indices[:, columns] = moved(indices[:, columns])
        arrays.append((indices @ to_grid.T)[:, size - layer.ndim : size])
    return Change(arrays)
