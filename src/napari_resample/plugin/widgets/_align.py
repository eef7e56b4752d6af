"""The Align stack widget."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, LineEdit, SpinBox
from napari.layers import Image, Layer

from napari_resample.layers._align import guess_axes, plan_align

from . import _plot
from ._base import ActionWidget

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from napari.viewer import Viewer

    from napari_resample.align import Alignment
    from napari_resample.layers._edit import Edit

_AUTOMATIC = ("automatic", None)


class AlignWidget(ActionWidget["Alignment"]):
    """Measure a stack's drift, take it out, and plot it."""

    verb = "Align"
    hint = "Open a time-lapse or a z-stack, or try the one in File > Open Sample."
    previews = False

    def __init__(self, napari_viewer: Viewer) -> None:
        self._channels: list[tuple[str, int | None]] = [_AUTOMATIC]
        crop = CheckBox(
            name="crop",
            text="Crop to the common area",
            tooltip="Keep only what every frame covers. Otherwise borders are black.",
        )
        axes = LineEdit(
            name="axes",
            label="Axes",
            tooltip="A letter for each axis: T time, C channel, Z, Y, X. Frames are "
            "aligned along the first that is not C.",
        )
        reference = SpinBox(
            name="reference",
            label="Reference frame",
            tooltip="The frame that stays where it is.",
        )
        channel = ComboBox(
            name="channel",
            label="Channel",
            choices=lambda _: self._channels,
            tooltip="The channel to measure on, if the layer has a C axis or is RGB.",
        )
        max_shift = FloatSpinBox(
            name="max_shift",
            label="Largest shift",
            max=9999,
            step=1,
            tooltip="Look no further than this. It helps with repeating patterns.",
        )
        max_shift.native.setSpecialValueText("no limit")
        max_shift.native.setDecimals(1)
        max_shift.native.setSuffix(" px")
        super().__init__(napari_viewer, [axes, crop], [reference, channel, max_shift])
        self.plot = _plot.Plot(self.viewer)
        self.native.layout().addWidget(self.plot)
        axes.changed.connect(self._fit_ranges)

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept stacks of images."""
        return isinstance(layer, Image) and layer.ndim >= 3

    def adapt(self, layer: Layer) -> None:
        """Guess the layer's axes."""
        self.fields["axes"].value = guess_axes(layer.axis_labels)
        self._fit_ranges()

    def plan(self, layers: list[Layer], **values: Any) -> Edit[Alignment]:
        """Turn the fields that were left blank into None."""
        values["axes"] = values["axes"].strip() or None
        values["max_shift"] = values["max_shift"] or None
        return plan_align(layers, **values)

    def prepare(self) -> None:
        """Get ready to plot."""
        _plot.warm_up()

    def report(self, layer: Layer, result: Alignment) -> str:
        """Plot the drift, and say how large it was and which frames are doubtful."""
        self.plot.display(partial(_draw_drift, result))
        largest = np.linalg.norm(result.shifts, axis=1).max()
        line = f"Aligned {len(result.shifts)} frames.\nLargest drift: {largest:.2f} px."
        if doubtful := np.count_nonzero(result.flagged):
            line += f"\nFrames that matched poorly (×): {doubtful}."
        return line

    def _fit_ranges(self) -> None:
        if (layer := self.layer.value) is None:
            return
        letters = self.fields["axes"].value.strip().upper() + "C" * layer.rgb
        lengths = dict(zip(letters, layer.data.shape, strict=False))
        channels = range(lengths.pop("C", 0))
        self.fields["reference"].max = next(iter(lengths.values()), 1) - 1
        self._channels = [_AUTOMATIC, *((str(index), index) for index in channels)]
        self.fields["channel"].reset_choices()
        self.fields["channel"].enabled = len(channels) > 1


def _draw_drift(alignment: Alignment, axes: Axes) -> None:
    drift = -alignment.shifts
    frames = np.arange(len(drift))
    for values, name in zip(drift.T, "zyx"[-drift.shape[1] :], strict=True):
        axes.plot(frames, values, label=name)
    if len(flagged := frames[alignment.flagged]):
        across = np.repeat(flagged, drift.shape[1])
        axes.plot(across, drift[flagged].ravel(), "x", color="#e5484d")
    # A stack that stands still should look it, not fill the plot with noise.
    axes.update_datalim([(0, -0.5), (0, 0.5)])
    axes.set(xlabel="Frame", ylabel="Drift (px)")
    axes.locator_params(axis="x", integer=True, nbins=6)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
