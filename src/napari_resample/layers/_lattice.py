"""Converting layers between sampling lattices."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer, Points
from numpy.typing import DTypeLike

from napari_resample import _record, resample

from ._edit import Change, Edit, Outcome, Snapshot, layer_stage
from ._motion import TOLERANCE, Matrix, padded
from ._pixels import holds_ids, kernel_for, replace_pixels
from ._warp_maps import Positions, require_same_grid, warp_coordinates

if TYPE_CHECKING:
    from napari_resample.resample import Lattice


def convert_lattice(
    layer: Layer | Iterable[Layer],
    source: Lattice,
    target: Lattice,
    *,
    kernel: Any = "auto",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> None:
    """Resample a layer's last axes from one lattice onto another, in place.

    `scale` changes by the ratio of the lattices' steps, so the specimen stays where it
    was. A hexagonal image is in proportion if its scale is ``(pitch * √3 / 2, pitch)``.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        First an Image or Labels layer; further ones must share its grid. napari draws
        staggered lines unstaggered, so Points move by the stagger, to stay on their
        features. Shapes stay as they are.
    source, target : Lattice
        Both in one unit, which need not be the layer's.
    kernel, cval
        As in `resample.convert_lattice`. Labels keep their IDs and are filled with 0.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> from napari_resample.resample import Lattice
    >>> layer = Image(np.ones((20, 20)), scale=(3**0.5 / 2, 1))
    >>> layers.convert_lattice(layer, Lattice.hexagonal(1), Lattice.rectangular(0.5))
    >>> layer.scale
    array([0.5, 0.5])
    """
    plan_convert_lattice(
        layer, source, target, kernel=kernel, cval=cval, dtype=dtype
    ).run()


def plan_convert_lattice(
    layer: Layer | Iterable[Layer],
    source: Lattice,
    target: Lattice,
    *,
    kernel: Any = "auto",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `convert_lattice`, to be computed on any thread."""
    # This loads the compiler, as making the lattices has already.
    from napari_resample.resample.lattice._lattice import check_pair

    check_pair(source, target, ("source", "target"))
    ndim = source.ndim
    old_to_new = np.eye(ndim + 1)
    old_to_new[:-1, :-1] = np.linalg.solve(_steps(target), _steps(source))
    zoom = old_to_new[:-1, :-1]

    def restaggered(indices: Positions) -> Positions:
        places = zoom @ (indices + _stagger(source, indices))
        return np.asarray(np.linalg.solve(zoom, places - _stagger(target, places)))

    def work(layers: list[Snapshot]) -> Outcome[None]:
        require_same_grid(layers, ndim)
        changes: list[Change | None] = [None] * len(layers)
        for index, each in enumerate(layers):
            if each.has_pixels:
                convert = partial(
                    resample.convert_lattice,
                    source=source,
                    target=target,
                    kernel=kernel_for(each, kernel),
                    axes=range(each.ndim - ndim, each.ndim),
                    cval=0 if holds_ids(each) else cval,
                )
                with layer_stage(index, layers):
                    changes[index] = _converted(each, convert, old_to_new)
            elif is_points[index] and each.ndim >= ndim:
                changes[index] = warp_coordinates(layers[0], each, ndim, restaggered)
        entry = _record.entry(
            "convert_lattice", source=source, target=target, kernel=kernel, cval=cval
        )
        return Outcome(changes, entry, None)

    edit = Edit(layer, work, dtype=dtype)
    is_points = [isinstance(each, Points) for each in edit.layers]
    return edit


def _converted(layer: Snapshot, convert: Any, old_to_new: Matrix) -> Change:
    if abs(old_to_new - np.diag(np.diag(old_to_new))).max() < TOLERANCE:
        return replace_pixels(layer, convert, old_to_new)
    # The rows of the two arrays run in different directions, which no scale can say.
    to_world = layer.to_world @ np.linalg.inv(padded(old_to_new, layer.ndim))
    affine = to_world @ np.linalg.inv(layer.to_physical)
    return replace(replace_pixels(layer, convert), geometry={"affine": affine})


def _steps(lattice: Lattice) -> Matrix:
    """Return as columns the step along each axis of an array, stagger aside."""
    return lattice._layout.frame[:, list(lattice._layout.order)]


def _stagger(lattice: Lattice, indices: Positions) -> Positions:
    """Return how far the line nearest to each position is offset, in steps."""
    order = list(lattice._layout.order)
    offsets = lattice._layout.offsets(list(np.rint(indices[order])))
    return np.array(np.broadcast_arrays(*offsets))[order]
