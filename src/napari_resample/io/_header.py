"""What a file says about its pixels, in the terms that all formats share."""

import math
import statistics
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from .. import _record
from . import _colours, _units
from ._image import Image

_SEQUENCE_LETTERS = "QIJKLMNOUVW"
_MOST_NAMED = 8


class Calibration(NamedTuple):
    """The step, unit and origin of one axis."""

    step: float = 1.0
    unit: str = _units.PIXEL
    origin: float = 0.0


@dataclass
class Header:
    """The description of one series; `note` is the text of our own note."""

    axes: dict[str, Calibration] = field(default_factory=dict)
    name: str = ""
    channel_names: list[str] = field(default_factory=list)
    note: str | None = None
    time_stamps: list[Any] = field(default_factory=list)
    #: None stands for a channel that was given no colour.
    colormaps: list[_colours.Colormap | None] = field(default_factory=list)
    display_ranges: list[Any] = field(default_factory=list)
    value_calibration: tuple[float, float, str] | None = None
    #: The sensor's bit depth as the file states it, which may be anything or nothing.
    bit_depth: Any = None
    #: Whether a first axis that the file leaves unnamed has proved to be Z.
    is_volume: bool = False
    source: dict[str, Any] = field(default_factory=dict)

    def set_step(self, axes: str, step: Any, unit: str, factor: float = 1.0) -> None:
        """Calibrate some axes, if the step is a number other than zero."""
        if value := number(step):
            # A change of unit must not turn 0.1 into 0.09999999999999999.
            size = abs(value) if factor == 1 else float(f"{abs(value) * factor:.15g}")
            self.axes |= dict.fromkeys(axes, Calibration(size, unit))

    def place(self, axis: str, origin: float, *, descending: bool = False) -> None:
        """Give a calibrated axis its origin and its direction."""
        if axis in self.axes:
            step, unit, _ = self.axes[axis]
            step = -abs(step) if descending else abs(step)
            self.axes[axis] = Calibration(step, unit, round(origin, 9))

    def leave_out(self, file_name: str, things: str) -> None:
        """Name what the reader passes over, now and when the image is written."""
        warnings.warn(f"{file_name}: left out {things}", stacklevel=2)
        self.source["unread"] = [*self.source.get("unread", ()), things]

    def keep(self, name: str, fields: Any) -> None:
        """Keep a format's own metadata, if there is any."""
        if fields:
            self.source[name] = _record.plain(fields)

    def image(self, data: Any, axes: str, name: str, **more: Any) -> Image:
        """Describe pixels with all that fits their axes."""
        if self.is_volume and axes[0] in "IQ" and "Z" not in axes:
            axes = "Z" + axes[1:]
        sizes = dict(zip(axes, data.shape, strict=True))

        def for_each(letter: str, values: Sequence[Any]) -> Sequence[Any]:
            return values if len(values) == sizes.get(letter, 1) else ()

        stamps = [number(each) for each in for_each("T", self.time_stamps)]
        times: Any = () if None in stamps or len(set(stamps)) < 2 else stamps
        known = {"T": usual_step(times)} | self.axes
        scale, units, translate = zip(
            *(known.get(axis, Calibration()) for axis in axes), strict=True
        )
        absent = {
            axis: list(each)
            for axis, each in self.axes.items()
            if axis not in axes and each.unit != _units.PIXEL
        }
        source = self.source | ({"absent_axes": absent} if absent else {})
        bits = int(number(self.bit_depth) or 0)
        if data.dtype.kind == "u" and 0 < bits < 8 * data.dtype.itemsize:
            source["significant_bits"] = bits
        colours = () if "S" in axes else for_each("C", self.colormaps)
        ranges = [_range(each) for each in for_each("C", self.display_ranges)]
        return Image(
            data,
            axes,
            scale=scale,
            units=units,
            translate=translate,
            name=name,
            channel_names=for_each("C", self.channel_names),
            time_stamps=times,
            colormaps=[each or _colours.GREY for each in colours]
            if any(colours)
            else (),
            display_ranges=ranges if any(ranges) else (),
            value_calibration=self.value_calibration,
            source_metadata=source,
            **more,
        )


def calibrations(image: Image) -> dict[str, Calibration]:
    """Return the calibration of each axis of an image, by letter."""
    values = map(Calibration, image.scale, image.units, image.translate)
    return dict(zip(image.axes, values, strict=True))


def absent_axes(image: Image) -> dict[str, Calibration]:
    """Return what the source said of axes that the image does not have."""
    noted = image.source_metadata.get("absent_axes", {})
    return {a: Calibration(*each) for a, each in noted.items() if a not in image.axes}


def usual_step(stamps: Sequence[float]) -> Calibration:
    """Return the median gap between stamps in seconds."""
    gaps = [later - earlier for earlier, later in pairwise(sorted(stamps))]
    step = statistics.median(gaps) if gaps else 0
    return Calibration(step, "s") if step else Calibration()


def distinct(letters: Sequence[str]) -> str:
    """Give a letter of unknown meaning to each axis that has none, or another's."""
    spare = (letter for letter in _SEQUENCE_LETTERS if letter not in letters)
    return "".join(
        next(spare) if not axis or axis in list(letters[:index]) else axis
        for index, axis in enumerate(letters)
    )


def numbered(names: Sequence[str]) -> list[str]:
    """Add a number to each name that clashes."""
    counts = Counter(names)
    return [
        f"{name} {number}" if counts[name] > 1 else name
        for number, name in enumerate(names, start=1)
    ]


def listed(names: Sequence[str]) -> str:
    """Join names for a message, and count those of a long list that do not fit."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def number(text: Any) -> float | None:
    """Read a finite number, or None from anything else."""
    try:
        value = float(text)
    except (TypeError, ValueError):
        return None
    return value if math.isfinite(value) else None


def _range(ends: Any) -> tuple[float, float] | None:
    low, high = map(number, (None, None) if ends is None else ends)
    return None if low is None or high is None or low >= high else (low, high)
