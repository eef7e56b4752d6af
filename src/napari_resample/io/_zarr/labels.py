"""The attribute "image-label": the colours and properties of the IDs."""

import colorsys
import math
from typing import Any

import numpy as np

from .._image import Image
from .level import Level

KEY = "image-label"
ID = "label-value"
#: The lists of the attribute that ``source_metadata["labels"]`` holds.
LISTS = ("colors", "properties")

_MOST_COLOURS = 1000
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def read(attribute: dict[str, Any]) -> dict[str, Any]:
    """Return the lists, but for what `compose` would add by itself."""
    colours, properties = (_rows(attribute.get(name)) for name in LISTS)
    if all(row == _usual_colour(row[ID]) for row in colours):
        colours = []
    lists = {"colors": colours, "properties": [r for r in properties if len(r) > 1]}
    return {name: rows for name, rows in lists.items() if rows}


def compose(image: Image, finest: Level, former: dict[str, Any]) -> dict[str, Any]:
    """Keep the colours that IDs have, and give a hue to others unless they are too many."""
    given = former | image.source_metadata.get("labels", {})
    colours, properties = ({r[ID]: r for r in _rows(given.get(n))} for n in LISTS)
    present = _ids(finest)
    if colours or present:
        # Viewers hide an ID that is not listed. Some refuse two lists of different IDs.
        for value in sorted({*properties, *(present - {0} if colours else present)}):
            colours.setdefault(value, _usual_colour(value))
        for value in colours if properties else ():
            properties.setdefault(value, {ID: value})
    lists = dict(zip(LISTS, (colours, properties), strict=True))
    rest = {key: value for key, value in given.items() if key not in LISTS}
    return rest | {name: list(rows.values()) for name, rows in lists.items() if rows}


def _rows(listed: Any) -> list[dict[str, Any]]:
    """Return the rows that have an ID, which some programs write as a float."""
    return [
        row | {ID: int(row[ID])}
        for row in listed or ()
        if isinstance(row, dict) and isinstance(row.get(ID), int | float)
    ]


def _ids(level: Level) -> set[int]:
    """Return the IDs in the pixels, or none if there are too many to list."""
    ids: set[int] = set()
    for block in level.lazily().blocks.ravel():
        ids.update(np.unique(block.compute(scheduler="synchronous")).tolist())
        if len(ids) > _MOST_COLOURS:
            return set()
    return ids


def _usual_colour(value: int) -> dict[str, Any]:
    # The product would have no fraction left for a larger number.
    small = value if abs(value) < 2**32 else value % 2**32
    rgb = colorsys.hsv_to_rgb(small * _GOLDEN_RATIO % 1, 0.7, 255)
    return {ID: value, "rgba": [*map(round, rgb), 255] if value else [0] * 4}
