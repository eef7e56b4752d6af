"""Aligning the frames of a layer."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer, Shapes
from numpy.typing import DTypeLike, NDArray

from napari_resample import _progress, _record, resample
from napari_resample import align as estimation

from ._alignment_moves import aligned, checked_axes, moving_axes, require_pixels
from ._edit import Edit, Outcome, Snapshot
from ._pixels import workable
from ._space import between, in_one_unit
from ._state import as_layers, unwrap

if TYPE_CHECKING:
    from napari_resample.align import Alignment


def align(
    layer: Layer | Iterable[Layer],
    *,
    axes: str | None = None,
    kernel: Any = "auto",
    crop: bool = False,
    grow: bool = False,
    dtype: DTypeLike | None = None,
    **options: Any,
) -> Alignment:
    """Make a moving stack stand still, in place.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        Motion is measured on the first layer. The others (more channels, labels,
        points, shapes) and any linked layers move with it, as one undo step.
    axes : str, optional
        A letter for each of the first layer's axes, such as ``"TCYX"``. By default
        its axis labels if they are such letters, or else TYX, TZYX or TCZYX. The
        colours of an RGB layer are channels, and need no letter.
    kernel : str or Kernel
        As in `resample.shift`. Labels keep their IDs.
    crop : bool
        Keep only the area that all frames cover, at its place in the world.
    grow : bool
        Enlarge the canvas until nothing is lost. With neither, the size stays and the
        borders are filled with 0.
    **options
        For `align.estimate`: ``model``, ``channel``, ``reference``, ``max_shift``,
        ``follow`` and ``mask``, which may be a Shapes layer. ``spacing`` comes from the
        layer.
    dtype : dtype, optional
        As in `shift`.

    Returns
    -------
    Alignment
        The motion that was applied, with a score for each frame.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from skimage.data import gravel
    >>> from napari_resample import layers
    >>> layer = Image(np.stack([gravel()[2 * t :][:96, :96] for t in range(3)]))
    >>> layers.align(layer).shifts[1:, 0].round(1)
    array([2., 4.])
    """
    return plan_align(
        layer, axes=axes, kernel=kernel, crop=crop, grow=grow, dtype=dtype, **options
    ).run()


def plan_align(
    layer: Layer | Iterable[Layer],
    *,
    axes: str | None = None,
    kernel: Any = "auto",
    crop: bool = False,
    grow: bool = False,
    dtype: DTypeLike | None = None,
    **options: Any,
) -> Edit[Alignment]:
    """Prepare `align`, to be computed on any thread."""
    layers = as_layers(layer)
    require_pixels(layers[0])
    letters = checked_axes(layers, axes)
    _check_borders(crop, grow)
    measure = measurer(layers[0], letters, options)

    def work(snapshots: list[Snapshot]) -> Outcome[Alignment]:
        lead = snapshots[0]
        resample.kernels.get(kernel)  # A wrong name should not cost an estimation.
        with _progress.stage(0, 0.7, "Measuring motion"):
            alignment = measure(lead)
        with _progress.stage(0.7, 1, "Moving frames"):
            changes = aligned(snapshots, alignment, letters, kernel, crop, grow)
        # Images would swell the record, which is saved with every file.
        brief = {
            name: "an image" if np.ndim(value) > 1 else value
            for name, value in options.items()
        }
        entry = _entry(
            "align",
            alignment,
            measured_on=lead.name,
            axes=letters,
            kernel=kernel,
            crop=crop,
            grow=grow,
            **brief,
        )
        return Outcome(changes, entry, alignment)

    return Edit(layers, work, dtype=dtype)


def measurer(
    layer: Layer, letters: str, options: dict[str, Any]
) -> Callable[[Snapshot], Alignment]:
    """Return what estimates a layer's motion on any thread. A Shapes mask is drawn now."""
    if isinstance(region := unwrap(options.get("mask")), Shapes):
        options["mask"] = _inside(region, Snapshot(layer))

    def measure(lead: Snapshot) -> Alignment:
        spacing = np.linalg.norm(in_one_unit(lead), axis=0)[moving_axes(letters)[1:]]
        return estimation.estimate(
            workable(lead.arrays[0]), axes=letters, **{"spacing": spacing} | options
        )

    return measure


def apply_alignment(
    layer: Layer | Iterable[Layer],
    alignment: Alignment | str | os.PathLike[str],
    *,
    axes: str | None = None,
    kernel: Any = "auto",
    crop: bool = False,
    grow: bool = False,
    dtype: DTypeLike | None = None,
) -> Alignment:
    """Move layers by motion that was measured before, in place.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        The first has the frames and the pixels that the alignment was measured in; it
        may be Labels or Points. The others go the same way in the world.
    alignment : Alignment or path
        What `align` returned, or a file that it was saved to.
    axes, kernel, crop, grow
        As in `align`.
    dtype : dtype, optional
        As in `shift`.

    Returns
    -------
    Alignment
        The motion that was applied.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image, Points
    >>> from skimage.data import gravel
    >>> from napari_resample import layers
    >>> stack = Image(np.stack([gravel()[2 * t :][:96, :96] for t in range(3)]))
    >>> spots = Points([[2, 46, 50]])
    >>> _ = layers.apply_alignment(spots, layers.align(stack))
    >>> spots.data.round(1)
    array([[ 2., 50., 50.]])
    """
    return plan_apply_alignment(
        layer, alignment, axes=axes, kernel=kernel, crop=crop, grow=grow, dtype=dtype
    ).run()


def plan_apply_alignment(
    layer: Layer | Iterable[Layer],
    alignment: Alignment | str | os.PathLike[str],
    *,
    axes: str | None = None,
    kernel: Any = "auto",
    crop: bool = False,
    grow: bool = False,
    dtype: DTypeLike | None = None,
) -> Edit[Alignment]:
    """Prepare `apply_alignment`, to be computed on any thread."""
    layers = as_layers(layer)
    letters = checked_axes(layers, axes)
    _check_borders(crop, grow)

    def work(snapshots: list[Snapshot]) -> Outcome[Alignment]:
        motion = (
            estimation.Alignment.load(alignment)
            if isinstance(alignment, str | os.PathLike)
            else alignment
        )
        if not isinstance(motion, estimation.Alignment):
            raise TypeError(
                f"alignment must be an Alignment or the path of one, not {alignment!r}"
            )
        with _progress.stage(0, 1, "Moving frames"):
            changes = aligned(snapshots, motion, letters, kernel, crop, grow)
        entry = _entry(
            "apply_alignment", motion, axes=letters, kernel=kernel, crop=crop, grow=grow
        )
        return Outcome(changes, entry, motion)

    return Edit(layers, work, dtype=dtype)


def _check_borders(crop: bool, grow: bool) -> None:
    if crop and grow:
        raise ValueError("crop and grow exclude each other")


def _entry(name: str, alignment: Alignment, **parameters: Any) -> dict[str, Any]:
    parameters |= {"model": alignment.model, "shifts": alignment.shifts}
    if alignment.model not in ("translation", "nonrigid"):
        parameters["matrices"] = alignment.matrices
    return _record.entry(name, **parameters)


def _inside(region: Shapes, lead: Snapshot) -> NDArray[np.bool_]:
    """Return the pixels of a plane of `lead` that a shape covers in any frame."""
    outlines = Snapshot(region)
    to_lead = between(outlines, lead)[-3:-1, -1 - outlines.ndim :]
    corners = [
        points @ to_lead[:, :-1].T + to_lead[:, -1] for points in outlines.arrays
    ]
    kinds = list(region.shape_type)
    areas = [
        (c, kind)
        for c, kind in zip(corners, kinds, strict=True)
        if kind not in ("line", "path")
    ]
    mask = Shapes(areas).to_labels(lead.shape[-2:]) > 0 if areas else np.zeros(0, bool)
    if not mask.any():
        raise ValueError(
            f"Draw a rectangle, ellipse or polygon in {region.name!r} over "
            f"{lead.name!r} first"
        )
    return np.asarray(mask)
