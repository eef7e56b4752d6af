"""MetaMorph's and ImageXpress's MetaSeries, in which each plane says where and when."""

import warnings
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .. import _carried, _units
from .._header import Calibration, Header, number, usual_step
from .._image import Image

#: What a file says of one plane; empty for a plane that is missing.
PlaneInfo = dict[str, Any]

_TIME = "acquisition-time-local"
_PROJECTION = "Z Projection Method"
# An autofocus may move by less than this many µm from frame to frame.
_LEAST_STEP = 0.05


def read(header: Header, file: Any, page: Any) -> Any:
    """Calibrate a header, and return the file's fields."""
    if not file.is_metaseries:
        return None
    fields = file.metaseries_metadata
    plane = fields["PlaneInfo"]
    if plane.get("spatial-calibration-state"):
        unit = _units.symbol(plane.get("spatial-calibration-units"))
        for axis in "YX":
            header.set_step(
                axis, plane.get(f"spatial-calibration-{axis.lower()}"), unit
            )
    header.channel_names = [str(name)] if (name := plane.get("_IllumSetting_")) else []
    if "sum" not in str(plane.get(_PROJECTION)).lower():
        header.bit_depth = plane.get("Camera Bit Depth") or plane.get("bits-per-pixel")
    header.source.get("tiff", {}).pop("ImageDescription", None)
    if len(file.pages) > 1 and len(file.series) == 1:
        planes = [_plane_of(each.aspage().description) for each in file.pages]
        header.axes |= steps_of_sequence(planes)
        header.is_volume = "Z" in header.axes
    moments = {k: v.isoformat() for k, v in plane.items() if isinstance(v, datetime)}
    return fields | {"PlaneInfo": plane | moments}


def _plane_of(description: str) -> PlaneInfo:
    if not description.startswith("<MetaData>"):
        return {}
    fields = ElementTree.fromstring(description).iterfind("PlaneInfo/*")
    return {each.get("id", ""): each.get("value") for each in fields}


def plane_info(image: Image) -> PlaneInfo:
    """Return what an image's file said of its first plane, if it was MetaSeries."""
    return dict(image.source_metadata.get("metaseries", {}).get("PlaneInfo", {}))


def is_projection(image: Image) -> bool:
    """Tell whether an image was computed from the planes of a stack."""
    return _PROJECTION in plane_info(image)


def steps_of_sequence(planes: Sequence[PlaneInfo]) -> dict[str, Calibration]:
    """Return the step of planes whose axis has no name: in Z if they prove it, or T.

    Anything is taken one plane after another, so times alone do not make an axis T.
    """
    fields = {(p.get("stage-position-x"), p.get("stage-position-y")) for p in planes}
    step, is_even = _focus_step(planes)
    if is_even and len(planes) > 2 and len(fields) == 1 and abs(step) >= _LEAST_STEP:
        return {"Z": Calibration(step, "µm")}
    return {"T": usual_step(times)} if (times := time_stamps(planes)) else {}


def z_step(file_name: str, planes: Sequence[PlaneInfo]) -> Calibration | None:
    """Return the step of planes that are known to be a stack."""
    step, is_even = _focus_step(planes)
    if step and not is_even:
        depths = [plane.get("z-position") for plane in planes]
        message = f"{file_name}: its planes are not evenly spaced, but at {depths} µm"
        warnings.warn(message, stacklevel=2)
    return Calibration(step, "µm") if step and is_even else None


def _focus_step(planes: Sequence[PlaneInfo]) -> tuple[float, bool]:
    depths = enumerate(number(plane.get("z-position")) for plane in planes)
    known = {index: depth for index, depth in depths if depth is not None}
    if len(known) < 2:
        return 0.0, False
    filled = np.interp(range(min(known), max(known) + 1), [*known], [*known.values()])
    step = round(float(filled[-1] - filled[0]) / (len(filled) - 1), 9)
    return step, _carried.is_steady(filled.tolist())


def time_stamps(planes: Sequence[PlaneInfo]) -> list[float]:
    """Return the seconds since the first plane, if each plane says and is later."""
    try:
        moments = [datetime.fromisoformat(str(plane[_TIME])) for plane in planes]
    except (KeyError, ValueError):
        return []
    if len(moments) < 2 or any(a >= b for a, b in pairwise(moments)):
        return []
    return [(moment - moments[0]).total_seconds() for moment in moments]
