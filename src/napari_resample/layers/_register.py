"""Moving one layer onto another."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer
from numpy.typing import DTypeLike, NDArray

from napari_resample import _progress, _record, resample
from napari_resample import align as estimation

from ._alignment_moves import bend, require_pixels
from ._edit import Change, Edit, Outcome, Snapshot
from ._motion import Canvas, Matrix, Motion, translation
from ._move import move
from ._pixels import kernel_for, workable
from ._sampling import Sampling
from ._space import between, in_one_unit, spatial_axes, unit_ratio
from ._state import as_layers, unwrap, with_linked

if TYPE_CHECKING:
    from napari_resample.align import Alignment

# Time points and channels that are averaged, along each of their axes.
_MOST_PLANES = 8


def register(
    layer: Layer | Iterable[Layer],
    reference: Layer,
    *,
    model: str = "translation",
    metric: str = "correlation",
    kernel: Any = "auto",
    dtype: DTypeLike | None = None,
) -> Alignment:
    """Move a layer's content onto another layer's, in place.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        The first is compared with the reference, and the others go with it. They keep
        their pixel size. Unless they share the reference's grid, their canvas follows
        their content so that nothing is lost.
    reference : Image or Labels
        It stays as it is, and may differ in size and pixel size. Both are averaged over
        axes labelled as time or channels.
    model, metric
        As in `align.register`.
    kernel : str or Kernel
        As in `resample.affine`. Labels keep their IDs.
    dtype : dtype, optional
        As in `shift`.

    Returns
    -------
    Alignment
        Of one frame, from the layer's old indices to the reference's.

    Examples
    --------
    >>> from napari.layers import Image
    >>> from skimage.data import gravel
    >>> from napari_resample import layers
    >>> green, red = Image(gravel()[:96, :96]), Image(gravel()[3:99, 2:98])
    >>> layers.register(red, green).shifts.round(1)
    array([[3., 2.]])
    """
    return plan_register(
        layer, reference, model=model, metric=metric, kernel=kernel, dtype=dtype
    ).run()


def plan_register(
    layer: Layer | Iterable[Layer],
    reference: Layer,
    *,
    model: str = "translation",
    metric: str = "correlation",
    kernel: Any = "auto",
    dtype: DTypeLike | None = None,
) -> Edit[Alignment]:
    """Prepare `register`, to be computed on any thread."""
    (reference,) = as_layers(reference)
    layers = [each for each in as_layers(layer) if each is not unwrap(reference)]
    if not layers or reference in with_linked(layers):
        raise ValueError(
            f"{reference.name!r} is the reference, so it can neither move nor "
            "be linked to what does"
        )
    require_pixels(layers[0])
    require_pixels(reference)
    fixed = Snapshot(reference)

    def work(snapshots: list[Snapshot]) -> Outcome[Alignment]:
        lead = snapshots[0]
        resample.kernels.get(kernel)
        ndim = min(len(spatial_axes(lead)), len(spatial_axes(fixed)), 3)
        if ndim < 2:
            raise ValueError(
                f"{lead.name!r} and {fixed.name!r} each need two axes of space"
            )
        ours, theirs = (list(spatial_axes(each)[-ndim:]) for each in (lead, fixed))
        to_their_unit = unit_ratio(
            *(each.state.geometry["units"][-1] for each in (lead, fixed))
        )
        with _progress.stage(0, 0.8, "Comparing"):
            alignment = estimation.register(
                _mean(fixed, theirs),
                _mean(lead, ours),
                model=model,
                metric=metric,
                reference_spacing=np.linalg.norm(in_one_unit(fixed), axis=0)[theirs],
                moving_spacing=np.linalg.norm(in_one_unit(lead), axis=0)[ours]
                * to_their_unit,
            )
        if alignment.flagged[0] and alignment.scores[0]:
            doubt = alignment.reasons[0]
            warnings.warn(f"{lead.name!r} may be misplaced: {doubt}", stacklevel=2)
        elif alignment.flagged[0]:
            raise ValueError(
                f"{lead.name!r} and {fixed.name!r} match no better than chance, so nothing "
                "was moved; try another model or metric"
            )
        rows, columns = (
            [axis - each.ndim - 1 for axis in axes] + [-1]
            for each, axes in [(lead, ours), (fixed, theirs)]
        )
        back = between(fixed, lead)[np.ix_(rows, columns)]
        shapes = (
            [each.shape[axis] for axis in axes]
            for each, axes in [(lead, ours), (fixed, theirs)]
        )
        same_grid = np.allclose(back, np.eye(ndim + 1)) and next(shapes) == next(shapes)
        with _progress.stage(0.8, 1, "Moving"):
            if alignment.local_shifts is None:
                motion = Motion.along(ours, back @ alignment.matrices[0], lead.ndim)
                changes = move(snapshots, motion, Sampling(kernel), grow=not same_grid)
            else:
                changes = _bent(snapshots, ours, alignment, back, kernel, not same_grid)
        entry = _record.entry(
            "register",
            reference=fixed.name,
            model=model,
            metric=metric,
            kernel=kernel,
            matrix=alignment.matrices[0],
        )
        return Outcome(changes, entry, alignment)

    return Edit(layers, work, dtype=dtype)


def _bent(
    layers: list[Snapshot],
    axes: list[int],
    alignment: Alignment,
    back: Matrix,
    kernel: Any,
    grow: bool,
) -> list[Change | None]:
    """Bend along `axes` onto the reference, and `back` to the first layer's indices."""
    assert alignment.frame_shape is not None
    assert alignment.local_shifts is not None
    lead, canvas = layers[0], Canvas(np.zeros(len(axes)), alignment.frame_shape)
    if grow:
        canvas = Canvas.around(alignment.frame_shape, back @ alignment.matrices[0])
        most = np.abs(alignment.local_shifts[0]).reshape(len(axes), -1).max(axis=1)
        margin = np.ceil(np.abs(back[:-1, :-1]) @ most).astype(int)
        canvas = Canvas(
            canvas.start - margin, tuple((canvas.shape + 2 * margin).tolist())
        )
    whole = alignment.then(
        estimation.Alignment(
            [translation(-canvas.start) @ back],
            frame_shape=alignment.reference_shape,
            reference_shape=canvas.shape,
        )
    )
    start = np.zeros(lead.ndim)
    start[axes] = canvas.start

    def bent(layer: Snapshot, array: Any) -> Any:
        own, last = (
            [axis - lead.ndim + layer.ndim for axis in axes],
            range(-len(axes), 0),
        )
        colours = "S" * layer.is_rgb
        last = range(last.start - len(colours), -len(colours))
        planes = np.moveaxis(array, own, last)
        flat = planes.reshape(1, -1, *planes.shape[last[0] :])
        moved = whole.apply(
            flat,
            axes="TC" + "ZYX"[-len(axes) :] + colours,
            kernel=kernel_for(layer, kernel),
            alpha=layer.has_alpha,
        )
        return np.moveaxis(
            moved.reshape(*planes.shape[: last[0]], *moved.shape[2:]), last, own
        )

    for layer in layers:
        if layer.ndim < lead.ndim - axes[0]:
            raise ValueError(f"{layer.name!r} has too few axes to follow {lead.name!r}")
    return bend(
        layers,
        axes,
        start.tolist(),
        bent,
        lambda p: whole.apply_points(p) + canvas.start,
    )


def _mean(layer: Snapshot, kept: list[int]) -> NDArray[Any]:
    array = workable(layer.arrays[0])
    others = tuple(axis for axis in range(array.ndim) if axis not in kept)
    sample = array[
        tuple(
            slice(None, None, -(-n // _MOST_PLANES) if axis in others else 1)
            for axis, n in enumerate(array.shape)
        )
    ]
    return np.asarray(sample.mean(axis=others, dtype=np.float32) if others else sample)
