"""OME-Zarr: versions 0.4 to 0.6 are read, and 0.5 is written."""

from .reader import read
from .writer import write

__all__ = ["read", "write"]
