"""The Shift and Rotate widgets."""

import itertools
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Layer
from napari.viewer import Viewer

from napari_resample import _record
from napari_resample.actions._core.axes import of_frames
from napari_resample.actions.rotate import Rotate
from napari_resample.actions.shift import Shift
from napari_resample.layers._edit import Edit
from napari_resample.layers._state import PIXEL_LAYERS
from napari_resample.layers._subjects import letters_of

from . import _axes
from ._base import ActionWidget
from ._warmup import MakeAction


class _MoveWidget(ActionWidget[None]):
    """A move of all frames, or of the one on screen."""

    def __init__(self, viewer: Viewer, fields: list[Any]) -> None:
        alone = CheckBox(
            name="frame",
            text="This frame only",
            tooltip="Move only the time point, or else the plane, that is on screen.",
        )
        super().__init__(viewer, [*fields, alone], _border_fields())

    def adapt(self, layer: Layer) -> None:
        """Offer a single frame where there are several."""
        self.show_field("frame", _frames_of(layer) is not None)

    def report(self, layer: Layer, result: None) -> str:
        """Name the frame, if only one has moved."""
        frame = layer.metadata[_record.KEY][-1]["parameters"].get("frame")
        return "" if frame is None else f"Moved frame {frame} alone."

    def _frame(self, layer: Layer) -> int | None:
        axis = _frames_of(layer) if self.fields["frame"].value else None
        return None if axis is None else _axes.index_along(self.viewer, layer, axis)


class ShiftWidget(_MoveWidget):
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
        super().__init__(napari_viewer, fields)
        physical.changed.connect(self._show_units)

    def adapt(self, layer: Layer) -> None:
        """Offer a distance for each axis."""
        super().adapt(layer)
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
        return Edit(Shift, layers, shift, axes=axes, frame=self._frame(lead), **options)

    def warm_up_actions(self) -> dict[str, MakeAction]:
        """Shift by a fraction."""
        return {"shift": lambda _: Shift((0.3, 0.3))}

    def _show_units(self) -> None:
        if (layer := self.layer.value) is None:
            return
        for axis in _axes.last_axes(layer):
            step, symbol = 1.0, "px"
            if self.fields["physical"].value:
                step, symbol = layer.scale[axis], _axes.unit_symbol(layer.units[axis])
            decimals = 3 + max(-int(np.log10(abs(step))), 0)
            _axes.set_format(self._offsets[axis], decimals, abs(step), symbol)


class RotateWidget(_MoveWidget):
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
        super().__init__(napari_viewer, [angle, plane, resize])

    def adapt(self, layer: Layer) -> None:
        """Offer each pair of axes, the last two first."""
        super().adapt(layer)
        names = _axes.axis_names(layer)
        pairs = list(itertools.combinations(range(-layer.ndim, 0), 2))
        self._planes = [(f"{names[a]}, {names[b]}", (a, b)) for a, b in pairs[::-1]]
        self.fields["axes"].reset_choices()
        self.show_field("axes", layer.ndim > 2)

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Pass the fields on, with the frame that is on screen."""
        return Edit(Rotate, layers, **values | {"frame": self._frame(layers[0])})

    def warm_up_actions(self) -> dict[str, MakeAction]:
        """Turn by a few degrees."""
        return {"rotate": lambda _: Rotate(10)}


def _frames_of(layer: Layer) -> int | None:
    return of_frames(letters_of(layer)) if isinstance(layer, PIXEL_LAYERS) else None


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
