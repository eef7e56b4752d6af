"""Micro-Manager's NDTiff, whose index says where each plane belongs."""

import json
from itertools import product
from pathlib import Path
from typing import Any

import tifffile

from .. import _colours
from .._header import Header, distinct
from . import vendors

INDEX = "NDTiff.index"

_LETTERS = {"time": "T", "channel": "C", "z": "Z"}
_PLACES = ("position", "row", "column")


def file_names(folder: Path) -> list[str]:
    """Name the TIFF files of the set in a folder, if it holds one."""
    if not (folder / INDEX).is_file():
        return []
    return list(dict.fromkeys(e[1] for e in tifffile.read_ndtiff_index(folder / INDEX)))


def arranged(file: Any) -> tuple[list[Any], list[Header]]:
    """Return a series and a header for each position."""
    folder = Path(file.filehandle.dirname)
    pages = {
        (page.parent.filename, page.dataoffsets[0]): page
        for page in file.series[0]
        if page is not None
    }
    places: dict[tuple[Any, ...], list[Any]] = {}
    for entry in tifffile.read_ndtiff_index(folder / INDEX):
        place = tuple(entry[0][name] for name in _PLACES if name in entry[0])
        places.setdefault(place, []).append(entry)
    found, headers = [], []
    for place, entries in places.items():
        values = _values(entries)
        by_index = {tuple(e[0][name] for name in values): e for e in entries}
        ordered = [by_index.get(index) for index in product(*values.values())]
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
        if len(places) > 1:
            header.name = " ".join(map(str, (folder.name, *place)))
        if all(isinstance(name, str) for name in values.get("channel", [0])):
            header.channel_names = values["channel"]
            _read_look(header, folder / "display_settings.txt")
        if "time" in long:
            starts = ordered[:: len(ordered) // len(values["time"])]
            header.time_stamps = [entry and _seconds(folder, entry) for entry in starts]
        headers.append(header)
    return found, headers


def _values(entries: list[Any]) -> dict[str, list[Any]]:
    """List what each axis runs over: numbers in order, and names as they came."""
    others = [name for name in entries[0][0] if name not in (*_LETTERS, *_PLACES)]
    values = {}
    for name in ("time", *others, "channel", "z"):
        if name in entries[0][0]:
            seen = list(dict.fromkeys(entry[0][name] for entry in entries))
            values[name] = seen if isinstance(seen[0], str) else sorted(seen)
    return values


def _seconds(folder: Path, entry: Any) -> float | None:
    with (folder / Path(entry[1]).name).open("rb") as file:
        file.seek(entry[7])
        try:
            return float(json.loads(file.read(entry[8]))["ElapsedTime-ms"]) / 1000
        except (KeyError, TypeError, ValueError):
            return None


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
