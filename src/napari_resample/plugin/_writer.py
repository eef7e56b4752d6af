"""Saving layers with their calibration."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _record, io
from ..actions._core import axes
from ..actions._core.subject import BARE, Unit
from ..actions._families.fields import marked_order
from ..io import _units


def write_layers(
    path: str, layers: Sequence[tuple[Any, dict[str, Any], str]]
) -> list[str]:
    """Save image and labels layers in one file.

    Image layers that differ only in name and pixel values become the channels of
    one image. Every other layer is a series of its own.
    """
    groups: list[list[io.Image]] = []
    for layer in layers:
        image = _image(*layer)
        if groups and _are_channels(groups[-1][0], image):
            groups[-1].append(image)
        else:
            groups.append([image])
    io.write(path, [_merged(group) for group in groups])
    return [str(path)]


def _image(data: Any, state: dict[str, Any], kind: str) -> io.Image:
    data = data[0] if state.get("multiscale") else data
    colour = int(bool(state.get("rgb")))
    ndim = len(data.shape) - colour
    units = [_units.symbol(unit) for unit in state.get("units") or [None] * ndim]
    scale, translate = _placement(state, ndim)
    metadata = {"layer_type": kind} if kind == "labels" else {}
    if record := state.get("metadata", {}).get(_record.KEY):
        metadata[_record.KEY] = record
    if order := marked_order(state.get("metadata", {})):
        metadata["field_order"] = order
    if levels := state.get("metadata", {}).get("color_range"):
        metadata["color_range"] = levels
    return io.Image(
        data,
        _axes(state.get("axis_labels") or [""] * ndim, units) + "S" * colour,
        scale=scale + [1.0] * colour,
        units=units + [_units.PIXEL] * colour,
        translate=translate + [0.0] * colour,
        name=state.get("name", ""),
        metadata=metadata,
    )


def _placement(state: dict[str, Any], ndim: int) -> tuple[list[float], list[float]]:
    """Reduce a layer's transforms to a step and an origin for each axis."""
    from napari.utils.transforms import Affine, CompositeAffine

    parts = ("scale", "translate", "rotate", "shear")
    given = {part: state[part] for part in parts if state.get(part) is not None}
    matrix = CompositeAffine(**{"scale": [1] * ndim} | given, ndim=ndim).affine_matrix
    if (affine := state.get("affine")) is not None:
        matrix = (
            affine.affine_matrix if isinstance(affine, Affine) else affine
        ) @ matrix
    linear = matrix[:-1, :-1]
    steps = np.diag(linear)
    if np.any(np.abs(linear - np.diag(steps)) > 1e-9 * np.abs(steps)):
        raise ValueError(
            f"Layer {state.get('name', '')!r} is shown rotated or sheared, which a "
            "file cannot record. Reset its rotate, shear and affine before saving; "
            "Resample's Rotate turns the pixels themselves."
        )
    return steps.tolist(), matrix[:-1, -1].tolist()


def _axes(labels: Sequence[str], units: Sequence[str]) -> str:
    """Name the axes as every action would, and any that are left by their position."""
    letters = axes.letters_of(labels, list(map(Unit.of, units)))
    usual = "XYZCTQIRP" if len(letters) > 4 else "XYZTC"
    spare = (letter for letter in usual if letter not in letters)
    return "".join([next(spare) if a == BARE else a for a in reversed(letters)][::-1])


def _are_channels(first: io.Image, other: io.Image) -> bool:
    def layout(image: io.Image) -> tuple[object, ...]:
        geometry = image.axes, image.scale, image.units, image.translate
        return image.data.shape, image.data.dtype, geometry, repr(image.metadata)

    has_room = len(first.axes) < 5 and not {"C", "S"} & set(first.axes)
    is_image = "layer_type" not in first.metadata
    return has_room and is_image and layout(first) == layout(other)


def _merged(channels: list[io.Image]) -> io.Image:
    first = channels[0]
    if len(channels) == 1:
        return first
    at = int(first.axes.startswith("T"))

    def inserted(values: Sequence[Any], value: object) -> tuple[Any, ...]:
        return (*values[:at], value, *values[at:])

    return replace(
        first,
        data=np.stack([channel.data for channel in channels], axis=at),
        axes="".join(inserted(first.axes, "C")),
        scale=inserted(first.scale, 1),
        units=inserted(first.units, _units.PIXEL),
        translate=inserted(first.translate, 0),
        name="",
        channel_names=[channel.name for channel in channels],
    )
