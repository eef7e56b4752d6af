"""The Stereo pair widget."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from magicgui.widgets import ComboBox
from napari.layers import Image, Layer

from napari_resample.actions.stereo_pair import StereoPair
from napari_resample.layers._edit import Edit

from ._axes import number_field, set_format
from ._base import ActionWidget
from ._pickers import OtherLayerPicker

if TYPE_CHECKING:
    from napari.viewer import Viewer


class StereoWidget(ActionWidget[Any]):
    """Show a z-stack, or an image with a depth map, to two eyes."""

    verb = "Make views"
    hint = "Open a z-stack, or an image and its depth map."
    default_kernel = "spline3"
    previews = False
    takes_companions = False

    def __init__(self, napari_viewer: Viewer) -> None:
        depth = OtherLayerPicker(
            napari_viewer.layers,
            self.suits,
            name="depth",
            label="Depth map",
            tooltip="An image whose larger values are farther away.",
        )
        disparity = number_field(
            "disparity",
            "Disparity",
            "How far the views part for each plane, or unit of depth.",
        )
        set_format(disparity, 3, 0.1, "px")
        disparity.value = 0.5
        focus = number_field(
            "focus", "Screen at", "The depth that appears to lie in the screen."
        )
        anaglyph = ComboBox(
            name="anaglyph",
            label="Show as",
            choices=[("red and cyan", True), ("side by side", False)],
            tooltip="Red and cyan comes as a new layer. "
            "Side by side has the left view on the left.",
        )
        super().__init__(napari_viewer, [depth, disparity, focus, anaglyph])

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept planes and z-stacks."""
        return isinstance(layer, Image) and layer.ndim <= 3

    def adapt(self, layer: Layer) -> None:
        """Ask for a depth map only for a plane, and put a stack's middle in the screen."""
        self.show_field("depth", layer.ndim == 2)
        if layer.ndim == 3:
            self.fields["focus"].value = (layer.data.shape[0] - 1) / 2

    def plan(self, layers: list[Layer], **values: Any) -> Edit[Any]:
        """Drop the depth map for a z-stack."""
        if layers[0].ndim == 3:
            values["depth"] = None
        return Edit(StereoPair, layers[0], **values)

    def report(self, layer: Layer, result: Image | None) -> str:
        """Add the anaglyph, if one was made."""
        if result is None:
            return super().report(layer, result)
        return f"Made {self.viewer.add_layer(result).name}."
