"""The Deskew widget."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Layer
from napari.viewer import Viewer

from napari_resample.actions._core.axes import find
from napari_resample.actions._core.space import spacing_of
from napari_resample.actions.deskew import Deskew
from napari_resample.layers._edit import Edit
from napari_resample.layers._state import PIXEL_LAYERS
from napari_resample.layers._subjects import Snapshot

from . import _axes
from ._base import ActionWidget
from ._forecast import View


class DeskewWidget(ActionWidget[None]):
    """Straighten the stack of a stage-scanned light sheet."""

    verb = "Deskew"
    hint = "Open a light-sheet stack to begin."
    default_kernel = "spline3"

    def __init__(self, napari_viewer: Viewer) -> None:
        self._own_step = 0.0
        angle = _axes.number_field(
            "angle",
            "Sheet angle",
            "Between the light sheet and the scan; negative if the planes move the "
            "other way.",
            limit=90,
            suffix="°",
        )
        angle.value = 30
        step = _axes.number_field(
            "step",
            "Stage step",
            "How far the stage moves between planes, in the unit of the pixel size. "
            "It starts as the layer's scale.",
        )
        step.min = 0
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
        super().__init__(napari_viewer, [angle, step, axis, coverslip])

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept volumes."""
        return isinstance(layer, PIXEL_LAYERS) and layer.ndim >= 3

    def adapt(self, layer: Layer) -> None:
        """Start from the layer's own step."""
        step = spacing_of(subject := Snapshot(layer).subject)[find(subject, "Z", -3)]
        _axes.fit_to_length(self.fields["step"], float(step), layer)
        self._own_step = self.fields["step"].value

    def view_of(self, layer: Layer) -> View:
        """Look from the side, where the skew shows."""
        planes = find(Snapshot(layer).subject, "Z", -3)
        side = self.fields["axis"].value + layer.ndim
        return View((planes, side), View.of(layer).point)

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Give the step only if it was changed, so that other files keep their own."""
        step = None if values["step"] == self._own_step else values["step"]
        return Edit(Deskew, layers, **values | {"step": step})
