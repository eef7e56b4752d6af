"""The Align stack widget."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import (
    ComboBox,
    Container,
    FloatSpinBox,
    LineEdit,
    PushButton,
    SpinBox,
    Widget,
)
from napari.layers import Image, Layer, Shapes
from qtpy.compat import getopenfilename, getsavefilename

from napari_resample.actions._core.axes import guessed
from napari_resample.actions._families.alignments import moving_axes
from napari_resample.actions.align import Align
from napari_resample.actions.apply_alignment import ApplyAlignment
from napari_resample.actions.super_resolve import SuperResolve
from napari_resample.layers._edit import Edit
from napari_resample.layers._subjects import letters_of

from . import _plot
from ._base import ActionWidget
from ._pickers import OtherLayerPicker
from ._run import EXPLAINED, notify

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from napari.viewer import Viewer

    from napari_resample.align import Alignment

_AUTOMATIC = ("automatic", None)
_OPENED = "Alignments (*.json *.csv *.tsv *.txt *.njt *.npy)"
_SAVED = "Alignments (*.json *.csv *.tsv);;MultiStackReg (*.txt)"


class AlignWidget(ActionWidget["Alignment"]):
    """Measure a stack's drift, take it out, and plot it."""

    verb = "Align"
    hint = "Open a time-lapse or a z-stack, or try the one in File > Open Sample."
    previews = False

    def __init__(self, napari_viewer: Viewer) -> None:
        self._channels: list[tuple[str, int | None]] = [_AUTOMATIC]
        self._found: tuple[Alignment, int] | None = None
        self._file: str | None = None
        borders = ComboBox(
            name="borders",
            label="Borders",
            choices=[
                ("fill with 0", "fill"),
                ("crop to the common area", "crop"),
                ("grow, losing nothing", "grow"),
            ],
            tooltip="What to do where a frame has moved out of view.",
        )
        region = OtherLayerPicker(
            napari_viewer.layers,
            lambda layer: isinstance(layer, Shapes),
            none="whole frame",
            name="mask",
            label="Region",
            tooltip="Measure only inside the shapes of a Shapes layer.",
        )
        against = ComboBox(
            name="against",
            label="Compare with",
            choices=[
                ("automatic", None),
                ("previous frame", "previous"),
                ("mean of all", "mean"),
            ],
            tooltip="Automatic suits both still and changing specimens.",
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
        finer = ComboBox(
            name="factor",
            label="Result",
            choices=[
                ("the aligned stack", 1),
                *((f"one frame, {n} times finer", n) for n in (2, 3, 4)),
            ],
            tooltip="Super-resolution combines the frames of a still, "
            "undersampled specimen, using the drift that it finds.",
        )
        follow = ComboBox(
            name="follow",
            label="Follow",
            choices=[
                ("automatic", "auto"),
                ("what moves", "moving"),
                ("what stands still", "still"),
            ],
            tooltip="If one layer moves over another that stands still, which of them is "
            "the specimen.",
        )
        rare = [against, reference, channel, max_shift, follow]
        super().__init__(
            napari_viewer, [model_picker(), axes, region, finer, borders], rare
        )
        self.plot = _plot.Plot(self.viewer)
        self.plot.setToolTip("Click to go to a frame.")
        self.load_button = PushButton(
            text="Apply saved…", tooltip="Move the layer by an alignment from a file."
        )
        self.save_button = PushButton(
            text="Save…",
            tooltip="Keep the last alignment, as JSON or as a table of shifts.",
            enabled=False,
        )
        files = Container[Widget](
            widgets=[self.load_button, self.save_button],
            layout="horizontal",
            labels=False,
        )
        files.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(self.plot)
        self.native.layout().addWidget(files.native)
        axes.changed.connect(self._fit_ranges)
        against.changed.connect(
            lambda value: self.show_field("reference", value is None)
        )
        finer.changed.connect(self._show_result_fields)
        self.plot.clicked.connect(self._go_to)
        self.load_button.changed.connect(self._ask_to_load)
        self.save_button.changed.connect(self._ask_to_save)

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Accept stacks of images."""
        return isinstance(layer, Image) and layer.ndim >= 3

    def adapt(self, layer: Layer) -> None:
        """Guess the layer's axes."""
        self.fields["axes"].value = guessed(letters_of(layer))
        self._fit_ranges()

    def plan(self, layers: list[Layer], **values: Any) -> Edit[Alignment]:
        """Turn the fields that were left blank into None."""
        factor = values.pop("factor")
        borders, against = values.pop("borders"), values.pop("against")
        output = {
            "axes": values.pop("axes").strip() or None,
            "kernel": values.pop("kernel"),
            "crop": borders == "crop",
            "grow": borders == "grow",
        }
        if self._file is not None:
            return Edit(ApplyAlignment, layers, self._file, **output)
        values["max_shift"] = values["max_shift"] or None
        values["reference"] = against or values["reference"]
        if factor > 1:
            return Edit(SuperResolve, layers, factor, axes=output["axes"], **values)
        return Edit(Align, layers, **output, **values)

    def load(self, path: str) -> None:
        """Start moving the layers by a saved alignment."""
        self._file = path
        try:
            self.run()
        finally:
            self._file = None

    def save(self, path: str) -> None:
        """Write the last alignment to a file."""
        assert self._found is not None
        try:
            self._found[0].save(path)
        except EXPLAINED as error:
            self.status.value = notify(error)
        else:
            self.status.value = f"Saved {Path(path).name}."

    def prepare(self) -> None:
        """Get ready to plot."""
        _plot.warm_up()

    def report(self, layer: Layer, result: Alignment) -> str:
        """Plot the drift, and say how large it was and which frames are doubtful."""
        series = moving_axes(
            self.fields["axes"].value.strip().upper() or guessed(letters_of(layer))
        )[0]
        self._found, self.save_button.enabled = (result, series - layer.ndim), True
        self.plot.display(partial(_draw_drift, result))
        largest = np.linalg.norm(result.shifts, axis=1).max()
        line = f"Aligned {len(result.shifts)} frames.\nLargest drift: {largest:.2f} px."
        if result.flagged.all() and not result.shifts.any():
            return "Nothing to lock on to: no two frames match, and none was moved."
        if self.fields["factor"].value > 1 and _too_alike(result):
            line += "\nThe shifts are too alike to add detail."
        return f"{line}\n{result.verdict}"

    def _show_result_fields(self, factor: int) -> None:
        for name in ("borders", "kernel"):
            self.show_field(name, factor == 1)

    def _go_to(self, position: float) -> None:
        if (
            self._found is not None
            and -(axis := self._found[1]) <= self.viewer.dims.ndim
        ):
            frame, layer = (
                np.clip(round(position), 0, len(self._found[0]) - 1),
                self.layer.value,
            )
            if layer is not None and -axis <= layer.ndim:
                index = np.zeros(layer.ndim)
                index[axis] = frame
                self.viewer.dims.set_point(
                    self.viewer.dims.ndim + axis, layer.data_to_world(index)[axis]
                )

    def _ask_to_load(self) -> None:
        if path := getopenfilename(
            self.native, "Apply a saved alignment", filters=_OPENED
        )[0]:
            self.load(path)

    def _ask_to_save(self) -> None:
        if path := getsavefilename(
            self.native, "Save the alignment", "alignment.json", _SAVED
        )[0]:
            self.save(path)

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


def model_picker() -> ComboBox:
    """Make the list of the kinds of motion."""
    return ComboBox(
        name="model",
        label="Motion",
        choices=["translation", "rigid", "similarity", "affine", "nonrigid"],
        tooltip="translation only shifts; rigid also turns; similarity also scales; affine "
        "also shears; nonrigid adds smooth local shifts, as of living or cut tissue.",
    )


def _too_alike(alignment: Alignment) -> bool:
    # By now the work has loaded this module, which is slow to import.
    from napari_resample.resample._for_actions.engine import too_alike

    return bool(too_alike(alignment.shifts[~alignment.flagged]).any())


def _draw_drift(alignment: Alignment, axes: Axes) -> None:
    drift = -alignment.shifts
    frames = np.arange(len(drift))
    errors = 2 * np.where(alignment.flagged[:, None], np.nan, alignment.uncertainty)
    names = "zyx"[-drift.shape[1] :]
    for values, error, name in zip(drift.T, errors.T, names, strict=True):
        (line,) = axes.plot(frames, values, label=name)
        band = values - error, values + error
        axes.fill_between(frames, *band, color=line.get_color(), alpha=0.3, linewidth=0)
    if len(flagged := frames[alignment.flagged]):
        across = np.repeat(flagged, drift.shape[1])
        axes.plot(across, drift[flagged].ravel(), "x", color="#e5484d")
    # A stack that stands still should look it, not fill the plot with noise.
    axes.update_datalim([(0, -0.5), (0, 0.5)])
    axes.set(xlabel="Frame", ylabel="Drift (px)")
    axes.locator_params(axis="x", integer=True, nbins=6)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
