"""The record of edits that travels with an image, in its metadata and its files.

``metadata["resample"]`` is a list of entries, oldest first. Each is plain JSON:
``{"version": 1, "name": "shift", "parameters": {...}}``.
"""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

KEY = "resample"
VERSION = 1


def entry(name: str, /, **parameters: object) -> dict[str, Any]:
    """Describe one edit in terms that strict JSON can hold."""
    return {"version": VERSION, "name": name, "parameters": _plain(parameters)}


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        # tolist() leaves extended-precision scalars as they are.
        listed = value.tolist()
        return str(listed) if isinstance(listed, np.generic) else _plain(listed)
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return repr(value)
