"""The motion of one frame: a matrix, and perhaps smooth local shifts on top of it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_resample import resample

Floats = NDArray[np.float64]
Box = tuple[slice, ...]

# Following a point into the reference gains a digit a step for any plausible field.
_MOST_STEPS = 100


class FrameMotion(NamedTuple):
    """Where one frame's content goes.

    The reference's pixel ``p`` shows the frame at ``inverse(matrix) @ (p - local(p))``.
    `local` has shape (2, rows, columns): values at nodes spread evenly from the
    reference's first pixel to its last, joined by a cubic spline.
    """

    matrix: Floats
    local: Floats | None
    reference_shape: tuple[int, ...]

    def forward(self, points: Floats) -> Floats:
        """Take (N, d) points of the frame into the reference."""
        start: Floats = points @ self.matrix[:-1, :-1].T + self.matrix[:-1, -1]
        if self.local is None:
            return start
        moved = start
        for _ in range(_MOST_STEPS):
            down, across = self._weights(moved.T)
            last, moved = moved, start + ((down @ self.local) * across).sum(axis=-1).T
            if not (np.abs(moved - last) > 1e-9).any():
                break
        return moved

    def sources(self, box: Box) -> Floats:
        """Return where in the frame each pixel of `box` comes from, (d, *sizes)."""
        positions = np.mgrid[box].astype(np.float64)
        if self.local is not None:
            down, across = self._weights([np.arange(s.start, s.stop) for s in box])
            positions -= down @ self.local @ across.T
        inverse = np.linalg.inv(self.matrix)
        if not are_translations(self.matrix):
            positions = np.tensordot(inverse[:-1, :-1], positions, 1)
        positions += inverse[:-1, -1].reshape(-1, *(1,) * len(box))
        return positions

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

    def _weights(self, positions: Any) -> list[Floats]:
        assert self.local is not None
        sides = zip(positions, self.reference_shape, self.local.shape[1:], strict=True)
        return [node_weights(*side) for side in sides]


def node_weights(positions: NDArray[Any], size: int, nodes: int) -> Floats:
    """Return each node's weight at each position on an axis of `size` pixels."""
    along = np.clip(positions / max(size - 1, 1), 0, 1)
    if nodes == 1:
        return np.ones((len(along), 1))
    return np.asarray(_cardinal_splines(nodes)(along))


@lru_cache(maxsize=16)
def _cardinal_splines(nodes: int) -> Any:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(
        np.linspace(0, 1, nodes), np.eye(nodes), k=min(nodes - 1, 3)
    )


def are_translations(matrices: NDArray[np.floating[Any]]) -> bool:
    """Tell whether homogeneous matrices neither turn nor stretch."""
    return bool((matrices[..., :-1, :-1] == np.eye(matrices.shape[-1] - 1)).all())


def whole_box(shape: Sequence[int]) -> Box:
    """Return the box of every pixel."""
    return tuple(slice(0, n) for n in shape)


def box_shape(box: Box) -> tuple[int, ...]:
    """Return the sizes of a box."""
    return tuple(side.stop - side.start for side in box)
