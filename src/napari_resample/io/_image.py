"""The calibrated image that every file format is read into and written from."""

import math
from collections.abc import Sequence, Sized
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from . import _colours, _units

_DEFAULT_AXES = {2: "YX", 3: "ZYX", 4: "TZYX", 5: "TCZYX"}


@dataclass(frozen=True, eq=False)
class Image:
    """An array with the meaning, step and origin of each of its axes.

    Change a field with `dataclasses.replace`.

    Parameters
    ----------
    data : array
        The pixels. They are not copied.
    axes : str, optional
        One letter an axis: ``T`` time, ``C`` channel, ``Z``, ``Y``, ``X`` space,
        ``S`` the samples of a colour, ``I`` or ``Q`` a sequence of unknown meaning.
        By default ``YX``, ``ZYX``, ``TZYX`` or ``TCZYX``.
    scale : sequence of float, optional
        The step along each axis of `data`; 1 by default.
    units : sequence of str, optional
        The unit of each step; ``"pixel"``, the default, means not calibrated.
        Other spellings become symbols: ``"micron"`` is kept as ``"µm"``.
    translate : sequence of float, optional
        Where the centre of the first pixel lies, in `units`; 0 by default.
    name : str, optional
        What to call the image.
    channel_names : sequence of str, optional
        One name a channel, or none at all.
    metadata : dict, optional
        Files keep the entry ``"resample"``, the record of edits.
    levels : sequence of array, optional
        The coarser levels of a pyramid, finest first, with the axes of `data`. Writers
        ignore them. Pass ``levels=()`` along with new `data`.
    time_stamps : sequence of float, optional
        When each frame of the axis ``T`` was taken, in seconds.
    colormaps : sequence, optional
        For each channel, two or more evenly spaced colours from its lowest value to
        its highest, as red, green and blue from 0 to 1.
    display_ranges : sequence, optional
        For each channel, the values at the two ends of its colours, or None.
    value_calibration : (float, float, str), optional
        The offset, slope and unit that turn a value of `data` into what was measured.
    source_metadata : dict, optional
        What else the file said, under the name of its format, as JSON can hold it.

    Notes
    -----
    Stamps, colours or ranges that do not match the number of frames or channels, as
    after replacing `data` by a part of it, are not written, and `write` says so.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_resample import io
    >>> image = io.Image(
    ...     np.zeros((5, 8, 8)), "TYX", scale=(2, 0.1, 0.1), units=("sec", "nm", "nm")
    ... )
    >>> image.units, image.translate
    (('s', 'nm', 'nm'), (0.0, 0.0, 0.0))
    """

    data: Any = field(repr=False)
    axes: str = ""
    _: KW_ONLY
    scale: Sequence[float] = ()
    units: Sequence[str] = ()
    translate: Sequence[float] = ()
    name: str = ""
    channel_names: Sequence[str] = ()
    metadata: dict[str, Any] = field(default_factory=dict)
    levels: Sequence[Any] = field(default=(), repr=False)
    time_stamps: Sequence[float] = field(default=(), repr=False)
    colormaps: Sequence[_colours.Colormap] = field(default=(), repr=False)
    display_ranges: Sequence[tuple[float, float] | None] = field(default=(), repr=False)
    value_calibration: tuple[float, float, str] | None = field(default=None, repr=False)
    source_metadata: dict[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        data = self.data if hasattr(self.data, "shape") else np.asarray(self.data)
        axes = _checked_axes(self.axes, tuple(data.shape))
        scale = tuple(map(float, _per_axis("scale", self.scale, 1, axes)))
        translate = tuple(map(float, _per_axis("translate", self.translate, 0, axes)))
        units = tuple(map(_units.symbol, _per_axis("units", self.units, None, axes)))
        if not all(math.isfinite(step) and step for step in scale):
            raise ValueError(f"scale must be finite and not zero, got {scale}")
        if not all(map(math.isfinite, translate)):
            raise ValueError(f"translate must be finite, got {translate}")
        names = () if self.channel_names is None else self.channel_names
        channels = data.shape[axes.index("C")] if "C" in axes else 1
        if isinstance(names, str) or len(names) not in (0, channels):
            raise ValueError(
                f"channel_names needs one name for each of {channels} channels, "
                f"got {names!r}"
            )
        for name, value in {
            "data": data,
            "axes": axes,
            "scale": scale,
            "units": units,
            "translate": translate,
            "channel_names": tuple(map(str, names)),
            "levels": tuple(self.levels),
            "time_stamps": _finite("time_stamps", self.time_stamps),
            "colormaps": tuple(map(_colours.checked, self.colormaps)),
            "display_ranges": tuple(
                None if each is None else _finite("a display range", each, 2)
                for each in self.display_ranges
            ),
            "value_calibration": _checked_line(self.value_calibration),
        }.items():
            object.__setattr__(self, name, value)


def _finite(name: str, values: Any, count: int | None = None) -> tuple[float, ...]:
    numbers = np.asarray(values, float)
    if numbers.ndim != 1 or count not in (None, len(numbers)):
        raise ValueError(f"{name} needs {count or 'a list of'} numbers, got {values!r}")
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite, got {values!r}")
    return tuple(numbers.tolist())


def _checked_line(line: Any) -> tuple[Any, ...] | None:
    if line is None:
        return None
    if not isinstance(line, Sequence) or len(line) != 3:
        raise ValueError(f"value_calibration is (offset, slope, unit), got {line!r}")
    return (*_finite("value_calibration", line[:2]), str(line[2]))


def _checked_axes(axes: str, shape: tuple[int, ...]) -> str:
    letters = "".join(axes or _DEFAULT_AXES.get(len(shape), "")).upper()
    distinct = letters.isalpha() and len(set(letters)) == len(letters)
    if not distinct or len(letters) != len(shape):
        raise ValueError(
            f"axes needs {len(shape)} different letters for data of shape {shape}, "
            f"got {axes!r}"
        )
    return letters


def _per_axis(name: str, values: Any, default: object, axes: str) -> Sequence[Any]:
    if values is None or (isinstance(values, Sized) and len(values) == 0):
        return (default,) * len(axes)
    one_value = isinstance(values, str) or not isinstance(values, Sized)
    if one_value or len(values) != len(axes):
        raise ValueError(f"{name} needs one entry for each of {axes}, got {values!r}")
    return tuple(values)
