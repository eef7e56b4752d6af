"""Aligning the frames of a layer."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from napari.layers import Layer

from napari_resample import _progress, _record, resample
from napari_resample import align as estimation

from ._edit import Edit, Outcome, Snapshot
from ._motion import Motion
from ._move import move
from ._pixels import workable
from ._sampling import Sampling
from ._state import PIXEL_LAYERS, as_layers

if TYPE_CHECKING:
    from napari_resample.align import Alignment

_USUAL_AXES = {3: "TYX", 4: "TZYX", 5: "TCZYX"}


def align(
    layer: Layer | Iterable[Layer],
    *,
    axes: str | None = None,
    kernel: Any = "sinc",
    crop: bool = False,
    **options: Any,
) -> Alignment:
    """Make a drifting stack stand still, in place.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        Drift is measured on the first layer. The others (more channels, labels,
        points, shapes) and any linked layers move with it, as one undo step.
    axes : str, optional
        A letter for each of the first layer's axes, such as ``"TCYX"``. By default
        its axis labels if they are such letters, or else TYX, TZYX or TCZYX. The
        colours of an RGB layer are channels, and need no letter.
    kernel : str or Kernel
        As in `resample.shift`. Labels always take the nearest pixel.
    crop : bool
        Keep only the area that all frames cover, at its place in the world.
        Otherwise the borders are filled with 0.
    **options
        For `align.estimate`: ``channel``, ``reference``, ``max_shift``, ``mask``
        and ``model``.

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
    return plan_align(layer, axes=axes, kernel=kernel, crop=crop, **options).run()


def plan_align(
    layer: Layer | Iterable[Layer],
    *,
    axes: str | None = None,
    kernel: Any = "sinc",
    crop: bool = False,
    **options: Any,
) -> Edit[Alignment]:
    """Prepare `align`, to be computed on any thread."""
    layers = as_layers(layer)
    letters = _checked_axes(layers[0], axes)
    ndim = layers[0].ndim
    frame_axis, *space = (i for i, letter in enumerate(letters) if letter not in "CS")
    for other in layers[1:]:
        if len(space) < other.ndim < ndim - frame_axis:
            raise ValueError(
                f"{other.name!r} has {other.ndim} axes, so napari does not show it "
                f"along the {letters[frame_axis]} of {layers[0].name!r} ({letters})"
            )

    def work(snapshots: list[Snapshot]) -> Outcome[Alignment]:
        lead = snapshots[0]
        resample.kernels.get(kernel)  # A wrong name should not cost an estimation.
        with _progress.stage(0, 0.7, "Measuring drift"):
            alignment = estimation.estimate(
                workable(lead.arrays[0]), axes=letters, **options
            )
        motion = Motion.along(space, alignment.matrices, ndim, frame_axis)
        window = None
        if crop:
            area = dict(zip(space, alignment.common_area(), strict=True))
            window = tuple(
                slice(*area.get(axis, slice(None)).indices(length)[:2])
                for axis, length in enumerate(lead.shape)
            )
        with _progress.stage(0.7, 1, "Moving frames"):
            changes = move(snapshots, motion, Sampling(kernel), window)
        entry = _record.entry(
            "align",
            measured_on=lead.name,
            axes=letters,
            kernel=kernel,
            crop=crop,
            masked=options.get("mask") is not None,
            shifts=alignment.shifts,
            **{name: value for name, value in options.items() if name != "mask"},
        )
        return Outcome(changes, entry, alignment)

    return Edit(layers, work)


def guess_axes(axis_labels: Sequence[str]) -> str:
    """Give a letter to each of a layer's axes, or none if there is no good guess."""
    letters = "".join(label[:1] for label in axis_labels).upper()
    names = {"t", "time", "c", "channel", "z", "y", "x"}
    if len(set(letters)) == len(axis_labels) and all(
        label.lower() in names for label in axis_labels
    ):
        return letters
    return _USUAL_AXES.get(len(axis_labels), "")


def _checked_axes(layer: Layer, axes: str | None) -> str:
    """Return a letter for each axis of the layer's array, colours included."""
    if not isinstance(layer, PIXEL_LAYERS):
        raise TypeError(
            f"Drift is measured on an image, and {layer.name!r} is a "
            f"{type(layer).__name__} layer; put an image first"
        )
    if layer.ndim < 3:
        raise ValueError(f"{layer.name!r} is a single image; aligning needs a stack")
    if axes is not None and not isinstance(axes, str):
        raise TypeError(f"axes must be letters such as 'TCYX', not {axes!r}")
    letters = guess_axes(layer.axis_labels) if axes is None else axes.upper()
    if getattr(layer, "rgb", False) and len(letters) == layer.ndim:
        letters += "S" if "C" in letters else "C"
    moving = sum(letter not in "CS" for letter in letters)
    if len(letters) != len(layer.data.shape) or moving < 3:
        raise ValueError(
            f"axes must have a letter for each of the {layer.ndim} axes of "
            f"{layer.name!r}, with one for the frames as in 'TYX', not {letters!r}"
        )
    return letters
