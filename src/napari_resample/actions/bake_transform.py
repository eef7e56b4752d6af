"""Turning an on-screen transform into pixels."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample.resample._for_actions.motion import Canvas, Matrix

from ._core import Action, Outcome, Subject
from ._core.space import grid_owner
from ._core.subject import upright
from ._families.grids import Grid, regrid


class BakeTransform(Action[None]):
    """Resample a layer onto an upright grid that shows the same, in place.

    Its `rotate`, `shear` and `affine`, and any mirroring, go into the data. Only a
    positive `scale` and a `translate` are left, which any file can hold.

    Parameters
    ----------
    kernel : str or Kernel
        As in `rotate`.

    Examples
    --------
    >>> layer = Labels(np.array([[1, 2, 3]]), scale=(2, -2))
    >>> layers.bake_transform(layer)
    >>> layer.data, layer.scale, layer.translate
    (array([[3, 2, 1]]), array([2., 2.]), array([ 0., -4.]))
    """

    _: KW_ONLY
    kernel: Any = "auto"

    finds = ("matrix",)

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        changes = regrid(subjects, lambda each: _upright(each, subjects), self.kernel)
        return Outcome(changes, None, {"matrix": subjects[0].to_world})


def _upright(subject: Subject, subjects: list[Subject]) -> Grid:
    owner, ndim = grid_owner(subject, subjects), subject.ndim
    spacing = _upright_spacing(owner.to_world[:-1, :-1])
    origin = owner.to_world[:-1, -1]
    shape: tuple[int, ...] = ()
    if owner.has_pixels:
        canvas = Canvas.around(
            owner.shape, np.diag([*(1 / spacing), 1]) @ owner.to_world
        )
        origin, shape = canvas.start * spacing, canvas.shape
    units = owner.geometry["units"][-ndim:]
    return Grid(upright(spacing[-ndim:], origin[-ndim:], units), shape)


def _upright_spacing(linear: Matrix) -> NDArray[np.float64]:
    """Choose steps along the world's axes that keep the layer's detail."""
    if not np.tril(linear, -1).any() or not np.triu(linear, 1).any():
        # A shear slides whole lines, which stay as far apart as they were.
        return np.abs(np.diag(linear))
    # Each step is then one old pixel long, in the direction that it goes.
    return np.asarray(1 / np.linalg.norm(np.linalg.inv(linear), axis=0))
