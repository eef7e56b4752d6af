"""What the notes that TIFF files and Zarr stores carry have in common.

A note's "carried" holds only what the format has no field for, so that whatever other
software writes into those fields is never overruled.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _record
from . import _carried
from ._image import Image

_KEPT_METADATA = (
    *(_record.KEY, _record.RECEIPT),
    *("layer_type", "field_order", "color_range", "palette"),
)


def kept_metadata(image: Image) -> dict[str, Any]:
    """Pick the metadata that is saved with an image."""
    return {k: v for k, v in image.metadata.items() if k in _KEPT_METADATA}


def carried(image: Image, native: set[str]) -> dict[str, Any]:
    """Return the note's entry for all but the fields and sources named in `native`."""
    fields = _carried.fields_of(image)
    source = image.source_metadata
    fields["source_metadata"] = {k: v for k, v in source.items() if k not in native}
    kept = {
        name: value for name, value in fields.items() if value and name not in native
    }
    return {"carried": kept} if kept else {}


def with_noted(image: Image, note: dict[str, Any]) -> Image:
    """Give an image the metadata and the carried things of its note."""
    noted = note.get("carried", {})
    fields = {name: noted[name] for name in _carried.FIELDS if name in noted}
    fields["source_metadata"] = image.source_metadata | noted.get("source_metadata", {})
    metadata = image.metadata | note["metadata"]
    if "palette" in metadata:
        metadata["palette"] = np.array(metadata["palette"], float)
    return replace(image, metadata=metadata, **fields)


def to_json(note: dict[str, Any]) -> str:
    """Write a note, which may hold NumPy's arrays and scalars."""
    return json.dumps(note, default=_plain, separators=(",", ":"))


def check_version(note: Any, known: int) -> None:
    """Refuse a note of another version."""
    if note["version"] != known:
        raise ValueError(f"its version is {note['version']}, not {known}")


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(
        f"The record of edits or the source's metadata holds {value!r}, which JSON "
        "cannot store"
    )
