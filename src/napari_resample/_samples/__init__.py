"""Sample images whose right answer is known. None needs napari or a download."""

from ._drift import DriftingStack, drifting_stack
from ._scenes import (
    anisotropic_volume,
    bidirectional_scan,
    hexagonal_image,
    interlaced_clip,
    light_sheet_stack,
    square_zone_plate,
)

__all__ = [
    "DriftingStack",
    "anisotropic_volume",
    "bidirectional_scan",
    "drifting_stack",
    "hexagonal_image",
    "interlaced_clip",
    "light_sheet_stack",
    "square_zone_plate",
]
