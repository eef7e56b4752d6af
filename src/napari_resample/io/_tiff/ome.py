"""OME-XML, which Micro-Manager writes too."""

import math
import re
from itertools import product
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from .. import _carried, _units
from .._header import Calibration, Header, absent_axes, calibrations, number, usual_step
from .._image import Image
from . import ome_carried
from .ome_carried import NOTE_NAMESPACE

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
    return {a: each for a, each in _header(image, {}).axes.items() if a in "YX"}


def metadata_file(xml: str) -> str | None:
    """Name the file that holds the XML, if this one of a set holds only pixels."""
    pointer = ElementTree.fromstring(xml).find("{*}BinaryOnly")
    return None if pointer is None else pointer.get("MetadataFile")


def parse(xml: str, names: list[str]) -> list[Header]:
    """Read a header for each of the named series."""
    root = ElementTree.fromstring(xml)
    notes = {
        annotation.get("ID"): annotation.findtext("{*}Value")
        for annotation in root.iterfind(".//{*}CommentAnnotation")
        if annotation.get("Namespace") == NOTE_NAMESPACE
    }
    # Images without pixels have no series, so the two lists are matched by name.
    images = (
        image
        for image in root.iterfind("{*}Image")
        if image.find("{*}Pixels/{*}TiffData") is not None
    )
    found = [next((i for i in images if i.get("Name", "") == n), None) for n in names]
    headers = [Header() if image is None else _header(image, notes) for image in found]
    pairs = zip(found, headers, strict=True)
    ome_carried.read(root, {i: header for i, header in pairs if i is not None})
    return headers


def _header(image: Element, notes: dict[str | None, str | None]) -> Header:
    pixels = image.findall("{*}Pixels")[0]
    planes = pixels.findall("{*}Plane")
    first = next((plane.attrib for plane in planes if _at_start(plane, "TCZ")), {})
    name = image.get("Name", "")
    header = Header(name="" if re.fullmatch(r"Image:?\d+", name) else name)
    for axis in "ZYX":
        if step := number(pixels.get(f"PhysicalSize{axis}")):
            unit = _units.symbol(pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            origin = ome_carried.position(first, axis, unit)
            header.axes[axis] = Calibration(abs(step), unit, origin)
    if step := number(pixels.get("TimeIncrement")):
        unit = _units.symbol(pixels.get("TimeIncrementUnit", "s"))
        header.axes["T"] = Calibration(abs(step), unit)
    else:
        header.axes["T"] = _time_step(planes)
    names = [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")]
    header.channel_names = names if any(names) else []
    for reference in image.iterfind("{*}AnnotationRef"):
        header.note = notes.get(reference.get("ID"), header.note)
    return header


def _at_start(plane: Element, axes: str) -> bool:
    return not any(number(plane.get(f"The{axis}")) for axis in axes)


def _time_step(planes: list[Element]) -> Calibration:
    """Find the usual interval from the time stamps of the planes."""
    stamps = [number(p.get("DeltaT")) for p in planes if _at_start(p, "CZ")]
    step, unit, _ = usual_step([stamp for stamp in stamps if stamp is not None])
    if unit == _units.PIXEL:
        return Calibration()
    return Calibration(step, _units.symbol(planes[0].get("DeltaTUnit", "s")))


def options(image: Image, note: str) -> dict[str, Any]:
    """Return the arguments with which tifffile describes this image in OME-XML."""
    fields: dict[str, Any] = {
        "axes": image.axes,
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
        fields["Channel"] = {"Name": [printable(n) for n in image.channel_names]}
    return {"metadata": fields}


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


def printable(text: str) -> str:
    """Replace the characters that XML cannot hold."""
    return "".join(c if c.isprintable() else " " for c in text)
