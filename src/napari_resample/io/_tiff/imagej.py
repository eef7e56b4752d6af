"""The description that ImageJ keeps in a TIFF."""

from typing import Any

from .. import _units
from .._image import Image
from . import plain
from .header import Calibration, Header, calibrations, number, pixel_size, plane_count

# ImageJ drops keys that it does not know on saving, so a note never goes stale.
_NOTE_KEY = "napariresample"


def parse(fields: dict[str, Any], page: Any, channels: int) -> Header:
    """Read the header of an ImageJ file from its description and its first page."""
    header = Header() if "unit" in fields else plain.parse(page)
    steps = {
        "X": pixel_size(page, "X"),
        "Y": pixel_size(page, "Y"),
        "Z": number(fields.get("spacing")),
    }
    for axis, step in steps.items():
        unit = fields.get(f"{axis.lower()}unit", fields.get("unit"))
        if unit is not None:
            step = abs(step or 1.0)
            # ImageJ's origin is the index at which the coordinate is zero.
            index = number(fields.get(f"{axis.lower()}origin")) or 0.0
            header.axes[axis] = Calibration(step, _units.symbol(unit), 0 - index * step)
    if interval := number(fields.get("finterval")):
        header.axes["T"] = Calibration(
            abs(interval), _units.symbol(fields.get("tunit", "s"))
        )
    header.channel_names = _channel_names(fields.get("Labels"), channels)
    header.note = fields.get(_NOTE_KEY)
    return header


def _channel_names(labels: object, channels: int) -> list[str]:
    """Take the labels of the planes as names if they vary with the channel alone."""
    if channels < 2 or not isinstance(labels, list):
        return []
    names = [str(label).partition("\n")[0] for label in labels]
    first = names[:channels]
    repeats = names == first * (len(names) // channels)
    return first if repeats and len(set(first)) == channels else []


def can_hold(image: Image) -> bool:
    """Tell whether ImageJ has a type and an order of axes for this image."""
    dtype, shape = image.data.dtype.name, image.data.shape
    if "S" in image.axes and (dtype != "uint8" or shape[-1] != 3):
        return False
    if shape[-1] == 1:  # tifffile would take that axis for a single colour sample
        return False
    # The resolution tags are ratios of 32-bit integers.
    steps = [abs(calibrations(image)[axis].step) for axis in "YX"]
    return (
        dtype in ("uint8", "uint16", "float32")
        and image.axes == "".join(axis for axis in "TZCYXS" if axis in image.axes)
        and all(1e-6 < step < 1e6 for step in steps)
    )


def options(image: Image, note: str) -> dict[str, Any]:
    """Return the arguments with which tifffile describes this image to ImageJ."""
    axes = calibrations(image)
    fields: dict[str, Any] = {"axes": image.axes, "unit": _escaped(axes["X"].unit)}
    for axis in "XYZ":
        if axis in axes:
            step, unit, origin = axes[axis]
            if unit != axes["X"].unit:
                fields[f"{axis.lower()}unit"] = _escaped(unit)
            if origin:
                fields[f"{axis.lower()}origin"] = -origin / abs(step)
    if "Z" in axes:
        fields["spacing"] = abs(axes["Z"].step)
    if "T" in axes and axes["T"].unit in _units.DURATIONS:
        step, unit, _ = axes["T"]
        fields["finterval"] = abs(step)
        fields["tunit"] = "sec" if unit == "s" else _escaped(unit)
    if "C" in axes and image.channel_names:
        repeats = plane_count(image) // len(image.channel_names)
        fields["Labels"] = list(image.channel_names) * repeats
    fields[_NOTE_KEY] = note.replace("=", r"\u003d")
    return {
        "metadata": fields,
        "resolution": (1 / abs(axes["X"].step), 1 / abs(axes["Y"].step)),
    }


def _escaped(unit: str) -> str:
    return "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in unit)
