"""Refusing what a person may have mistyped in a recipe, by its name."""

import json
from collections.abc import Collection
from typing import Any

from napari_resample import _record

_KEYS = ("version", "name", "parameters", "asked", "only")
_IMAGES = ("mask", "field", "depth", "reference", "points", "reference_points")
_IMAGES_OF = {"match_grid": ("target",), "warp_landmarks": ("source", "target")}
_WORDS = ("unit", "measured_on", "dtype")
# How the record spells the numbers that JSON lacks.
_NOT_FINITE = ("nan", "inf", "-inf")
_LONGEST_SHOWN = 60


def as_written(value: Any) -> str:
    """Spell a value as the recipe has it."""
    text = json.dumps(value, ensure_ascii=False, default=repr)
    is_long = len(text) > _LONGEST_SHOWN and not isinstance(value, str)
    return f"{text[:_LONGEST_SHOWN]}..." if is_long else text


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a JSON object, in which a second value would silently replace the first."""
    made: dict[str, Any] = {}
    for key, value in pairs:
        if key in made:
            raise ValueError(f"it has the key {key!r} twice")
        made[key] = value
    return made


def check_version(entry: Any) -> None:
    """Refuse what is no entry, or one of a later release."""
    keys = list(entry) if isinstance(entry, dict) else []
    if not {"name", "version"} <= set(keys):
        found = f", but has {', '.join(map(repr, keys))}" * bool(keys)
        raise ValueError(f"it needs a name, a version and parameters{found}")
    version = entry["version"]
    if isinstance(version, bool) or not isinstance(version, int | float):
        raise ValueError(
            f"its version must be a number, such as {_record.VERSION} without "
            f"quotation marks, not {as_written(version)}"
        )
    if version not in range(1, _record.VERSION + 1):
        raise ValueError(
            f"it has version {version}, and this release of napari-resample reads up "
            f"to version {_record.VERSION}"
        )


def check_keys(entry: dict[str, Any], parameters: Collection[str]) -> None:
    """Refuse an entry with anything in it that would be ignored."""
    for key in entry:
        if key in parameters and key not in _KEYS:
            raise ValueError(f"{key!r} is misplaced; it belongs inside 'parameters'")
    check_known("it", entry, _KEYS)
    if "parameters" not in entry:
        raise ValueError("it needs 'parameters', which may be {}")
    for key in ("parameters", "asked"):
        if not isinstance(given := entry.get(key, {}), dict):
            raise ValueError(
                f"{key!r} must be names and values in braces, not {as_written(given)}"
            )
        for name in given:
            if name in _KEYS and name not in parameters:
                raise ValueError(f"{name!r} is misplaced; it belongs outside {key!r}")
    if "only" in entry:
        only = entry["only"]
        if not only or not isinstance(only, list):
            raise ValueError(f"'only' must list channels, not {as_written(only)}")
        raise ValueError(
            f"it was made on {', '.join(map(str, only))} alone, and a recipe would make "
            "it on every channel"
        )


def check_known(holder: str, fields: Any, known: Collection[str]) -> None:
    """Refuse a key of a JSON object that is not among the known."""
    if not isinstance(fields, dict):
        raise ValueError(
            f"{holder} must hold names and values in braces, not {as_written(fields)}"
        )
    for key in fields:
        if key not in known:
            raise ValueError(
                f"{holder} has the unknown key {key!r}; the keys are {', '.join(known)}"
            )


def check_kinds(action: str, given: dict[str, Any]) -> None:
    """Refuse a name or a number in the place of an image, and a number for a word."""
    for name in (*_IMAGES, *_IMAGES_OF.get(action, ())):
        value = given.get(name)
        if name == "reference" and (
            not isinstance(value, str)
            or value in ("previous", "mean")
            or given.get("channels")
        ):
            continue
        if isinstance(value, str | int | float):
            raise ValueError(
                f"{name} must be the data themselves, not {as_written(value)}, since a "
                "recipe opens no other image; make this edit once, and use its result "
                "as the recipe"
            )
    for name in _WORDS:
        if isinstance(value := given.get(name), list | int | float):
            raise ValueError(f"{name} must be a word, not {as_written(value)}")


def numbers(name: str, value: Any) -> Any:
    """Return a table of numbers, given as lists of lists, or say where it is none."""
    if isinstance(value, list):
        lengths = [len(each) if isinstance(each, list) else None for each in value]
        for index, length in enumerate(lengths):
            if None not in (length, lengths[0]) and length != lengths[0]:
                raise ValueError(
                    f"{name}[{index}] has length {length}, but {name}[0] has {lengths[0]}"
                )
            if value[index] is None and any(lengths):
                raise ValueError(f"{name}[{index}] must be a list of numbers, not null")
        return [numbers(f"{name}[{index}]", each) for index, each in enumerate(value)]
    if isinstance(value, str) and value in _NOT_FINITE:
        return float(value)
    if value is None or isinstance(value, str | dict):
        raise ValueError(f"{name} must be a number, not {as_written(value)}")
    return value
