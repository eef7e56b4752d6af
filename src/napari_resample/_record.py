"""The record of edits that travels with an image, in its metadata and its files.

``metadata["resample"]`` is a list of entries, oldest first. Each is plain JSON:
``{"version": 2, "name": "shift", "parameters": {...}, "asked": {...}}``. The parameters
are what was used and found. "asked" replaces some of them when the edit is replayed.
"""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

KEY = "resample"
VERSION = 2


def entry(name: str, /, **parameters: object) -> dict[str, Any]:
    """Describe one edit in terms that strict JSON can hold."""
    return {"version": VERSION, "name": name, "parameters": plain(parameters)}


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
