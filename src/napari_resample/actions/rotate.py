"""Rotating, in physical space."""

import math
from dataclasses import KW_ONLY, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_resample.resample._for_actions.arguments import as_number, as_numbers
from napari_resample.resample._for_actions.motion import Matrix, translation

from ._core import Axes, Outcome, Subject, axes
from ._core.moving import Moving
from ._core.space import between, in_one_unit, require_one_unit


class Rotate(Moving):
    """Turn a layer's content, in place.

    The turn is rigid in the world, whatever the shape of the voxels.

    Parameters
    ----------
    angle : float
        Degrees, counter-clockwise on screen.
    axes : (int, int)
        The axes that point down and right in the plane of the turn.
    resize : bool or "edges"
        Fit the canvas to the turned image, which keeps its place in the world: to the
        centres of its pixels, as `resample.rotate` does, or to their outer edges.
    center : (float, float), optional
        The point that stays, in indices of the first layer along `axes`. By default
        the middle of the first image, or without one the mean of the coordinates.
    frame : int, optional
        As in `shift`.
    kernel : str or Kernel
        As in `resample.rotate`. Labels take ``"label"``, unless this is ``"nearest"``.
    mode, cval
        As in `shift`.

    Examples
    --------
    >>> layer = Labels(np.array([[1, 2, 3], [4, 5, 6]]))
    >>> layers.rotate(layer, 90, resize=True)
    >>> layer.data
    array([[3, 6],
           [2, 5],
           [1, 4]])
    """

    angle: float
    _: KW_ONLY
    axes: Axes = (-2, -1)
    resize: bool | str = False
    center: ArrayLike | None = None
    frame: int | None = None

    seldom = ("frame",)

    def check(self) -> None:
        as_number(self.angle, "angle")
        if self.center is not None and as_numbers(self.center, "center").shape != (2,):
            raise ValueError(
                f"center must be an index on each of two axes, not {self.center!r}"
            )

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        lead = subjects[0]
        plane = list(axes.named(lead, self.axes))
        if len(plane) != 2:
            raise ValueError(f"axes must be the two axes of a plane, not {self.axes!r}")
        require_one_unit(lead, plane)
        pivot = (
            _middle(subjects)[plane]
            if self.center is None
            else as_numbers(self.center, "center")
        )
        turn = _turn(lead, plane, as_number(self.angle, "angle"))
        matrix = translation(pivot) @ turn @ translation(-pivot)
        outcome = self.moved(subjects, plane, matrix, self.resize)
        if (change := outcome.changes[0]) and "Z" not in lead.letters:
            # What is turned into Y or X is space.
            letters = axes.renamed(lead, {min(plane): "Z"})
            outcome.changes[0] = replace(change, letters=letters)
        outcome.found["center"] = pivot
        return outcome


def _turn(subject: Subject, plane: list[int], degrees: float) -> Matrix:
    """Make the matrix, in indices of the plane, that is a rotation in the world."""
    steps = in_one_unit(subject)[:, plane]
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


def _middle(subjects: list[Subject]) -> NDArray[np.float64]:
    """Find the default centre, in indices of the first layer."""
    lead = subjects[0]
    images = [subject for subject in subjects if subject.has_pixels]
    if images:
        owner, middle = images[0], np.subtract(images[0].shape, 1) / 2
    else:
        # Unlike the middle of their bounds, the mean is the same after a turn.
        filled = [subject for subject in subjects if any(map(len, subject.arrays))]
        if not filled:
            return np.zeros(lead.ndim)
        owner, middle = filled[0], np.vstack(filled[0].arrays).mean(0, np.float64)
    to_lead = between(owner, lead)
    point = np.zeros(len(to_lead))
    point[-owner.ndim - 1 :] = *middle, 1
    return np.asarray(to_lead @ point)[-lead.ndim - 1 : -1]
