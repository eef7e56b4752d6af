"""One still picture that stands for a movie."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample.align._estimate import estimate
from napari_resample.align._prepare.series import spread
from napari_resample.align._result.alignment import Alignment

_AVERAGED = 40


def still_picture(
    data: Any,
    letters: str,
    space: list[int],
    channel: int | None,
    drift: Alignment | None = None,
) -> NDArray[np.float32]:
    """Return one channel, or the mean of all; of a movie, the mean without its `drift`."""
    colours = [letters.index(letter) for letter in "CS" if letter in letters]
    frames = [axis for axis in range(len(letters)) if axis not in (*colours, *space)]
    if len(frames) > 1:
        raise ValueError(
            f"an image with the axes {letters} has more than frames of {len(space)} axes "
            "and their channels"
        )
    data = data.transpose(*frames, *colours, *space)
    data = data if frames else data[None]
    chosen = np.array(spread(range(len(data)), _AVERAGED))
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
        motion = estimate(some) if drift is None else _of_frames(drift, chosen)
        still = motion.apply(some, kernel="spline3", cval=np.nan)
    count = np.isfinite(still).sum(axis=0, dtype=np.float32)
    return np.asarray(np.nansum(still, axis=0) / np.where(count, count, np.nan))


def _of_frames(drift: Alignment, chosen: Any) -> Alignment:
    local = drift.local_shifts
    return Alignment(
        drift.matrices[chosen],
        frame_shape=drift.frame_shape,
        local_shifts=None if local is None else local[chosen],
    )
