"""ScanImage's multiple regions (mROI), which lie in each page as stacked strips."""

import json
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from .._header import Calibration, Header
from .._image import Image


@dataclass
class _Strip(Header):
    """The header of one region, which cuts its own pixels from the pages."""

    rows: range = range(0)
    width: int = 0

    def image(self, data: Any, axes: str, name: str, **more: Any) -> Image:
        """Describe the region's part of the pixels."""
        whole = (slice(None),) * (data.ndim - 2)
        own = data[*whole, self.rows.start : self.rows.stop, : self.width]
        return super().image(
            own if hasattr(own, "dask") else own.copy(), axes, name, **more
        )


def headers(
    header: Header, page: Any, name: str, microns: float | None
) -> list[Header] | None:
    """Return a header for each region; None if the file does not say where they are.

    `microns` is the length in the specimen of one degree of the scanner's angle.
    """
    try:
        fields = _fields(page.tags.valueof("Artist"))
        sizes = [[int(n) for n in field["pixelResolutionXY"]] for field in fields]
        # The rows between two strips were scanned on the way from one to the next.
        spare = page.imagelength - sum(height for _, height in sizes)
        gap, rest = divmod(spare, len(sizes) - 1) if len(sizes) > 1 else (0, spare)
        if rest or gap < 0 or max(width for width, _ in sizes) != page.imagewidth:
            return None
        strips: list[Header] = []
        top = 0
        for field, (width, height) in zip(fields, sizes, strict=True):
            rows, top = range(top, top + height), top + height + gap
            strip = _Strip(**deepcopy(vars(header)), rows=rows, width=width)
            strip.name = f"{name} ROI {len(strips) + 1}"
            _calibrate(strip, field, microns)
            strips.append(strip)
    except (LookupError, TypeError, ValueError, ZeroDivisionError):
        return None
    return strips


def _fields(text: str) -> list[dict[str, Any]]:
    """List the scanned rectangles, if each plane has the same ones."""
    groups, _ = json.JSONDecoder().raw_decode(text)
    regions = groups["RoiGroups"]["imagingRoiGroup"]["rois"]
    regions = regions if isinstance(regions, list) else [regions]
    regions = [each for each in regions if dict(each).get("enable", True)]
    depths = {str(e.get("zs")) if e.get("discretePlaneMode") else "" for e in regions}
    if len(depths) > 1 or not all(isinstance(e["scanfields"], dict) for e in regions):
        raise ValueError("the regions differ from plane to plane")
    return [each["scanfields"] for each in regions]


def _calibrate(strip: Header, field: dict[str, Any], microns: float | None) -> None:
    # The resolution tags are for one region only.
    strip.axes = {axis: each for axis, each in strip.axes.items() if axis not in "YX"}
    if not microns:
        return
    for index, axis in enumerate("XY"):
        size = field["sizeXY"][index] * microns
        step = size / field["pixelResolutionXY"][index]
        origin = field["centerXY"][index] * microns - (size - step) / 2
        is_upright = not field.get("rotationDegrees")
        strip.axes[axis] = Calibration(step, "µm", origin if is_upright else 0.0)
