"""The Register to a layer widget."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from magicgui.widgets import ComboBox
from napari.layers import Image, Layer, Points

from napari_resample import _record
from napari_resample.actions._core.subject import Subject
from napari_resample.actions.register import Register
from napari_resample.layers import _recordings
from napari_resample.layers._edit import Edit

from ._align_fields import model_picker
from ._base import ActionWidget
from ._pickers import OtherLayerPicker, Recording
from ._warmup import MakeAction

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
        marks = [
            OtherLayerPicker(
                napari_viewer.layers,
                lambda layer: isinstance(layer, Points),
                none="none",
                name=name,
                label=label,
                tooltip="Click the same places on both images, in the same order, in a "
                "Points layer for each.",
            )
            for name, label in (
                ("points", "Points on it"),
                ("reference_points", "Partners"),
            )
        ]
        refine = ComboBox(
            name="refine",
            label="Points give",
            choices=[("a start", True), ("the result", False)],
            tooltip="As a start, the fit of the points is refined by comparing the pixels.",
        )
        model = model_picker()
        super().__init__(napari_viewer, [reference, model, metric, *marks, refine])
        for staying in (reference, marks[1]):
            staying.changed.connect(self.companions.refresh)
        model.changed.connect(self.warm_up)
        marks[0].changed.connect(self._show_point_fields)
        self._show_point_fields()
        self.companions.refresh()

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept images."""
        return isinstance(layer, Image)

    def adapt(self, layer: Layer) -> None:
        """Offer the other selected image, the first channel, or the only other image."""
        layers, picker = self.viewer.layers, self.fields["reference"]
        others = [each for each in layers if self.suits(each) and each is not layer]
        likely = [each for each in others if each in layers.selection]
        if not likely and picker.value in others:
            return
        likely += [a for a in _recordings.recording(layer, layers) if a in others]
        picker.reset_choices()
        picker.value = next(iter(likely or others * (len(others) == 1)), None)

    def goes_along(
        self, lead: Layer, other: Layer, recording: Recording
    ) -> bool | None:
        """Leave out the reference, and let its own channels stay with it."""
        onto, layers = self.fields["reference"].value, self.viewer.layers
        ticked = super().goes_along(lead, other, recording)
        if other is onto or ticked is None:
            return None
        if isinstance(other, Points):
            return ticked and other is not self.fields["reference_points"].value
        stays = onto is not None and other in recording(onto)
        return ticked and (not stays or other in layers.selection)

    def warm_up_actions(self) -> dict[str, MakeAction]:
        """Register one frame onto another."""
        model = self.fields["model"].value

        def make(stack: Subject) -> Register:
            return Register(stack.along([1, 2], stack.arrays[0][0]), model=model)

        return {f"register {model}": make}

    def plan(self, layers: list[Layer], **values: Any) -> Edit[Alignment]:
        """Ask for what is missing."""
        if values["reference"] is None:
            raise ValueError("Choose the layer to register onto")
        if values["points"] is None:
            values |= {"reference_points": None, "refine": True}
        elif values["reference_points"] in (None, values["points"]):
            raise ValueError(
                "Choose another Points layer, with the partners of the points"
            )
        return Edit(Register, layers, **values)

    def report(self, layer: Layer, result: Alignment) -> str:
        """Say how well the two match."""
        if layer.metadata[_record.KEY][-1]["parameters"].get("refine") is False:
            return result.verdict
        return f"The match scores {result.scores[0]:.2f} of 1.\n{result.verdict}"

    def _show_point_fields(self) -> None:
        for name in ("reference_points", "refine"):
            self.show_field(name, self.fields["points"].value is not None)
