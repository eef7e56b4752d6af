"""An attribute beside the standard ones, with what OME-Zarr has no field for.

That is the record of edits, the caller's own axes and dtype, and unusual units.
"""

import json
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _note, _units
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
    return json.loads(_note.to_json(note))


def restore(stored: Image, note: Any) -> Image:
    """Return the image as it was before it was fitted to the store."""
    try:
        _note.check_version(note, _VERSION)
        order = [stored.axes.index(axis) for axis in note["stored_as"]]
        arrays = [each.transpose(order) for each in (stored.data, *stored.levels)]
        if note["dtype"] == "bool" and stored.data.dtype == np.uint8:
            arrays = [each.astype(bool) for each in arrays]
        return replace(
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
            metadata=stored.metadata | note["metadata"],
        )
    except (KeyError, TypeError, ValueError) as error:
        warnings.warn(
            f"{stored.name}: ignored the napari-resample note in the store ({error})",
            stacklevel=2,
        )
        return stored
