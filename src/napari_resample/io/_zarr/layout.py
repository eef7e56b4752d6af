"""Where in a store each image goes, and the attributes of the groups around it."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .. import _carried, _losses, _units
from .._image import Image
from . import survey

#: The "ome" and "foreign" attributes of groups, by their paths.
Groups = dict[str, dict[str, Any]]

OME_XML = "OME/METADATA.ome.xml"

# In 0.4 each of these states the version for itself.
_VERSIONED = ("plate", "well", "omero", "image-label")
_OME_TYPES = {"float32": "float", "float64": "double"}


def is_labels(image: Image) -> bool:
    """Tell whether an image can be stored as labels."""
    is_integer = image.data.dtype.kind in "iu"
    return is_integer and image.metadata.get("layer_type") == "labels"


def planned(images: Sequence[Image], old: survey.Survey) -> tuple[list[str], Groups]:
    """Return a path for each image, and the groups, with all attributes that still hold."""
    sources = [image.source_metadata.get("zarr", {}) for image in images]
    families = _families(images)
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
        groups[""] = {"ome": {"bioformats2raw.layout": 3}}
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
    for path in [*groups, *(p for p, a in old.groups.items() if a["foreign"])]:
        for parent in survey.ancestors(path):
            groups.setdefault(parent, {})
    for path, attributes in groups.items():
        former = old.groups.get(path, {})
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


def update_xml(path: Path, images: Sequence[Image]) -> None:
    """Make the OME-XML that came along say the sizes that the images now have."""
    try:
        tree = ElementTree.parse(path)
    except (OSError, ElementTree.ParseError):
        return
    found = tree.findall("{*}Image/{*}Pixels")
    images = [images[first] for first, *_ in _families(images)]
    if len(found) != len(images):
        return _losses.remark(f"{OME_XML} still describes the old images")
    before = [dict(pixels.attrib) for pixels in found]
    for pixels, image in zip(found, images, strict=True):
        pixels.attrib |= {f"Size{a}": str(_carried.size(image, a)) for a in "TCZYX"}
        pixels.set("Type", _OME_TYPES.get(image.data.dtype.name, image.data.dtype.name))
        for axis, step, unit in zip(image.axes, image.scale, image.units, strict=True):
            own = _units.symbol(pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            size = _units.convert(abs(step), unit, own)
            stated = pixels.get(f"PhysicalSize{axis}")
            if size and stated and float(stated) != size:
                pixels.set(f"PhysicalSize{axis}", repr(size))
    if before != [pixels.attrib for pixels in found]:
        # It may be a link to the old store's file.
        path.unlink()
        tree.write(path, "utf-8", xml_declaration=True)


def _families(images: Sequence[Image]) -> list[list[int]]:
    """Group each image with the labels that follow it, by their numbers."""
    families: list[list[int]] = []
    for index, image in enumerate(images):
        owner = images[families[-1][0]] if families else image
        fits = owner.data.shape[-2:] == image.data.shape[-2:] or _lay_inside(
            image, owner
        )
        if is_labels(image) and not is_labels(owner) and fits:
            families[-1].append(index)
        else:
            families.append([index])
    return families


def _old_path(image: Image) -> Any:
    return image.source_metadata.get("zarr", {}).get("path")


def _lay_inside(labels: Image, owner: Image) -> bool:
    holder = f"{_old_path(owner)}/labels/".lstrip("/")
    return str(_old_path(labels)).startswith(holder)


def _folder_names(labels: Sequence[Image]) -> list[str]:
    names = [
        "".join(re.findall(r"labels/([^/]+)$", _old_path(each) or ""))
        or re.sub(r"[^A-Za-z0-9]+", "_", each.name).strip("_")[:64]
        or "labels"
        for each in labels
    ]
    if len({name.lower() for name in names}) == len(names):
        return names
    return [f"{name}_{number}" for number, name in enumerate(names)]
