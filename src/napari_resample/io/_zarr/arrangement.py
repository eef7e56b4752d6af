"""How a store holds an image, where that is not how we would by ourselves.

It is kept in two entries of `Image.source_metadata`. `_carried.ZARR_LAYOUT` may have the
"pyramid" and the unusual "axes"; for labels also their "path" from the group of labels,
and the "share" that they have of their image's rows and columns. `ATTRIBUTES` may have
those of the "levels" and of the "multiscale", and whether it has "transformations".
"""

import re
from typing import Any

import numpy as np

from .. import _carried
from .._image import Image
from . import axes, multiscales, pyramid
from .survey import Survey

ATTRIBUTES = "zarr_attributes"


def of(held: Survey, place: str) -> dict[str, Any]:
    """Return the entries for the image at a place in a store."""
    if place not in held.images:
        return {}
    multiscale, levels = held.multiscale(place), held.levels[place]
    layout: dict[str, Any] = {"axes": axes.unusual(axes.listed(multiscale))}
    shapes = [each.shape for each in levels]
    letters = letters_at(held, place)
    if letters and all(len(shape) == len(letters) and all(shape) for shape in shapes):
        paths = [str(each["path"]).strip("/") for each in multiscale["datasets"]]
        found = pyramid.Pyramid(letters, paths, shapes)
        if found != pyramid.usual(letters, shapes[0]):
            layout["pyramid"] = [letters, paths, list(map(list, shapes))]
    if place in held.labels:
        owner, path = held.labels[place]
        if path != folder_name(name_at(held, place)):
            layout["path"] = path
        own = shapes[0][-2:]
        theirs = held.levels[owner][0].shape[-2:] if owner in held.images else own
        if len(own) == len(theirs) and all(theirs) and own != theirs:
            layout["share"] = np.divide(own, theirs).tolist()
    attributes = {
        "levels": any(e.attributes for e in levels) and [e.attributes for e in levels],
        "multiscale": {
            k: v for k, v in multiscale.items() if k not in multiscales.STANDARD
        },
        "transformations": bool(multiscales.further(multiscale)),
    }
    entries = {_carried.ZARR_LAYOUT: layout, ATTRIBUTES: attributes}
    return {
        name: said
        for name, entry in entries.items()
        if (said := {key: value for key, value in entry.items() if value})
    }


def letters_at(held: Survey, place: str) -> str:
    """Return the letters of an image or a bare array, or none if they cannot be told."""
    ndim = len(held.levels[place][0].shape)
    letters = axes.letters_of(axes.listed(held.multiscale(place)))
    if not letters and 2 <= ndim <= 5:
        return Image(np.empty((1,) * ndim)).axes
    return letters if len(letters) == ndim else ""


def name_at(held: Survey, place: str) -> str:
    """Return the name that a store gives an image, if any."""
    name = str(held.multiscale(place).get("name") or "").strip("/")
    return (
        held.labels[place][1]
        if place in held.labels and name in ("", "image")
        else name
    )


def folder_name(name: str) -> str:
    """Return the path for labels of some name."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:64] or "labels"
