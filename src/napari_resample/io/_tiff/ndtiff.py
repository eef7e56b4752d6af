"""Micro-Manager's NDTiff, whose index says where each plane belongs."""

import json
import re
from itertools import product
from pathlib import Path
from typing import Any

import tifffile

from .. import _colours
from .._header import Header, distinct, number
from . import vendors

INDEX = "NDTiff.index"
DISPLAY_SETTINGS = "display_settings.txt"
#: Version 2 keeps its files in a subfolder of this name.
FINEST_LEVEL = "Full resolution"

_LETTERS = {"time": "T", "channel": "C", "z": "Z"}
_PLACES = ("position", "row", "column")
# By the pixel type in the index.
_BIT_DEPTHS = {3: 10, 4: 12, 5: 14, 6: 11}


def file_names(folder: Path) -> list[str]:
    """Name the TIFF files of the set in a folder, if it holds one."""
    if not (folder / INDEX).is_file():
        return []
    indexed = dict.fromkeys(e[1] for e in tifffile.read_ndtiff_index(folder / INDEX))
    # An index that was cut short does not name the later files.
    stems = {re.sub(r"(_\d+)?\.tif$", "", name) for name in indexed}
    numbered = (p.name for p in folder.glob("*_NDTiffStack_*.tif"))
    later = [name for name in numbered if re.sub(r"_\d+\.tif$", "", name) in stems]
    return list(indexed | dict.fromkeys(sorted(later)))


def top_folder(folder: Path) -> Path:
    """Return the recording's own folder, given that of its index."""
    return folder.parent if folder.name == FINEST_LEVEL else folder


def arranged(file: Any) -> tuple[list[Any], list[Header]]:
    """Return a series and a header for each position."""
    folder = Path(file.filehandle.dirname)
    top = top_folder(folder)
    pages = {
        (page.parent.filename, page.dataoffsets[0]): page
        for page in file.series[0]
        if page is not None
    }
    places: dict[tuple[Any, ...], list[Any]] = {}
    for entry in tifffile.read_ndtiff_index(folder / INDEX):
        place = tuple(entry[0][name] for name in _PLACES if name in entry[0])
        places.setdefault(place, []).append(entry)
    found, headers, used = [], [], 0
    for place, entries in places.items():
        values = _values(entries)
        by_index = {tuple(e[0][name] for name in values): e for e in entries}
        ordered = [by_index.get(index) for index in product(*values.values())]
        used += len(by_index)
        long = [name for name in values if len(values[name]) > 1]
        key = file.series[0].keyframe
        found.append(
            tifffile.TiffPageSeries(
                [entry and pages.get((entry[1], entry[2])) for entry in ordered],
                (*(len(values[name]) for name in long), *key.shape),
                key.dtype,
                distinct([*(_LETTERS.get(name, "") for name in long), *key.axes]),
                parent=file,
                kind="ndtiff",
            )
        )
        header = vendors.micro_manager(file.micromanager_metadata.get("Summary", {}))
        first = _plane_fields(folder, entries[0])
        header.bit_depth = (
            _BIT_DEPTHS.get(entries[0][5]) or first.get("BitDepth") or header.bit_depth
        )
        if len(places) > 1:
            header.name = " ".join(map(str, (top.name, *place)))
        if names := _channel_names(folder, entries, values.get("channel", [])):
            header.channel_names = names
            _read_look(header, top / DISPLAY_SETTINGS)
        if "time" in long:
            starts = ordered[:: len(ordered) // len(values["time"])]
            header.time_stamps = [entry and _seconds(folder, entry) for entry in starts]
        headers.append(header)
    if (stored := _count_pages(file, folder)) > used:
        things = f"the {stored - used} of {stored} planes that {INDEX} does not place"
        headers[0].leave_out(file.filename, things)
    return found, headers


def _count_pages(file: Any, folder: Path) -> int:
    count = 0
    for name in file_names(folder):
        if name == file.filename:
            count += len(file.pages)
        else:
            with tifffile.TiffFile(folder / Path(name).name) as other:
                count += len(other.pages)
    return count


def _channel_names(folder: Path, entries: list[Any], channels: list[Any]) -> list[str]:
    """Return the index's names; in version 2 it has numbers, and the planes the names."""
    if all(isinstance(each, str) for each in channels):
        return channels
    firsts = {entry[0]["channel"]: entry for entry in reversed(entries)}
    names = [_plane_fields(folder, firsts[each]).get("Channel") for each in channels]
    return list(map(str, names)) if all(names) and len(set(names)) == len(names) else []


def _values(entries: list[Any]) -> dict[str, list[Any]]:
    """List what each axis runs over: numbers in order, and names as they came."""
    others = [name for name in entries[0][0] if name not in (*_LETTERS, *_PLACES)]
    values = {}
    for name in ("time", *others, "channel", "z"):
        if name in entries[0][0]:
            seen = list(dict.fromkeys(entry[0][name] for entry in entries))
            values[name] = seen if isinstance(seen[0], str) else sorted(seen)
    return values


def _plane_fields(folder: Path, entry: Any) -> dict[str, Any]:
    with (folder / Path(entry[1]).name).open("rb") as file:
        file.seek(entry[7])
        try:
            return dict(json.loads(file.read(entry[8])))
        except (TypeError, ValueError):
            return {}


def _seconds(folder: Path, entry: Any) -> float | None:
    elapsed = number(_plane_fields(folder, entry).get("ElapsedTime-ms"))
    return None if elapsed is None else elapsed / 1000


def _read_look(header: Header, path: Path) -> None:
    try:
        settings = json.loads(path.read_bytes())
        looks = [settings.get(name, {}) for name in header.channel_names]
    except (OSError, ValueError, AttributeError):
        return
    header.colormaps = [
        _colours.from_integer(each["Color"]) if "Color" in each else None
        for each in looks
    ]
    header.display_ranges = [(each.get("Min"), each.get("Max")) for each in looks]
