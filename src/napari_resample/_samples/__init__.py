"""Sample images whose right answer is known. None needs napari or a download."""

from ._drift import DriftingStack, drifting_stack

__all__ = ["DriftingStack", "drifting_stack"]
