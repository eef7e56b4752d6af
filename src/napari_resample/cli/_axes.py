"""Settling what the axes of a file's images mean."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from .. import io
from ..io import _units


def layout(image: io.Image) -> str:
    """Describe an image for an error message."""
    return f"{image.name} (axes {image.axes}, shape {image.data.shape})"


def without_channels(image: io.Image) -> list[int]:
    """List the axes that are neither channels nor colours."""
    return [index for index, axis in enumerate(image.axes) if axis not in "CS"]


def named(images: Sequence[io.Image], axes: str) -> dict[int, io.Image]:
    """Give the letters of ``--axes`` to the images that they fit, by index."""
    fitting = {
        index: relabelled(image, axes.upper())
        for index, image in enumerate(images)
        if len(image.axes) == len(axes)
    }
    if not fitting:
        raise ValueError(f"--axes {axes} does not fit {layout(images[0])}")
    return fitting


def having(image: io.Image, letter: str, meaning: str) -> io.Image:
    """Require an axis, taking for it the one that the file leaves unnamed."""
    if letter in image.axes:
        return image
    unknown = _unknown(image)
    if len(unknown) != 1:
        raise ValueError(
            f"{layout(image)} has no axis of {meaning}; if it is mislabelled, pass "
            f"--axes with a {letter}"
        )
    return relabelled(image, image.axes.replace(unknown[0], letter))


def guessed(image: io.Image) -> io.Image:
    """Take axes of unknown meaning as time, then depth, then channels."""
    unknown = _unknown(image)
    spare = [axis for axis in "TZC" if axis not in image.axes]
    if len(unknown) > len(spare) or (unknown and "T" in image.axes):
        raise ValueError(
            f"cannot tell what the axes of {layout(image)} are; name them with "
            "--axes, such as TCYX"
        )
    axes = image.axes.translate(str.maketrans(dict(zip(unknown, spare, strict=False))))
    if len(unknown) > 1:
        warnings.warn(
            f"{image.name} does not name its axes; taking shape {image.data.shape} "
            f"as {axes}. Pass --axes if that is wrong",
            stacklevel=2,
        )
    return relabelled(image, axes)


def _unknown(image: io.Image) -> list[str]:
    return [axis for axis in image.axes if axis not in "TZCYXS"]


def with_first(image: io.Image, letter: str) -> io.Image:
    """Bring an axis to the front."""
    order = sorted(range(len(image.axes)), key=lambda axis: image.axes[axis] != letter)
    return replace(
        image,
        data=image.data.transpose(order),
        axes="".join(image.axes[index] for index in order),
        scale=[image.scale[index] for index in order],
        units=[image.units[index] for index in order],
        translate=[image.translate[index] for index in order],
    )


def relabelled(image: io.Image, axes: str) -> io.Image:
    """Rename the axes, dropping calibration that the new meaning contradicts."""
    scale, units, translate = [*image.scale], [*image.units], [*image.translate]
    for index, (old, new) in enumerate(zip(image.axes, axes, strict=True)):
        fitting = _units.LENGTHS if new in "ZYX" else _units.DURATIONS
        if old != new and (new in "CS" or units[index] not in fitting):
            scale[index], units[index], translate[index] = 1.0, _units.PIXEL, 0.0
    same_channels = axes.find("C") == image.axes.find("C")
    return replace(
        image,
        axes=axes,
        scale=scale,
        units=units,
        translate=translate,
        channel_names=image.channel_names if same_channels else (),
    )
