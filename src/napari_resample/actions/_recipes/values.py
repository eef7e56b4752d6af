"""Parameters as JSON, and back. Nothing that is read is ever run."""

from __future__ import annotations

from typing import Any

import numpy as np

from napari_resample import _record, align, io, resample
from napari_resample.resample._for_actions import spelling

from .._core import Subject
from .._core.subject import Unit
from . import checks, images

_GEOMETRY = ("scale", "translate", "rotate", "shear", "affine")
_SUBJECT = (
    *("name", "kind", "letters", "colours", "units", *_GEOMETRY),
    *("shape_type", "path", "coordinates", "shape", "pixels"),
)


def shown(value: Any) -> Any:
    """Return a parameter as the record shows it: an image only by its name."""
    if isinstance(value, Subject):
        return value.details.get("path", value.name)
    if isinstance(value, align.Alignment):
        return "an alignment"
    return "an image" if _is_large(value) else _record.plain(value)


def packed(value: Any) -> Any:
    """Return a parameter whole, or ``{"missing": why}`` if it cannot be stored."""
    if isinstance(value, io.Image):
        value = images.subject_of(value)
    if isinstance(value, Subject):
        return {"subject": _packed_subject(value)}
    if isinstance(value, align.Alignment):
        return {"alignment": value._to_fields()}
    if _is_large(value):
        return _record.packed_array(value)
    if isinstance(value, resample.kernels.Kernel):
        return spelling.spelled(value)
    return _record.plain(value)


def unpacked(name: str, value: Any) -> Any:
    """Undo `packed` for the parameter `name`."""
    if isinstance(value, io.Image):
        return images.subject_of(value)
    if isinstance(value, dict):
        return _unpacked_object(name, value)
    if isinstance(value, list) and any(isinstance(each, list) for each in value):
        return checks.numbers(name, value)
    if isinstance(value, str) and name in ("cval", "value"):
        try:
            return float(value)
        except ValueError:
            return checks.numbers(name, value)
    if (
        isinstance(value, str)
        and name in ("kernel", "source", "target")
        and "(" in value
    ):
        return spelling.built(value)
    return value


def _unpacked_object(name: str, value: dict[str, Any]) -> Any:
    checks.check_known(name, value, ("array", "subject", "alignment", "missing"))
    if len(value) != 1:
        raise ValueError(f"{name} must hold one array, subject or alignment")
    ((kind, content),) = value.items()
    if kind == "missing":
        raise ValueError(f"{name} is missing from the record: {content}")
    if kind == "alignment":
        return align.Alignment._from_fields(content)
    if kind == "subject":
        return _subject(name, content)
    checks.check_known(name, content, ("shape", "dtype", "zlib"))
    return _record.unpacked_array(content)


def _is_large(value: Any) -> bool:
    listed = isinstance(value, list | tuple) or hasattr(value, "shape")
    return listed and np.ndim(value) > 1 and np.size(value) > 256


def _packed_subject(subject: Subject) -> dict[str, Any]:
    fields = {n: getattr(subject, n) for n in ("name", "kind", "letters", "colours")}
    fields |= {name: subject.geometry[name] for name in _GEOMETRY}
    fields["units"] = [unit.symbol for unit in subject.geometry["units"]]
    fields |= {
        n: subject.details[n] for n in ("shape_type", "path") if n in subject.details
    }
    if not subject.has_pixels:
        fields["coordinates"] = subject.arrays
    elif subject.details.get("only_grid"):
        fields["shape"] = subject.shape
    else:
        fields["pixels"] = _record.packed_array(subject.arrays[0])
    return dict(_record.plain(fields))


def _points(name: str, table: Any, ndim: int) -> Any:
    points = np.array(checks.numbers(name, table), float)
    if points.size and points.shape[1:] != (ndim,):
        raise ValueError(f"each point of {name} must have {ndim} coordinates")
    return points.reshape(-1, ndim)


def _subject(name: str, fields: dict[str, Any]) -> Subject:
    checks.check_known(name, fields, _SUBJECT)
    ndim = len(fields["letters"])
    if "coordinates" in fields:
        arrays = [_points(name, each, ndim) for each in fields["coordinates"]]
    elif "shape" in fields:
        arrays = [np.broadcast_to(np.uint8(0), fields["shape"])]
    else:
        arrays = [unpacked(name, fields["pixels"])]
    geometry: dict[str, Any] = {key: np.array(fields[key], float) for key in _GEOMETRY}
    geometry["units"] = tuple(map(Unit.of, fields["units"]))
    details = {key: fields[key] for key in ("shape_type", "path") if key in fields}
    return Subject(
        str(fields["name"]), fields["kind"], arrays, fields["letters"], geometry,
        fields["colours"], details=details | {"only_grid": "shape" in fields},
    )  # fmt: skip
