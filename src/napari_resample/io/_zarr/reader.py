"""Finding the images of a store, and their calibration."""

import re
import warnings
from collections.abc import Iterator
from itertools import accumulate, count, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from pydantic import ValidationError
from yaozarrs import v05
from zarr.storage import LocalStore

from .. import _frames, _lazy
from .._files import is_zarr
from .._image import Image
from . import note
from .level import Level

# Chunks may be left out, so only a vast array with next to nothing behind it is false.
_VAST_BYTES = 5e11
_BEST_COMPRESSION = 1e5


class _Found(NamedTuple):
    levels: list[Level]
    multiscale: dict[str, Any]
    ome: dict[str, Any]
    name: str
    is_labels: bool
    note: Any


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read each image of a store, followed by its labels."""
    if not is_zarr(path):
        raise ValueError(f"{path} is not a Zarr store: it has no zarr.json or .zgroup")
    with _frames.reading(path):
        root = zarr.open(LocalStore(path, read_only=True), mode="r")
        found = list(_search(path, root))
        if not found:
            raise _frames.Refused(f"{path} holds no OME-Zarr image")
        nbytes = sum(each.levels[0].nbytes for each in found)
        _check_plausible(path, nbytes)
        lazy = _lazy.wanted(lazy, nbytes)
        images = [_image(each, lazy) for each in found]
    return [
        note.restore(image, each.note) if each.note else image
        for image, each in zip(images, found, strict=True)
    ]


def _search(path: Path, node: Any, is_labels: bool = False) -> Iterator[_Found]:
    stem = re.sub(r"(?i)(\.ome)?\.zarr$", "", path.absolute().name)
    if isinstance(node, zarr.Array):
        yield _Found([Level(path, node.path)], {}, {}, stem, False, None)
        return
    ome = _ome(node)
    if ome.get("multiscales"):
        multiscale = ome["multiscales"][0]
        levels = [
            Level(path, node[each["path"]].path) for each in multiscale["datasets"]
        ]
        name = str(multiscale.get("name") or "").strip("/")
        if is_labels:
            name = node.basename if name in ("", "image") else name
        yield _Found(
            levels,
            multiscale,
            ome,
            name or f"{stem} {node.path}".strip(),
            is_labels or "image-label" in ome,
            node.attrs.get(note.KEY),
        )
    for member in _members(node, ome):
        yield from _search(path, node[member], "labels" in ome)


def _ome(group: Any) -> dict[str, Any]:
    """Return the standard attributes, which 0.5 moved under a key of their own."""
    return dict(group.attrs.get("ome", group.attrs))


def _members(group: Any, ome: dict[str, Any]) -> list[str]:
    if "multiscales" in ome:
        return ["labels"] if "labels" in group else []
    if "labels" in ome:
        return list(ome["labels"])
    if "plate" in ome:
        return [well["path"] for well in ome["plate"]["wells"]]
    if "well" in ome:
        return [field["path"] for field in ome["well"]["images"]]
    if "bioformats2raw.layout" in ome:
        listed = _ome(group["OME"]).get("series") if "OME" in group else None
        return listed or list(takewhile(group.__contains__, map(str, count())))
    return []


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
        for axis in found.multiscale.get("axes", ())
    ]
    axes = _letters(described)
    scale, translate = _placement(found, data.ndim)
    channels = data.shape[axes.index("C")] if "C" in axes else 1
    listed = (found.ome.get("omero") or {}).get("channels") or ()
    names = [each.get("label") for each in listed]
    return Image(
        data,
        axes,
        scale=scale,
        units=[axis.get("unit", "") for axis in described],
        translate=translate,
        name=found.name,
        channel_names=names if len(names) == channels and all(names) else (),
        metadata={"layer_type": "labels"} if found.is_labels else {},
        levels=levels,
    )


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


def _placement(found: _Found, ndim: int) -> tuple[list[float], list[float]]:
    """Compose the finest level's transform with the one that all levels share."""
    scale, translate = np.ones(ndim), np.zeros(ndim)
    holders = (*found.multiscale.get("datasets", ())[:1], found.multiscale)
    for holder in holders:
        for fields in holder.get("coordinateTransformations") or ():
            try:
                if fields.get("type") == "translation":
                    translate += v05.TranslationTransformation(**fields).translation
                elif fields.get("type") != "identity":
                    factors = np.array(v05.ScaleTransformation(**fields).scale)
                    # Some writers give a step of 0 to an axis that has none.
                    factors[factors == 0] = 1
                    scale, translate = scale * factors, translate * factors
            except (ValidationError, ValueError):
                warnings.warn(
                    f"{found.name}: ignored the transformation {fields}", stacklevel=2
                )
    return scale.tolist(), translate.tolist()
