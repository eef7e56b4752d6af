"""Telling the images of a store from all else in it, and carrying that into another."""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, takewhile
from pathlib import Path, PurePosixPath
from typing import Any

from .._formats import is_zarr
from . import note

_METADATA_FILES = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
# What 0.4 keeps among a group's other attributes, and later versions under "ome".
_STANDARD = (
    "multiscales", "omero", "labels", "image-label", "plate", "well",
    "bioformats2raw.layout", "series",
)  # fmt: skip
_CHUNK_KEY = r"c|(c\.)?\d+(\.\d+)*"
_LITTER = (".DS_Store", "Thumbs.db")


@dataclass
class Survey:
    """What a store holds, by paths from its root."""

    #: The "ome" and "foreign" attributes of the groups that hold or lead to images.
    groups: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: The groups that are images, each before its labels.
    images: list[str] = field(default_factory=list)
    #: The files and folders that belong to no image.
    extras: list[str] = field(default_factory=list)

    @cached_property
    def is_plain(self) -> bool:
        """Whether writing the images anew would bring back all that is here."""
        own_layout = "plate" not in self.groups[""]["ome"] and not self.extras
        return own_layout and not any(map(_says_more, self.groups.values()))

    @cached_property
    def image_count(self) -> int:
        """The number of images that are not labels."""
        return sum("labels" not in path.split("/") for path in self.images)


def of(root: Path) -> Survey:
    """Follow the standard attributes from the root of a store."""
    survey, levels = Survey(), set()

    def read_once(groups: Iterable[str]) -> None:
        for group in groups:
            if group not in survey.groups:
                survey.groups[group] = _attributes(root / group)

    def visit(path: str) -> None:
        read_once(reversed(ancestors(path)))
        ome = survey.groups[path]["ome"]
        if ome.get("multiscales"):
            survey.images.append(path)
            for dataset in ome["multiscales"][0]["datasets"]:
                levels.add(level := _joined(path, dataset["path"]))
                read_once(ancestors(level)[1:])
        for member in _members(root / path, ome):
            if (inner := _joined(path, member)) != path:
                visit(inner)

    visit("")
    is_array = _is_array(root)
    survey.extras = [
        inner
        for path in survey.groups
        if (root / path).is_dir()
        for entry in sorted((root / path).iterdir())
        if entry.name not in (*_METADATA_FILES, *_LITTER)
        and (inner := _joined(path, entry.name)) not in levels
        and inner not in survey.groups
        and not (is_array and re.fullmatch(_CHUNK_KEY, entry.name))
    ]
    return survey


def ancestors(path: str) -> list[str]:
    """List a path and those that lead to it, ending with the root."""
    parts = PurePosixPath(path).parts
    return ["/".join(parts[:n]) for n in range(len(parts), -1, -1)]


def is_old_format(folder: Path) -> bool:
    """Tell whether a folder is a node of Zarr 2, which no group of Zarr 3 can hold."""
    return is_zarr(folder) and not (folder / "zarr.json").is_file()


def carry(old: Path, new: Path, extras: list[str]) -> None:
    """Give a new store what belongs to no image in the one that it replaces."""
    for path in extras:
        source, target = old / path, new / path
        if os.path.lexists(target):
            raise ValueError(
                f"{source} belongs to no image, and the new store needs its name; "
                "choose another name, or move it away"
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_symlink():
            target.symlink_to(source.readlink())
        elif source.is_dir():
            shutil.copytree(source, target, symlinks=True, copy_function=_link)
        else:
            _link(source, target)


def _link(source: Any, target: Any) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _joined(path: str, member: str) -> str:
    parts = PurePosixPath(path, str(member).strip("/")).parts
    if ".." in parts:
        raise ValueError(f"its path {member!r} leads out of the store")
    return "/".join(parts)


def _json(path: Path) -> Any:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _is_array(folder: Path) -> bool:
    is_new = _json(folder / "zarr.json").get("node_type") == "array"
    return is_new or (folder / ".zarray").is_file()


def _attributes(folder: Path) -> dict[str, Any]:
    found = _json(folder / "zarr.json").get("attributes") or _json(folder / ".zattrs")
    foreign = {k: v for k, v in found.items() if k not in (*_STANDARD, "ome", note.KEY)}
    ome = found.get("ome") or {k: v for k, v in found.items() if k in _STANDARD}
    return {"ome": ome, "foreign": foreign}


def _members(folder: Path, ome: dict[str, Any]) -> Iterator[str]:
    if "multiscales" in ome:
        yield from ["labels"] * is_zarr(folder / "labels")
    elif "labels" in ome:
        yield from ome["labels"]
    elif "plate" in ome:
        yield from (well["path"] for well in ome["plate"]["wells"])
    elif "well" in ome:
        yield from (image["path"] for image in ome["well"]["images"])
    elif "bioformats2raw.layout" in ome:
        numbers = takewhile(lambda name: is_zarr(folder / name), map(str, count()))
        yield from _attributes(folder / "OME")["ome"].get("series") or numbers
    if "bioformats2raw.layout" in ome and (folder / "OME").is_dir():
        yield "OME"


def _says_more(attributes: dict[str, Any]) -> bool:
    """Tell whether a group has attributes that writing it anew would not bring back."""
    ome = attributes["ome"]
    is_ours = "napari_resample" in str(ome.get("multiscales", [{}])[:1])
    labels = set(ome.get("image-label", ())) - {"version", *["colors"] * is_ours}
    omero = set(ome.get("omero") or ()) - {"version", "channels"}
    return bool(
        attributes["foreign"] or labels or omero or ome.get("multiscales", [])[1:]
    )
