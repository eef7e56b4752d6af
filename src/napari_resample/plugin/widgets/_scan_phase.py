"""The Scan phase widget."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, SpinBox
from napari.layers import Image, Labels, Layer

from napari_resample.actions.correct_scan_phase import CorrectScanPhase, Offset
from napari_resample.layers._edit import Edit

from ._base import ActionWidget

if TYPE_CHECKING:
    from napari.viewer import Viewer


class ScanPhaseWidget(ActionWidget[Offset]):
    """Take out the comb that a bidirectional scan leaves along edges."""

    verb = "Correct"
    hint = "Open an image from a bidirectional scanner."

    def __init__(self, napari_viewer: Viewer) -> None:
        measure = CheckBox(
            name="measure",
            text="Measure the offset",
            value=True,
            tooltip="Find it by comparing each odd row with its neighbours.",
        )
        offset = FloatSpinBox(
            name="offset",
            label="Offset",
            value=0,
            min=-999,
            max=999,
            step=0.05,
            tooltip="How far to the right the odd rows are.",
        )
        offset.native.setSuffix(" px")
        degree = SpinBox(
            name="degree",
            label="Degree",
            max=4,
            tooltip="0 measures one offset. 2 lets it vary along the line, as it does in "
            "a resonant scan.",
        )
        super().__init__(napari_viewer, [measure, offset], [degree])
        measure.changed.connect(self._show_offset)
        self._show_offset()

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept layers with pixels."""
        return isinstance(layer, Image | Labels)

    def plan(self, layers: list[Layer], **values: Any) -> Edit[Offset]:
        """Measure the offset, unless it is given."""
        offset = None if values["measure"] else values["offset"]
        return Edit(
            CorrectScanPhase,
            layers,
            offset,
            degree=values["degree"],
            kernel=values["kernel"],
        )

    def report(self, layer: Layer, result: Offset) -> str:
        """Say what the offset was."""
        if np.ndim(result):
            span = f"{np.min(result):+.2f} to {np.max(result):+.2f} px"
            return f"Took out an offset of {span} along the line."
        if result == 0:
            return "Found no offset between odd and even rows."
        side = "right" if result > 0 else "left"
        return f"Odd rows were {abs(result):.2f} px to the {side}, and are now in line."

    def _show_offset(self) -> None:
        measures = self.fields["measure"].value
        self.show_field("offset", not measures)
        self.fields["degree"].enabled = measures
