"""The motion of one frame: a matrix, and perhaps smooth local shifts on top of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_resample import resample
from napari_resample.align._result.nodes import (
    field_at,
    moved_until,
    positions_in,
)

Floats = NDArray[np.float64]
Box = tuple[slice, ...]


class FrameMotion(NamedTuple):
    """Where one frame's content goes.

    The reference's pixel ``p`` shows the frame at ``inverse(matrix) @ (p - local(p))``.
    `local` has shape (d, *nodes), and is a field on the reference as `nodes` describes.
    """

    matrix: Floats
    local: Floats | None
    reference_shape: tuple[int, ...]

    def forward(self, points: Floats) -> Floats:
        """Take (N, d) points of the frame into the reference."""
        start: Floats = points @ self.matrix[:-1, :-1].T + self.matrix[:-1, -1]
        if self.local is None:
            return start
        return moved_until(self.local, self.reference_shape, start)

    def backward(self, points: Floats) -> Floats:
        """Take (N, d) points of the reference into the frame."""
        if self.local is not None:
            points = points - field_at(self.local, self.reference_shape, points)
        inverse = np.linalg.inv(self.matrix)
        return np.asarray(points @ inverse[:-1, :-1].T + inverse[:-1, -1])

    def sources(self, box: Box) -> Floats:
        """Return where in the frame each pixel of `box` comes from, (d, *sizes)."""
        ndim, inverse = len(box), np.linalg.inv(self.matrix)[:-1]
        local = np.zeros((ndim, *(1,) * ndim)) if self.local is None else self.local
        return positions_in(box, inverse, -local, self.reference_shape)

    def sample(
        self, frame: Any, box: Box, axes: tuple[int, ...], **options: Any
    ) -> NDArray[Any]:
        """Return `box` of the moved frame, interpolating once."""
        if self.local is not None and self.local.any():
            # Local shifts shrink nothing enough to alias, but filtering would blur.
            shrinks = not are_translations(self.matrix)
            return resample.warp(
                frame, self.sources(box), axes=axes, anti_aliasing=shrinks, **options
            )
        kept = dict(zip(axes, box, strict=True))
        if are_translations(self.matrix) and all(
            side.start >= 0 and side.stop <= frame.shape[a] for a, side in kept.items()
        ):
            moved = resample.shift(frame, self.matrix[:-1, -1], axes=axes, **options)
            return moved[tuple(kept.get(a, slice(None)) for a in range(frame.ndim))]
        matrix = self.matrix.copy()
        matrix[:-1, -1] -= [side.start for side in box]
        return resample.affine(frame, matrix, box_shape(box), axes=axes, **options)


def are_translations(matrices: NDArray[np.floating[Any]]) -> bool:
    """Tell whether homogeneous matrices neither turn nor stretch."""
    return bool((matrices[..., :-1, :-1] == np.eye(matrices.shape[-1] - 1)).all())


def whole_box(shape: Sequence[int]) -> Box:
    """Return the box of every pixel."""
    return tuple(slice(0, n) for n in shape)


def box_shape(box: Box) -> tuple[int, ...]:
    """Return the sizes of a box."""
    return tuple(side.stop - side.start for side in box)
