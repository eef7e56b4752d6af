"""The region that an alignment measures in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import Subject
from .._core.space import between

# Of the polygon that stands for an ellipse.
_CORNERS = 100


def region_in(lead: Subject, region: Any) -> Any:
    """Return a mask: what shapes cover in any frame, or where an image is not zero."""
    if not isinstance(region, Subject):
        return region
    if region.has_pixels:
        return mask_of(region)
    from skimage.draw import polygon2mask

    to_lead = between(region, lead)[-3:-1, -1 - region.ndim :]
    mask = np.zeros(lead.shape[-2:], bool)
    for points, kind in zip(
        region.arrays, region.details.get("shape_type", ()), strict=False
    ):
        corners = points @ to_lead[:, :-1].T + to_lead[:, -1]
        if kind == "ellipse":
            turn = np.linspace(0, 2 * np.pi, _CORNERS)[:, None]
            one, other = (corners[1] - corners[0]) / 2, (corners[2] - corners[1]) / 2
            corners = corners.mean(axis=0) + np.cos(turn) * one + np.sin(turn) * other
        if kind not in ("line", "path"):
            mask |= polygon2mask(mask.shape, corners)
    if not mask.any():
        raise ValueError(
            f"Draw a rectangle, ellipse or polygon in {region} over {lead} first"
        )
    return mask


def mask_of(image: Subject) -> NDArray[np.bool_]:
    """Return the pixels that are not zero in any colour or channel."""
    data, letters = np.asarray(image.arrays[0]), image.letters + image.colours
    axis = len(letters) - 1 if image.has_alpha else letters.find("S")
    if axis >= 0 and data.shape[axis] in (2, 4):
        # An opaque black pixel is still black.
        data = np.delete(data, -1, axis) * np.take(data, [-1], axis).astype(bool)
    colours = tuple(i for i, letter in enumerate(letters) if letter in "CS")
    return np.asarray((np.nan_to_num(data) != 0).any(axis=colours))
