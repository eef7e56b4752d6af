"""The Register to a layer widget."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image, Layer

from napari_resample.actions.register import Register
from napari_resample.layers._edit import Edit

from ._align import model_picker
from ._base import ActionWidget
from ._pickers import OtherLayerPicker

if TYPE_CHECKING:
    from napari.viewer import Viewer

    from napari_resample.align import Alignment


class RegisterWidget(ActionWidget["Alignment"]):
    """Move one image onto another: two channels, or two modalities."""

    verb = "Register"
    hint = "Open the two images that should lie on each other."
    previews = False

    def __init__(self, napari_viewer: Viewer) -> None:
        reference = OtherLayerPicker(
            napari_viewer.layers,
            self.suits,
            name="reference",
            label="Onto",
            tooltip="The image that stays as it is.",
        )
        metric = ComboBox(
            name="metric",
            label="Contrast",
            choices=[("alike", "correlation"), ("different", "mutual_information")],
            tooltip="Alike uses correlation. Different uses mutual information, which "
            "also matches inverted contrast and other modalities.",
        )
        super().__init__(napari_viewer, [reference, model_picker(), metric])

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept images."""
        return isinstance(layer, Image)

    def plan(self, layers: list[Layer], **values: Any) -> Edit[Alignment]:
        """Ask for the reference if there is none."""
        if values["reference"] is None:
            raise ValueError("Choose the layer to register onto")
        return Edit(Register, layers, **values)

    def report(self, layer: Layer, result: Alignment) -> str:
        """Say how well the two match."""
        score = float(np.round(result.scores[0], 2))
        done = super().report(layer, result)
        return f"{done}\nThe match scores {score} of 1.\n{result.verdict}"
