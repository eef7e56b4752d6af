"""The Resize widget."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Layer
from napari.viewer import Viewer

from napari_resample.actions.rescale import Rescale
from napari_resample.actions.resize import Resize
from napari_resample.layers._edit import Edit
from napari_resample.layers._state import PIXEL_LAYERS

from . import _axes
from ._base import ActionWidget
from ._warmup import MakeAction


class ResizeWidget(ActionWidget[None]):
    """Change the number of pixels, while the specimen stays where it is."""

    verb = "Resize"

    def __init__(self, napari_viewer: Viewer) -> None:
        self._sizes = _axes.axis_fields(
            "The factor, length or pixel size on this axis."
        )
        self._filling = False
        by = ComboBox(
            name="by",
            label="By",
            choices=["factor", "shape", "pixel size"],
            tooltip="How the new size is given. A factor of 2 doubles the pixels.",
        )
        proportional = CheckBox(
            name="proportional",
            value=True,
            text="Keep proportions",
            tooltip="Change the last two axes by the same factor.",
        )
        preserve_sum = CheckBox(
            name="preserve_sum",
            text="Preserve the sum",
            tooltip="Keep the total of the values, as for photon counts, instead of "
            "their level.",
        )
        fields = [by, *self._sizes.values(), proportional]
        super().__init__(napari_viewer, fields, [preserve_sum])
        by.changed.connect(self._fill)
        for axis, other in ((-2, -1), (-1, -2)):
            self._sizes[axis].changed.connect(partial(self._follow, axis, other))

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept layers with pixels."""
        return isinstance(layer, PIXEL_LAYERS)

    def adapt(self, layer: Layer) -> None:
        """Offer a size for each axis."""
        self.show_axis_fields(self._sizes, layer)
        self._fill()

    def warm_up_actions(self) -> dict[str, MakeAction]:
        """Shrink and enlarge."""
        return {"shrink": lambda _: Rescale(0.7), "enlarge": lambda _: Rescale(1.3)}

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Resize the axes whose field differs from what the layer has."""
        lead, by = layers[0], values["by"]
        axes = [
            axis
            for axis in _axes.last_axes(lead)
            if self._sizes[axis].value
            != round(self._present(lead, axis), self._sizes[axis].native.decimals())
        ] or [-1]
        sizes = [self._sizes[axis].value for axis in axes]
        options = {name: values[name] for name in ("kernel", "preserve_sum")}
        if by == "factor":
            return Edit(Rescale, layers, sizes, axes=axes, **options)
        if by == "shape":
            return Edit(Resize, layers, list(map(round, sizes)), axes=axes, **options)
        return Edit(Resize, layers, pixel_size=sizes, axes=axes, **options)

    def _present(self, layer: Any, axis: int) -> float:
        """Give the value of a field that leaves its axis as it is."""
        by = self.fields["by"].value
        if by == "shape":
            return float(layer.data.shape[: layer.ndim][axis])
        return 1.0 if by == "factor" else float(abs(layer.scale[axis]))

    def _fill(self) -> None:
        if (layer := self.layer.value) is None:
            return
        by = self.fields["by"].value
        self._filling = True
        for axis in _axes.last_axes(layer):
            field, present = self._sizes[axis], self._present(layer, axis)
            decimals, step, symbol = 3, 0.25, "×"
            if by == "shape":
                decimals, step, symbol = 0, 1, "px"
            elif by == "pixel size":
                decimals = 4 + max(-int(np.log10(present)), 0)
                step, symbol = present / 10, _axes.unit_symbol(layer.units[axis])
            _axes.set_format(field, decimals, step, symbol)
            field.min = 10.0**-decimals
            field.value = present
        self._filling = False

    def _follow(self, axis: int, other: int, value: float) -> None:
        layer = self.layer.value
        if self._filling or layer is None or not self.fields["proportional"].value:
            return
        ratio = self._present(layer, other) / self._present(layer, axis)
        self._filling = True
        self._sizes[other].native.setValue(value * ratio)
        self._filling = False
