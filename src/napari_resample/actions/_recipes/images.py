"""Calibrated images as subjects, and back."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_resample import io
from napari_resample.io import _units

from .._core import axes
from .._core.subject import Change, Subject, Unit, to_physical, upright


def subject_of(image: io.Image) -> Subject:
    """Return an image as an action sees it."""
    ndim = len(image.axes) - (image.axes[-1] in "CS")
    units = [Unit.of(unit) for unit in image.units[:ndim]]
    labels = image.metadata.get("layer_type") == "labels"
    rgba = image.axes[-1] == "S" and image.data.shape[-1] == 4
    return Subject(
        image.name,
        "labels" if labels else "image",
        [image.data],
        axes.letters_of(image.axes[:ndim], units),
        upright(image.scale[:ndim], image.translate[:ndim], units),
        colours=image.axes[ndim:],
        has_alpha=rgba and image.data.dtype.kind in "uf",
        on_screen=False,
        channel_names=image.channel_names,
        metadata=image.metadata,
    )


def changed(image: io.Image, before: Subject, change: Change) -> io.Image:
    """Return an image after the change of its subject."""
    geometry, ndim = before.geometry | change.geometry, before.ndim
    matrix = geometry["affine"] @ to_physical(geometry)
    scale = np.diag(matrix)[:-1]
    if not np.allclose(matrix[:-1, :-1] / scale, np.eye(ndim), rtol=0, atol=1e-9):
        raise ValueError(
            f"{before} would lie turned or sheared, which a file cannot record"
        )
    after = replace(
        image,
        data=change.arrays[0],
        scale=(*scale, *image.scale[ndim:]),
        translate=(*matrix[:-1, -1], *image.translate[ndim:]),
        units=(*(unit.symbol for unit in geometry["units"]), *image.units[ndim:]),
        levels=(),
    )
    return (
        relabelled(after, change.letters + before.colours) if change.letters else after
    )


def guide(role: str, path: Path) -> Subject:
    """Read the one image of a file that guides an action."""
    images = io.read(path)
    if len(images) > 1:
        raise ValueError(f"{role} needs one image, but {path} holds {len(images)}")
    return replace(subject_of(images[0]), details={"path": str(path)})


def named(images: Sequence[io.Image], letters: str | None) -> list[io.Image]:
    """Give the letters of ``--axes`` to the images that they fit."""
    if letters is None:
        return list(images)
    if all(len(image.axes) != len(letters) for image in images):
        raise ValueError(f"--axes {letters} does not fit {subject_of(images[0])}")
    return [
        relabelled(image, letters.upper()) if len(image.axes) == len(letters) else image
        for image in images
    ]


def frames_first(image: io.Image) -> io.Image:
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


def relabelled(image: io.Image, letters: str) -> io.Image:
    """Rename the axes, dropping calibration that the new meaning contradicts."""
    scale, units, translate = [*image.scale], [*image.units], [*image.translate]
    for index, (old, new) in enumerate(zip(image.axes, letters, strict=True)):
        fitting = _units.LENGTHS if new in "ZYX" else _units.DURATIONS
        if old != new and (new in "CS" or units[index] not in fitting):
            scale[index], units[index], translate[index] = 1.0, _units.PIXEL, 0.0
    same_channels = letters.find("C") == image.axes.find("C")
    return replace(
        image,
        axes=letters,
        scale=scale,
        units=units,
        translate=translate,
        channel_names=image.channel_names if same_channels else (),
    )
