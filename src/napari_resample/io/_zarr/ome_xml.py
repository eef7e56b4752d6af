"""The OME-XML that lists the images of a store in the bioformats2raw layout."""

import zlib
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from .. import _axes, _carried, _losses, _modulo, _units
from .._header import calibrations, number
from .._image import Image
from .._tiff import ome, ome_carried

PATH = "OME/METADATA.ome.xml"

_SEAL = b"\n<!-- Written anew with each save, unless it is edited. CRC-32: "
# OME has no 64-bit integers and no half precision. The arrays state their own type.
_TYPES = {
    "float16": "float", "float32": "float", "float64": "double", "int64": "double",
    "uint64": "double", "complex64": "complex", "complex128": "double-complex",
}  # fmt: skip


def is_ours(path: Path) -> bool:
    """Tell whether a file is just as `write` left it, and so says nothing of its own."""
    content = path.read_bytes() if path.is_file() else b""
    return content == _sealed(content.rpartition(_SEAL)[0])


def bit_depths(path: Path) -> list[int | None]:
    """Return the bit depth that each image is said to have, if less than its type's."""
    return (
        [] if is_ours(path) else list(map(ome.significant_bits, _pixels(_parsed(path))))
    )


def write(path: Path, images: Sequence[Image]) -> None:
    """Describe the images, in the file that came along from the old store if that can."""
    if path.exists():
        if update(path, images):
            return
        names = (path.with_name(f"METADATA.previous{n or ''}.ome.xml") for n in count())
        aside = path.rename(next(name for name in names if not name.exists()))
        _losses.remark(f"{PATH} described other images, and is now {aside.name}")
    root = Element("OME", xmlns=ome_carried.SCHEMA, Creator="napari-resample")
    annotations = Element("StructuredAnnotations")
    for index, image in enumerate(images):
        name = _modulo.printable(image.name)
        element = SubElement(root, "Image", ID=f"Image:{index}", Name=name)
        element.append(_new_pixels(image, index))
        if alongs := _modulo.planned(image):
            SubElement(element, "AnnotationRef", ID=f"Annotation:{index}")
            annotations.append(_modulo.annotation(alongs, f"Annotation:{index}"))
    root.extend([annotations] if len(annotations) else [])
    path.write_bytes(_sealed(ElementTree.tostring(root, "utf-8", xml_declaration=True)))


def update(path: Path, images: Sequence[Image]) -> bool:
    """Make another program's XML say the sizes that the images now have, if it can."""
    root = _parsed(path)
    found = _pixels(root)
    if len(found) != len(images) or any(_axes.extra(each.axes) for each in images):
        return False
    before = ElementTree.tostring(root)
    has_modulo = any(map(_modulo.is_annotation, root.iter()))
    for pixels, image in zip(found, images, strict=True):
        sizes = {axis: _carried.size(image, axis) for axis in "TCZ"}
        if any(number(pixels.get(f"Size{a}")) != n for a, n in sizes.items()):
            lists = pixels.findall("{*}Plane") or has_modulo
            if lists or number(pixels.get("SizeC")) != sizes["C"]:
                return False
        _describe(pixels, image)
    if ElementTree.tostring(root) != before:
        for element in root.iter():
            element.tag = element.tag.removeprefix(f"{{{ome_carried.SCHEMA}}}")
        if root.tag == "OME":
            root.set("xmlns", ome_carried.SCHEMA)
        # It may be a link to the old store's file.
        path.unlink()
        path.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
    return True


def _sealed(xml: bytes) -> bytes:
    return xml + _SEAL + b"%08x -->\n" % zlib.crc32(xml)


def _parsed(path: Path) -> Element:
    try:
        return ElementTree.parse(path).getroot()
    except (OSError, ElementTree.ParseError):
        return Element("OME")


def _pixels(root: Element) -> list[Element]:
    return root.findall("{*}Image/{*}Pixels")


def _new_pixels(image: Image, index: int) -> Element:
    pixels = Element("Pixels", ID=f"Pixels:{index}", DimensionOrder="XYZCT")
    _describe(pixels, image)
    for channel in range(int(pixels.attrib["SizeC"])):
        key = f"Channel:{index}:{channel}"
        element = SubElement(pixels, "Channel", ID=key, SamplesPerPixel="1")
        if image.channel_names:
            name = image.channel_names[channel % len(image.channel_names)]
            element.set("Name", _modulo.printable(name))
    SubElement(pixels, "MetadataOnly")
    return pixels


def _describe(pixels: Element, image: Image) -> None:
    if bits := _carried.significant_bits(image):
        pixels.set("SignificantBits", str(bits))
    elif ome.significant_bits(pixels) or pixels.get("Type") != _type(image):
        pixels.attrib.pop("SignificantBits", None)
    sizes = _modulo.folded(image, _modulo.planned(image))
    pixels.attrib |= {f"Size{axis}": str(sizes.get(axis, 1)) for axis in "XYZCT"}
    pixels.set("Type", _type(image))
    for axis, (step, unit, _) in calibrations(image).items():
        if axis not in "TZYX":
            continue
        key, usual = (
            ("TimeIncrement", "s") if axis == "T" else (f"PhysicalSize{axis}", "µm")
        )
        own = _units.symbol(pixels.get(f"{key}Unit", usual))
        size = _units.convert(abs(step), unit, own)
        if size and not np.isclose(number(pixels.get(key)) or 0, size, 1e-12, 0):
            pixels.set(key, repr(size))


def _type(image: Image) -> str:
    return str(_TYPES.get(image.data.dtype.name, image.data.dtype.name))
