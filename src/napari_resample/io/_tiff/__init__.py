"""TIFF in its dialects: OME, ImageJ, Micro-Manager and plain."""

from .reader import read
from .writer import write_for_imagej, write_ome

__all__ = ["read", "write_for_imagej", "write_ome"]
