"""OME-XML, which Micro-Manager writes too."""

import math
import re
import statistics
from itertools import pairwise, product
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from .. import _units
from .._image import Image
from .header import Calibration, Header, calibrations, number

_NOTE_NAMESPACE = "napari-resample/image"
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
        if annotation.get("Namespace") == _NOTE_NAMESPACE
    }
    # Images without pixels have no series, so the two lists are matched by name.
    images = (
        image
        for image in root.iterfind("{*}Image")
        if image.find("{*}Pixels/{*}TiffData") is not None
    )
    headers = []
    for name in names:
        image = next((each for each in images if each.get("Name", "") == name), None)
        headers.append(Header() if image is None else _header(image, notes))
    return headers


def _header(image: Element, notes: dict[str | None, str | None]) -> Header:
    pixels = image.findall("{*}Pixels")[0]
    planes = pixels.findall("{*}Plane")
    name = image.get("Name", "")
    header = Header(name="" if re.fullmatch(r"Image:?\d+", name) else name)
    for axis in "ZYX":
        if step := number(pixels.get(f"PhysicalSize{axis}")):
            unit = _units.symbol(pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            header.axes[axis] = Calibration(
                abs(step), unit, _origin(planes, axis, unit)
            )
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


def _origin(planes: list[Element], axis: str, unit: str) -> float:
    for plane in planes:
        if _at_start(plane, "TCZ"):
            position = number(plane.get(f"Position{axis}")) or 0.0
            source = _units.symbol(plane.get(f"Position{axis}Unit", "µm"))
            return _units.convert(position, source, unit) or 0.0
    return 0.0


def _time_step(planes: list[Element]) -> Calibration:
    """Find the usual interval from the time stamps of the planes."""
    stamps = [number(p.get("DeltaT")) for p in planes if _at_start(p, "CZ")]
    times = sorted(stamp for stamp in stamps if stamp is not None)
    if len(times) > 1 and (
        step := statistics.median(b - a for a, b in pairwise(times))
    ):
        return Calibration(step, _units.symbol(planes[0].get("DeltaTUnit", "s")))
    return Calibration()


def options(image: Image, note: str) -> dict[str, Any]:
    """Return the arguments with which tifffile describes this image in OME-XML."""
    fields: dict[str, Any] = {
        "axes": image.axes,
        "Creator": "napari-resample",
        "CommentAnnotation": {"Namespace": _NOTE_NAMESPACE, "Value": note},
    }
    positions: dict[str, Any] = {}
    for axis, (step, unit, origin) in calibrations(image).items():
        if axis == "T" and unit in _units.DURATIONS:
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
        fields["Name"] = _printable(image.name)
    if image.channel_names:
        fields["Channel"] = {"Name": [_printable(n) for n in image.channel_names]}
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


def _printable(text: str) -> str:
    """Replace the characters that XML cannot hold."""
    return "".join(c if c.isprintable() else " " for c in text)
