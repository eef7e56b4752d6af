"""Colours as files give them, and as an image carries them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Evenly spaced colours from the lowest value to the highest, as RGB from 0 to 1.
Colormap = Sequence[Sequence[float]]

GREY = ((0.0, 0.0, 0.0), (1.0, 1.0, 1.0))
INVERTED = GREY[::-1]
BY_NAME = {
    "red": 0xFF0000, "green": 0x00FF00, "blue": 0x0000FF, "cyan": 0x00FFFF,
    "magenta": 0xFF00FF, "yellow": 0xFFFF00, "grey": 0xFFFFFF, "gray": 0xFFFFFF,
}  # fmt: skip

# One step of a table of bytes, which is as close as a file can come to a straight ramp.
_BYTE = 1.001 / 255
_SMOOTH_STEP = 0.25


def checked(colours: Any) -> Colormap:
    """Return a colormap as tuples, with only the ends of a straight ramp."""
    stops = np.asarray(colours, float)
    shaped = stops.ndim == 2 and len(stops) > 1 and stops.shape[1] == 3
    if not shaped or not ((stops >= 0) & (stops <= 1)).all():
        raise ValueError(
            "each of colormaps needs two or more colours, as red, green and blue from 0 "
            f"to 1, got {colours!r:.80}"
        )
    if np.abs(stops - np.linspace(stops[0], stops[-1], len(stops))).max() <= _BYTE:
        stops = stops[[0, -1]]
    return tuple(map(tuple, stops.tolist()))


def ramp(red: float, green: float, blue: float) -> Colormap:
    """Return the colormap from black to a colour that is given in bytes."""
    return GREY[0], (red / 255, green / 255, blue / 255)


def from_integer(value: int) -> Colormap:
    """Return the ramp to a colour whose lowest three bytes are red, green and blue."""
    return ramp(value >> 16 & 255, value >> 8 & 255, value & 255)


def is_ramp(colormap: Colormap) -> bool:
    """Tell whether a single colour says all: it rises straight from black."""
    return len(colormap) == 2 and not any(colormap[0])


def as_integer(colormap: Colormap) -> int:
    """Return the one colour that best stands for a colormap, as 0xRRGGBB."""
    stops = np.array(colormap)
    vivid = np.ptp(stops, axis=1) + stops.max(axis=1)
    red, green, blue = np.rint(stops[vivid.argmax()] * 255).astype(int).tolist()
    return int(red << 16 | green << 8 | blue)


def table(colormap: Colormap) -> NDArray[np.uint8]:
    """Return 256 bytes for each of red, green and blue."""
    places, known = np.linspace(0, 1, 256), np.linspace(0, 1, len(colormap))
    rows = [np.interp(places, known, row) for row in np.transpose(colormap)]
    return np.rint(np.array(rows) * 255).astype(np.uint8)


def full_table(palette: Any, count: int) -> NDArray[np.uint16]:
    """Return a palette as TIFF holds it: three rows of `count` 16-bit numbers."""
    rows = np.zeros((3, count), np.uint16)
    colours = np.asarray(palette, float)[:count, :3]
    rows[:, : len(colours)] = np.rint(colours.T * 65535)
    return rows


def names_colours(palette: Any) -> bool:
    """Tell whether a value between two of a palette's would have an unrelated colour."""
    if palette is None:
        return False
    # The ends often mark what is too dark or too bright.
    steps = np.abs(np.diff(np.asarray(palette, float)[1:-1], axis=0))
    return not (steps.any() and steps.max() < _SMOOTH_STEP)
