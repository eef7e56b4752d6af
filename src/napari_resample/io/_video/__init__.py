"""Video: whatever PyAV decodes is read, and Y4M is written."""

from .reader import read
from .writer import write

__all__ = ["read", "write"]
