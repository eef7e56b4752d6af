"""Bringing the OME-XML of other programs into line with the schema of 2016-06.

Tags here have no namespace.
"""

import re
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element

from .._header import number

_SHAPES = "Rectangle Mask Point Ellipse Line Polyline Polygon Label"
_LIGHT_SOURCES = "Laser Arc Filament LightEmittingDiode GenericExcitationSource"
# The order that the schema demands of each element's children; a | joins equals.
_ORDER = {
    "OME": "Rights Project Dataset Folder Experiment Plate Screen Experimenter "
    "ExperimenterGroup Instrument Image StructuredAnnotations ROI",
    "Image": "AcquisitionDate ExperimenterRef Description ExperimentRef "
    "ExperimenterGroupRef InstrumentRef ObjectiveSettings ImagingEnvironment StageLabel "
    "Pixels ROIRef MicrobeamManipulationRef AnnotationRef",
    "Instrument": f"Microscope {_LIGHT_SOURCES.replace(' ', '|')} Detector Objective "
    "FilterSet Filter Dichroic AnnotationRef",
    "Channel": "LightSourceSettings DetectorSettings FilterSetRef AnnotationRef LightPath",
    "ROI": "Union AnnotationRef Description",
}
#: The children of the root.
TOP = _ORDER["OME"].split()

# The word that an ID must start with, where it is not the tag's own.
_KINDS = (
    dict.fromkeys(_SHAPES.split(), "Shape")
    | dict.fromkeys([*_LIGHT_SOURCES.split(), "Pump"], "LightSource")
    | dict.fromkeys(["ExcitationFilter", "EmissionFilter"], "Filter")
    | {"Leader": "Experimenter"}
)
_NEED_AN_ID = (
    f"Instrument Detector Objective FilterSet Filter Dichroic {_LIGHT_SOURCES}"
)
# The free content of annotations, and what there is one of for each plane.
_PASSED_OVER = ("Value", "Plane", "TiffData")
_FREE_TEXT = ("Name", "Text", "Description")
# Programs write 0 for "not known" where the schema allows only positive numbers.
_POSITIVE = ("EmissionWavelength", "ExcitationWavelength", "Wavelength")


def walk(element: Element) -> Iterator[Element]:
    """Yield an element and all inside it that the schema gives IDs and an order."""
    yield element
    for child in element:
        if child.tag not in _PASSED_OVER:
            yield from walk(child)


def is_link(element: Element) -> bool:
    """Tell whether an element refers to another by its ID."""
    linking = element.tag.endswith(("Ref", "Settings", "Leader", "Pump"))
    return linking and "ID" in element.attrib


def defined(part: Element) -> list[str]:
    """List the IDs that a part gives to things."""
    return [e.attrib["ID"] for e in walk(part) if "ID" in e.attrib and not is_link(e)]


def repair(part: Element) -> None:
    """Correct IDs, dates and empty values, and upgrade the schemas since 2012-06."""
    for element in walk(part):
        for wrapper in [e for e in element if e.tag in ("LightSource", "Shape")]:
            _unwrap(wrapper)
        if element.tag == "ROI":
            element.attrib.pop("Namespace", None)
        for date in element.findall("AcquisitionDate"):
            try:
                moment = datetime.fromisoformat((date.text or "").strip())
            except ValueError:
                element.remove(date)
                continue
            if not re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d", date.text or ""):
                date.text = moment.isoformat()
        for key, value in list(element.attrib.items()):
            if key == "ID":
                element.set(key, _identifier(element.tag, value))
            elif (not value.strip() and key not in _FREE_TEXT) or (
                key in _POSITIVE and (number(value) or 0) <= 0
            ):
                del element.attrib[key]


def finish(root: Element) -> None:
    """Make IDs unique, drop links to nothing, and put children in order."""
    seen: set[str] = set()
    for index, element in enumerate(walk(root)):
        needs_one = "ID" in element.attrib or element.tag in _NEED_AN_ID.split()
        if needs_one and not is_link(element):
            if not (own := element.get("ID")) or own in seen:
                element.set("ID", _identifier(element.tag, f"{own or 'new'}:{index}"))
            seen.add(element.attrib["ID"])
    for parent in walk(root):
        parent[:] = [e for e in parent if not is_link(e) or e.get("ID") in seen]
        if parent.tag in _ORDER:
            ranks = enumerate(_ORDER[parent.tag].split())
            rank = {tag: at for at, tags in ranks for tag in tags.split("|")}
            known = (each for each in parent if each.tag in rank)
            parent[:] = sorted(known, key=lambda each: rank[each.tag])


def _identifier(tag: str, given: str) -> str:
    tag = re.sub("(Ref|Settings)$", "", tag)
    kind = "Annotation" if tag.endswith("Annotation") else _KINDS.get(tag, tag)
    if re.fullmatch(rf"(urn:lsid:[\w.-]+\.[\w.-]+:)?{kind}:\S+", given):
        return given
    given = re.sub(r"\s", "_", given) or "_"
    return given if kind == "ROI" else f"{kind}:{given.removeprefix(f'{kind}:') or '_'}"


def _unwrap(wrapper: Element) -> None:
    """Join a light source or shape with the element for its kind, as 2016-06 did."""
    kinds = f"{_SHAPES} {_LIGHT_SOURCES}".split()
    inner = next((each for each in wrapper if each.tag in kinds), None)
    if inner is None:
        wrapper.tag = wrapper.tag.replace("LightSource", "GenericExcitationSource")
        return
    wrapper.tag = inner.tag
    wrapper[:] = [*(each for each in wrapper if each is not inner), *inner]
    wrapper.attrib = {
        key: value
        for key, value in (wrapper.attrib | inner.attrib).items()
        if key not in ("Visible", "LineCap")
        and not (key.startswith("Marker") and value != "Arrow")
    }
