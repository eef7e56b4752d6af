"""The pixels that a user chooses to measure on."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_resample.align._prepare.pictures import SHORTEST_AXIS, box_around

FEW_PLANES = (
    f"The mask spans fewer than {SHORTEST_AXIS} planes, so motion in depth was not "
    "measured."
)


def checked_mask(
    mask: ArrayLike, sizes: tuple[int, ...], whose: str
) -> NDArray[np.bool_]:
    """Return a mask for an image of these sizes; one plane serves a whole volume."""
    used = np.asarray(mask, bool)
    if used.shape not in (sizes, sizes[-2:]):
        raise ValueError(f"mask must have {whose} shape, {sizes}, not {used.shape}")
    if not used.any():
        raise ValueError("mask must be True where to measure, but it is all False")
    for name, lost in zip(("rows", "columns"), _lost_axes(used)[-2:], strict=True):
        if lost:
            raise ValueError(
                f"mask spans fewer than {SHORTEST_AXIS} {name}, which cannot show motion "
                "across them; make it wider"
            )
    return np.broadcast_to(used, sizes)


def notes_on(mask: NDArray[np.bool_] | None) -> list[str]:
    """Tell what a checked mask leaves unmeasured."""
    return [FEW_PLANES] if mask is not None and any(_lost_axes(mask)) else []


def _lost_axes(mask: NDArray[np.bool_]) -> list[bool]:
    """Mark the axes that are long enough to move along, but not within the mask."""
    return [
        side.stop - side.start < SHORTEST_AXIS <= length
        for side, length in zip(box_around(mask), mask.shape, strict=True)
    ]
