"""What the notes that TIFF files and Zarr stores carry have in common."""

import json
from typing import Any

import numpy as np

from .. import _record
from ._image import Image

_KEPT_METADATA = (_record.KEY, "layer_type", "field_order", "color_range")


def kept_metadata(image: Image) -> dict[str, Any]:
    """Pick the metadata that is saved with an image."""
    return {k: v for k, v in image.metadata.items() if k in _KEPT_METADATA}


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
    raise TypeError(f"The record of edits holds {value!r}, which JSON cannot store")
