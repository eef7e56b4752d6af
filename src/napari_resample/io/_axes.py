"""Axes beyond time, channels and space, and what files say that they are.

``source_metadata["axes"]`` has an entry for the letter of each such axis that its file
identified: its "type", and perhaps its "name", the "labels" of its positions with their
"unit", and the axis that OME-TIFF stored it "along". A letter alone says nothing, since
makers use the same letters for different things.
"""

from collections.abc import Iterable
from itertools import chain
from typing import Any

from ._image import Image

STANDARD = "TCZYXS"
OTHER = "other"
#: The types that OME has, with the letters that tifffile gives them.
TYPES = {"angle": "A", "lambda": "E", "lifetime": "H", "phase": "P", "tile": "R"}

_SEQUENCE_LETTERS = "QIJKLMNOUVW"


def extra(axes: Iterable[str]) -> list[str]:
    """List the letters that are not time, channels, space or the samples of a colour."""
    return [axis for axis in axes if axis not in STANDARD]


def identity(image: Image, letter: str) -> dict[str, Any]:
    """Return what the source said an axis is; nothing for a mere sequence."""
    return dict(image.source_metadata.get("axes", {}).get(letter, {}))


def letter_for(kind: str, taken: Iterable[str]) -> str:
    """Choose the letter for an axis of some type."""
    choices, used = chain(TYPES.get(kind.lower(), ""), _SEQUENCE_LETTERS), set(taken)
    return next(letter for letter in choices if letter not in used)


def described(image: Image, letter: str) -> str:
    """Name an axis in a message."""
    said = identity(image, letter)
    kind = said.get("type", OTHER)
    return f"the axis {said.get('name') or (letter if kind == OTHER else kind)}"
