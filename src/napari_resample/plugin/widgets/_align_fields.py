"""The options of Align stack."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, FloatSpinBox, Label, LineEdit, SpinBox
from napari.components import LayerList
from napari.layers import Shapes

from ._panel import as_text
from ._pickers import OtherLayerPicker

_NOUNS = {"T": "time points", "Z": "planes", "C": "channels"}


def fields(layers: LayerList, channels: Callable[[Any], Any]) -> tuple[Any, Any]:
    """Make the usual fields and the rare ones."""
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
        layers,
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
        choices=channels,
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
    others = ComboBox(
        name="others",
        label="Other movies",
        choices=[("each on its own", "own"), ("follow this one", "follow")],
        tooltip="Ticked stacks that are not this one's channels are measured by "
        "themselves, or get this one's motion.",
    )
    sizes = Label(name="sizes")
    as_text(sizes.native)
    usual = [others, axes, sizes, model_picker(), region, borders]
    return usual, [finer, against, reference, channel, max_shift, follow]


def model_picker() -> ComboBox:
    """Make the list of the kinds of motion."""
    return ComboBox(
        name="model",
        label="Motion",
        choices=["translation", "rigid", "similarity", "affine", "nonrigid"],
        tooltip="translation only shifts; rigid also turns; similarity also scales; affine "
        "also shears; nonrigid adds smooth local shifts, as of living or cut tissue.",
    )


def in_words(letters: str, shape: Sequence[int]) -> str:
    """Say what letters make of a shape."""
    sizes = dict(zip(letters, shape, strict=False))
    counted = [f"{n} {_NOUNS[a]}" for a, n in sizes.items() if a in _NOUNS]
    plane = " × ".join(str(n) for a, n in sizes.items() if a in "YX")
    return ", ".join([*counted, f"{plane} pixels"])
