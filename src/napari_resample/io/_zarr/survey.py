"""Telling the images of a store from all else in it."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, takewhile
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from .._formats import is_zarr
from . import labels, note, ome_xml, omero

_METADATA_FILES = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
# What 0.4 keeps among a group's other attributes, and later versions under "ome".
_STANDARD = (
    "multiscales", "omero", "labels", "image-label", "plate", "well",
    "bioformats2raw.layout", "series",
)  # fmt: skip
_CHUNK_KEY = r"c|(c\.)?\d+(\.\d+)*"
_LITTER = (".DS_Store", "Thumbs.db")
#: The parts of attributes that an image carries by itself.
IN_FIELDS = {labels.KEY: labels.LISTS, omero.KEY: ("channels",)}


class Array(NamedTuple):
    """What the metadata of one level says."""

    path: str
    shape: tuple[int, ...]
    attributes: dict[str, Any]


@dataclass
class Survey:
    """What a store holds, by paths from its root."""

    #: The "ome" and "foreign" attributes of the groups that hold or lead to images.
    groups: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: The groups that are images, each before its labels.
    images: list[str] = field(default_factory=list)
    #: The files and folders that belong to no image.
    extras: list[str] = field(default_factory=list)
    #: The levels of each image, or of the root if it is a bare array.
    levels: dict[str, list[Array]] = field(default_factory=dict)
    #: For each image in a list of labels: the image that it is of, and its path there.
    labels: dict[str, tuple[str, str]] = field(default_factory=dict)

    def multiscale(self, place: str) -> dict[str, Any]:
        """Return the description of the image at a place, or nothing."""
        listed = self.groups.get(place, {}).get("ome", {}).get("multiscales")
        return dict(listed[0]) if listed else {}

    @cached_property
    def is_plain(self) -> bool:
        """Whether writing the images anew would bring back all that is here."""
        own_layout = "plate" not in self.groups[""]["ome"] and not self.extras
        return own_layout and not any(map(_says_more, self.groups.values()))

    @cached_property
    def image_count(self) -> int:
        """The number of images that are not labels."""
        return sum(path not in self.labels for path in self.images)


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
                survey.levels.setdefault(path, []).append(_array(root, level))
        for member in _members(root / path, ome):
            if (inner := _joined(path, member)) != path:
                if "labels" in ome and "multiscales" not in ome:
                    owner = path.rpartition("/")[0]
                    survey.labels[inner] = owner, _joined("", member)
                visit(inner)

    visit("")
    if is_array := _is_array(root):
        survey.levels[""] = [_array(root, "")]
    survey.extras = [
        inner
        for path in survey.groups
        if (root / path).is_dir()
        for entry in sorted((root / path).iterdir())
        if entry.name not in (*_METADATA_FILES, *_LITTER)
        and (inner := _joined(path, entry.name)) not in levels
        and inner not in survey.groups
        and not (is_array and re.fullmatch(_CHUNK_KEY, entry.name))
        and not (inner == ome_xml.PATH and ome_xml.is_ours(entry))
    ]
    return survey


def ancestors(path: str) -> list[str]:
    """List a path and those that lead to it, ending with the root."""
    parts = PurePosixPath(path).parts
    return ["/".join(parts[:n]) for n in range(len(parts), -1, -1)]


def is_old_format(folder: Path) -> bool:
    """Tell whether a folder is a node of Zarr 2, which no group of Zarr 3 can hold."""
    return is_zarr(folder) and not (folder / "zarr.json").is_file()


def is_consolidated(root: Path) -> bool:
    """Tell whether a store lists the metadata of all its nodes at its root."""
    listed = _json(root / "zarr.json").get("consolidated_metadata")
    return bool(listed) or (root / ".zmetadata").is_file()


def inside_levels(root: Path, survey: Survey) -> list[str]:
    """List the files and folders among the chunks that are not an array's own."""
    levels = {each.path: each for found in survey.levels.values() for each in found}
    return [
        path
        for level in levels.values()
        if (root / level.path).is_dir()
        for inner in _not_chunks(root / level.path, "", len(level.shape))
        if (path := _joined(level.path, inner)) not in survey.extras
    ]


def _not_chunks(array: Path, key: str, ndim: int) -> Iterator[str]:
    """Look below a part of a chunk's key; `ndim` is 0 if the array no longer says."""
    with os.scandir(array / key) as entries:
        for entry in entries:
            inner = f"{key}/{entry.name}".lstrip("/")
            parts = re.split("[./]", inner)
            indices = parts[1:] if parts[0] == "c" else parts
            is_key = all(map(str.isdecimal, indices))
            if is_key and entry.is_dir():
                yield from _not_chunks(array, inner, ndim)
            elif not (is_key and ndim in (0, len(indices))) and (
                inner not in _METADATA_FILES and entry.name not in _LITTER
            ):
                yield inner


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


def _array(root: Path, path: str) -> Array:
    """Describe a level. Whoever opens a damaged one will say so."""
    try:
        header = _json(root / path / "zarr.json") or _json(root / path / ".zarray")
        attributes = all_attributes(root / path)
    except ValueError:
        header, attributes = {}, {}
    attributes.pop("_ARRAY_DIMENSIONS", None)
    return Array(path, tuple(header.get("shape", ())), attributes)


def all_attributes(folder: Path) -> dict[str, Any]:
    """Read a node's own attributes, which are newer than any consolidated copy."""
    own = _json(folder / "zarr.json").get("attributes")
    return dict(own or _json(folder / ".zattrs"))


def _attributes(folder: Path) -> dict[str, Any]:
    found = all_attributes(folder)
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
    left = [
        set(ome.get(key) or ()) - {"version", *own} for key, own in IN_FIELDS.items()
    ]
    others = ome.get("multiscales", [])[1:]
    return bool(attributes["foreign"] or any(left) or others or unknown(ome))


def unknown(ome: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes under "ome" that we do not follow, such as a scene."""
    return {k: v for k, v in ome.items() if k not in (*_STANDARD, "version")}
