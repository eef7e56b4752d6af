"""Parameters as JSON, and back. Nothing that is read is ever run."""

from __future__ import annotations

import ast
import base64
import dataclasses
import math
import zlib
from typing import Any

import numpy as np

from napari_resample import _record, align, io, resample

from .._core.sampling import workable
from .._core.subject import Subject, Unit
from . import images

# Bytes of pixels up to which an image travels with the record, packed.
_MOST_BYTES = 1 << 26
_GEOMETRY = ("scale", "translate", "rotate", "shear", "affine")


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
        return _packed_array(value)
    if isinstance(value, resample.kernels.Kernel):
        names = [
            n for n in resample.kernels.names() if resample.kernels.get(n) == value
        ]
        return names[0] if names else _call_for(value)
    return _record.plain(value)


def unpacked(name: str, value: Any) -> Any:
    """Undo `packed` for the parameter `name`."""
    if isinstance(value, io.Image):
        return images.subject_of(value)
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        if kind == "missing":
            raise ValueError(f"{name} is missing from the record: {content}")
        if kind == "alignment":
            return align.Alignment._from_fields(content)
        return _subject(name, content) if kind == "subject" else _array(content)
    if isinstance(value, str) and name in ("cval", "value"):
        return float(value)
    if (
        isinstance(value, str)
        and name in ("kernel", "source", "target")
        and "(" in value
    ):
        return _called(ast.parse(value, mode="eval").body)
    return value


def _is_large(value: Any) -> bool:
    listed = isinstance(value, list | tuple) or hasattr(value, "shape")
    return listed and np.ndim(value) > 1 and np.size(value) > 256


def _packed_array(array: Any) -> dict[str, Any]:
    array = workable(array if hasattr(array, "shape") else np.asarray(array))
    if array.nbytes > _MOST_BYTES:
        return {"missing": f"an array of shape {array.shape} was too large to store"}
    pixels = np.ascontiguousarray(np.ma.filled(np.asanyarray(array), 0))
    # Bytes of one significance are alike, and pack better side by side.
    planes = pixels.reshape(-1, 1).view(np.uint8).T.tobytes()
    text = base64.b64encode(zlib.compress(planes, 1)).decode()
    return {
        "array": {"shape": list(pixels.shape), "dtype": pixels.dtype.str, "zlib": text}
    }


def _array(fields: dict[str, Any]) -> Any:
    shape, dtype = tuple(map(int, fields["shape"])), np.dtype(str(fields["dtype"]))
    size = math.prod(shape) * dtype.itemsize
    if dtype.kind not in "biufc" or not 0 <= size <= _MOST_BYTES:
        raise ValueError(
            f"an array of shape {shape} and dtype {dtype} cannot be in a record"
        )
    planes = zlib.decompressobj().decompress(base64.b64decode(fields["zlib"]), size + 1)
    data = np.frombuffer(planes, np.uint8).reshape(dtype.itemsize, math.prod(shape))
    return data.T.copy().view(dtype).reshape(shape)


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
        fields["pixels"] = _packed_array(subject.arrays[0])
    return dict(_record.plain(fields))


def _subject(name: str, fields: dict[str, Any]) -> Subject:
    ndim = len(fields["letters"])
    if "coordinates" in fields:
        arrays = [np.array(a, float).reshape(-1, ndim) for a in fields["coordinates"]]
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


def _call_for(kernel: Any) -> Any:
    if type(kernel).__name__ not in resample.kernels.__all__ or hasattr(
        kernel, "function"
    ):
        return {"missing": f"{kernel!r} is code, which a record does not hold"}
    values = ((f.name, getattr(kernel, f.name)) for f in dataclasses.fields(kernel))
    words = (
        f"{name}={packed(value) if isinstance(value, np.generic) else value!r}"
        for name, value in values
    )
    return f"{type(kernel).__name__}({', '.join(words)})"


def _called(node: ast.expr) -> Any:
    """Build a kernel or a lattice from its repr, which may hold only literals."""
    if not isinstance(node, ast.Call):
        return ast.literal_eval(node)
    kernels, name = resample.kernels, ast.unparse(node.func)
    makers: dict[str, Any] = {
        n: getattr(kernels, n) for n in kernels.__all__ if n[0].isupper()
    }
    if name.startswith("Lattice"):
        makers = {
            "Lattice": resample.Lattice,
            "Lattice.hexagonal": resample.Lattice.hexagonal,
        }
    if name not in makers or name in ("Custom", "Kernel"):
        raise ValueError(
            f"{ast.unparse(node)[:60]} is no kernel or lattice that a record can hold"
        )
    keywords = {str(each.arg): _called(each.value) for each in node.keywords}
    return makers[name](*map(_called, node.args), **keywords)
