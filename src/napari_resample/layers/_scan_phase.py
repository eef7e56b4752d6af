"""Bringing the two directions of a bidirectional scan into line, in layers."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer, Points
from numpy.typing import ArrayLike, DTypeLike, NDArray

from napari_resample import _progress, _record, resample

from ._arguments import as_numbers
from ._edit import Change, Edit, Outcome, Snapshot, layer_stage
from ._pixels import holds_ids, replace_pixels, workable
from ._warp_maps import Positions, require_same_grid, warp_coordinates

Offset = float | NDArray[np.float64]


def correct_scan_phase(
    layer: Layer | Iterable[Layer],
    offset: ArrayLike | None = None,
    *,
    degree: int = 0,
    kernel: Any = "auto",
    dtype: DTypeLike | None = None,
) -> Offset:
    """Move the odd rows of a scan back into line with the even ones, in place.

    Parameters
    ----------
    layer : Layer or iterable of Layer
        First an Image or Labels layer; further ones must share its grid. Labels move by
        whole pixels, and Points on odd rows go with them. Shapes, which span both kinds
        of row, stay as they are.
    offset : float or array_like, optional
        How far to the right the odd rows are, in pixels: one number, or one for each
        column. By default it is measured on the first layer, over all its frames.
    degree : int
        Let the measured offset vary along the line, as a polynomial.
    kernel : str or Kernel
        As in `shift`.
    dtype : dtype, optional
        As in `shift`.

    Returns
    -------
    float or ndarray
        The offset that was taken out.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> from skimage.data import gravel
    >>> from napari_resample import layers
    >>> scan = gravel()
    >>> scan[1::2] = np.roll(scan[1::2], 2, axis=1)
    >>> round(layers.correct_scan_phase(Image(scan)), 1)
    2.0
    """
    return plan_correct_scan_phase(
        layer, offset, degree=degree, kernel=kernel, dtype=dtype
    ).run()


def plan_correct_scan_phase(
    layer: Layer | Iterable[Layer],
    offset: ArrayLike | None = None,
    *,
    degree: int = 0,
    kernel: Any = "auto",
    dtype: DTypeLike | None = None,
) -> Edit[Offset]:
    """Prepare `correct_scan_phase`, to be computed on any thread."""
    given = None if offset is None else as_numbers(offset, "offset")

    def work(layers: list[Snapshot]) -> Outcome[Offset]:
        require_same_grid(layers, 2)
        lead, width = layers[0], layers[0].shape[-1]
        with _progress.stage(0, 0.3):
            found = _measured(lead, degree) if given is None else given
        if found.shape not in ((), (width,)):
            raise ValueError(
                f"offset must be one number, or one for each of the {width} columns, "
                f"not of shape {found.shape}"
            )
        changes: list[Change | None] = [None] * len(layers)
        for index, each in enumerate(layers):
            if each.has_pixels:
                chosen = "nearest" if holds_ids(each) else kernel
                correct = partial(_corrected, each.is_rgb, found, chosen)
                with _progress.stage(0.3, 1), layer_stage(index, layers):
                    changes[index] = replace_pixels(each, correct)
            elif is_points[index]:
                changes[index] = warp_coordinates(lead, each, 2, partial(_moved, found))
        entry = _record.entry("correct_scan_phase", offset=found, kernel=kernel)
        return Outcome(changes, entry, found if found.ndim else float(found))

    edit = Edit(layer, work, dtype=dtype)
    is_points = [isinstance(each, Points) for each in edit.layers]
    return edit


def _measured(layer: Snapshot, degree: int) -> NDArray[np.float64]:
    if layer.is_labels:
        raise ValueError(
            f"The scan phase cannot be measured on the labels {layer.name!r}; put the "
            "image first, or give the offset"
        )
    image = workable(layer.arrays[0])
    planes = np.moveaxis(image[..., :3], -1, 0) if layer.is_rgb else image
    return np.asarray(resample.estimate_scan_phase(planes, degree=degree))


def _corrected(rgb: bool, offset: NDArray[np.float64], kernel: Any, image: Any) -> Any:
    if not rgb:
        return resample.correct_scan_phase(image, offset, kernel=kernel)
    planes = _corrected(False, offset, kernel, np.moveaxis(image, -1, 0))
    return np.moveaxis(planes, 0, -1)


def _moved(offset: NDArray[np.float64], indices: Positions) -> Positions:
    row, column = indices
    offsets = np.atleast_1d(offset)
    back = np.interp(column, np.arange(len(offsets)) + offsets, offsets)
    return np.array([row, column - back * (np.rint(row) % 2)])
