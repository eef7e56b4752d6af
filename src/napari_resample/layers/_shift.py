"""Shifting layers."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from napari.layers import Layer
from numpy.typing import ArrayLike, DTypeLike

from napari_resample import _record

from ._arguments import as_numbers, axes_for
from ._edit import Edit, Outcome, Snapshot
from ._motion import Motion, translation
from ._move import move
from ._sampling import Sampling


def shift(
    layer: Layer | Iterable[Layer],
    shift: ArrayLike,
    *,
    axes: int | Sequence[int] | None = None,
    kernel: Any = "auto",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> None:
    """Move a layer's content, in place.

    Consecutive moves are added up and sampled once from the data before the first,
    so blur does not pile up and what left the image can come back.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        Image, Labels, Points or Shapes layers. Several, and any linked to them, go
        the same way in the world, as one undo step.
    shift : float or sequence of float
        Where the content goes, in pixels of the first layer.
    axes : int or sequence of int, optional
        The layer's axes that `shift` is for; by default the last ones. The colours
        of an RGB layer are not an axis.
    kernel : str or Kernel
        As in `resample.shift`. Labels always take the nearest pixel.
    mode : {"constant", "edge", "symmetric", "reflect", "wrap"}
        What comes in at the border.
    cval : float
        What ``mode="constant"`` fills images with. Labels are filled with 0.
    dtype : dtype, optional
        What images become, such as ``np.float32``. By default they keep theirs.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Labels
    >>> from napari_resample import layers
    >>> layer = Labels(np.array([[7, 0, 0], [0, 9, 0]]))
    >>> layers.shift(layer, (0, 1))
    >>> layer.data
    array([[0, 7, 0],
           [0, 0, 9]])
    """
    plan_shift(
        layer, shift, axes=axes, kernel=kernel, mode=mode, cval=cval, dtype=dtype
    ).run()


def plan_shift(
    layer: Layer | Iterable[Layer],
    shift: ArrayLike,
    *,
    axes: int | Sequence[int] | None = None,
    kernel: Any = "auto",
    mode: str = "constant",
    cval: float = 0,
    dtype: DTypeLike | None = None,
) -> Edit[None]:
    """Prepare `shift`, to be computed on any thread."""
    offset = np.atleast_1d(as_numbers(shift, "shift"))
    if offset.ndim != 1:
        raise ValueError(f"shift must be a number for each axis, not {shift!r}")

    def work(layers: list[Snapshot]) -> Outcome[None]:
        along = axes_for(len(offset), "shift", axes, layers[0])
        motion = Motion.along(along, translation(offset), layers[0].ndim)
        entry = _record.entry(
            "shift", shift=offset, axes=along, kernel=kernel, mode=mode, cval=cval
        )
        return Outcome(move(layers, motion, Sampling(kernel, mode, cval)), entry, None)

    return Edit(layer, work, dtype=dtype)
