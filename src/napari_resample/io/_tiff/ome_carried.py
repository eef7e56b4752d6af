"""The parts of OME-XML beyond the pixels' layout: read, and put into new XML again.

`source_metadata["ome"]` is a small OME document: one Image without its Pixels, and the
instruments, annotations and the like that belong with it.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from .. import _carried, _colours, _losses, _modulo, _units
from .._header import Header, absent_axes, calibrations, number
from .._image import Image
from .._modulo import Along
from . import ome_schema

NOTE_NAMESPACE = "napari-resample/image"

_SCHEMAS = "http://www.openmicroscopy.org/Schemas/"
SCHEMA = f"{_SCHEMAS}OME/2016-06"
# Older ones name their parts otherwise, and would make the new document invalid.
_OLDEST_ALIKE = "2012-06"
_OWN_ATTRIBUTES = ("ID", "Name", "SamplesPerPixel", "Color", "TheT", "TheC", "TheZ")
_WHITE = -1
# The schema's unit for a position that states none.
_NO_LENGTH = "reference frame"
# A channel's entry for the Channel elements of the axis inside it, if they differ.
_INNER = "ome_modulo"


class OmeHeader(Header):
    """A header, with the axes that are stored inside Z, T and C."""

    modulo: Sequence[Along] = ()

    def inner_size(self, parent: str) -> int:
        """Return the number of planes that each step along Z, T or C takes."""
        return math.prod(each.size for each in self.modulo if each.parent == parent)


def position(plane: dict[str, str], axis: str, unit: str) -> float | None:
    """Return where a plane's attributes put the stage along an axis, if as a length."""
    source = _units.symbol(plane.get(f"Position{axis}Unit", _NO_LENGTH))
    value = number(plane.get(f"Position{axis}"))
    return None if value is None else _units.convert(value, source, unit)


def folded_sizes(pixels: Element) -> dict[str, int]:
    """Count the planes along T, C and Z."""
    sizes = {axis: int(number(pixels.get(f"Size{axis}")) or 1) for axis in "TCZ"}
    # SizeC counts the samples of a colour too.
    for channel in pixels.findall("{*}Channel")[:1]:
        samples = int(number(channel.get("SamplesPerPixel")) or 1)
        sizes["C"] = max(sizes["C"] // samples, 1)
    return sizes


def read(root: Element, headers: dict[Element, OmeHeader]) -> None:
    """Add to the header of each Image element all else that the document says."""
    version = root.tag.partition("}")[0].rpartition("/")[2]
    for element in root.iter():
        if element.tag.startswith("{" + _SCHEMAS):
            element.tag = element.tag.partition("}")[2]
    if version >= _OLDEST_ALIKE:
        ome_schema.repair(root)
    parts = [
        each
        for each in _parts(root)
        if each.get("Namespace") != NOTE_NAMESPACE and not _modulo.is_annotation(each)
    ]
    owners = {key: part for part in parts for key in ome_schema.defined(part)}
    claimed = {image: _needed(image, owners) for image in headers}
    taken = {part for needed in claimed.values() for part in needed}
    loose = [part for part in parts if part not in taken]
    is_referred_to = root.find(".//ImageRef") is not None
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
        if len(bare) or len(document) > 1 or is_referred_to:
            header.source["ome"] = _text(document)
        if version < _OLDEST_ALIKE:
            shared = [k for k in ("ome", "regions", "channels") if k in header.source]
            header.keep("old_ome", {key: header.source.pop(key) for key in shared})


def _parts(root: Element) -> Iterator[Element]:
    for child in root:
        if child.tag == "StructuredAnnotations":
            yield from child
        elif child.tag != "Image" and child.tag in ome_schema.TOP:
            yield child


def _needed(image: Element, owners: dict[str, Element]) -> list[Element]:
    """List the parts that an image refers to, however indirectly."""
    found = [image]
    for part in found:
        for link in filter(ome_schema.is_link, ome_schema.walk(part)):
            if (owner := owners.get(link.attrib["ID"], image)) not in found:
                found.append(owner)
    return found[1:]


def _text(element: Element) -> str:
    return ElementTree.tostring(element, encoding="unicode").strip()


def _others(element: Element) -> dict[str, str]:
    return {k: v for k, v in element.attrib.items() if k not in _OWN_ATTRIBUTES}


def _read_channels(channels: list[Element], header: OmeHeader) -> None:
    count = header.inner_size("C")
    groups = [channels[at : at + count] for at in range(0, len(channels), count)]

    def shared(key: str) -> list[str]:
        values = ({each.get(key, "") for each in group} for group in groups)
        return [each.pop() if len(each) == 1 else "" for each in values]

    header.channel_names = shared("Name") if any(shared("Name")) else []
    colours = [int(number(each) or _WHITE) for each in shared("Color")]
    if set(colours) - {_WHITE}:
        header.colormaps = [_colours.from_integer(rgba >> 8) for rgba in colours]
    if any(len(set(map(_without_id, group))) > 1 for group in groups):
        header.source["channels"] = [{_INNER: list(map(_text, g))} for g in groups]
    elif any(_others(c) or any(len(e) or e.attrib for e in c) for c in channels):
        header.source["channels"] = [{"ome": _text(group[0])} for group in groups]


def _without_id(channel: Element) -> str:
    return repr((channel.attrib | {"ID": ""}, list(map(_text, channel))))


def _read_planes(pixels: Element, header: OmeHeader) -> None:
    shape = list(folded_sizes(pixels).values())
    planes = {
        tuple(number(plane.get(f"The{axis}")) or 0 for axis in "TCZ"): _others(plane)
        for plane in pixels.iterfind("Plane")
    }
    if not any(planes.values()):
        return
    frames, depths = header.inner_size("T"), header.inner_size("Z")
    header.time_stamps = [
        seconds(planes.get((t, 0, 0), {})) for t in range(0, shape[0], frames)
    ]
    rows = {place: planes.get(place, {}) for place in product(*map(range, shape))}
    if not all(
        _implied(row, t // frames, z // depths, header)
        for (t, _, z), row in rows.items()
    ):
        axes, sizes = _modulo.unfolded("TCZ", shape, header.modulo)
        header.source["planes"] = _carried.plane_table(
            axes, sizes, ome=[*rows.values()]
        )


def _implied(row: dict[str, str], frame: int, depth: int, header: Header) -> bool:
    """Tell whether a plane says only what the calibration and the stamps do."""
    for key in row:
        if key == "DeltaT":
            if None in header.time_stamps or len(set(header.time_stamps)) < 2:
                return False
            if seconds(row) != header.time_stamps[frame]:
                return False
        elif key in ("PositionX", "PositionY", "PositionZ") and key[-1] in header.axes:
            step, unit, origin = header.axes[key[-1]]
            expected = origin + step * depth * (key == "PositionZ")
            found = position(row, key[-1], unit)
            if found is None or not math.isclose(found, expected):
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
    if _carried.significant_bits(image):
        held.add(_carried.BITS)
    return held


def has_any(image: Image) -> bool:
    """Tell whether an image carries anything for `merged` to add."""
    return bool(image.time_stamps or image.colormaps or image.source_metadata)


def merged(xml: str, series: Sequence[tuple[Image, Sequence[Along]]]) -> str:
    """Add further axes and what the images carry to the XML that describes their pixels."""
    root = ElementTree.fromstring(xml)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    # Ours give way, so that those of the source stay what its links expect.
    for element in root.iter():
        if element.tag in ("CommentAnnotation", "AnnotationRef"):
            element.set("ID", element.attrib["ID"].replace(":", ":resample:"))
    (annotations,) = root.findall("StructuredAnnotations")
    known: dict[str, str] = {}
    renamed: dict[str | None, str] = {}
    for index, (element, (image, alongs)) in enumerate(
        zip(root.findall("Image"), series, strict=True)
    ):
        if alongs:
            key = f"Annotation:resample:modulo:{index}"
            annotations.append(_modulo.annotation(alongs, key))
            # Some readers look only at an image's first annotation.
            element.insert(0, Element("AnnotationRef", ID=key))
        inner = {each.parent: each for each in alongs}
        repeats = inner["C"].size if "C" in inner else 1
        old, parts, channels = _unpacked(image, repeats, known, index)
        renamed.setdefault(old.get("ID"), element.attrib["ID"])
        element.extend(old)
        for part in parts:
            if part.tag == "ROI":
                element.append(Element("ROIRef", ID=part.get("ID", "")))
            if (key := part.get("ID", part.tag)) not in known:
                known[key] = _text(part)
                (root if part.tag in ome_schema.TOP else annotations).append(part)
        _write_channels(element.findall("Pixels/Channel"), channels, image, repeats)
        _write_planes(element.findall("Pixels")[0], image, inner)
    for link in root.iter("ImageRef"):
        link.set("ID", renamed.get(link.get("ID"), ""))
    ome_schema.finish(root)
    root.set("xmlns", SCHEMA)
    return '<?xml version="1.0" encoding="UTF-8"?>' + _text(root)


def _unpacked(
    image: Image, repeats: int, known: dict[str, str], index: int
) -> tuple[Element, list[Element], list[Element]]:
    """Return an image's old element, parts and channels, with IDs that clash with none."""
    source = image.source_metadata
    old, *parts = ElementTree.fromstring(source.get("ome", "<OME><Image/></OME>"))
    # The notes of earlier releases may hold one, which no longer describes the planes.
    parts = [part for part in parts if not _modulo.is_annotation(part)]
    parts += map(ElementTree.fromstring, source.get("regions", {}).get("ome", ()))
    channels = [
        ElementTree.fromstring(text)
        for each in source.get("channels", ())
        for text in _channel_texts(each, repeats)
    ]
    for top in (old, *parts, *channels):
        ome_schema.repair(top)
    if any(known.get(part.get("ID", ""), _text(part)) != _text(part) for part in parts):
        for top in (old, *parts, *channels):
            for element in ome_schema.walk(top):
                if "ID" in element.attrib:
                    element.set("ID", f"{element.get('ID')}:{index}")
    return old, parts, channels


def _channel_texts(entry: dict[str, Any], repeats: int) -> list[str]:
    """Return a Channel element for each step of the axis that is stored along C."""
    if len(entry.get(_INNER, ())) == repeats:
        return list(entry[_INNER])
    if _INNER in entry:
        _losses.unfit("the settings of each channel")
    return [entry.get("ome", "<Channel/>")] * repeats


def _write_channels(
    new: list[Element], old: list[Element], image: Image, repeats: int
) -> None:
    colormaps = (each for each in image.colormaps for _ in range(repeats))
    for channel, colormap in zip(new, colormaps, strict=False):
        rgba = np.uint32(_colours.as_integer(colormap) << 8 | 255)
        channel.set("Color", str(rgba.view(np.int32)))
    entries = image.source_metadata.get("channels", ())
    for index, (channel, former) in enumerate(zip(new, old, strict=False)):
        channel.attrib |= _others(former)
        channel[:] = copy.deepcopy(list(former))
        if _INNER in entries[index // repeats]:
            own = former.attrib.keys() & {"Name", "Color"}
            channel.attrib |= {key: former.attrib[key] for key in sorted(own)}


def _write_planes(pixels: Element, image: Image, inner: dict[str, Along]) -> None:
    rows: Any = _carried.plane_column(image, "ome")
    if not rows and not image.time_stamps:
        return
    sizes = {a: _carried.size(image, a) for a in image.axes if a not in "YXS"}
    places = [dict(zip(sizes, at, strict=True)) for at in np.ndindex(*sizes.values())]
    rows = rows or [{}] * len(places)
    stale = _stale_positions(image, rows[0])
    pairs = list(zip(rows, places, strict=True))
    # A user may have given other stamps.
    firsts = [seconds(r) for r, at in pairs if not any((at | {"T": 0}).values())]
    restamp = image.time_stamps and firsts != list(image.time_stamps)
    planes = pixels.findall("Plane") or [
        ElementTree.SubElement(pixels, "Plane") for _ in places
    ]
    for plane, (row, place) in zip(planes, pairs, strict=True):
        for axis in "TCZ":
            index = place.get(axis, 0)
            if along := inner.get(axis):
                index = index * along.size + place[along.letter]
            plane.set(f"The{axis}", str(index))
        plane.attrib |= {k: v for k, v in row.items() if v and not k.startswith(stale)}
        if restamp:
            stamp = image.time_stamps[place.get("T", 0)]
            plane.attrib |= {"DeltaT": repr(stamp), "DeltaTUnit": "s"}


def _stale_positions(image: Image, first: dict[str, str]) -> tuple[str, ...]:
    """Name the positions of the source's planes that an edit of the origin has outdated."""
    stale = []
    for axis, (_, unit, origin) in (absent_axes(image) | calibrations(image)).items():
        if axis in "ZYX" and unit in _units.LENGTHS:
            found = position(first, axis, unit)
            if not math.isclose(found or 0.0, origin):
                stale.append(f"Position{axis}")
                if found is None and stale[-1] in first:
                    _losses.unfit("the stage positions that have no unit")
    return tuple(stale)
