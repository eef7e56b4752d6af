"""Rotating layers, in physical space."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from napari.layers import Layer
from numpy.typing import ArrayLike, DTypeLike, NDArray

from napari_resample import _record

from ._arguments import as_axes, as_number, as_numbers
from ._edit import Edit, Outcome, Snapshot
from ._motion import Matrix, Motion, translation
from ._move import move
from ._sampling import Sampling
from ._space import between, in_one_unit


def rotate(
    layer: Layer | Iterable[Layer],
    angle: float,
    *,
    axes: Sequence[int] = (-2, -1),
    resize: bool = False,
    center: ArrayLike | None = None,
    kernel: Any = "auto",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> None:
    """Turn a layer's content, in place.

    The turn is rigid in the world, whatever the shape of the voxels. Consecutive
    moves are composed and sampled once, so blur does not pile up.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        As in `shift`.
    angle : float
        Degrees, counter-clockwise on screen.
    axes : (int, int)
        The axes that point down and right in the plane of the turn.
    resize : bool
        Fit the canvas to the turned image, which keeps its place in the world.
    center : (float, float), optional
        The point that stays, in indices of the first layer along `axes`. By default
        the middle of the first image, or without one the mean of the coordinates.
    kernel : str or Kernel
        As in `resample.rotate`. Labels take ``"label"``, unless this is ``"nearest"``.
    mode, cval
        As in `shift`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Labels
    >>> from napari_resample import layers
    >>> layer = Labels(np.array([[1, 2, 3], [4, 5, 6]]))
    >>> layers.rotate(layer, 90, resize=True)
    >>> layer.data
    array([[3, 6],
           [2, 5],
           [1, 4]])
    """
    plan_rotate(
        layer,
        angle,
        axes=axes,
        resize=resize,
        center=center,
        kernel=kernel,
        mode=mode,
        cval=cval,
        dtype=dtype,
    ).run()


def plan_rotate(
    layer: Layer | Iterable[Layer],
    angle: float,
    *,
    axes: Sequence[int] = (-2, -1),
    resize: bool = False,
    center: ArrayLike | None = None,
    kernel: Any = "auto",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `rotate`, to be computed on any thread."""
    degrees = as_number(angle, "angle")
    given = None if center is None else as_numbers(center, "center")
    if given is not None and given.shape != (2,):
        raise ValueError(f"center must be an index on each of two axes, not {center!r}")

    def work(layers: list[Snapshot]) -> Outcome[None]:
        plane = list(as_axes(axes, layers[0]))
        if len(plane) != 2:
            raise ValueError(f"axes must be the two axes of a plane, not {axes!r}")
        pivot = _middle(layers)[plane] if given is None else given
        turn = _turn(layers[0], plane, degrees)
        matrix = translation(pivot) @ turn @ translation(-pivot)
        motion = Motion.along(plane, matrix, layers[0].ndim)
        entry = _record.entry(
            "rotate",
            angle=degrees,
            axes=plane,
            resize=resize,
            center=pivot,
            kernel=kernel,
            mode=mode,
            cval=cval,
        )
        changes = move(layers, motion, Sampling(kernel, mode, cval), grow=resize)
        return Outcome(changes, entry, None)

    return Edit(layer, work, dtype=dtype)


def _turn(layer: Snapshot, plane: list[int], degrees: float) -> Matrix:
    """Make the matrix, in indices of the plane, that is a rotation in the world."""
    steps = in_one_unit(layer)[:, plane]
    if np.linalg.det(steps[plane]) < 0:  # The screen shows the plane mirrored.
        degrees = -degrees
    radians = math.radians(math.fmod(degrees, 360))
    cos, sin = math.cos(radians), math.sin(radians)
    if degrees % 90 == 0:
        cos, sin = round(cos), round(sin)
    metric = steps.T @ steps
    to_square = np.linalg.cholesky(metric / metric[0, 0]).T
    matrix = np.eye(3)
    matrix[:2, :2] = np.linalg.solve(to_square, [[cos, -sin], [sin, cos]] @ to_square)
    return matrix


def _middle(layers: list[Snapshot]) -> NDArray[np.float64]:
    """Find the default centre, in indices of the first layer."""
    lead = layers[0]
    images = [layer for layer in layers if layer.has_pixels]
    if images:
        owner, middle = images[0], np.subtract(images[0].shape, 1) / 2
    else:
        # Unlike the middle of their bounds, the mean is the same after a turn.
        filled = [layer for layer in layers if any(map(len, layer.arrays))]
        if not filled:
            return np.zeros(lead.ndim)
        owner, middle = filled[0], np.vstack(filled[0].arrays).mean(0, np.float64)
    to_lead = between(owner, lead)
    point = np.zeros(len(to_lead))
    point[-owner.ndim - 1 :] = *middle, 1
    return np.asarray(to_lead @ point)[-lead.ndim - 1 : -1]
