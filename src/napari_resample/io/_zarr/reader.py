"""Finding the images of a store, and their calibration."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

from .. import _carried, _errors, _lazy
from .._formats import is_zarr
from .._image import Image
from . import (
    arrangement,
    axes,
    labels,
    layout,
    multiscales,
    note,
    ome_xml,
    omero,
    survey,
)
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
        found = list(_search(path))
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


def holds_images(path: Path) -> bool:
    """Tell whether a store is for `read`, which says what is wrong with a damaged one."""
    try:
        with _errors.reading(path):
            return bool(survey.of(path).levels)
    except (_errors.Refused, OSError):
        return True


def _search(path: Path) -> Iterator[_Found]:
    stem = re.sub(r"(?i)(\.ome)?\.zarr$", "", path.absolute().name)
    held = survey.of(path)
    unclaimed = dict(held.groups)
    if held.levels and not held.images:
        source = _source(held, "", unclaimed)
        yield _Found([Level(path, "")], {}, {}, stem, False, None, source)
    if missing := [place for place in held.groups if not (path / place).is_dir()]:
        raise ValueError(f"it lists {missing[0]}, which is not there")
    firsts = {place: place for place in held.images if place not in held.labels}
    series = layout.in_series_order(firsts, held.groups)
    depths = ome_xml.bit_depths(path / ome_xml.PATH)
    bits = dict(zip(series, depths, strict=True)) if len(depths) == len(series) else {}
    for place in held.images:
        ome = held.groups[place]["ome"]
        source = _source(held, place, unclaimed) | arrangement.of(held, place)
        if bits.get(place):
            source[_carried.BITS] = bits[place]
        yield _Found(
            [_level(path, each) for each in held.levels[place]],
            held.multiscale(place),
            ome,
            arrangement.name_at(held, place) or f"{stem} {place}".strip(),
            place in held.labels or labels.KEY in ome,
            survey.all_attributes(path / place).get(note.KEY),
            source,
        )


def _level(root: Path, array: survey.Array) -> Level:
    if not is_zarr(root / array.path):
        raise ValueError(f"it lists {array.path}, which is not there")
    return Level(root, array.path)


def _source(
    held: survey.Survey, place: str, unclaimed: dict[str, Any]
) -> dict[str, Any]:
    """Return an image's place, and what it is the first to have above or around it."""
    is_first = place in held.images[:1]
    groups = {}
    for path in (*survey.ancestors(place), *["OME"] * is_first):
        if attributes := unclaimed.pop(path, None):
            ome = {k: v for k, v in attributes["ome"].items() if k not in _REWRITTEN}
            for key, own in survey.IN_FIELDS.items():
                if key in ome:
                    ome[key] = {
                        k: v for k, v in (ome[key] or {}).items() if k not in own
                    }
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
    described = axes.listed(found.multiscale)
    scale, translate = multiscales.placement(found.multiscale, data.ndim, found.name)
    units = [axis.get("unit", "") for axis in described]
    bare = Image(data, axes.letters_of(described))
    channels = _carried.size(bare, "C")
    header = omero.read(found.ome.get(omero.KEY) or {}, data.dtype, channels)
    header.source |= found.source
    header.keep("axes", axes.identities(described))
    header.keep("labels", labels.read(found.ome.get(labels.KEY) or {}))
    metadata = {"layer_type": "labels"} if found.is_labels else {}
    image = header.image(data, bare.axes, found.name, metadata=metadata, levels=levels)
    return replace(image, scale=scale, units=units, translate=translate)
