"""Opening files as calibrated layers."""

import os
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..io import _carried, _colours, _formats, _lazy, _units
from ..layers import _recordings
from . import _labels

LayerData = tuple[Any, dict[str, Any], str]
Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

#: The entry of a layer's metadata that says which of its file's channels it is.
CHANNEL = "source_channel"

_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_NAMED: dict[Any, str] = {_colours.INVERTED: "gray_r"} | {
    _colours.from_integer(colour): name for name, colour in _colours.BY_NAME.items()
}
_UNITS_NAPARI_KNOWS = {
    *(*_units.LENGTHS, *_units.NAMED_LENGTHS, "degree", "radian"),
    *(*_units.DURATIONS, *_units.NAMED_DURATIONS),
}
# A path keeps one slash of a URL's two. A drive of Windows has a single letter.
_URL = re.compile(r"[A-Za-z][\w+.:-]+:/")


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """Return the function that reads `path`, or None to leave it to another plugin."""
    paths = _listed(path)
    return read_layers if paths and all(map(_is_ours, paths)) else None


def _is_ours(path: Path) -> bool:
    if _URL.match(path.as_posix()) and not path.exists():
        return False
    try:
        kind = _formats.format_of(path)
    except ValueError:
        return False
    if kind is _formats.FOLDER:
        from ..io._folder.listing import frames_in

        return bool(frames_in(path))
    if kind is _formats.ZARR and path.is_dir():
        return bool(kind.function("holds_images")(path))
    return True


def read_layers(path: Paths) -> list[LayerData]:
    """Read a layer for each channel of each image; several files make one stack."""
    paths = _listed(path)
    # Many small files may make one large stack.
    total = sum(each.stat().st_size for each in paths)
    lazy = True if len(paths) > 1 and _lazy.wanted(None, total) else None
    files = [io.read(each, lazy=lazy) for each in paths]
    images = files[0] if len(files) == 1 else _stacked(files)
    ambiguous = sum("C" in image.axes for image in images) > 1
    recordings: list[list[LayerData]] = []
    for image in images:
        layers = list(_layers(image, prefix=ambiguous))
        if recordings and layers[0][2] == "labels" != recordings[-1][0][2]:
            recordings[-1] += layers
        else:
            recordings.append(layers)
    for layers in (each for each in recordings if len(each) > 1):
        _recordings.mark(
            data[0] if how["multiscale"] else data for data, how, _ in layers
        )
    return [layer for layers in recordings for layer in layers]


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
            _shared(first, rest),
            data=np.stack([first.data, *(image.data for image in rest)]),
            axes=next(axis for axis in "IQRP" if axis not in first.axes) + first.axes,
            scale=(1, *first.scale),
            units=(_units.PIXEL, *first.units),
            translate=(0, *first.translate),
            levels=(),
        )
        for first, *rest in zip(*files, strict=True)
    ]


def _shared(first: io.Image, rest: list[io.Image]) -> io.Image:
    """Leave out what is true of only the first file."""
    names = {"time_stamps": _carried.STAMPS, "value_calibration": _carried.VALUES}
    differing = [
        n for n in names if any(getattr(first, n) != getattr(e, n) for e in rest)
    ]
    source = _carried.without(first.source_metadata, [names[n] for n in differing])
    blank: Any = {name: () if name == "time_stamps" else None for name in differing}
    return replace(first, source_metadata=source, **blank)


def _layers(image: io.Image, *, prefix: bool) -> Iterator[LayerData]:
    kind = "labels" if image.metadata.get("layer_type") == "labels" else "image"
    if kind == "labels" and not _lazy.wanted(None, image.data.nbytes):
        # napari paints neither a multiscale layer nor a lazy one.
        data = (
            image.data if isinstance(image.data, np.ndarray) else np.array(image.data)
        )
        image = replace(image, data=data, levels=())
    if "C" not in image.axes:
        yield _pixels(image, ()), _options(image, kind, 0), kind
        return
    axis = image.axes.index("C")
    channels = image.data.shape[axis]
    for index in range(channels):
        options = _options(image, kind, index)
        name = image.channel_names[index] if image.channel_names else ""
        if prefix or not name:
            name = f"{image.name} {name or f'channel {index}'}"
        options["name"] = name
        if kind == "image" and channels > 1 and not options["rgb"]:
            options.setdefault(
                "colormap", _CHANNEL_COLOURS[index % len(_CHANNEL_COLOURS)]
            )
            inverted = image.colormaps and all(
                min(each[0]) == 1 for each in image.colormaps
            )
            options["blending"] = "minimum" if inverted and index else "additive"
            if image.source_metadata:
                options["metadata"][CHANNEL] = index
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


def _options(image: io.Image, kind: str, channel: int) -> dict[str, Any]:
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
            if key != "layer_type"
        }
        | {
            name: each
            for name, each in _carried.in_metadata(vars(image)).items()
            if each
        },
    }
    if "field_order" in image.metadata and image.units[0] == "s":
        options["metadata"]["frame_rate"] = 1 / image.scale[0]
    if kind == "image":
        options["rgb"] = rgb
        options |= _look(image, channel, rgb)
    else:
        options |= _labels.options(image.source_metadata.get("labels", {}))
    return options


def _look(image: io.Image, channel: int, rgb: bool) -> dict[str, Any]:
    """Return the colours and the contrast that the file gives a channel."""
    if (palette := image.metadata.get("palette")) is not None:
        colormap = {"colors": palette, "name": f"{image.name} palette"}
        return {"colormap": colormap, "contrast_limits": (0, len(palette) - 1)}
    look: dict[str, Any] = {}
    ranges = image.display_ranges[channel : channel + 1]
    if ranges and (ends := ranges[0]) and ends[0] < ends[1]:
        look["contrast_limits"] = ends
    if channel < len(image.colormaps) and not rgb:
        stops = image.colormaps[channel]
        name = f"#{_colours.as_integer(stops):06x}"
        if not _colours.is_ramp(stops):
            # napari knows a colormap by its name.
            name = f"table {zlib.crc32(np.array(stops).tobytes()):08x}"
        look["colormap"] = _NAMED.get(
            tuple(stops), {"colors": np.array(stops), "name": name}
        )
    return look
