"""The Fill missing, Derivative and Local filter widgets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Image, Labels, Layer

from napari_resample.actions.differentiate import Differentiate
from napari_resample.actions.fill_missing import FillMissing
from napari_resample.actions.filter_local import FilterLocal
from napari_resample.actions.integrate import Integrate
from napari_resample.layers._edit import Edit

from ._axes import axis_names, number_field, set_format
from ._base import ActionWidget
from ._pickers import OtherLayerPicker

if TYPE_CHECKING:
    from napari.viewer import Viewer


class _ImageWidget(ActionWidget[None]):
    default_kernel = None

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept images."""
        return isinstance(layer, Image)


class FillMissingWidget(_ImageWidget):
    """Recover dead pixels, dropped lines and lost frames."""

    verb = "Fill"

    def __init__(self, napari_viewer: Viewer) -> None:
        mask = OtherLayerPicker(
            napari_viewer.layers,
            lambda layer: isinstance(layer, Labels),
            none="only NaN",
            name="mask",
            label="Missing",
            tooltip="Paint over the missing pixels in a Labels layer, and choose it here.",
        )
        zeros = CheckBox(
            name="zeros",
            text="Zeros are missing too",
            tooltip="As dead pixels often are.",
        )
        across = CheckBox(
            name="across",
            text="Use the neighbouring planes",
            tooltip="A whole lost frame needs this.",
        )
        super().__init__(napari_viewer, [mask, zeros, across])

    def adapt(self, layer: Layer) -> None:
        """Offer other planes if there are any."""
        self.show_field("across", layer.ndim > 2)

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Keep the planes apart unless told otherwise."""
        return Edit(
            FillMissing,
            layers,
            values["mask"],
            value=0 if values["zeros"] else None,
            axes=None if values["across"] else (-2, -1),
        )


class CalculusWidget(_ImageWidget):
    """Differentiate or integrate along an axis."""

    verb = "Compute"
    keeps_range = False

    def __init__(self, napari_viewer: Viewer) -> None:
        self._axes = [("X", -1)]
        order = ComboBox(
            name="order",
            label="Take the",
            choices=[
                ("first derivative", 1),
                ("second derivative", 2),
                ("integral", -1),
            ],
            tooltip="In the units of the layer's scale. The result is floating point.",
        )
        axis = ComboBox(
            name="axis",
            label="Along",
            choices=lambda _: self._axes,
            tooltip="The axis to work along.",
        )
        super().__init__(napari_viewer, [order, axis])

    def adapt(self, layer: Layer) -> None:
        """List the layer's axes."""
        names = axis_names(layer)
        self._axes = [(names[axis], axis) for axis in range(-1, -layer.ndim - 1, -1)]
        self.fields["axis"].reset_choices()

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Choose between the two."""
        if values["order"] < 0:
            return Edit(Integrate, layers, axis=values["axis"])
        return Edit(Differentiate, layers, **values)


class FilterLocalWidget(_ImageWidget):
    """Remove noise, or detail above a cut-off that may vary over the image."""

    verb = "Filter"

    def __init__(self, napari_viewer: Viewer) -> None:
        kind = ComboBox(
            name="kind",
            label="Remove",
            choices=[
                ("noise", "noise"),
                ("detail, by a cut-off", "cutoff"),
                ("detail, by a map", "map"),
            ],
            tooltip="Each pixel is filtered by the spectrum of the window around it.",
        )
        noise = number_field(
            "noise", "Noise", "Its standard deviation, in the layer's values."
        )
        cutoff = number_field("cutoff", "Cut-off", "0.5 keeps everything.", limit=0.5)
        set_format(cutoff, 3, 0.01, "cycles/px")
        noise.min, cutoff.min, cutoff.value = 0, 0, 0.2
        cutoffs = OtherLayerPicker(
            napari_viewer.layers,
            self.suits,
            name="map",
            label="Map",
            tooltip="An image with each pixel's cut-off, from 0 to 0.5 cycles per pixel.",
        )
        super().__init__(napari_viewer, [kind, noise, cutoff, cutoffs])
        kind.changed.connect(self._show_kind)
        self._show_kind()

    def adapt(self, layer: Layer) -> None:
        """Start from a noise that suits the layer's range."""
        low, high = layer.contrast_limits
        set_format(
            self.fields["noise"], 2 if high - low > 10 else 5, (high - low) / 200, ""
        )
        self.fields["noise"].value = (high - low) / 25

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Pass on the field of the chosen kind."""
        if (chosen := values[values["kind"]]) is None:
            raise ValueError("Choose the image that holds the cut-offs")
        if values["kind"] == "noise":
            return Edit(FilterLocal, layers, noise=chosen)
        return Edit(FilterLocal, layers, chosen)

    def _show_kind(self) -> None:
        for name in self.fields["kind"].choices:
            self.show_field(name, name == self.fields["kind"].value)
