"""The description and the tags that ImageJ keeps in a TIFF."""

import re
from typing import Any

import numpy as np

from .. import _carried, _colours, _units
from .._header import Calibration, Header, absent_axes, calibrations, number
from .._image import Image
from . import plain
from .imagej_description import escaped, escaped_once, unescaped

# ImageJ drops keys that it does not know on saving, so a note never goes stale.
_NOTE_KEY = "napariresample"
_COLORMAP_TAG = 320
_STRAIGHT_LINE = 0
# What is read into an image's own fields, or describes only how the file is laid out.
_UNDERSTOOD = re.compile(
    "ImageJ|SCIFIO|images|channels|slices|frames|hyperstack|order|axes|[xyzt]?unit|"
    f"spacing|[xyz]origin|finterval|min|max|Labels|LUTs|Ranges|ROI|Overlays|{_NOTE_KEY}"
)
_CURVE = ("cf", "c0", "c1", "vunit")
_TEXTS = ("Info", "Properties")


def parse(
    fields: dict[str, Any], page: Any, axes: str, shape: tuple[int, ...]
) -> Header:
    """Read the header of an ImageJ file from its description and its first page."""
    header = plain.parse(page)
    if "unit" in fields:
        header.axes.clear()
    steps = {axis: plain.pixel_size(page, axis) for axis in "XY"}
    if "Z" in axes or "spacing" in fields:
        steps["Z"] = number(fields.get("spacing"))
    for axis, step in steps.items():
        unit = fields.get(f"{axis.lower()}unit", fields.get("unit"))
        if unit is not None:
            step = abs(step or 1.0)
            # ImageJ's origin is the index at which the coordinate is zero.
            index = number(fields.get(f"{axis.lower()}origin")) or 0.0
            header.axes[axis] = Calibration(
                step, _units.symbol(unescaped(unit)), 0 - index * step
            )
    header.set_step(
        "T", fields.get("finterval"), _units.symbol(unescaped(fields.get("tunit", "s")))
    )
    if _NOTE_KEY in fields:
        header.note = escaped_once(str(fields[_NOTE_KEY]))
    _read_look(header, fields, page)
    _read_labels(header, _listed(fields.get("Labels")), axes, shape)
    _read_rest(header, fields)
    return header


def _listed(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _read_look(header: Header, fields: dict[str, Any], page: Any) -> None:
    tables = _listed(fields.get("LUTs"))
    if not tables and np.size(own := page.tags.valueof(_COLORMAP_TAG)) == 3 * 256:
        tables = [np.reshape(own, (3, 256)) >> 8]
    if tables:
        header.colormaps = [_colours.checked(np.transpose(t) / 255) for t in tables]
    ends = np.ravel(fields.get("Ranges", (fields.get("min"), fields.get("max"))))
    header.display_ranges = list(zip(ends[::2], ends[1::2], strict=False))


def _read_labels(
    header: Header, labels: list[Any], axes: str, shape: tuple[int, ...]
) -> None:
    """Take the labels of the planes as names if they vary with the channel alone."""
    channels = shape[axes.index("C")] if "C" in axes else 1
    names = [str(label).partition("\n")[0] for label in labels]
    first = names[:channels]
    if 1 < channels == len(set(first)) and names == first * (len(names) // channels):
        header.channel_names = first
        if names == labels:
            return
    if any(labels):
        table = _carried.plane_table(axes, shape)
        count = int(np.prod(table["shape"]))
        header.source["planes"] = table | {"label": (labels + [""] * count)[:count]}


def _read_rest(header: Header, fields: dict[str, Any]) -> None:
    rest = {
        key: value for key, value in fields.items() if not _UNDERSTOOD.fullmatch(key)
    }
    offset, slope = number(rest.get("c0")), number(rest.get("c1"))
    if rest.get("cf") == _STRAIGHT_LINE and offset is not None and slope:
        header.value_calibration = offset, slope, unescaped(rest.get("vunit", ""))
        rest = {k: v for k, v in rest.items() if k not in _CURVE}
    if "Plot" in rest:
        rest["Plot"] = _carried.packed(rest["Plot"])
    usual = {"loop": False, "mode": _usual_mode(len(header.colormaps))}
    header.keep("imagej", {k: v for k, v in rest.items() if usual.get(k, ...) != v})
    regions = {
        key: list(map(_carried.packed, _listed(fields[key])))
        for key in ("ROI", "Overlays")
        if key in fields
    }
    header.keep("regions", regions and {"imagej": regions})


def _usual_mode(colormaps: int) -> str:
    return "composite" if colormaps > 1 else "grayscale"


def is_plain_stack(image: Image) -> bool:
    """Tell whether an image is a sequence of planes, which ImageJ need not name."""
    return image.axes in ("IYX", "IYXS")


def can_hold(image: Image) -> bool:
    """Tell whether ImageJ has a type and an order of axes for this image."""
    dtype, shape = image.data.dtype.name, image.data.shape
    if "S" in image.axes and (dtype != "uint8" or shape[-1] != 3):
        return False
    if shape[-1] == 1:  # tifffile would take that axis for a single colour sample
        return False
    # The resolution tags are ratios of 32-bit integers.
    steps = [abs(_calibrations(image)[axis].step) for axis in "YX"]
    return (
        dtype in ("uint8", "uint16", "int16", "float32")
        and (
            is_plain_stack(image) or re.fullmatch("T?Z?C?YXS?", image.axes) is not None
        )
        and all(1e-6 < step < 1e6 for step in steps)
    )


def native(image: Image) -> set[str]:
    """Name what ImageJ's own fields hold exactly, and tell of what they do not."""
    # ImageJ calibrates no floats, and has its own calibration for signed integers.
    values = image.data.dtype.kind == "u"
    _carried.tell_unseen(image, "imagej", stamps=False, values=values)
    source, held = image.source_metadata, {"imagej", "value_calibration"}
    if not values and (image.value_calibration or "cf" in source.get("imagej", {})):
        held = set()
    if all(image.display_ranges):
        held.add("display_ranges")
    if "S" not in image.axes and all(len(each) in (2, 256) for each in image.colormaps):
        held.add("colormaps")
    if set(source.get("regions", ())) == {"imagej"}:
        held.add("regions")
    if set(source.get("planes", ())) == {"axes", "shape", "label"}:
        held.add("planes")
    return held


def options(image: Image, note: str) -> tuple[dict[str, Any], dict[str, str]]:
    """Return tifffile's arguments for ImageJ, and the lines to add to its description."""
    axes = _calibrations(image)
    fields: dict[str, Any] = {
        # tifffile has no plain stack, so the count of slices is taken out afterwards.
        "axes": image.axes.replace("I", "Z"),
        "unit": escaped(axes["X"].unit),
    }
    for axis in "XYZ":
        if axis in axes:
            step, unit, origin = axes[axis]
            if unit != axes["X"].unit:
                fields[f"{axis.lower()}unit"] = escaped(unit)
            if origin:
                fields[f"{axis.lower()}origin"] = -origin / abs(step)
    if "Z" in axes:
        fields["spacing"] = abs(axes["Z"].step)
    if "T" in axes and axes["T"].unit in _units.DURATIONS:
        step, unit, _ = axes["T"]
        fields["finterval"] = abs(step)
        fields["tunit"] = "sec" if unit == "s" else escaped(unit)
    look, tags = _look(image)
    fields |= look | _rest(image)
    fields[_NOTE_KEY] = note.replace("=", r"\u003d")
    texts = {
        key: fields.pop(key)
        for key, value in list(fields.items())
        if isinstance(value, str) and "\\" in value and key not in _TEXTS
    }
    resolution = 1 / abs(axes["X"].step), 1 / abs(axes["Y"].step)
    return tags | {"metadata": fields, "resolution": resolution}, texts


def _calibrations(image: Image) -> dict[str, Calibration]:
    """Return the axes in units that Bio-Formats knows; it takes any other for µm."""
    axes = absent_axes(image) | calibrations(image)
    if "I" in axes and axes["I"].unit in _units.LENGTHS:
        axes["Z"] = axes["I"]
    for axis, (step, unit, origin) in axes.items():
        if unit in ("Å", "pm"):
            size = _units.LENGTHS[unit] / _units.LENGTHS["nm"]
            axes[axis] = Calibration(step * size, "nm", origin * size)
    return axes


def _look(image: Image) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the fields, and tifffile's other arguments, for colours and ranges."""
    fields: dict[str, Any] = {}
    ranges = image.display_ranges
    if ranges and ranges[0]:
        fields["min"], fields["max"] = ranges[0]
    if "S" in image.axes:
        return fields, {}
    tables = list(map(_colours.table, image.colormaps))
    if _carried.size(image, "C") > 1:
        fields["mode"] = _usual_mode(len(tables))
        fields |= {"LUTs": tables} if tables else {}
        if ranges and all(ranges):
            fields["Ranges"] = np.ravel(np.array(ranges)).tolist()
        return fields, {}
    if tuple(image.colormaps) == (_colours.INVERTED,):
        return fields, {"photometric": "miniswhite"}
    is_bytes = image.data.dtype == np.uint8
    if is_bytes and (palette := image.metadata.get("palette")) is not None:
        tables = [(_colours.full_table(palette, 256) >> 8).astype(np.uint8)]
    if not tables:
        return fields, {}
    wide = tables[0].astype(np.uint16) * 257
    if is_bytes:
        return fields, {"photometric": "palette", "colormap": wide}
    return fields, {"extratags": [(_COLORMAP_TAG, "H", wide.size, wide.ravel(), True)]}


def _rest(image: Image) -> dict[str, Any]:
    source = image.source_metadata
    fields = {
        key: value if key in _TEXTS or not isinstance(value, str) else escaped(value)
        for key, value in source.get("imagej", {}).items()
    }
    if "Plot" in fields:
        fields["Plot"] = _carried.unpacked(fields["Plot"])
    if image.data.dtype.kind != "u":
        fields = {
            k: v for k, v in fields.items() if "cf" not in fields or k not in _CURVE
        }
    elif image.value_calibration:
        offset, slope, unit = image.value_calibration
        fields |= {"cf": _STRAIGHT_LINE, "c0": offset, "c1": slope}
        fields |= {"vunit": escaped(unit)} if unit else {}
    regions = source.get("regions", {}).get("imagej", {})
    selections = list(map(_carried.unpacked, regions.get("ROI", ())))
    overlays = [*map(_carried.unpacked, regions.get("Overlays", ())), *selections[1:]]
    if selections:  # ImageJ has one selection
        fields["ROI"] = selections[0]
    if overlays:
        fields["Overlays"] = overlays
    if labels := _carried.plane_column(image, "label"):
        fields["Labels"] = labels
    elif "C" in image.axes and image.channel_names:
        repeats = _carried.size(image, "T") * _carried.size(image, "Z")
        fields["Labels"] = list(image.channel_names) * repeats
    return fields
