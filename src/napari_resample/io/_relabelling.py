"""Renaming and reordering the axes of images."""

from collections.abc import Sequence
from dataclasses import replace

from .._wording import option
from . import _carried, _units
from ._header import absent_axes
from ._image import Image


def named(images: Sequence[Image], letters: str | None) -> list[Image]:
    """Give letters to the images that they fit."""
    if letters is None:
        return list(images)
    if all(len(image.axes) != len(letters) for image in images):
        name, axes, shape = images[0].name, images[0].axes, images[0].data.shape
        raise ValueError(
            f"{option('axes', letters)} does not fit {name} (axes {axes}, shape {shape})"
        )
    return [
        relabelled(image, letters.upper()) if len(image.axes) == len(letters) else image
        for image in images
    ]


def frames_first(image: Image) -> Image:
    """Bring time before depth, or channels to the front if they are the only series."""
    moving = [letter for letter in image.axes if letter not in "CS"]
    first = "C" if sorted(image.axes) == ["C", "X", "Y"] else "T"
    if first not in image.axes or moving[0] == first:
        return image
    order = sorted(range(len(image.axes)), key=lambda axis: image.axes[axis] != first)
    return replace(
        image,
        data=image.data.transpose(order),
        axes="".join(image.axes[index] for index in order),
        scale=[image.scale[index] for index in order],
        units=[image.units[index] for index in order],
        translate=[image.translate[index] for index in order],
    )


def relabelled(image: Image, letters: str) -> Image:
    """Rename the axes, dropping calibration that the new meaning contradicts."""
    scale, units, translate = [*image.scale], [*image.units], [*image.translate]
    absent = absent_axes(image)
    for index, (old, new) in enumerate(zip(image.axes, letters, strict=True)):
        fitting = _units.LENGTHS if new in "ZYX" else _units.DURATIONS
        if old != new and (new in "CS" or units[index] not in fitting):
            scale[index], units[index], translate[index] = 1.0, _units.PIXEL, 0.0
            if new in absent:  # such as ImageJ's interval on a stack of slices
                scale[index], units[index], translate[index] = absent.pop(new)
    same_channels = letters.find("C") == image.axes.find("C")
    source = dict(_carried.relettered(image.source_metadata, image.axes, letters))
    if source.pop("absent_axes", None) and absent:
        source["absent_axes"] = {axis: list(each) for axis, each in absent.items()}
    return replace(
        image,
        axes=letters,
        scale=scale,
        units=units,
        translate=translate,
        channel_names=image.channel_names if same_channels else (),
        colormaps=image.colormaps if same_channels else (),
        display_ranges=image.display_ranges if same_channels else (),
        source_metadata=source,
    )
