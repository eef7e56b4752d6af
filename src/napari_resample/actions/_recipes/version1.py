"""Entries of version 1, which held what was used and not what was asked for."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from napari_resample import align

from .._core import Subject, axes
from . import images

_ONLY_NAMED = {"register": "reference", "match_grid": "target", "displace": "field"}


def upgraded(name: str, old: dict[str, Any], carrier: Subject | None) -> dict[str, Any]:
    """Return an entry's parameters as version 2 has them."""
    new = {key: value for key, value in old.items() if key != "anti_aliasing"}
    lost = [key for key, value in old.items() if str(value) == "an image"]
    lost += [_ONLY_NAMED[name]] if name in _ONLY_NAMED else []
    lost += ["mask"] if new.pop("masked", False) else []
    lost += ["kernel"] if str(old.get("kernel")).startswith("Wiener(") else []
    by_command = name == "rotate" and "center" not in old
    if by_command and old.get("resize"):
        new["resize"] = "edges"
    if carrier is not None and name not in ("deskew", "align", "super_resolve"):
        for key in ("axes", "axis"):
            if isinstance(old.get(key), int | list):
                new[key] = _portable(old[key], carrier, by_command)
    for key in ("scale", "pixel_size"):
        if np.shape(old.get(key, 0)) == (1,) and np.size(old.get("axes", 0)) > 1:
            new[key], new["axes"] = old[key][0], None
    if name == "deskew" and "spacing" in old:
        new["step"] = old["spacing"][0]
    elif name == "correct_scan_phase" and "offset" in old:
        if np.ndim(old["offset"]):
            lost.append("degree")
        elif round(old["offset"], 6) != old["offset"]:
            # Nobody types so many digits: it was measured.
            new["offset"] = None
    elif name == "align":
        for key in ("reference", "mask"):
            if isinstance(path := old.get(key), str) and path not in (
                "previous",
                "mean",
                "an image",
            ):
                new[key] = _file(path, key)
    elif name == "apply_alignment":
        if old.get("model") == "nonrigid" or "shifts" not in old:
            lost.append("alignment")
        else:
            new["alignment"] = _alignment(old)
    return new | {key: {"missing": "version 1 did not store it"} for key in lost}


def _portable(given: Any, carrier: Subject, by_command: bool) -> Any:
    """Read numbers that counted a layer's axes, or all of a file's."""
    numbers, counted = np.ravel(given).tolist(), axes.counted(carrier)
    if min(numbers) < 0 or max(numbers) >= carrier.ndim:
        return given
    whole = by_command or max(numbers) >= len(counted)
    found = axes.portable(carrier, numbers if whole else [counted[n] for n in numbers])
    return found if np.ndim(given) else found[0]


def _file(path: str, key: str) -> Any:
    if not Path(path).exists():
        return {"missing": f"version 1 only names the file {path}, which is not here"}
    return images.guide(key, Path(path))


def _alignment(old: dict[str, Any]) -> align.Alignment:
    shifts = np.array(old["shifts"], float)
    ndim = shifts.shape[1]
    if "matrices" in old:
        return align.Alignment(old["matrices"], centre=np.zeros(ndim))
    matrices = np.tile(np.eye(ndim + 1), (len(shifts), 1, 1))
    matrices[:, :-1, -1] = shifts
    return align.Alignment(matrices)
