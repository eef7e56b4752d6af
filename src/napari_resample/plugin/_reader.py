"""Opening files as calibrated layers."""

import os
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _record, io
from ..io import _files, _units

LayerData = tuple[Any, dict[str, Any], str]
Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_UNITS_NAPARI_KNOWS = {*_units.LENGTHS, *_units.DURATIONS}


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """Return the function that reads `path`, or None if its type is not known."""
    try:
        formats = [_files.format_of(each) for each in _listed(path)]
    except ValueError:
        return None
    return read_layers if formats else None


def read_layers(path: Paths) -> list[LayerData]:
    """Read a layer for each channel of each image; several files make one stack."""
    files = [io.read(each) for each in _listed(path)]
    images = files[0] if len(files) == 1 else _stacked(files)
    ambiguous = sum("C" in image.axes for image in images) > 1
    return [layer for image in images for layer in _layers(image, prefix=ambiguous)]


def _listed(path: Paths) -> list[Path]:
    paths = [path] if isinstance(path, str | os.PathLike) else path
    return [Path(each) for each in paths]


def _stacked(files: list[list[io.Image]]) -> list[io.Image]:
    layouts = [[(image.axes, image.data.shape) for image in file] for file in files]
    for file, layout in zip(files, layouts, strict=True):
        if layout != layouts[0]:
            raise ValueError(
                f"Cannot stack {file[0].name}, which holds {layout}, on "
                f"{files[0][0].name}, which holds {layouts[0]}"
            )
    return [
        replace(
            first,
            data=np.stack([first.data, *(image.data for image in rest)]),
            axes=next(axis for axis in "IQRP" if axis not in first.axes) + first.axes,
            scale=(1, *first.scale),
            units=(_units.PIXEL, *first.units),
            translate=(0, *first.translate),
        )
        for first, *rest in zip(*files, strict=True)
    ]


def _layers(image: io.Image, *, prefix: bool) -> Iterator[LayerData]:
    kind = "labels" if image.metadata.get("layer_type") == "labels" else "image"
    if "C" not in image.axes:
        yield image.data, _options(image, kind), kind
        return
    channels = np.moveaxis(image.data, image.axes.index("C"), 0)
    for index, data in enumerate(channels):
        options = _options(image, kind)
        name = image.channel_names[index] if image.channel_names else ""
        if prefix or not name:
            name = f"{image.name} {name or f'channel {index}'}"
        options["name"] = name
        if kind == "image" and len(channels) > 1 and not options["rgb"]:
            options["colormap"] = _CHANNEL_COLOURS[index % len(_CHANNEL_COLOURS)]
            options["blending"] = "additive"
        yield data, options, kind


def _options(image: io.Image, kind: str) -> dict[str, Any]:
    rgb = kind == "image" and image.axes[-1] == "S" and image.data.shape[-1] in (3, 4)
    hidden = "CS" if rgb else "C"
    shown = [index for index, axis in enumerate(image.axes) if axis not in hidden]
    units = [u if u in _UNITS_NAPARI_KNOWS else _units.PIXEL for u in image.units]
    options: dict[str, Any] = {
        "name": image.name,
        "axis_labels": tuple(image.axes[index].lower() for index in shown),
        "scale": tuple(image.scale[index] for index in shown),
        "translate": tuple(image.translate[index] for index in shown),
        "units": tuple(units[index] for index in shown),
        "metadata": {},
    }
    if _record.KEY in image.metadata:
        options["metadata"][_record.KEY] = deepcopy(image.metadata[_record.KEY])
    if kind == "image":
        options["rgb"] = rgb
        if (palette := image.metadata.get("palette")) is not None:
            options["colormap"] = {"colors": palette, "name": f"{image.name} palette"}
            options["contrast_limits"] = (0, len(palette) - 1)
    return options
