"""Naming a layer's axes and units, and fields that take a number for each axis."""

import math
from collections.abc import Sequence
from typing import Any

from magicgui.widgets import FloatSpinBox
from napari.layers import Layer

#: Axes before the last so many get no field.
MOST_AXES = 6


def axis_names(layer: Layer) -> list[str]:
    """Name the axes as the layer does, or by position where it only numbers them."""
    names = [
        f"Axis {label}"
        if label.lstrip("-").isdigit()
        else label[:1].upper() + label[1:]
        for label in layer.axis_labels
    ]
    for axis, name in ((-2, "Y"), (-1, "X")):
        if names[axis].startswith("Axis ") and name not in names:
            names[axis] = name
    return names


def index_along(viewer: Any, layer: Layer, axis: int) -> int:
    """Return the index of an image at which the viewer's slider stands."""
    index = layer.world_to_data(viewer.dims.point)[axis]
    return int(min(max(round(index), 0), layer.data.shape[axis % layer.ndim] - 1))


def slide_to(viewer: Any, layer: Layer, axis: int, index: int) -> None:
    """Put the viewer's slider at an index of a layer. The axis counts from the end."""
    place = [0] * layer.ndim
    place[axis] = index
    viewer.dims.set_point(viewer.dims.ndim + axis, layer.data_to_world(place)[axis])


def unit_symbol(unit: Any) -> str:
    """Abbreviate a physical unit; pixels have no symbol."""
    return "" if unit is None or str(unit) == "pixel" else f"{unit:~P}"


def number_field(
    name: str, label: str, tooltip: str, *, limit: float = 1e9, suffix: str = ""
) -> FloatSpinBox:
    """Make a field for a number of either sign."""
    field = FloatSpinBox(
        name=name, label=label, tooltip=tooltip, min=-limit, max=limit, step=1
    )
    field.native.setDecimals(2)
    field.native.setSuffix(suffix)
    return field


def axis_fields(tooltip: str) -> dict[int, FloatSpinBox]:
    """Make a field for each axis, counted from the end and named as ``axis-1``."""
    return {
        axis: number_field(f"axis{axis}", "Axis", tooltip)
        for axis in range(-MOST_AXES, 0)
    }


def set_format(field: FloatSpinBox, decimals: int, step: float, symbol: str) -> None:
    """Set how a field shows its number, and how far its arrows move it."""
    field.native.setDecimals(decimals)
    field.native.setSingleStep(step)
    field.native.setSuffix(f" {symbol}" if symbol else "")


def fit_to_length(field: FloatSpinBox, length: float, layer: Layer) -> None:
    """Put a length in the layer's unit into a field, with digits and steps to suit."""
    digits = math.floor(math.log10(length))
    symbol = unit_symbol(layer.units[-1]) or "px" * bool(layer.scale[-1] == 1)
    set_format(field, max(3 - digits, 1), 10.0 ** (digits - 1), symbol)
    field.value = length


def last_axes(layer: Layer) -> Sequence[int]:
    """List the axes that get a field, counted from the end."""
    return range(-min(layer.ndim, MOST_AXES), 0)
