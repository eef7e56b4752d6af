"""The Deskew widget."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Layer
from napari.viewer import Viewer

from napari_resample.actions.deskew import Deskew
from napari_resample.layers._edit import Edit
from napari_resample.layers._state import PIXEL_LAYERS

from . import _axes
from ._base import ActionWidget


class DeskewWidget(ActionWidget[None]):
    """Straighten the stack of a stage-scanned light sheet."""

    verb = "Deskew"
    hint = "Open a light-sheet stack to begin."
    default_kernel = "spline3"

    def __init__(self, napari_viewer: Viewer) -> None:
        angle = _axes.number_field(
            "angle",
            "Sheet angle",
            "Between the light sheet and the scan; negative if the planes move the "
            "other way. The stage's step and the pixel size are the layer's scale.",
            limit=90,
            suffix="°",
        )
        angle.value = 30
        axis = ComboBox(
            name="axis",
            label="Drifts along",
            choices=[("X (columns)", -1), ("Y (rows)", -2)],
            tooltip="The way the specimen moves on the camera from plane to plane.",
        )
        coverslip = CheckBox(
            name="coverslip",
            text="Turn to lie along the coverslip",
            tooltip="Also rotate, so that planes follow the scan.",
        )
        super().__init__(napari_viewer, [angle, axis, coverslip])

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept volumes."""
        return isinstance(layer, PIXEL_LAYERS) and layer.ndim >= 3

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Pass the fields on as they are."""
        return Edit(Deskew, layers, **values)
