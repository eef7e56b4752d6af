"""OME's Modulo annotation, which stores a further axis inside Z, T or C.

The further axis varies faster than the one that it is stored along. See "6D, 7D and 8D
storage" in the documentation of the OME data model.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from . import _axes, _units
from ._header import Calibration, calibrations, number
from ._image import Image

NAMESPACE = "openmicroscopy.org/omero/dimension/modulo"

_ADDITIONS = "http://www.openmicroscopy.org/Schemas/Additions/2011-09"
_HIDDEN = "/read-by-napari-resample"


class Along(NamedTuple):
    """One axis, and the one of Z, T and C that holds it."""

    parent: str
    letter: str
    size: int
    calibration: Calibration
    identity: dict[str, Any]


def hidden(xml: str) -> str:
    """Keep tifffile from applying the annotations: it misses some and miscounts others."""
    return re.sub(rf"""(?<={re.escape(NAMESPACE)})(?=["'])""", _HIDDEN, xml)


def is_annotation(element: Element) -> bool:
    """Tell whether an element is a Modulo annotation, hidden or not."""
    return element.get("Namespace", "").removesuffix(_HIDDEN).endswith(NAMESPACE)


def parse(annotation: Element, sizes: dict[str, int], doubts: list[str]) -> list[Along]:
    """Read the axes of an annotation, for pixels with these sizes of Z, T and C."""
    found: list[Along] = []
    for element in annotation.iter():
        name = element.tag.rpartition("}")[2]
        if not re.fullmatch("ModuloAlong[ZTC]", name):
            continue
        kind = element.get("Type", _axes.OTHER).lower()
        letter = _axes.letter_for(kind, (each.letter for each in found))
        size, calibration, labels = _positions(element)
        if size < 1 or sizes[name[-1]] % size:
            doubts.append(
                f"ignored its {name}, whose {size} steps do not divide the "
                f"{sizes[name[-1]]} of {name[-1]}"
            )
        elif size > 1 and all(each.parent != name[-1] for each in found):
            said = {"name": element.get("TypeDescription"), "labels": labels}
            said["unit"] = element.get("Unit") if labels else None
            identity = {key: value for key, value in said.items() if value}
            if identity or kind != _axes.OTHER:
                identity |= {"type": kind, "along": name[-1]}
            found.append(Along(name[-1], letter, size, calibration, identity))
    return found


def _positions(element: Element) -> tuple[int, Calibration, list[str]]:
    """Return the size, the calibration, and the labels that it does not imply."""
    unit = _units.symbol(element.get("Unit"))
    if labels := [each.text or "" for each in element.iterfind("{*}Label")]:
        values = np.array([number(each) for each in labels], float)
        step = (values[-1] - values[0]) / max(len(values) - 1, 1)
        if step and np.allclose(np.diff(values), step, rtol=1e-6, atol=0):
            return len(labels), Calibration(float(step), unit, float(values[0])), []
        return len(labels), Calibration(), labels
    start, end = number(element.get("Start")), number(element.get("End"))
    step = number(element.get("Step")) or 1.0
    if start is None or end is None:
        return 0, Calibration(), []
    return round((end - start) / step) + 1, Calibration(step, unit, start), []


def unfolded(
    axes: str, shape: Sequence[int], alongs: Sequence[Along]
) -> tuple[str, tuple[int, ...]]:
    """Split axes of the file into those that they hold, and drop what is left of size 1."""
    inner = {each.parent: each for each in alongs}
    sizes: dict[str, int] = {}
    for axis, size in zip(axes, shape, strict=True):
        if axis not in inner:
            sizes[axis] = size
            continue
        if size > inner[axis].size:
            sizes[axis] = size // inner[axis].size
        sizes[inner[axis].letter] = inner[axis].size
    return "".join(sizes), tuple(sizes.values())


def planned(image: Image) -> list[Along]:
    """Choose a parent for each further axis, of which there may be three."""
    unused = "".join(axis for axis in "ZT" if axis not in image.axes)
    found: list[Along] = []
    for letter in _axes.extra(image.axes):
        index, identity = image.axes.index(letter), _axes.identity(image, letter)
        before = "".join(a for a in image.axes[:index][-1:] if a in "ZT")
        choices = identity.get("along", "") + unused + before + "TZC"
        parent = next(a for a in choices if all(a != each.parent for each in found))
        size, calibration = image.data.shape[index], calibrations(image)[letter]
        found.append(Along(parent, letter, size, calibration, identity))
    return found


def read_as(alongs: Sequence[Along]) -> dict[str, str]:
    """Return the letter that `parse` gives each of these axes, by its own."""
    letters: dict[str, str] = {}
    # Those of size 1 are not read, and take what is left.
    for each in sorted(alongs, key=lambda each: each.size == 1):
        letters[each.letter] = _axes.letter_for(_type(each), letters.values())
    return letters


def folded(image: Image, alongs: Sequence[Along]) -> dict[str, int]:
    """Return the size of each axis of the file, in the order in which they first come."""
    parents = {each.letter: each.parent for each in alongs}
    sizes: dict[str, int] = {}
    for axis, size in zip(image.axes, image.data.shape, strict=True):
        parent = parents.get(axis, axis)
        sizes[parent] = sizes.get(parent, 1) * size
    return sizes


def annotation(alongs: Sequence[Along], identifier: str) -> Element:
    """Return the annotation that describes these axes."""
    element = Element("XMLAnnotation", ID=identifier, Namespace=NAMESPACE)
    # In OME's own namespace a Label would be taken for a shape, and be invalid.
    names = {"xmlns": _ADDITIONS, "namespace": _ADDITIONS}
    holder = SubElement(SubElement(element, "Value"), "Modulo", names)
    for each in alongs:
        along = SubElement(holder, f"ModuloAlong{each.parent}", Type=_type(each))
        said = (each.identity.get("name"), each.identity.get("type"))
        if words := [w for w in said if w and w.lower() != _type(each)]:
            along.set("TypeDescription", printable(words[0]))
        _write_positions(along, each)
    return element


def _type(along: Along) -> str:
    kind = str(along.identity.get("type")).lower()
    return kind if kind in _axes.TYPES else _axes.OTHER


def _write_positions(element: Element, along: Along) -> None:
    step, unit, start = along.calibration
    labels = along.identity.get("labels")
    if labels:
        unit = along.identity.get("unit", _units.PIXEL)
    if unit != _units.PIXEL:
        element.set("Unit", printable(unit))
    end = start + step * (along.size - 1)
    # Readers count the steps in both of these ways, and rounding can upset either.
    counts = {round((end - start) / step) + 1, np.ceil((end + step - start) / step)}
    if not labels and step > 0 and counts == {along.size}:
        limits = {"Start": start, "Step": step, "End": end}
        element.attrib |= {k: repr(v).removesuffix(".0") for k, v in limits.items()}
        return
    for label in labels or (repr(start + step * n) for n in range(along.size)):
        SubElement(element, "Label").text = printable(label)


def printable(text: str) -> str:
    """Replace the characters that XML cannot hold."""
    return "".join(c if c.isprintable() else " " for c in text)
