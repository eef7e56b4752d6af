"""The parts of OME-XML beyond the pixels' layout: read, and put into new XML again.

`source_metadata["ome"]` is a small OME document: one Image without its Pixels, and the
instruments, annotations and the like that belong with it.
"""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from .. import _carried, _colours, _losses, _units
from .._header import Header, absent_axes, calibrations, number
from .._image import Image

NOTE_NAMESPACE = "napari-resample/image"

_SCHEMAS = "http://www.openmicroscopy.org/Schemas/"
_SCHEMA = f"{_SCHEMAS}OME/2016-06"
# Older ones name their parts otherwise, and would make the new document invalid.
_OLDEST_ALIKE = "2012-06"
# The order that the schema demands of each element's children.
_ORDER = {
    "OME": "Rights Project Dataset Folder Experiment Plate Screen Experimenter "
    "ExperimenterGroup Instrument Image StructuredAnnotations ROI",
    "Image": "AcquisitionDate ExperimenterRef Description ExperimentRef "
    "ExperimenterGroupRef InstrumentRef ObjectiveSettings ImagingEnvironment StageLabel "
    "Pixels ROIRef MicrobeamManipulationRef AnnotationRef",
}
_OWN_ATTRIBUTES = ("ID", "Name", "SamplesPerPixel", "Color", "TheT", "TheC", "TheZ")
_WHITE = -1


def position(plane: dict[str, str], axis: str, unit: str) -> float:
    """Return where a plane's attributes put the stage along an axis, or else 0."""
    source = _units.symbol(plane.get(f"Position{axis}Unit", "µm"))
    value = number(plane.get(f"Position{axis}")) or 0.0
    return _units.convert(value, source, unit) or 0.0


def read(root: Element, headers: dict[Element, Header]) -> None:
    """Add to the header of each Image element all else that the document says."""
    version = root.tag.partition("}")[0].rpartition("/")[2]
    for element in root.iter():
        if element.tag.startswith("{" + _SCHEMAS):
            element.tag = element.tag.partition("}")[2]
    parts = [each for each in _parts(root) if each.get("Namespace") != NOTE_NAMESPACE]
    owners = {key: part for part in parts for key in _defined(part)}
    claimed = {image: _needed(image, owners) for image in headers}
    taken = {part for needed in claimed.values() for part in needed}
    loose = [part for part in parts if part not in taken]
    for image, header in headers.items():
        own, loose = [*claimed[image], *loose], []
        _read_channels(image.findall("Pixels/Channel"), header)
        _read_planes(image.findall("Pixels")[0], header)
        regions = [_text(part) for part in own if part.tag == "ROI"]
        header.keep("regions", regions and {"ome": regions})
        bare = Element("Image", ID=image.get("ID", ""))
        bare.extend(
            child
            for child in image
            if child.tag not in ("Pixels", "ROIRef")
            and (child.tag != "AnnotationRef" or child.get("ID") in owners)
        )
        document = Element("OME")
        document.extend([bare, *(part for part in own if part.tag != "ROI")])
        if len(bare) or len(document) > 1 or root.find(".//ImageRef") is not None:
            header.source["ome"] = _text(document)
        if version < _OLDEST_ALIKE:
            shared = [k for k in ("ome", "regions", "channels") if k in header.source]
            header.keep("old_ome", {key: header.source.pop(key) for key in shared})


def _parts(root: Element) -> Iterator[Element]:
    for child in root:
        if child.tag == "StructuredAnnotations":
            yield from child
        elif child.tag != "Image" and child.tag in _ORDER["OME"].split():
            yield child


def _is_link(element: Element) -> bool:
    linking = element.tag.endswith(("Ref", "Settings")) or element.tag in (
        "Leader",
        "Pump",
    )
    return linking and "ID" in element.attrib


def _defined(part: Element) -> list[str]:
    return [e.attrib["ID"] for e in part.iter() if "ID" in e.attrib and not _is_link(e)]


def _needed(image: Element, owners: dict[str, Element]) -> list[Element]:
    """List the parts that an image refers to, however indirectly."""
    found = [image]
    for part in found:
        for link in filter(_is_link, part.iter()):
            if (owner := owners.get(link.attrib["ID"], image)) not in found:
                found.append(owner)
    return found[1:]


def _text(element: Element) -> str:
    return ElementTree.tostring(element, encoding="unicode").strip()


def _others(element: Element) -> dict[str, str]:
    return {k: v for k, v in element.attrib.items() if k not in _OWN_ATTRIBUTES}


def _read_channels(channels: list[Element], header: Header) -> None:
    colours = [int(number(each.get("Color")) or _WHITE) for each in channels]
    if set(colours) - {_WHITE}:
        header.colormaps = [_colours.from_integer(rgba >> 8) for rgba in colours]
    if any(_others(c) or any(len(e) or e.attrib for e in c) for c in channels):
        header.source["channels"] = [{"ome": _text(each)} for each in channels]


def _read_planes(pixels: Element, header: Header) -> None:
    shape = [int(number(pixels.get(f"Size{axis}")) or 1) for axis in "TCZ"]
    # SizeC counts the samples of a colour too.
    shape[1] = len(pixels.findall("Channel")) or shape[1]
    planes = {
        tuple(number(plane.get(f"The{axis}")) or 0 for axis in "TCZ"): _others(plane)
        for plane in pixels.iterfind("Plane")
    }
    if not any(planes.values()):
        return
    header.time_stamps = [seconds(planes.get((t, 0, 0), {})) for t in range(shape[0])]
    places = list(product(*map(range, shape)))
    rows = [planes.get(place, {}) for place in places]
    if not all(_implied(r, p, header) for r, p in zip(rows, places, strict=True)):
        header.source["planes"] = _carried.plane_table("TCZ", shape, ome=rows)


def _implied(row: dict[str, str], place: tuple[int, ...], header: Header) -> bool:
    """Tell whether a plane says only what the calibration and the stamps do."""
    for key in row:
        if key == "DeltaT":
            if None in header.time_stamps or len(set(header.time_stamps)) < 2:
                return False
            if seconds(row) != header.time_stamps[place[0]]:
                return False
        elif key in ("PositionX", "PositionY", "PositionZ") and key[-1] in header.axes:
            step, unit, origin = header.axes[key[-1]]
            expected = origin + step * place[2] * (key == "PositionZ")
            if not math.isclose(position(row, key[-1], unit), expected):
                return False
        elif not key.endswith("Unit"):
            return False
    return True


def seconds(plane: dict[str, str]) -> float | None:
    """Return the time in a plane's attributes."""
    stamp, unit = number(plane.get("DeltaT")), plane.get("DeltaTUnit", "s")
    return None if stamp is None else _units.convert(stamp, _units.symbol(unit), "s")


def native(image: Image) -> set[str]:
    """Name what OME's own fields hold exactly, and tell of what they do not."""
    _carried.tell_unseen(image, "ome", stamps=True, values=False)
    source, held = image.source_metadata, {"ome"}
    if len(set(image.time_stamps)) > 1:
        held.add("time_stamps")
    if not all(map(_colours.is_ramp, image.colormaps)):
        if tuple(image.colormaps) != (_colours.INVERTED,):
            _losses.noted("the tables of colours")
    elif "S" not in image.axes and set(image.colormaps) != {_colours.GREY}:
        held.add("colormaps")
    if set(source.get("regions", ())) == {"ome"}:
        held.add("regions")
    if set(source.get("planes", ())) == {"axes", "shape", "ome"}:
        held.add("planes")
    if all(set(each) == {"ome"} for each in source.get("channels", ())):
        held.add("channels")
    return held


def has_any(image: Image) -> bool:
    """Tell whether `merged` would add anything."""
    return bool(image.time_stamps or image.colormaps or image.source_metadata)


def merged(xml: str, images: Sequence[Image]) -> str:
    """Add what the images carry to the XML that describes their pixels."""
    root = ElementTree.fromstring(xml)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    # Ours give way, so that those of the source stay what its links expect.
    for element in root.iter():
        if element.tag in ("CommentAnnotation", "AnnotationRef"):
            element.set("ID", element.attrib["ID"].replace(":", ":resample:"))
    known: dict[str, str] = {}
    renamed: dict[str | None, str] = {}
    for index, (element, image) in enumerate(
        zip(root.findall("Image"), images, strict=True)
    ):
        old, parts, channels = _unpacked(image, known, index)
        renamed.setdefault(old.get("ID"), element.attrib["ID"])
        element.extend(old)
        for part in parts:
            if part.tag == "ROI":
                element.append(Element("ROIRef", ID=part.get("ID", "")))
            if (key := part.get("ID", part.tag)) not in known:
                known[key] = _text(part)
                is_top = part.tag in _ORDER["OME"].split()
                (root if is_top else root.findall("StructuredAnnotations")[0]).append(
                    part
                )
        _sort(element)
        _write_channels(element.findall("Pixels/Channel"), channels, image)
        _write_planes(element.findall("Pixels")[0], image)
    for link in root.iter("ImageRef"):
        link.set("ID", renamed.get(link.get("ID"), ""))
    defined = set(_defined(root))
    for parent in list(root.iter()):
        parent[:] = [e for e in parent if not _is_link(e) or e.get("ID") in defined]
    _sort(root)
    root.set("xmlns", _SCHEMA)
    return '<?xml version="1.0" encoding="UTF-8"?>' + _text(root)


def _unpacked(
    image: Image, known: dict[str, str], index: int
) -> tuple[Element, list[Element], list[Element]]:
    """Return an image's old element, parts and channels, with IDs that clash with none."""
    source = image.source_metadata
    old, *parts = ElementTree.fromstring(source.get("ome", "<OME><Image/></OME>"))
    parts += map(ElementTree.fromstring, source.get("regions", {}).get("ome", ()))
    texts = (each.get("ome", "<Channel/>") for each in source.get("channels", ()))
    channels = list(map(ElementTree.fromstring, texts))
    if any(known.get(part.get("ID", ""), _text(part)) != _text(part) for part in parts):
        for element in (
            each for top in (old, *parts, *channels) for each in top.iter()
        ):
            if "ID" in element.attrib:
                element.set("ID", f"{element.get('ID')}:{index}")
    return old, parts, channels


def _sort(element: Element) -> None:
    order = _ORDER[element.tag].split()
    children: Iterable[Element] = (each for each in element if each.tag in order)
    element[:] = sorted(children, key=lambda each: order.index(each.tag))


def _write_channels(new: list[Element], old: list[Element], image: Image) -> None:
    for channel, former in zip(new, old, strict=False):
        channel.attrib |= _others(former)
        channel[:] = copy.deepcopy(list(former))
    for channel, colormap in zip(new, image.colormaps, strict=False):
        rgba = np.uint32(_colours.as_integer(colormap) << 8 | 255)
        channel.set("Color", str(rgba.view(np.int32)))


def _write_planes(pixels: Element, image: Image) -> None:
    rows: Any = _carried.plane_column(image, "ome")
    if not rows and not image.time_stamps:
        return
    sizes = {a: _carried.size(image, a) for a in image.axes if a not in "YXS"}
    places = [dict(zip(sizes, at, strict=True)) for at in np.ndindex(*sizes.values())]
    rows = rows or [{}] * len(places)
    # An edit may have moved the origin, or a user may have given other stamps.
    stale = [
        f"Position{axis}"
        for axis, (_, unit, origin) in (
            absent_axes(image) | calibrations(image)
        ).items()
        if axis in "ZYX"
        and unit in _units.LENGTHS
        and not math.isclose(position(rows[0], axis, unit), origin)
    ]
    pairs = list(zip(rows, places, strict=True))
    firsts = [seconds(r) for r, at in pairs if not (at.get("C") or at.get("Z"))]
    restamp = image.time_stamps and firsts != list(image.time_stamps)
    planes = pixels.findall("Plane") or [
        ElementTree.SubElement(pixels, "Plane") for _ in places
    ]
    for plane, (row, place) in zip(planes, pairs, strict=True):
        plane.attrib |= {f"The{axis}": str(place.get(axis, 0)) for axis in "TCZ"}
        plane.attrib |= {k: v for k, v in row.items() if not k.startswith(tuple(stale))}
        if restamp:
            stamp = image.time_stamps[place.get("T", 0)]
            plane.attrib |= {"DeltaT": repr(stamp), "DeltaTUnit": "s"}
