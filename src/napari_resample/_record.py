"""The record of edits that travels with an image, in its metadata and its files.

``metadata["resample"]`` is a list of entries, oldest first. Each is plain JSON:
``{"version": 2, "name": "shift", "parameters": {...}, "asked": {...}}``. The parameters
are what was used and found. "asked" replaces some of them when the edit is replayed.
"""

import base64
import math
import os
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

KEY = "resample"
#: The entry of the metadata by which a command knows a result as its own.
RECEIPT = "resample_receipt"
VERSION = 2
# Bytes of pixels up to which an image travels with the record.
_MOST_BYTES = 1 << 26


def entry(name: str, /, **parameters: object) -> dict[str, Any]:
    """Describe one edit in terms that strict JSON can hold."""
    return {"version": VERSION, "name": name, "parameters": plain(parameters)}


def entries_of(record: Any) -> list[dict[str, Any]]:
    """List what is an entry in a record, to which a user may have done anything."""
    listed = (
        (e for e in record if isinstance(e, dict)) if isinstance(record, list) else ()
    )
    return [each for each in listed if isinstance(each.get("parameters"), dict)]


def merged(records: Sequence[tuple[str, Any]]) -> list[Any]:
    """Join the records of named channels. An edit that not all had says "only" which."""
    rows: list[tuple[Any, list[str]]] = []
    for name, record in records:
        at, own = 0, list(record) if isinstance(record, list) else []
        for index, each in enumerate(own):
            shared = (n for n in range(at, len(rows)) if rows[n][0] in own[index:])
            at = next(shared, len(rows))
            if at == len(rows) or rows[at][0] != each:
                rows.insert(at, (each, []))
            rows[at][1].append(name)
            at += 1
    return [
        each
        if len(names) == len(records) or _names_channels(each)
        else each | {"only": names}
        for each, names in rows
    ]


def _names_channels(entry: Any) -> bool:
    return not entries_of([entry]) or "channels" in entry["parameters"]


def plain(value: object) -> Any:
    """Return a value as JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        # tolist() leaves extended-precision scalars as they are.
        listed = value.tolist()
        return str(listed) if isinstance(listed, np.generic) else plain(listed)
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return repr(value)


def packed_array(array: Any) -> dict[str, Any]:
    """Return an array as text, or ``{"missing": why}`` if it is too large."""
    array = array if hasattr(array, "shape") else np.asarray(array)
    if math.prod(array.shape) * array.dtype.itemsize > _MOST_BYTES:
        return {"missing": f"an array of shape {array.shape} was too large to store"}
    pixels = np.ascontiguousarray(np.ma.filled(np.asanyarray(array), 0))
    # Bytes of one significance are alike, and pack better side by side.
    planes = pixels.reshape(-1, 1).view(np.uint8).T.tobytes()
    text = base64.b64encode(zlib.compress(planes, 1)).decode()
    return {
        "array": {"shape": list(pixels.shape), "dtype": pixels.dtype.str, "zlib": text}
    }


def unpacked_array(fields: dict[str, Any]) -> Any:
    """Undo `packed_array`, given what it put under "array"."""
    shape, dtype = tuple(map(int, fields["shape"])), np.dtype(str(fields["dtype"]))
    size = math.prod(shape) * dtype.itemsize
    if dtype.kind not in "biufc" or not 0 <= size <= _MOST_BYTES:
        raise ValueError(
            f"an array of shape {shape} and dtype {dtype} cannot be in a record"
        )
    planes = zlib.decompressobj().decompress(base64.b64decode(fields["zlib"]), size + 1)
    data = np.frombuffer(planes, np.uint8).reshape(dtype.itemsize, math.prod(shape))
    return data.T.copy().view(dtype).reshape(shape)
