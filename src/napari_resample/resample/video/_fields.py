"""Interlaced frames seen as a sequence of fields."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import as_choice, as_image
from .._engine import borders
from .._engine.dtypes import Array


def as_frames(frames: ArrayLike) -> Array:
    """Return a clip that has at least one frame, and a line in each field."""
    array = as_image(frames, "frames")
    if array.ndim not in (3, 4):
        raise ValueError(
            f"frames must have shape (T, H, W) or (T, H, W, C), not {array.shape}; "
            "pass a single frame as frame[None]"
        )
    if len(array) == 0:
        raise ValueError(f"frames of shape {array.shape} is empty: it has no frame")
    if array.shape[1] < 2:
        raise ValueError(
            f"frames must have at least 2 lines, one for each field, not {array.shape[1]}"
        )
    return array


def first_line(field_order: str) -> int:
    """Return the line on which a frame's earlier field starts."""
    return int(as_choice(field_order, ("top", "bottom"), "field_order") == "bottom")


def mirrored(indices: ArrayLike, length: int) -> Array:
    """Fold indices about the end samples, which keeps odd ones odd."""
    return borders.fold(np.asarray(indices, np.intp), length, "reflect")


@dataclass(frozen=True)
class Fields:
    """Views of a clip's fields in the order of time, mirrored beyond its ends."""

    frames: Array
    first: int

    def __len__(self) -> int:
        return 2 * len(self.frames)

    def __getitem__(self, number: int) -> Array:
        period = 2 * len(self) - 2
        number = min(number % period, -number % period)
        return self.frames[number // 2, self.start(number) :: 2]

    def start(self, number: int) -> int:
        """Return the first line of a field."""
        return (number + self.first) % 2
