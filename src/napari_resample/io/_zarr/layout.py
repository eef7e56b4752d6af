"""Where in a store each image goes, and the attributes of the groups around it."""

import re
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from .. import _carried, _losses, _units
from .._header import calibrations
from .._image import Image
from . import arrangement, survey

#: The "ome" and "foreign" attributes of groups, by their paths.
Groups = dict[str, dict[str, Any]]

T = TypeVar("T")

SERIES_KEY = "bioformats2raw.layout"

# In 0.4 each of these states the version for itself.
_VERSIONED = ("plate", "well", "omero", "image-label")


def is_labels(image: Image) -> bool:
    """Tell whether an image can be stored as labels."""
    is_integer = image.data.dtype.kind in "iu"
    return is_integer and image.metadata.get("layer_type") == "labels"


def planned(
    images: Sequence[Image], families: list[list[int]], old: survey.Survey
) -> tuple[list[str], Groups]:
    """Return a path for each image, and the groups, with all attributes that still hold."""
    sources = [image.source_metadata.get("zarr", {}) for image in images]
    places = [sources[first].get("path") for first, *_ in families]
    # Labels may have come or gone, but a plate needs every one of its fields.
    whole = sources[0].get("of") == len(families) and len(set(places) - {None}) == len(
        places
    )
    groups: Groups = {}
    if whole:
        for source in sources:
            groups |= {p: dict(a) for p, a in source.get("groups", {}).items()}
        groups = {p: a for p, a in groups.items() if "labels" not in p.split("/")}
    elif len(families) == 1:
        places = [""]
    else:
        places = [str(number) for number in range(len(families))]
        groups[""] = {"ome": {SERIES_KEY: 3}}
        groups["OME"] = {"ome": {"series": places}}
    paths = [""] * len(images)
    for place, (first, *labels) in zip(places, families, strict=True):
        paths[first], holder = place, f"{place}/labels".lstrip("/")
        names = _folder_names([images[index] for index in labels])
        if labels:
            groups[holder] = {"ome": {"labels": names}}
        for index, name in zip(labels, names, strict=True):
            paths[index] = f"{holder}/{name}"
    for path, source in zip(paths, sources, strict=True):
        groups[path] = dict(source.get("groups", {}).get(source.get("path"), {}))
        if not whole and any(
            "plate" in a["ome"] for a in source.get("groups", {}).values()
        ):
            _losses.unfit("the wells of the plate")
    if SERIES_KEY in groups.get("", {}).get("ome", {}):
        groups.setdefault("OME", {})
    own = (p for p, a in old.groups.items() if a["foreign"] or survey.unknown(a["ome"]))
    for path in [*groups, *own]:
        for parent in survey.ancestors(path):
            groups.setdefault(parent, {})
    for path, attributes in groups.items():
        former = old.groups.get(path, {})
        attributes["ome"] = survey.unknown(former.get("ome", {})) | attributes.get(
            "ome", {}
        )
        attributes["foreign"] = former.get("foreign", {}) | attributes.get(
            "foreign", {}
        )
    if left := [
        each for s in sources for each in s.get("extras", ()) if each not in old.extras
    ]:
        _losses.remark(f"{', '.join(left)} stayed behind in the store that was read")
    return paths, groups


def attributes(ome: dict[str, Any], foreign: dict[str, Any], version: str) -> Any:
    """Return the attributes of a group as a version of the standard has them."""
    ome = {key: value for key, value in ome.items() if key != "version"}
    stated = {"version": version} if version == "0.4" else {}
    for key in ome.keys() & set(_VERSIONED):
        ome[key] = {k: v for k, v in ome[key].items() if k != "version"} | stated
    if "plate" in ome:  # the text of 0.5 still asks for it here
        ome["plate"]["version"] = version
    if "multiscales" in ome:
        ome["multiscales"] = [each | stated for each in ome["multiscales"]]
    if version == "0.4" or not ome:
        return foreign | ome
    return foreign | {"ome": {"version": version} | ome}


def in_series_order(by_place: dict[str, T], groups: Groups) -> list[T]:
    """List something of each image in the order of the store's OME-XML."""
    listed = groups.get("OME", {}).get("ome", {}).get("series") or ()
    if set(listed) != set(by_place):
        is_numbered = all(map(str.isdecimal, by_place))
        listed = sorted(by_place, key=int) if is_numbered else by_place
    return [by_place[place] for place in listed]


def families(images: Sequence[Image]) -> list[list[int]]:
    """Group each image with the labels that follow it, by their numbers."""
    found: list[list[int]] = []
    for index, image in enumerate(images):
        owner = images[found[-1][0]] if found else image
        if is_labels(image) and not is_labels(owner) and _belong(image, owner):
            found[-1].append(index)
            continue
        found.append([index])
        if is_labels(image) and not all(map(is_labels, images)):
            _losses.remark(
                f"the labels {image.name!r} do not follow an image that they cover, so "
                "are stored as an image of their own"
            )
    return found


def _belong(labels: Image, owner: Image) -> bool:
    """Tell whether labels cover an image, by their size or by their calibration."""
    own, theirs = ([_carried.size(each, a) for a in "YX"] for each in (labels, owner))
    share = labels.source_metadata.get(_carried.ZARR_LAYOUT, {}).get("share")
    if own == theirs or (share and np.allclose(own, np.multiply(share, theirs), 0, 1)):
        return True
    places = [
        each.source_metadata.get("zarr", {}).get("path") for each in (labels, owner)
    ]
    lay_inside = str(places[0]).startswith(f"{places[1]}/labels/".lstrip("/"))
    return lay_inside or all(_same_extent(labels, owner, axis) for axis in "YX")


def _same_extent(labels: Image, owner: Image, axis: str) -> bool:
    if axis not in labels.axes or axis not in owner.axes:
        return False
    own, other = calibrations(labels)[axis], calibrations(owner)[axis]
    factor = _units.convert(1, own.unit, other.unit) or 0.0
    edges = [
        each.origin + each.step * (np.array([0, _carried.size(image, axis)]) - 0.5)
        for each, image in ((own, labels), (other, owner))
    ]
    pixel = max(abs(own.step * factor), abs(other.step))
    return np.allclose(edges[0] * factor, edges[1], rtol=0, atol=pixel)


def _old_path(labels: Image) -> str:
    """Return the path that labels had from the group of labels in their store."""
    source = labels.source_metadata
    inside = re.findall(r"(?:^|/)labels/(.+)$", source.get("zarr", {}).get("path", ""))
    return str(source.get(_carried.ZARR_LAYOUT, {}).get("path") or "".join(inside))


def _folder_names(labels: Sequence[Image]) -> list[str]:
    names = [_old_path(each) or arrangement.folder_name(each.name) for each in labels]
    if len({name.lower() for name in names}) == len(names):
        return names
    return [f"{name}_{number}" for number, name in enumerate(names)]
