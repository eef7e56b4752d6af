"""A JSON note in the file, with whatever the dialect's own fields cannot hold.

That is the record of edits, the caller's own axes and dtype, and calibration that
has no field, such as a step without a unit. Other software ignores the note, and
where it has since changed the pixels' shape or size or a name, its word counts.
"""

import json
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _axes, _carried, _note, _units
from .._header import Calibration, Header, calibrations
from .._image import Image
from .._modulo import printable

_VERSION = 1


def compose(image: Image, stored_as: str, stored_dtype: str, native: set[str]) -> str:
    """Describe an image whose axes the file calls `stored_as`, but for what is `native`."""
    note = {
        "version": _VERSION,
        "axes": image.axes,
        "stored_as": stored_as,
        "shape": image.data.shape,
        "dtype": image.data.dtype.name,
        "stored_dtype": stored_dtype,
        "calibration": list(calibrations(image).values()),
        "name": image.name,
        "channel_names": image.channel_names,
        "metadata": _note.kept_metadata(image),
    }
    return _note.to_json(note | _note.carried(image, native))


def restore(stored: Image, header: Header, *, is_ome: bool) -> Image:
    """Return the image as it was before it was fitted to the file."""
    try:
        note = json.loads(header.note or "")
        _note.check_version(note, _VERSION)
        return _restored(stored, note, header.name, is_ome)
    except (KeyError, TypeError, ValueError) as error:
        warnings.warn(
            f"{stored.name}: ignored the napari-resample note in the file ({error})",
            stacklevel=2,
        )
        return stored


def _restored(
    stored: Image, note: dict[str, Any], own_name: str, is_ome: bool
) -> Image:
    letters = note["stored_as"]
    sizes = dict(zip(stored.axes, stored.data.shape, strict=True))
    shape = [sizes.get(axis, 1) for axis in letters]
    if shape != note["shape"] or math.prod(shape) != stored.data.size:
        return _note.with_noted(stored, note)
    order = np.argsort([letters.find(axis) for axis in stored.axes])
    data = stored.data
    if stored.axes != letters:
        data = data.transpose(order.tolist()).reshape(shape)
    if data.dtype.name == note["stored_dtype"] != note["dtype"]:
        data = data.astype(note["dtype"])
    standard = calibrations(stored)
    scale, units, translate = zip(
        *(
            _newer(standard.get(axis, Calibration()), Calibration(*noted), axis)
            for axis, noted in zip(letters, note["calibration"], strict=True)
        ),
        strict=True,
    )
    names = note["channel_names"]
    if letters.find("C") == note["axes"].find("C"):
        names = _renamed(stored.channel_names if is_ome else (), names)
    source = _carried.relettered(stored.source_metadata, letters, note["axes"])
    if not is_ome and _axes.extra(letters):
        # The spacing of ImageJ's plain stack was that axis's. The note has any other.
        source.pop("absent_axes", None)
    (name,) = _renamed([own_name] * bool(own_name), [note["name"]])
    image = replace(
        stored,
        data=data,
        axes=note["axes"],
        scale=scale,
        units=units,
        translate=translate,
        name=name or stored.name,
        channel_names=names,
        levels=(),
        source_metadata=source,
    )
    return _note.with_noted(image, note)


def _renamed(standard: Sequence[str], noted: Sequence[str]) -> Sequence[str]:
    """Prefer the names in the XML, if they are not those that were written there."""
    written = [printable(name) for name in noted]
    return standard if standard and list(standard) != written else noted


def _newer(standard: Calibration, noted: Calibration, axis: str) -> Calibration:
    if standard.unit == _units.PIXEL:
        return noted
    factor = _units.convert(1.0, standard.unit, noted.unit) or 0.0
    step, origin = standard.step * factor, standard.origin * factor
    if axis not in _axes.STANDARD:
        # Its step may have been found from a list of positions, with their rounding.
        ends = [origin, origin + step], [noted.origin, noted.origin + noted.step]
        return (
            noted if np.allclose(*ends, rtol=1e-9, atol=1e-6 * abs(step)) else standard
        )
    if not math.isclose(step, abs(noted.step), rel_tol=1e-6):
        return standard
    # Time has no field for its origin.
    stays = axis not in "ZYX" or math.isclose(origin, noted.origin, rel_tol=1e-6)
    return noted if stays else noted._replace(origin=origin)
