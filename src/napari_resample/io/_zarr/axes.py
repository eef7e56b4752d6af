"""The axes of a store, and the letters of an image."""

from typing import Any

from .. import _axes, _losses, _units
from .._image import Image

Axis = dict[str, Any]

_ORDER = "TCZYX"
_TYPES = {"T": "time", "C": "channel"} | dict.fromkeys("ZYX", "space")
_WORDS = {"T": "time", "C": "channel", "S": "sample"}


def intrinsic_system(multiscale: dict[str, Any]) -> dict[str, Any] | None:
    """Return the coordinate system in which 0.6 places the levels; None before 0.6."""
    if not (systems := multiscale.get("coordinateSystems")):
        return None
    transforms = multiscale["datasets"][0].get("coordinateTransformations") or [{}]
    output = transforms[-1].get("output")
    name = output.get("name") if isinstance(output, dict) else output
    return dict(
        next((each for each in systems if each.get("name") == name), systems[0])
    )


def listed(multiscale: dict[str, Any]) -> list[Axis]:
    """Return the axes, in whichever way a version gives them."""
    axes = (intrinsic_system(multiscale) or multiscale).get("axes", ())
    return [{"name": axis} if isinstance(axis, str) else axis for axis in axes]


def letters_of(axes: list[Axis]) -> str:
    """Name each axis by its type, or else by its name, or else by its place."""
    letters = ""
    for index, axis in enumerate(axes):
        name, kind = str(axis["name"]).upper(), str(axis.get("type") or _axes.OTHER)
        choices = {"time": "T", "channel": "C"}.get(kind, "")
        is_letter = len(name) == 1 and name.isascii() and name.isalpha()
        if name in tuple(_ORDER) and kind in (*_TYPES.values(), _axes.OTHER, "array"):
            choices += name
        elif kind == "space":
            later = sum(each.get("type") == "space" for each in axes[index + 1 :])
            choices += "XYZ"[later : later + 1]
        elif kind == _axes.OTHER and is_letter and name not in _axes.STANDARD:
            choices += name
        choices += _axes.letter_for(name if kind == _axes.OTHER else kind, letters)
        letters += next(each for each in choices if each not in letters)
    return letters


def identities(axes: list[Axis]) -> dict[str, Axis]:
    """Return what is said of the axes that are not time, channels or space."""
    return {
        letter: {key: axis[key] for key in ("name", "type") if axis.get(key)}
        for letter, axis in zip(letters_of(axes), axes, strict=True)
        if letter not in _ORDER
        and (axis["name"], axis.get("type")) != (letter.lower(), _axes.OTHER)
    }


def unusual(axes: list[Axis]) -> dict[str, Axis]:
    """Return the axes that have more to them than a letter and a unit would bring back."""
    found = {}
    for letter, axis in zip(letters_of(axes), axes, strict=True):
        stated = {key: value for key, value in axis.items() if value is not None}
        usual = _described(letter, _TYPES.get(letter), _units.symbol(axis.get("unit")))
        if letter not in _ORDER:
            usual |= {"name": axis["name"], "type": axis.get("type")}
        if not stated.items() <= usual.items():
            found[letter] = stated
    return found


def planned(image: Image, former: dict[str, Axis]) -> tuple[list[int], list[Axis]]:
    """Return the order in which to store the axes, and their descriptions in it."""
    slots = _slots(image)
    order = sorted(range(len(slots)), key=lambda index: _ORDER.index(slots[index]))
    axes: list[Axis] = []
    for index in order:
        letter, slot, unit = image.axes[index], slots[index], image.units[index]
        is_custom = slot == "C" and letter not in "CS"
        axis = _described(letter, None if is_custom else _TYPES[slot], unit)
        said = _axes.identity(image, letter)
        if is_custom and said.get("type") not in (*_TYPES.values(), None):
            axis["type"] = said["type"]
        if (letter, slot) == ("S", "C"):
            axis["name"] = "c"
        elif _TYPES.get(letter) != _TYPES[slot]:
            kind = said.get("type") if said.get("type") in _axes.TYPES else None
            axis["name"] = said.get("name") or kind or _WORDS.get(letter, axis["name"])
            if not is_custom:
                _losses.remark(
                    f"other programs will take {_axes.described(image, letter)} for "
                    f"{_TYPES[slot]}, as OME-Zarr has no other place for it"
                )
        old = former.get(letter, {})
        if old.get("type", axis["type"]) == axis["type"]:
            same_unit = _units.symbol(old.get("unit")) == unit
            axis |= {k: v for k, v in old.items() if k != "unit" or same_unit}
        axes.append(axis)
    names = [axis["name"] for axis in axes]
    for index, axis in enumerate(axes):
        if names.count(axis["name"]) > 1 and image.axes[order[index]] not in "YX":
            axis["name"] += f"_{index}"
    return order, axes


def _described(letter: str, kind: str | None, unit: str) -> Axis:
    """Describe an axis of a standard type, or else of a custom one."""
    name = _units.FULL_NAMES.get(unit, unit)
    standard = {"time": _units.NAMED_DURATIONS, "space": _units.NAMED_LENGTHS}
    fits = name in standard.get(kind, ()) if kind else unit != _units.PIXEL
    axis = {"name": letter.lower(), "type": kind or _axes.OTHER}
    return axis | ({"unit": name} if fits else {})


def _slots(image: Image) -> str:
    """Find each axis one of the five places. That of channels takes a custom axis too."""
    if not 2 <= len(image.axes) <= 5 or 0 in image.data.shape:
        raise ValueError(
            f"OME-Zarr holds 2 to 5 axes, none empty, not shape {image.data.shape}"
        )
    slots = image.axes if "C" in image.axes else image.axes.replace("S", "C")
    for needed in "XY":
        if needed not in slots:
            spare = [axis for axis in slots if axis not in "XYC"] or [
                axis for axis in slots if axis not in "XY"
            ]
            slots = slots.replace(spare[-1], needed)
    left = [axis for axis in slots if axis not in _ORDER]
    for axis in sorted(left, key=lambda axis: not _axes.identity(image, axis)):
        slots = slots.replace(axis, next(a for a in "CZT" if a not in slots))
    return slots
