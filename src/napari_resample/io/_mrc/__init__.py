"""MRC and CCP4 maps, tomograms and image stacks."""

from .reader import read
from .writer import write

__all__ = ["read", "write"]
