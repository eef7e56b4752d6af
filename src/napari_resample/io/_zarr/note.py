"""An attribute beside the standard ones, with what OME-Zarr has no field for.

That is the record of edits, the caller's own axes and dtype, and unusual units.
"""

import json
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _carried, _colours, _losses, _note, _units
from .._image import Image

KEY = "napari-resample"
_VERSION = 1


def compose(image: Image, stored_as: str) -> Any:
    """Describe an image whose axes the store calls `stored_as`."""
    note = {
        "version": _VERSION,
        "axes": image.axes,
        "stored_as": stored_as,
        "dtype": image.data.dtype.name,
        "units": image.units,
        "metadata": _note.kept_metadata(image),
    }
    return json.loads(
        _note.to_json(note | _note.carried(image, _native(image, stored_as)))
    )


def _native(image: Image, stored_as: str) -> set[str]:
    """Name what the standard attributes hold exactly, and tell of what they do not."""
    _carried.tell_unseen(image, "zarr", stamps=False, values=False)
    if "palette" in image.metadata:
        _losses.noted("the palette")
    source = image.source_metadata
    held = {"zarr", "zarr_attributes", _carried.ZARR_LAYOUT}
    if image.metadata.get("layer_type") == "labels" and image.data.dtype.kind in "iu":
        held.add("labels")
    if stored_as.find("C") == image.axes.find("C"):
        if all(
            _colours.is_ramp(c) or _colours.is_ramp(c[::-1]) for c in image.colormaps
        ):
            held.add("colormaps")
        else:
            _losses.noted("the tables of colours")
        if all(image.display_ranges):
            held.add("display_ranges")
        if all(set(each) == {"omero"} for each in source.get("channels", ())):
            held.add("channels")
    return held


def restore(stored: Image, note: Any) -> Image:
    """Return the image as it was before it was fitted to the store."""
    try:
        _note.check_version(note, _VERSION)
        order = [stored.axes.index(axis) for axis in note["stored_as"]]
        arrays = [each.transpose(order) for each in (stored.data, *stored.levels)]
        if note["dtype"] == "bool" and stored.data.dtype == np.uint8:
            arrays = [each.astype(bool) for each in arrays]
        same_channels = note["stored_as"].find("C") == note["axes"].find("C")
        image = replace(
            stored,
            data=arrays[0],
            levels=arrays[1:],
            axes=note["axes"],
            scale=[stored.scale[axis] for axis in order],
            translate=[stored.translate[axis] for axis in order],
            units=[
                noted if stored.units[axis] == _units.PIXEL else stored.units[axis]
                for axis, noted in zip(order, note["units"], strict=True)
            ],
            colormaps=stored.colormaps if same_channels else (),
            display_ranges=stored.display_ranges if same_channels else (),
            source_metadata=_source(stored, note, same_channels),
        )
        return _with_own_channels(_note.with_noted(image, note), image)
    except (KeyError, TypeError, ValueError) as error:
        warnings.warn(
            f"{stored.name}: ignored the napari-resample note in the store ({error})",
            stacklevel=2,
        )
        return stored


def _source(stored: Image, note: Any, same_channels: bool) -> dict[str, Any]:
    """Leave out what the store says of axes that only stood in for the image's own."""
    source = _carried.relettered(
        stored.source_metadata, note["stored_as"], note["axes"]
    )
    # The note has whatever was known of them.
    source.pop("axes", None)
    if not same_channels:
        source.pop("channels", None)
    layout = dict(source.pop(_carried.ZARR_LAYOUT, {}))
    own = {a for a, b in zip(note["stored_as"], note["axes"], strict=True) if a == b}
    if axes := {a: each for a, each in layout.pop("axes", {}).items() if a in own}:
        layout["axes"] = axes
    return source | ({_carried.ZARR_LAYOUT: layout} if layout else {})


def _with_own_channels(noted: Image, stored: Image) -> Image:
    """Add the store's settings of each channel to those that the note has."""
    lists = [each.source_metadata.get("channels", ()) for each in (noted, stored)]
    if not lists[1] or len(lists[0]) != len(lists[1]):
        return noted
    channels = [first | second for first, second in zip(*lists, strict=True)]
    return replace(
        noted, source_metadata=noted.source_metadata | {"channels": channels}
    )
