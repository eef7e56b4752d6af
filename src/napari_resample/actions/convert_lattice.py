"""Converting between sampling lattices."""

from __future__ import annotations

from dataclasses import KW_ONLY, replace
from functools import partial
from typing import Any

import numpy as np

from napari_resample import resample
from napari_resample.resample._for_actions.maps import Positions
from napari_resample.resample._for_actions.motion import TOLERANCE, Matrix, padded

from ._core import Action, Change, Outcome, Subject, stage_of
from ._core.pixels import kernel_for, replace_pixels
from ._families.warps import require_same_grid, warp_coordinates


class ConvertLattice(Action[None]):
    """Resample a layer's last axes from one lattice onto another, in place.

    `scale` changes by the ratio of the lattices' steps, so the specimen stays where it
    was. A hexagonal image is in proportion if its scale is ``(pitch * √3 / 2, pitch)``.

    The first layer has pixels, and further ones must share its grid. napari draws
    staggered lines unstaggered, so Points move by the stagger, to stay on their features.
    Shapes stay as they are.

    Parameters
    ----------
    source, target : Lattice
        Both in one unit, which need not be the layer's.
    kernel, cval
        As in `resample.convert_lattice`. Labels keep their IDs and are filled with 0.

    Examples
    --------
    >>> from napari_resample.resample import Lattice
    >>> layer = Image(np.ones((20, 20)), scale=(3**0.5 / 2, 1))
    >>> layers.convert_lattice(layer, Lattice.hexagonal(1), Lattice.rectangular(0.5))
    >>> layer.scale
    array([0.5, 0.5])
    """

    source: resample.Lattice
    target: resample.Lattice
    _: KW_ONLY
    kernel: Any = "auto"
    cval: float = 0

    def check(self) -> None:
        from napari_resample.resample._for_actions.engine import check_pair

        check_pair(self.source, self.target, ("source", "target"))

    def work(self, subjects: list[Subject]) -> Outcome[None]:
        source, target, ndim = self.source, self.target, self.source.ndim
        require_same_grid(subjects, ndim)
        old_to_new = np.eye(ndim + 1)
        old_to_new[:-1, :-1] = zoom = np.linalg.solve(_steps(target), _steps(source))

        def restaggered(indices: Positions) -> Positions:
            places = zoom @ (indices + _stagger(source, indices))
            return np.asarray(np.linalg.solve(zoom, places - _stagger(target, places)))

        changes: list[Change | None] = [None] * len(subjects)
        for index, each in enumerate(subjects):
            if each.has_pixels:
                convert = partial(
                    resample.convert_lattice, source=source, target=target,
                    kernel=kernel_for(each, self.kernel),
                    cval=0 if each.holds_ids else self.cval,
                    axes=range(each.ndim - ndim, each.ndim),
                )  # fmt: skip
                with stage_of(index, subjects):
                    changes[index] = _converted(each, convert, old_to_new)
            elif each.kind == "points" and each.ndim >= ndim:
                changes[index] = warp_coordinates(subjects[0], each, ndim, restaggered)
        return Outcome(changes, None)


def _converted(subject: Subject, convert: Any, old_to_new: Matrix) -> Change:
    if abs(old_to_new - np.diag(np.diag(old_to_new))).max() < TOLERANCE:
        return replace_pixels(subject, convert, old_to_new)
    # The rows of the two arrays run in different directions, which no scale can say.
    to_world = subject.to_world @ np.linalg.inv(padded(old_to_new, subject.ndim))
    affine = to_world @ np.linalg.inv(subject.to_physical)
    return replace(replace_pixels(subject, convert), geometry={"affine": affine})


def _steps(lattice: resample.Lattice) -> Matrix:
    """Return as columns the step along each axis of an array, stagger aside."""
    return lattice._layout.frame[:, list(lattice._layout.order)]


def _stagger(lattice: resample.Lattice, indices: Positions) -> Positions:
    """Return how far the line nearest to each position is offset, in steps."""
    order = list(lattice._layout.order)
    offsets = lattice._layout.offsets(list(np.rint(indices[order])))
    return np.array(np.broadcast_arrays(*offsets))[order]
