"""Interlaced frames seen as a sequence of fields."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import as_choice, as_stack
from .._engine import borders, lazy
from .._engine.dtypes import Array, DType
from .._engine.mappings import Box


def as_frames(frames: ArrayLike) -> Array:
    """Return a clip that has at least one frame, and a line in each field."""
    array = as_stack(frames, "frames")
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


def in_stretches(
    frames: Array,
    shape: tuple[int, ...],
    dtype: DType,
    localise: Callable[[int, int], tuple[int, int, lazy.Function]],
) -> Array:
    """Return a lazy clip of `shape`, made a stretch of whole frames at a time.

    For the new frames from a start to a stop, `localise` gives the range of old frames
    that they need and the function that makes them from those.
    """
    whole = tuple(slice(0, n) for n in frames.shape[1:])

    def region_of(box: Box) -> tuple[Box, lazy.Function]:
        start, stop, function = localise(box[0].start, box[0].stop)
        return (slice(start, stop), *whole), function

    count = max(lazy.WHOLE // max(math.prod(shape[1:]), 1) // 2, 1) * 2
    tiles = [lazy.pieces_of(shape[0], count), *((n,) for n in shape[1:])]
    return cast(Array, lazy.tiled(frames, range(frames.ndim), tiles, dtype, region_of))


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
