"""OME-XML, which Micro-Manager writes too."""

import math
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from .. import _axes, _carried, _modulo, _units
from .._header import Calibration, absent_axes, calibrations, number, usual_step
from .._image import Image
from .._modulo import Along, printable
from . import ome_carried
from .ome_carried import NOTE_NAMESPACE, OmeHeader

_MOST_PLANES = 2**24
# Control characters, and an ampersand that begins no entity.
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|&(?!#?\w+;)")


def mended(xml: str, path: Path, doubts: list[str]) -> str | None:
    """Repair what commonly keeps the XML from being used; None if it is past repair."""
    valid = _NOT_XML.sub(lambda found: "&amp;" if found[0] == "&" else " ", xml)
    try:
        root = ElementTree.fromstring(valid)
    except ElementTree.ParseError as error:
        doubts.append(f"ignored its OME-XML, which is not valid ({error})")
        return None
    if valid != xml:
        doubts.append("mended characters that its OME-XML may not hold")
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        # tifffile would make a list of that length.
        planes = math.prod(number(pixels.get(f"Size{axis}")) or 1 for axis in "TCZ")
        if planes > _MOST_PLANES:
            raise ValueError(f"its header declares {planes:,.0f} planes")
    links = root.findall(".//{*}TiffData/{*}UUID")
    names = {link.get("FileName", path.name) for link in links}
    if len(names) == 1 and root.get("UUID") not in {link.text for link in links}:
        (name,) = names
        if name.lower() != path.name.lower():
            doubts.append(f"its OME-XML calls it {name}; taken to have been renamed")
        for data in root.iterfind(".//{*}TiffData"):
            del data[:]
        return ElementTree.tostring(root, encoding="unicode")
    return valid


def file_names(xml: str) -> list[str]:
    """Name the files of a set."""
    links = ElementTree.fromstring(xml).iterfind(".//{*}TiffData/{*}UUID")
    return [PureWindowsPath(link.get("FileName", "")).name for link in links]


def pixel_sizes(xml: str) -> dict[str, Calibration] | None:
    """Return what the first image says of Y and X, or None if there is no image."""
    image = ElementTree.fromstring(xml).find("{*}Image/{*}Pixels/..")
    if image is None:
        return None
    return {a: each for a, each in _header(image, {}, []).axes.items() if a in "YX"}


def metadata_file(xml: str) -> str | None:
    """Name the file that holds the XML, if this one of a set holds only pixels."""
    pointer = ElementTree.fromstring(xml).find("{*}BinaryOnly")
    return None if pointer is None else pointer.get("MetadataFile")


def parse(xml: str, names: list[str], doubts: list[str]) -> list[OmeHeader]:
    """Read a header for each of the named series."""
    root = ElementTree.fromstring(xml)
    annotations = {
        each.get("ID"): each for each in root.iterfind("{*}StructuredAnnotations/*")
    }
    # Images without pixels have no series, so the two lists are matched by name.
    images = (
        image
        for image in root.iterfind("{*}Image")
        if image.find("{*}Pixels/{*}TiffData") is not None
    )
    found = [next((i for i in images if i.get("Name", "") == n), None) for n in names]
    headers = [
        OmeHeader() if image is None else _header(image, annotations, doubts)
        for image in found
    ]
    pairs = zip(found, headers, strict=True)
    ome_carried.read(root, {i: header for i, header in pairs if i is not None})
    return headers


def _header(
    image: Element, annotations: dict[str | None, Element], doubts: list[str]
) -> OmeHeader:
    pixels = image.findall("{*}Pixels")[0]
    planes = pixels.findall("{*}Plane")
    first = next((plane.attrib for plane in planes if _at_start(plane, "TCZ")), {})
    name = image.get("Name", "")
    header = OmeHeader(name="" if re.fullmatch(r"Image:?\d+", name) else name)
    # Older files attach the Modulo annotation to the pixels.
    links = (*image.iterfind("{*}AnnotationRef"), *pixels.iterfind("{*}AnnotationRef"))
    linked = [annotations[key] for e in links if (key := e.get("ID")) in annotations]
    for each in linked:
        if each.get("Namespace") == NOTE_NAMESPACE:
            header.note = each.findtext("{*}Value")
    if not _is_stored_as_five_axes(header.note):
        for each in list(filter(_modulo.is_annotation, linked))[:1]:
            header.modulo = _modulo.parse(
                each, ome_carried.folded_sizes(pixels), doubts
            )
    header.axes |= {each.letter: each.calibration for each in header.modulo}
    header.keep("axes", {a.letter: a.identity for a in header.modulo if a.identity})
    for axis in "ZYX":
        if step := number(pixels.get(f"PhysicalSize{axis}")):
            unit = _units.symbol(pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            origin = ome_carried.position(first, axis, unit) or 0.0
            header.axes[axis] = Calibration(abs(step), unit, origin)
    if step := number(pixels.get("TimeIncrement")):
        unit = _units.symbol(pixels.get("TimeIncrementUnit", "s"))
        header.axes["T"] = Calibration(abs(step), unit)
    else:
        header.axes["T"] = _time_step(planes, header.inner_size("T"))
    header.keep(_carried.BITS, significant_bits(pixels))
    return header


def _is_stored_as_five_axes(note: str | None) -> bool:
    """Tell the files of earlier releases, which kept a Modulo that no longer held."""
    return bool(note and re.search(f'"stored_as":"[{_axes.STANDARD}]+"', note))


def significant_bits(pixels: Element) -> int | None:
    """Return the bit depth that a Pixels element states, if its type has more bits."""
    kind, bits = pixels.get("Type", ""), int(number(pixels.get("SignificantBits")) or 0)
    whole = {"float": 32, "double": 64}.get(kind) or number(kind.lstrip("uint"))
    return bits if 0 < bits < (whole or 0) else None


def _at_start(plane: Element, axes: str) -> bool:
    return not any(number(plane.get(f"The{axis}")) for axis in axes)


def _time_step(planes: list[Element], inner_size: int) -> Calibration:
    """Find the usual interval from the time stamps of the planes."""
    stamps = [
        number(plane.get("DeltaT"))
        for plane in planes
        if _at_start(plane, "CZ") and not (number(plane.get("TheT")) or 0) % inner_size
    ]
    step, unit, _ = usual_step([stamp for stamp in stamps if stamp is not None])
    if unit == _units.PIXEL:
        return Calibration()
    return Calibration(step, _units.symbol(planes[0].get("DeltaTUnit", "s")))


def options(image: Image, alongs: Sequence[Along], note: str) -> dict[str, Any]:
    """Return the arguments with which tifffile describes this image in OME-XML."""
    sizes = _modulo.folded(image, alongs)
    fields: dict[str, Any] = {
        "axes": "".join(sizes),
        "Creator": "napari-resample",
        "CommentAnnotation": {"Namespace": NOTE_NAMESPACE, "Value": _inert(note)},
    }
    positions: dict[str, Any] = {}
    steady = _carried.is_steady(image.time_stamps)
    for axis, (step, unit, origin) in (
        absent_axes(image) | calibrations(image)
    ).items():
        if axis == "T" and unit in _units.DURATIONS and steady:
            fields |= {"TimeIncrement": abs(step), "TimeIncrementUnit": unit}
        elif axis in "ZYX" and unit in _units.LENGTHS:
            unit = "in" if unit == "inch" else unit
            fields[f"PhysicalSize{axis}"] = abs(step)
            fields[f"PhysicalSize{axis}Unit"] = unit
            if origin:
                positions[axis] = (origin, step, unit)
    if positions:
        fields["Plane"] = _planes(image, positions)
    if image.name:
        fields["Name"] = printable(image.name)
    if image.channel_names:
        repeats = range(sizes.get("C", 1) // len(image.channel_names))
        names = [printable(name) for name in image.channel_names for _ in repeats]
        fields["Channel"] = {"Name": names}
    if bits := _carried.significant_bits(image):
        fields["SignificantBits"] = bits
    return {"metadata": fields, "shape": tuple(sizes.values())}


def _planes(
    image: Image, positions: dict[str, tuple[float, float, str]]
) -> list[dict[str, Any]]:
    sizes = zip(image.axes, image.data.shape, strict=True)
    leading = {axis: size for axis, size in sizes if axis not in "YXS"}
    planes = []
    for indices in product(*map(range, leading.values())):
        index = dict(zip(leading, indices, strict=True))
        plane: dict[str, Any] = {}
        for axis, (origin, step, unit) in positions.items():
            plane[f"Position{axis}"] = origin + step * index.get(axis, 0)
            plane[f"Position{axis}Unit"] = unit
        planes.append(plane)
    return planes


def _inert(note: str) -> str:
    """Spell the characters of markup as JSON may, so that no escaping can alter them."""
    return re.sub("[&<>]", lambda found: f"\\u{ord(found[0]):04x}", note)
