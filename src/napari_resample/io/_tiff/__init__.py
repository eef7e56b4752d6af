"""TIFF in its dialects: OME, ImageJ, Micro-Manager, ScanImage, makers' own and plain."""

from .reader import read
from .sets import members
from .writer import write_for_imagej, write_ome

__all__ = ["members", "read", "write_for_imagej", "write_ome"]
