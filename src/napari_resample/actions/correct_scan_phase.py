"""Bringing the two directions of a bidirectional scan into line."""

from dataclasses import KW_ONLY
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_resample import _progress, resample
from napari_resample.resample._for_actions.arguments import as_numbers
from napari_resample.resample._for_actions.maps import Positions
from napari_resample.resample._for_actions.sampling import workable

from ._core import Action, Change, Outcome, Subject, stage_of
from ._core.pixels import kernel_for, replace_pixels
from ._families.warps import require_same_grid, warp_coordinates

Offset = float | NDArray[np.float64]


class CorrectScanPhase(Action[Offset]):
    """Move the odd rows of a scan back into line with the even ones, in place.

    The first layer has pixels, and further ones must share its grid. Labels move by whole
    pixels, and Points on odd rows go with them. Shapes, which span both kinds of row,
    stay as they are.

    Parameters
    ----------
    offset : float or array_like, optional
        How far to the right the odd rows are, in pixels: one number, or one for each
        column. By default it is measured on the first layer, over all its frames.
    degree : int
        Let the measured offset vary along the line, as a polynomial.
    kernel : str or Kernel
        As in `shift`.

    Returns
    -------
    float or ndarray
        The offset that was taken out.

    Examples
    --------
    >>> from skimage.data import gravel
    >>> scan = gravel()
    >>> scan[1::2] = np.roll(scan[1::2], 2, axis=1)
    >>> round(layers.correct_scan_phase(Image(scan)), 1)
    2.0
    """

    offset: ArrayLike | None = None
    _: KW_ONLY
    degree: int = 0
    kernel: Any = "auto"

    leaves = "pixels"

    def check(self) -> None:
        as_numbers(0 if self.offset is None else self.offset, "offset")

    def work(self, subjects: list[Subject]) -> Outcome[Offset]:
        require_same_grid(subjects, 2)
        lead, width = subjects[0], subjects[0].shape[-1]
        with _progress.stage(0, 0.3):
            found = (
                _measured(lead, self.degree)
                if self.offset is None
                else as_numbers(self.offset, "offset")
            )
        if found.shape not in ((), (width,)):
            raise ValueError(
                f"offset must be one number, or one for each of the {width} columns, "
                f"not of shape {found.shape}"
            )
        changes: list[Change | None] = [None] * len(subjects)
        for index, each in enumerate(subjects):
            if each.has_pixels:
                correct = partial(
                    resample.correct_scan_phase, offset=found,
                    kernel="nearest" if each.holds_ids else kernel_for(each, self.kernel),
                    channel_axis=-1 if each.colours else None,
                )  # fmt: skip
                with _progress.stage(0.3, 1), stage_of(index, subjects):
                    changes[index] = replace_pixels(each, correct)
            elif each.kind == "points":
                changes[index] = warp_coordinates(lead, each, 2, partial(_moved, found))
        return Outcome(
            changes, found if found.ndim else float(found), {"offset": found}
        )


def _measured(subject: Subject, degree: int) -> NDArray[np.float64]:
    if subject.kind == "labels":
        raise ValueError(
            f"The scan phase cannot be measured on the labels {subject}; put the "
            "image first, or give the offset"
        )
    image = workable(subject.arrays[0])
    planes = np.moveaxis(image[..., :3], -1, 0) if subject.colours else image
    return np.asarray(resample.estimate_scan_phase(planes, degree=degree))


def _moved(offset: NDArray[np.float64], indices: Positions) -> Positions:
    row, column = indices
    offsets = np.atleast_1d(offset)
    back = np.interp(column, np.arange(len(offsets)) + offsets, offsets)
    return np.array([row, column - back * (np.rint(row) % 2)])
