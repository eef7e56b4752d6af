"""OME-Zarr: versions 0.4 to 0.6 are read, and 0.5 is written."""

from .reader import holds_images, read
from .writer import write

__all__ = ["holds_images", "read", "write"]
