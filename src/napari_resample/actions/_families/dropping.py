"""Taking the frames that were dropped out of aligned layers."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_resample.align._result.mending import Mended

from .._core import Change, Subject
from .._core.space import between
from .alignments import Series


def noted(mended: Mended | None) -> dict[str, Any]:
    """Return what the record shows of the work by hand."""
    frames = {"by_hand": mended.by_hand, "dropped": mended.dropped} if mended else {}
    return {name: sorted(each) for name, each in frames.items() if each}


def without_dropped(
    subjects: list[Subject],
    changes: list[Change | None],
    series: Series,
    mended: Mended | None,
) -> list[Change | None]:
    """Close the gaps, and take the points and shapes of those frames with them."""
    if mended is None or not mended.dropped or series.frames is None:
        return changes
    lead, axis = subjects[0], series.frames - subjects[0].ndim
    left: list[Change | None] = []
    for subject, change in zip(subjects, changes, strict=True):
        row = between(lead, subject)[axis - 1]
        if change is None:
            left.append(None)
        elif not subject.has_pixels:
            left.append(_coordinates(subject, change, axis, row, mended))
        elif subject.shape[axis] == lead.shape[axis] and np.allclose(
            row[[axis - 1, -1]], (1, 0)
        ):
            index = (*[slice(None)] * (subject.ndim + axis), mended.kept)
            is_time = series.letters[axis] == "T"
            arrays = [level[index] for level in change.arrays]
            frames = mended.kept if is_time else None
            left.append(replace(change, arrays=arrays, run=None, kept_frames=frames))
        else:
            raise ValueError(f"{subject} has other frames than {lead}; untick it")
    return left


def _coordinates(
    subject: Subject, change: Change, axis: int, row: Any, mended: Mended
) -> Change:
    step, dropped = row[axis - 1], sorted(mended.dropped)

    def frames(points: Any) -> Any:
        return np.rint((points[:, axis] - row[-1]) / step)

    arrays = [array.copy() for array in change.arrays]
    for array in arrays:
        array[:, axis] -= step * np.searchsorted(dropped, frames(array))
    if subject.kind == "shapes":
        gone = [np.isin(frames(each), dropped).all() for each in change.arrays]
        kept = np.flatnonzero(np.logical_not(gone)).tolist()
        return replace(change, arrays=[arrays[at] for at in kept], kept_items=kept)
    kept = np.flatnonzero(~np.isin(frames(change.arrays[0]), dropped)).tolist()
    return replace(change, arrays=[each[kept] for each in arrays], kept_items=kept)
