"""The Video widget."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from magicgui.widgets import ComboBox
from napari.layers import Image, Labels, Layer

from napari_resample.actions._families.fields import order_to_use
from napari_resample.actions.convert_standard import ConvertStandard
from napari_resample.actions.deinterlace import Deinterlace
from napari_resample.layers._edit import Edit

from ._base import ActionWidget

if TYPE_CHECKING:
    from napari.viewer import Viewer


_TASKS = {
    "De-interlace": None,
    "PAL to NTSC": ("pal", "ntsc"),
    "NTSC to PAL": ("ntsc", "pal"),
}


class VideoWidget(ActionWidget[None]):
    """De-interlace a clip, or take it to another television standard."""

    verb = "Convert"
    hint = "Open an interlaced clip, or try the one in File > Open Sample."
    default_kernel = None

    def __init__(self, napari_viewer: Viewer) -> None:
        task = ComboBox(
            name="task",
            label="Task",
            choices=list(_TASKS),
            tooltip="De-interlacing makes a whole frame of each field. PAL has 576 lines "
            "and 50 fields a second; NTSC has 480 and 60.",
        )
        method = ComboBox(
            name="method",
            label="Method",
            choices=["adaptive", "line", "merge", "field", "line-field", "ideal"],
            tooltip="Where a missing line comes from: line, above and below; merge, the "
            "other field; field, before and after. adaptive chooses for each "
            "pixel; ideal is the slow band-limited filter.",
        )
        route = ComboBox(
            name="route",
            label="Method",
            choices=["direct", "sequential"],
            tooltip="direct is sharpest for smooth motion. sequential is faster, and "
            "better at cuts.",
        )
        order = ComboBox(
            name="field_order",
            label="First field",
            choices=["top", "bottom"],
            tooltip="The earlier field. If motion jerks back and forth, try the other.",
        )
        super().__init__(napari_viewer, [task, method, route, order])
        task.changed.connect(self._show_task)
        self._show_task()

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept clips."""
        return isinstance(layer, Image | Labels) and layer.ndim >= 3

    def adapt(self, layer: Layer) -> None:
        """Start from the field order that the clip was opened with."""
        self.fields["field_order"].value = order_to_use(layer.metadata)

    def plan(self, layers: list[Layer], **values: Any) -> Edit[None]:
        """Prepare the chosen task."""
        order = values["field_order"]
        if (standards := _TASKS[values["task"]]) is None:
            return Edit(Deinterlace, layers, values["method"], field_order=order)
        return Edit(
            ConvertStandard,
            layers,
            *standards,
            method=values["route"],
            field_order=order,
        )

    def report(self, layer: Layer, result: None) -> str:
        """Say what the clip has become."""
        shape = layer.data.shape[: layer.ndim]
        return f"{layer.name} now has {shape[0]} frames of {shape[-2]} lines."

    def _show_task(self) -> None:
        converts = _TASKS[self.fields["task"].value] is not None
        self.show_field("method", not converts)
        self.show_field("route", converts)
        self.run_button.text = "Convert" if converts else "De-interlace"
