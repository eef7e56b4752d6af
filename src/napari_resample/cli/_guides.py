"""The files that guide ``align``: an image to move onto, and a mask to measure within."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _progress, align, io
from ..io import _units
from . import _axes

# The frames that stand for a movie.
_AVERAGED = 40


def read(option: str, path: Path) -> io.Image:
    """Read the one image of a file."""
    images = io.read(path)
    if len(images) > 1:
        raise ValueError(f"{option} needs one image, but {path} holds {len(images)}")
    return _axes.guessed(images[0])


def space_of(axes: str, reference_axes: str) -> str:
    """Return the axes along which an image moves onto a reference."""
    return "ZYX" if "Z" in axes and "Z" in reference_axes else "YX"


def as_series(image: io.Image, space: str) -> io.Image:
    """Give a single frame, or a single volume, a time axis of one."""
    if len(_axes.without_channels(image)) > len(space):
        return image
    return replace(
        image,
        data=image.data[None],
        axes="T" + image.axes,
        scale=(1.0, *image.scale),
        units=(_units.PIXEL, *image.units),
        translate=(0.0, *image.translate),
        levels=(),
    )


def shaped_like(series: io.Image, original: io.Image) -> io.Image:
    """Undo `as_series`."""
    if len(series.axes) == len(original.axes):
        return series
    fields = ("axes", "scale", "units", "translate")
    rest = {name: getattr(series, name)[1:] for name in fields}
    return replace(series, data=series.data[0], **rest)


def mask_of(image: io.Image) -> NDArray[np.bool_]:
    """Return the pixels that are not zero in any colour or channel."""
    data = np.asarray(image.data)
    if "S" in image.axes and data.shape[image.axes.index("S")] in (2, 4):
        # An opaque black pixel is still black.
        axis = image.axes.index("S")
        data = np.delete(data, -1, axis) * np.take(data, [-1], axis).astype(bool)
    colours = tuple(i for i, axis in enumerate(image.axes) if axis in "CS")
    return np.asarray((np.nan_to_num(data) != 0).any(axis=colours))


def still_picture(
    image: io.Image,
    space: str,
    channel: int | None,
    drift: align.Alignment | None = None,
) -> NDArray[np.float32]:
    """Return one channel, or the mean of all; of a movie, the mean without its `drift`."""
    series = as_series(image, space)
    frames = [axis for axis in series.axes if axis not in "CS" + space]
    if len(frames) > 1:
        raise ValueError(
            f"{_axes.layout(image)} has more than frames of {space} and their channels"
        )
    colours = [axis for axis in "CS" if axis in series.axes]
    order = [series.axes.index(axis) for axis in (*frames, *colours, *space)]
    data = series.data.transpose(order)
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


def pixel_sizes(images: Sequence[io.Image], space: str) -> list[list[float]] | None:
    """Return each image's pixel in one unit, if all of them are calibrated."""
    places = [(image, image.axes.index(axis)) for image in images for axis in space]
    if any(image.units[axis] not in _units.LENGTHS for image, axis in places):
        return None
    sizes = [abs(im.scale[a]) * _units.LENGTHS[im.units[a]] for im, a in places]
    return [sizes[i : i + len(space)] for i in range(0, len(sizes), len(space))]


def placed_as(image: io.Image, reference: io.Image, space: str) -> io.Image:
    """Give an image the pixel size and the origin of a reference, if that has them."""
    if pixel_sizes([reference], space) is None:
        return image
    fields = {name: [*getattr(image, name)] for name in ("scale", "units", "translate")}
    for name, values in fields.items():
        for axis in space:
            theirs = getattr(reference, name)[reference.axes.index(axis)]
            values[image.axes.index(axis)] = theirs
    return replace(image, **fields)  # type: ignore[arg-type]
