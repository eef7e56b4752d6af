"""Opening files as calibrated layers."""

import os
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..io import _files, _lazy, _units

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
    paths = _listed(path)
    # Many small files may make one large stack.
    total = sum(each.stat().st_size for each in paths)
    lazy = True if len(paths) > 1 and _lazy.wanted(None, total) else None
    files = [io.read(each, lazy=lazy) for each in paths]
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
            levels=(),
        )
        for first, *rest in zip(*files, strict=True)
    ]


def _layers(image: io.Image, *, prefix: bool) -> Iterator[LayerData]:
    kind = "labels" if image.metadata.get("layer_type") == "labels" else "image"
    if "C" not in image.axes:
        yield _pixels(image, ()), _options(image, kind), kind
        return
    axis = image.axes.index("C")
    channels = image.data.shape[axis]
    for index in range(channels):
        options = _options(image, kind)
        name = image.channel_names[index] if image.channel_names else ""
        if prefix or not name:
            name = f"{image.name} {name or f'channel {index}'}"
        options["name"] = name
        if kind == "image" and channels > 1 and not options["rgb"]:
            options["colormap"] = _CHANNEL_COLOURS[index % len(_CHANNEL_COLOURS)]
            options["blending"] = "additive"
        yield _pixels(image, (*[slice(None)] * axis, index)), options, kind


def _pyramid(image: io.Image) -> list[Any]:
    """Return the levels that napari can use: ever smaller, and with every channel."""
    levels, axis = [image.data], image.axes.find("C")
    for level in image.levels:
        same_channels = axis < 0 or level.shape[axis] == image.data.shape[axis]
        if same_channels and level.size < levels[-1].size:
            levels.append(level)
    return levels


def _pixels(image: io.Image, channel: tuple[Any, ...]) -> Any:
    levels = [level[channel] if channel else level for level in _pyramid(image)]
    return levels if len(levels) > 1 else levels[0]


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
        "multiscale": len(_pyramid(image)) > 1,
        "metadata": {
            key: deepcopy(value)
            for key, value in image.metadata.items()
            if key not in ("layer_type", "palette")
        },
    }
    if "field_order" in image.metadata and image.units[0] == "s":
        options["metadata"]["frame_rate"] = 1 / image.scale[0]
    if kind == "image":
        options["rgb"] = rgb
        if (palette := image.metadata.get("palette")) is not None:
            options["colormap"] = {"colors": palette, "name": f"{image.name} palette"}
            options["contrast_limits"] = (0, len(palette) - 1)
    return options
