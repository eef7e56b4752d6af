"""Combining a layer's frames into one finer frame."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer
from numpy.typing import DTypeLike

from napari_resample import _progress, _record, resample

from ._align import measurer
from ._alignment_moves import checked_axes, moving_axes, require_grid_of
from ._arguments import as_number
from ._edit import Change, Edit, Outcome, Snapshot, layer_stage
from ._pixels import holds_ids, replace_pixels
from ._state import as_layers
from ._values import require_image

if TYPE_CHECKING:
    from napari_resample.align import Alignment


def super_resolve(
    layer: Layer | Iterable[Layer],
    factor: float = 2,
    *,
    axes: str | None = None,
    blur: float = 0.0,
    dtype: DTypeLike | None = None,
    **options: Any,
) -> Alignment:
    """Measure a stack's drift and replace it by one frame with finer pixels, in place.

    Use it on the frames as they were recorded: aligning them spends their aliases.

    Parameters
    ----------
    layer : Image or iterable of Layer
        Drift is measured on the first, and other stacks on its grid use the same shifts.
        Labels, points and shapes stay as they are, and where they are in the world.
    factor, blur
        As in `resample.super_resolve`.
    axes, **options
        As in `align`. The model is always translation, and flagged frames are left out.
    dtype : dtype, optional
        As in `shift`.

    Returns
    -------
    Alignment
        The drift that was used.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from skimage.data import gravel
    >>> from napari_resample import layers
    >>> layer = Image(np.stack([gravel()[y::2, x::2] for y, x in np.ndindex(2, 2)]))
    >>> _ = layers.super_resolve(layer, 2)
    >>> layer.data.shape, layer.scale
    ((1, 512, 512), array([1. , 0.5, 0.5]))
    """
    return plan_super_resolve(
        layer, factor, axes=axes, blur=blur, dtype=dtype, **options
    ).run()


def plan_super_resolve(
    layer: Layer | Iterable[Layer],
    factor: float = 2,
    *,
    axes: str | None = None,
    blur: float = 0.0,
    dtype: DTypeLike | None = None,
    **options: Any,
) -> Edit[Alignment]:
    """Prepare `super_resolve`, to be computed on any thread."""
    layers, zoom = as_layers(layer), as_number(factor, "factor", positive=True)
    require_image(layers[0], "super_resolve")
    if (model := options.get("model", "translation")) != "translation":
        raise ValueError(
            f"Super-resolution needs the model 'translation', not {model!r}"
        )
    letters = checked_axes(layers, axes)
    measure, (series, *space) = (
        measurer(layers[0], letters, options),
        moving_axes(letters),
    )

    def resolved(image: Any, alignment: Alignment) -> Any:
        good = np.flatnonzero(~alignment.flagged)
        frames = np.moveaxis(image, [series, *space], [0, *range(-len(space), 0)])[good]
        fine = resample.super_resolve(frames, alignment.shifts[good], zoom, blur=blur)
        return np.moveaxis(fine[None], [0, *range(-len(space), 0)], [series, *space])

    def work(snapshots: list[Snapshot]) -> Outcome[Alignment]:
        lead = snapshots[0]
        stacks = [
            each
            for each in snapshots
            if each.has_pixels and not holds_ids(each) and each.ndim == lead.ndim
        ]
        for each in stacks:
            require_grid_of(lead, each)
        with _progress.stage(0, 0.3, "Measuring drift"):
            alignment = measure(lead)
        if alignment.flagged.all():
            raise ValueError(
                f"No two frames of {lead.name!r} match, so there is nothing to combine"
            )
        steps = np.ones(lead.ndim + 1)
        steps[space] = [
            round(zoom * lead.shape[axis]) / lead.shape[axis] for axis in space
        ]
        old_to_new = np.diag(steps)
        old_to_new[:-1, -1] = (steps[:-1] - 1) / 2
        changes: dict[Snapshot, Change] = {}
        for index, each in enumerate(stacks):
            with _progress.stage(0.3, 1), layer_stage(index, stacks):
                changes[each] = replace_pixels(
                    each, partial(resolved, alignment=alignment), old_to_new
                )
        entry = _record.entry(
            "super_resolve",
            factor=zoom,
            axes=letters,
            blur=blur,
            shifts=alignment.shifts,
        )
        return Outcome([changes.get(each) for each in snapshots], entry, alignment)

    return Edit(layers, work, dtype=dtype)
