"""A folder with a file for each frame, channel, plane or position."""

from .reader import read

__all__ = ["read"]
