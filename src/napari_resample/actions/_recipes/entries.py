"""Actions as entries of the record of edits, and back."""

import importlib
import pkgutil
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np

from napari_resample import _record

from .._core import Action, Outcome, Subject
from .._core.action import known
from . import checks, values, version1


def action_named(name: object) -> type[Action[Any]]:
    """Return the class of an action."""
    if isinstance(name, str) and name in known:
        return known[name]
    files = pkgutil.iter_modules([str(Path(__file__).parents[1])])
    names = {each.name for each in files if not each.ispkg} | set(known)
    if not isinstance(name, str) or name not in names:
        raise ValueError(
            f"there is no such action; there are {', '.join(sorted(names))}"
        )
    importlib.import_module(f"..{name}", __package__)
    return known[name]


def entry_of(action: Action[Any], outcome: Outcome[Any]) -> dict[str, Any]:
    """Describe what was done and found, and what was asked for where that differs."""
    given = _given(action) | outcome.asked
    used = {name: values.shown(value) for name, value in given.items()}
    used |= _record.plain(outcome.found)
    whole = {name: values.packed(value) for name, value in given.items()}
    asked = {name: value for name, value in whole.items() if value != used[name]}
    return _record.entry(action.name, **used) | ({"asked": asked} if asked else {})


def step_of(action: Action[Any]) -> dict[str, Any]:
    """Describe an action that has not been run."""
    whole = {name: values.packed(value) for name, value in _given(action).items()}
    return _record.entry(action.name, **whole)


def action_of(entry: Any, carrier: Subject | None = None) -> Action[Any]:
    """Read an entry, from the record of `carrier` if that is known."""
    checks.check_version(entry)
    kind = action_named(entry["name"])
    checks.check_keys(entry, _defaults(kind))
    given = entry["parameters"]
    if entry["version"] == 1:
        given = version1.upgraded(kind.name, given, carrier)
    given = {name: value for name, value in given.items() if name not in kind.finds}
    return built(kind, given | entry.get("asked", {}))


def caveat(entry: dict[str, Any]) -> str:
    """Say what of an entry was meant for one file, if anything."""
    given = entry["parameters"]
    if given.get("frame") is not None:
        return f"it moves frame {given['frame']} alone, and will in every file"
    if entry["name"] == "align" and (given.get("dropped") or given.get("by_hand")):
        return "its frames were mended by hand, which other files will not be"
    kind = action_named(entry["name"])
    # A record of version 2 lists every parameter, so this one was written by hand.
    if entry["version"] > 1 and not set(_defaults(kind)) <= {*given, *_optional(kind)}:
        ignored = [name for name in kind.finds if name in given]
        if ignored:
            return f"{ignored[0]!r} is no parameter but a result, and is ignored"
    return ""


def built(kind: type[Action[Any]], given: dict[str, Any]) -> Action[Any]:
    """Make an action from parameters that may be packed."""
    defaults = _defaults(kind)
    if unknown := [name for name in given if name not in defaults]:
        raise ValueError(
            f"it has no parameter {unknown[0]!r}, only {', '.join(defaults)}"
        )
    for name, default in defaults.items():
        if default is MISSING and name not in given:
            raise ValueError(f"the parameter {name!r} is missing")
        value = given.get(name, default)
        words = ("edges",) * (name == "resize")
        if isinstance(default, bool) and value not in (False, True, *words):
            raise TypeError(f"{name} must be true or false, not {value!r}")
    checks.check_kinds(kind.name, given)
    return kind(**{name: values.unpacked(name, value) for name, value in given.items()})


def _defaults(kind: type[Action[Any]]) -> dict[str, Any]:
    return {f.name: f.default for f in fields(kind) if f.name not in kind.unrecorded}


def _optional(kind: type[Action[Any]]) -> tuple[str, ...]:
    """Name the parameters that a record has only if they were given."""
    return ("dtype", *kind.recorded_only, *kind.seldom)


def _given(action: Action[Any]) -> dict[str, Any]:
    given = {n: v for n, v in action.parameters.items() if n not in action.unrecorded}
    given["dtype"] = None if action.dtype is None else np.dtype(action.dtype).name
    optional, usual = _optional(type(action)), _defaults(type(action))
    return {n: v for n, v in given.items() if n not in optional or v is not usual[n]}
