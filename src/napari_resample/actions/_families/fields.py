"""Which field of a clip's frames is the earlier."""

from typing import Any

from napari_resample import _record


def marked_order(metadata: dict[str, Any]) -> Any:
    """Return the order that a clip was opened with, unless an edit has changed it."""
    record = metadata.get(_record.KEY)
    for entry in reversed(record if isinstance(record, list) else []):
        name = entry.get("name") if isinstance(entry, dict) else None
        if name == "deinterlace":
            return "progressive"
        if name == "convert_standard":
            return entry["parameters"]["field_order"]
    return metadata.get("field_order")


def order_to_use(metadata: dict[str, Any], chosen: str | None = None) -> str:
    """Return the order that was chosen, or else the clip's own, or else "top"."""
    if chosen is not None:
        return chosen
    return "bottom" if marked_order(metadata) == "bottom" else "top"
