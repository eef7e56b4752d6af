"""Resampling layers onto another layer's grid."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Layer
from numpy.typing import DTypeLike
from scipy.linalg import block_diag

from napari_resample import _record

from ._edit import Edit, Outcome, Snapshot
from ._motion import TOLERANCE, Matrix
from ._regrid import Grid, regrid
from ._state import PIXEL_LAYERS, as_layers, unwrap, with_linked


def match_grid(
    layer: Layer | Iterable[Layer],
    target: Layer,
    *,
    kernel: Any = "auto",
    dtype: DTypeLike | None = None,
) -> None:
    """Resample a layer onto the pixels of another, in place.

    The layer takes the target's shape, transform and units, and holds what the screen
    showed there, so the two arrays can be compared pixel by pixel. Where it did not
    reach, it holds 0.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        Several, and any linked to them, are one undo step. Points and shapes get
        their coordinates in the target's indices.
    target : Image or Labels
        It is not changed. Axes are matched from the last, as napari shows them, and
        those that only `layer` has are kept.
    kernel : str or Kernel
        As in `rotate`.
    dtype : dtype, optional
        As in `shift`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from napari_resample import layers
    >>> fine = Image(np.ones((40, 40)), scale=(100, 100), units="nm")
    >>> coarse = Image(np.zeros((8, 6)), scale=(0.5, 0.5), units="um")
    >>> layers.match_grid(fine, coarse)
    >>> fine.data.shape, fine.scale
    ((8, 6), array([0.5, 0.5]))
    """
    plan_match_grid(layer, target, kernel=kernel, dtype=dtype).run()


def plan_match_grid(
    layer: Layer | Iterable[Layer],
    target: Layer,
    *,
    kernel: Any = "auto",
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `match_grid`, to be computed on any thread."""
    target = unwrap(target)
    if not isinstance(target, PIXEL_LAYERS):
        raise TypeError(
            f"target must be an Image or Labels layer, not {type(target).__name__}"
        )
    sources = [each for each in as_layers(layer) if each is not target]
    if not sources:
        raise ValueError(f"{target.name!r} is the target itself; choose another layer")
    model = Snapshot(target)
    # A link may bring the target into the edit.
    stays = [each is target for each in with_linked(sources)]

    def work(layers: list[Snapshot]) -> Outcome[None]:
        kept = [each for each, stay in zip(layers, stays, strict=False) if stay]
        changes = regrid(
            layers, lambda each: None if each in kept else _grid(each, model), kernel
        )
        entry = _record.entry("match_grid", target=model.name, kernel=kernel)
        return Outcome(changes, entry, None)

    return Edit(sources, work, dtype=dtype)


def _grid(layer: Snapshot, target: Snapshot) -> Grid:
    """Join the layer's own leading axes to the target's last ones."""
    shared = min(layer.ndim, target.ndim)
    own, skipped = layer.ndim - shared, target.ndim - shared
    if (abs(target.to_world[skipped:, :skipped]) > TOLERANCE).any():
        raise ValueError(
            f"The planes of {target.name!r} do not lie on one grid, which "
            f"{layer.name!r} would need with only {layer.ndim} axes"
        )
    ours, theirs = layer.state.geometry, target.state.geometry

    def joined(first: Matrix, last: Matrix) -> Matrix:
        return np.asarray(block_diag(first[:own, :own], last[skipped:, skipped:]))

    geometry: dict[str, Any] = {
        name: np.r_[ours[name][:own], theirs[name][skipped:]]
        for name in ("scale", "translate")
    }
    geometry["units"] = (*ours["units"][:own], *theirs["units"][skipped:])
    geometry["rotate"] = joined(np.eye(own), theirs["rotate"])
    geometry["shear"] = joined(np.eye(own), _shear_matrix(target))
    geometry["affine"] = joined(ours["affine"], theirs["affine"])
    geometry["affine"][:own, -1] = ours["affine"][:own, -1]
    leading = layer.shape[:own] if layer.has_pixels else ()
    return Grid(geometry, leading + target.shape[skipped:])


def _shear_matrix(layer: Snapshot) -> Matrix:
    """Spell out the shear, of which napari may give only the upper triangle."""
    shear = np.asarray(layer.state.geometry["shear"], np.float64)
    if shear.ndim == 2:
        return shear
    matrix = np.eye(layer.ndim)
    matrix[np.triu_indices(layer.ndim, 1)] = shear
    return matrix
