"""Finding the images of a store, and their calibration."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from pydantic import ValidationError
from yaozarrs import v05
from zarr.storage import LocalStore

from .. import _colours, _errors, _lazy
from .._formats import is_zarr
from .._header import Header
from .._image import Image
from . import note, survey
from .level import Level

# Chunks may be left out, so only a vast array with next to nothing behind it is false.
_VAST_BYTES = 5e11
_BEST_COMPRESSION = 1e5
_REWRITTEN = ("version", "multiscales", "labels")


class _Found(NamedTuple):
    levels: list[Level]
    multiscale: dict[str, Any]
    ome: dict[str, Any]
    name: str
    is_labels: bool
    note: Any
    source: dict[str, Any]


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read each image of a store, followed by its labels."""
    if not is_zarr(path):
        raise ValueError(f"{path} is not a Zarr store: it has no zarr.json or .zgroup")
    with _errors.reading(path):
        root = zarr.open(LocalStore(path, read_only=True), mode="r")
        found = list(_search(path, root))
        if not found:
            raise _errors.Refused(f"{path} holds no OME-Zarr image")
        nbytes = sum(each.levels[0].nbytes for each in found)
        _check_plausible(path, nbytes)
        lazy = _lazy.wanted(lazy, nbytes)
        images = [_image(each, lazy) for each in found]
    return [
        note.restore(image, each.note) if each.note else image
        for image, each in zip(images, found, strict=True)
    ]


def _search(path: Path, root: Any) -> Iterator[_Found]:
    stem = re.sub(r"(?i)(\.ome)?\.zarr$", "", path.absolute().name)
    held = survey.of(path)
    unclaimed = dict(held.groups)
    if isinstance(root, zarr.Array):
        source = _source(held, "", unclaimed)
        yield _Found([Level(path, root.path)], {}, {}, stem, False, None, source)
    if missing := [place for place in held.groups if not (path / place).is_dir()]:
        raise ValueError(f"it lists {missing[0]}, which is not there")
    for place in held.images:
        node, ome = root[place] if place else root, held.groups[place]["ome"]
        multiscale = ome["multiscales"][0]
        levels = [
            Level(path, node[each["path"]].path) for each in multiscale["datasets"]
        ]
        name = str(multiscale.get("name") or "").strip("/")
        holder = place.rpartition("/")[0]
        if is_labels := bool(place) and "labels" in held.groups[holder]["ome"]:
            name = node.basename if name in ("", "image") else name
        source = _source(held, place, unclaimed)
        if set(node[multiscale["datasets"][0]["path"]].attrs) - {"_ARRAY_DIMENSIONS"}:
            source["unread"] = ["the attributes of the arrays"]
        yield _Found(
            levels,
            multiscale,
            ome,
            name or f"{stem} {place}".strip(),
            is_labels or "image-label" in ome,
            node.attrs.get(note.KEY),
            source,
        )


def _source(
    held: survey.Survey, place: str, unclaimed: dict[str, Any]
) -> dict[str, Any]:
    """Return an image's place, and what it is the first to have above or around it."""
    is_first = place in held.images[:1]
    groups = {}
    for path in (*survey.ancestors(place), *["OME"] * is_first):
        if attributes := unclaimed.pop(path, None):
            ome = {k: v for k, v in attributes["ome"].items() if k not in _REWRITTEN}
            groups[path] = {"ome": ome, "foreign": attributes["foreign"]}
    if held.is_plain:
        return {}
    fields = {"path": place, "of": held.image_count, "groups": groups}
    return {
        "zarr": fields | ({"extras": held.extras} if is_first and held.extras else {})
    }


def _check_plausible(path: Path, nbytes: int) -> None:
    sizes = accumulate(file.stat().st_size for file in path.rglob("*"))
    if nbytes > _VAST_BYTES and not any(n * _BEST_COMPRESSION > nbytes for n in sizes):
        raise ValueError(
            f"it declares {nbytes / 1e9:,.0f} GB and holds next to nothing"
        )


def _image(found: _Found, lazy: bool) -> Image:
    data, *levels = (each.lazily() if lazy else each[...] for each in found.levels)
    described = [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in _axes(found.multiscale)
    ]
    scale, translate = _placement(found, data.ndim)
    units = [axis.get("unit", "") for axis in described]
    axes = Image(data, _letters(described)).axes
    listed = (found.ome.get("omero") or {}).get("channels") or ()
    names = [each.get("label") or "" for each in listed]
    windows = [each.get("window") or {} for each in listed]
    header = Header(
        channel_names=names if any(names) else [],
        colormaps=list(map(_colormap, listed)),
        display_ranges=[(each.get("start"), each.get("end")) for each in windows],
        source=found.source,
    )
    metadata = {"layer_type": "labels"} if found.is_labels else {}
    image = header.image(data, axes, found.name, metadata=metadata, levels=levels)
    return replace(image, scale=scale, units=units, translate=translate)


def _colormap(channel: dict[str, Any]) -> _colours.Colormap | None:
    if not re.fullmatch("#?[0-9A-Fa-f]{6}", colour := str(channel.get("color"))):
        return None
    ramp = _colours.from_integer(int(colour.lstrip("#"), 16))
    return ramp[::-1] if channel.get("inverted") else ramp


def _axes(multiscale: dict[str, Any]) -> Any:
    """Return the axes, which 0.6 gives to the system that the levels are placed in."""
    if not (systems := multiscale.get("coordinateSystems")):
        return multiscale.get("axes", ())
    transforms = multiscale["datasets"][0].get("coordinateTransformations") or [{}]
    output = transforms[-1].get("output")
    name = output.get("name") if isinstance(output, dict) else output
    return next((each for each in systems if each.get("name") == name), systems[0])[
        "axes"
    ]


def _letters(axes: list[dict[str, Any]]) -> str:
    """Name each axis by its type, or else by its name, or else by its place."""
    letters = ""
    for index, axis in enumerate(axes):
        name, kind = str(axis["name"]).upper(), str(axis.get("type"))
        choices = {"time": "T", "channel": "C"}.get(kind, "")
        if name in tuple("TCZYX"):
            choices += name
        elif kind == "space":
            later = sum(each.get("type") == "space" for each in axes[index + 1 :])
            choices += "XYZ"[later : later + 1]
        letters += next(each for each in choices + "QIJKL" if each not in letters)
    return letters


def _steps(transforms: Any) -> Iterator[dict[str, Any]]:
    for fields in transforms or ():
        is_sequence = fields.get("type") == "sequence"
        yield from _steps(fields.get("transformations")) if is_sequence else [fields]


def _placement(found: _Found, ndim: int) -> tuple[list[float], list[float]]:
    """Compose the finest level's transform with the one that all levels share."""
    scale, translate = np.ones(ndim), np.zeros(ndim)
    holders = (*found.multiscale.get("datasets", ())[:1], found.multiscale)
    for holder in holders:
        for fields in _steps(holder.get("coordinateTransformations")):
            own = {
                k: fields[k] for k in ("type", "scale", "translation") if k in fields
            }
            try:
                if holder is found.multiscale and "coordinateSystems" in holder:
                    raise ValueError(
                        "it leads to a further system, with units of its own"
                    )
                if fields.get("type") == "translation":
                    translate += v05.TranslationTransformation(**own).translation
                elif fields.get("type") != "identity":
                    factors = np.array(v05.ScaleTransformation(**own).scale)
                    # Some writers give a step of 0 to an axis that has none.
                    factors[factors == 0] = 1
                    scale, translate = scale * factors, translate * factors
            except (ValidationError, ValueError):
                warnings.warn(
                    f"{found.name}: ignored the transformation {fields}", stacklevel=2
                )
    return scale.tolist(), translate.tolist()
