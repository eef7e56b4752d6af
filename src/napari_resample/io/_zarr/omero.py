"""The attribute "omero": each channel's name, colour and contrast.

What else it says of a channel is the entry "omero" of ``source_metadata["channels"]``.
"""

import re
from itertools import cycle
from typing import Any

import numpy as np

from .. import _carried, _colours
from .._header import Header, number
from .._image import Image

KEY = "omero"

_COLOURS = ("FF0000", "00FF00", "0000FF", "FF00FF", "00FFFF", "FFFF00")
_IN_FIELDS = ("label", "color", "inverted", "window")


def read(omero: dict[str, Any], dtype: np.dtype[Any], count: int) -> Header:
    """Read the settings of an image with `count` channels."""
    listed = omero.get("channels") or ()
    names = [each.get("label") or "" for each in listed]
    windows = [each.get("window") or {} for each in listed]
    header = Header(
        channel_names=names if any(names) else [],
        colormaps=list(map(_colormap, listed)),
        display_ranges=[(each.get("start"), each.get("end")) for each in windows],
    )
    rest = [_rest(each, dtype) for each in listed]
    if any(rest) and len(rest) == count:
        header.source["channels"] = [{KEY: each} for each in rest]
    return header


def _colormap(channel: dict[str, Any]) -> _colours.Colormap | None:
    if not re.fullmatch("#?[0-9A-Fa-f]{6}", colour := str(channel.get("color"))):
        return None
    ramp = _colours.from_integer(int(colour.lstrip("#"), 16))
    return ramp[::-1] if channel.get("inverted") else ramp


def _rest(channel: dict[str, Any], dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return what writing the channel anew would not bring back."""
    rest = {key: value for key, value in channel.items() if key not in _IN_FIELDS}
    if rest.get("active") is True:
        del rest["active"]
    window = channel.get("window") or {}
    limits = number(window.get("min")), number(window.get("max"))
    usual = _limits(dtype) or (window.get("start"), window.get("end"))
    if None not in limits and limits != tuple(map(number, usual)):
        rest["window"] = {"min": window["min"], "max": window["max"]}
    return rest


def _limits(dtype: np.dtype[Any]) -> tuple[int, int] | None:
    return (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else None


def compose(image: Image, coarsest: Any, former: dict[str, Any]) -> dict[str, Any]:
    """Describe each channel; its window is by default the range of its middle plane."""
    sizes = dict(zip(image.axes[:-2], coarsest.shape, strict=False))
    count = sizes.get("C", 1)
    colours = cycle(_COLOURS if count > 1 else ["FFFFFF"])
    entries = image.source_metadata.get("channels") or [{}] * count
    channels = []
    for channel, name in enumerate(image.channel_names or [None] * count):
        place = tuple(channel if axis == "C" else n // 2 for axis, n in sizes.items())
        ends = image.display_ranges[channel] if image.display_ranges else None
        kept = entries[channel].get(KEY, {})
        fields = {"color": next(colours), "active": True} | kept
        # An edit that changes the meaning of the values drops the display ranges.
        limits = kept.get("window") if image.display_ranges else None
        fields["window"] = _window(coarsest, place, ends, limits)
        if name is not None:
            fields["label"] = name
        if colormap := image.colormaps and image.colormaps[channel]:
            fields["color"] = f"{_colours.as_integer(colormap):06X}"
            fields["inverted"] = sum(colormap[0]) > sum(colormap[-1])
        channels.append(fields)
    omero: dict[str, Any] = former | {"channels": channels}
    for axis in "TZ":
        if isinstance(shown := (omero.get("rdefs") or {}).get(f"default{axis}"), int):
            last = _carried.size(image, axis) - 1
            omero["rdefs"] = omero["rdefs"] | {f"default{axis}": min(shown, last)}
    return omero


def _window(
    level: Any, place: tuple[int, ...], ends: Any, kept: dict[str, Any] | None
) -> dict[str, Any]:
    plane = level[place].real
    finite = plane[np.isfinite(plane)]
    found = (float(finite.min()), float(finite.max())) if finite.size else (0, 1)
    start, end = ends or found
    if start == end:  # which viewers refuse
        end = start + max(1, abs(start) / 1024)
    low, high = _limits(level.dtype) or found
    if kept:
        least, most = _limits(level.dtype) or (-np.inf, np.inf)
        low = max(min(float(kept["min"]), start), least)
        high = min(max(float(kept["max"]), end), most)
    return {"start": start, "end": end, "min": low, "max": high}
