"""The Shift and Rotate widgets."""

import itertools
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Layer
from napari.viewer import Viewer

from napari_resample.actions.rotate import Rotate
from napari_resample.actions.shift import Shift
from napari_resample.layers._edit import Edit

from . import _axes
from ._base import ActionWidget


class ShiftWidget(ActionWidget[None]):
    """Move a layer's content by any fraction of a pixel."""

    verb = "Shift"

    def __init__(self, napari_viewer: Viewer) -> None:
        self._offsets = _axes.axis_fields(
            "How far the content moves. Positive is down, right, or up the slider."
        )
        physical = CheckBox(
            name="physical",
            text="In physical units",
            tooltip="Give distances in the layer's units instead of in pixels.",
        )
        fields = [*self._offsets.values(), physical]
        super().__init__(napari_viewer, fields, _border_fields())
        physical.changed.connect(self._show_units)

    def adapt(self, layer: Layer) -> None:
        """Offer a distance for each axis."""
        self.show_axis_fields(self._offsets, layer)
        calibrated = any(map(_axes.unit_symbol, layer.units)) or any(layer.scale != 1)
        self.show_field("physical", calibrated)
        self._show_units()

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Shift along the axes that have a distance."""
        lead = layers[0]
        axes = [a for a in _axes.last_axes(lead) if self._offsets[a].value] or [-1]
        shift = np.array([self._offsets[axis].value for axis in axes])
        if values["physical"]:
            shift = shift / lead.scale[axes]
        options = {name: values[name] for name in ("kernel", "mode", "cval")}
        return Edit(Shift, layers, shift, axes=axes, **options)

    def _show_units(self) -> None:
        if (layer := self.layer.value) is None:
            return
        for axis in _axes.last_axes(layer):
            step, symbol = 1.0, "px"
            if self.fields["physical"].value:
                step, symbol = layer.scale[axis], _axes.unit_symbol(layer.units[axis])
            decimals = 3 + max(-int(np.log10(abs(step))), 0)
            _axes.set_format(self._offsets[axis], decimals, abs(step), symbol)


class RotateWidget(ActionWidget[None]):
    """Turn a layer's content about its centre, in any plane."""

    verb = "Rotate"

    def __init__(self, napari_viewer: Viewer) -> None:
        self._planes = [("Y, X", (-2, -1))]
        angle = _axes.number_field(
            "angle",
            "Angle",
            "Anticlockwise, in physical space: a circle stays round whatever the "
            "shape of the pixels.",
            limit=360,
            suffix="°",
        )
        plane = ComboBox(
            name="axes",
            label="Plane",
            choices=lambda _: self._planes,
            tooltip="The two axes that turn into each other.",
        )
        resize = CheckBox(
            name="resize",
            text="Grow the canvas to fit",
            tooltip="Keep the corners. Otherwise the shape stays as it is.",
        )
        super().__init__(napari_viewer, [angle, plane, resize], _border_fields())

    def adapt(self, layer: Layer) -> None:
        """Offer each pair of axes, the last two first."""
        names = _axes.axis_names(layer)
        pairs = list(itertools.combinations(range(-layer.ndim, 0), 2))
        self._planes = [(f"{names[a]}, {names[b]}", (a, b)) for a, b in pairs[::-1]]
        self.fields["axes"].reset_choices()
        self.show_field("axes", layer.ndim > 2)

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Pass the fields on as they are."""
        return Edit(Rotate, layers, **values)


def _border_fields() -> list[Any]:
    mode = ComboBox(
        name="mode",
        label="Border",
        choices=[
            ("fill with a value", "constant"),
            ("repeat the edge", "edge"),
            ("mirror", "symmetric"),
            ("mirror about the edge pixel", "reflect"),
            ("wrap around", "wrap"),
        ],
        tooltip="What comes in from beyond the image.",
    )
    cval = _axes.number_field("cval", "Fill value", "Labels are always filled with 0.")
    mode.changed.connect(lambda value: cval.native.setEnabled(value == "constant"))
    return [mode, cval]
