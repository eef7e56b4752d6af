"""What a TIFF says about its pixels, in the terms that all dialects share."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .. import _units
from .._image import Image


class Calibration(NamedTuple):
    """The step, unit and origin of one axis."""

    step: float = 1.0
    unit: str = _units.PIXEL
    origin: float = 0.0


@dataclass
class Header:
    """The description of one series; `note` is the text that `note.compose` made."""

    axes: dict[str, Calibration] = field(default_factory=dict)
    name: str = ""
    channel_names: list[str] = field(default_factory=list)
    note: str | None = None


def calibrations(image: Image) -> dict[str, Calibration]:
    """Return the calibration of each axis of an image, by letter."""
    values = map(Calibration, image.scale, image.units, image.translate)
    return dict(zip(image.axes, values, strict=True))


def number(text: Any) -> float | None:
    """Read a finite number, or None from anything else."""
    try:
        value = float(text)
    except (TypeError, ValueError):
        return None
    return value if math.isfinite(value) else None


def pixel_size(page: Any, axis: str) -> float | None:
    """Return the step along X or Y that the resolution tags of a page give."""
    value = page.tags.valueof(f"{axis}Resolution")
    if isinstance(value, tuple) and len(value) == 2 and all(value):
        return float(value[1] / value[0])
    return None


def plane_count(image: Image) -> int:
    """Count the TIFF pages that an image takes."""
    sizes = zip(image.axes, image.data.shape, strict=True)
    return math.prod(int(size) for axis, size in sizes if axis not in "YXS")
