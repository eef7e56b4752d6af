"""The pictures that guide an alignment: a region, and something still to move onto."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress, align

from .._core.sampling import workable
from .._core.space import between
from .._core.subject import Subject

# The frames that stand for a movie, and the corners of the polygon for an ellipse.
_AVERAGED, _CORNERS = 40, 100


def region_in(lead: Subject, region: Any) -> Any:
    """Return a mask: what shapes cover in any frame, or where an image is not zero."""
    if not isinstance(region, Subject):
        return region
    if region.has_pixels:
        return mask_of(region)
    from skimage.draw import polygon2mask

    to_lead = between(region, lead)[-3:-1, -1 - region.ndim :]
    mask = np.zeros(lead.shape[-2:], bool)
    for points, kind in zip(
        region.arrays, region.details.get("shape_type", ()), strict=False
    ):
        corners = points @ to_lead[:, :-1].T + to_lead[:, -1]
        if kind == "ellipse":
            turn = np.linspace(0, 2 * np.pi, _CORNERS)[:, None]
            one, other = (corners[1] - corners[0]) / 2, (corners[2] - corners[1]) / 2
            corners = corners.mean(axis=0) + np.cos(turn) * one + np.sin(turn) * other
        if kind not in ("line", "path"):
            mask |= polygon2mask(mask.shape, corners)
    if not mask.any():
        raise ValueError(
            f"Draw a rectangle, ellipse or polygon in {region} over {lead} first"
        )
    return mask


def mask_of(image: Subject) -> NDArray[np.bool_]:
    """Return the pixels that are not zero in any colour or channel."""
    data, letters = np.asarray(image.arrays[0]), image.letters + image.colours
    axis = len(letters) - 1 if image.has_alpha else letters.find("S")
    if axis >= 0 and data.shape[axis] in (2, 4):
        # An opaque black pixel is still black.
        data = np.delete(data, -1, axis) * np.take(data, [-1], axis).astype(bool)
    colours = tuple(i for i, letter in enumerate(letters) if letter in "CS")
    return np.asarray((np.nan_to_num(data) != 0).any(axis=colours))


def still_picture(
    image: Subject,
    letters: str,
    space: list[int],
    channel: int | None,
    drift: align.Alignment | None = None,
) -> NDArray[np.float32]:
    """Return one channel, or the mean of all; of a movie, the mean without its `drift`."""
    colours = [letters.index(letter) for letter in "CS" if letter in letters]
    frames = [axis for axis in range(len(letters)) if axis not in (*colours, *space)]
    if len(frames) > 1:
        raise ValueError(
            f"{image} has more than frames of {len(space)} axes and their channels"
        )
    data = workable(image.arrays[0]).transpose(*frames, *colours, *space)
    data = data if frames else data[None]
    chosen = np.unique(np.linspace(0, len(data) - 1, _AVERAGED).round().astype(int))
    if drift is not None and not drift.flagged[chosen].all():
        chosen = chosen[~drift.flagged[chosen]]
    which = np.s_[:] if channel is None or not colours else channel
    sizes = data.shape[-len(space) :]
    some = np.array(
        [
            np.asarray(data[index][which], np.float32).reshape(-1, *sizes).mean(axis=0)
            for index in chosen.tolist()
        ]
    )
    if len(some) == 1:
        return np.asarray(some[0])
    with _progress.stage(0, 0):
        motion = align.estimate(some) if drift is None else _of_frames(drift, chosen)
        still = motion.apply(some, kernel="spline3", cval=np.nan)
    count = np.isfinite(still).sum(axis=0, dtype=np.float32)
    return np.asarray(np.nansum(still, axis=0) / np.where(count, count, np.nan))


def _of_frames(drift: align.Alignment, chosen: Any) -> align.Alignment:
    local = drift.local_shifts
    return align.Alignment(
        drift.matrices[chosen],
        frame_shape=drift.frame_shape,
        local_shifts=None if local is None else local[chosen],
    )
