"""Writing multiscale OME-Zarr 0.5."""

import colorsys
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from yaozarrs import v05
from zarr.storage import LocalStore

from ... import _notices, _progress, resample
from .. import _losses, _streaming, _units
from .._image import Image
from . import note
from .level import Level

_ORDER = "TCZYX"
_COARSEST_SIDE = 256
_CHUNK_SIDE = 1024
_TILE_SIDE = 4096
_COLOURS = ("FF0000", "00FF00", "0000FF", "FF00FF", "00FFFF", "FFFF00")
_MOST_COLOURS = 1000
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_UNIT_NAMES = {
    "pm": "picometer",
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "inch": "inch",
    "m": "meter",
    "km": "kilometer",
    "ns": "nanosecond",
    "µs": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
    "d": "day",
}


def write(path: Path, images: Sequence[Image]) -> None:
    """Write each image as a pyramid, with the labels that follow it inside it."""
    letters = [_stored_axes(image) for image in images]
    notes = list(map(note.compose, images, letters))
    stored = list(map(_fitted, images, letters))
    _losses.warn("OME-Zarr", ("a palette" for i in images if "palette" in i.metadata))
    root = zarr.create_group(LocalStore(path), zarr_format=3)
    groups = _lay_out(root, stored)
    for index, (image, group) in enumerate(zip(stored, groups, strict=True)):
        with _progress.stage(index / len(stored), (index + 1) / len(stored)):
            levels = _write_pyramid(path, group, image)
        ome = _metadata(path, image, levels, is_colour="S" in images[index].axes)
        group.update_attributes({"ome": ome, note.KEY: notes[index]})


def _stored_axes(image: Image) -> str:
    """Find each axis a place among the five that the format has."""
    if not 2 <= len(image.axes) <= 5 or 0 in image.data.shape:
        raise ValueError(
            f"OME-Zarr holds 2 to 5 axes, none empty, not shape {image.data.shape}"
        )
    if image.data.dtype.kind not in "biufc":
        raise ValueError(f"OME-Zarr holds numbers, not {image.data.dtype}")
    letters = image.axes if "C" in image.axes else image.axes.replace("S", "C")
    for needed in "XY":
        if needed not in letters:
            spare = [axis for axis in letters if axis not in "XYC"] or [
                axis for axis in letters if axis not in "XY"
            ]
            letters = letters.replace(spare[-1], needed)
    for axis in reversed(letters):
        if axis not in _ORDER:
            letters = letters.replace(axis, next(a for a in "ZTC" if a not in letters))
    return letters


def _fitted(image: Image, letters: str) -> Image:
    order = [letters.index(axis) for axis in _ORDER if axis in letters]
    data = image.data
    if not isinstance(data, np.ndarray) and not hasattr(data, "dask"):
        import dask.array as da

        data = da.from_array(data, name=False)
    dtype = np.uint8 if data.dtype == bool else data.dtype.newbyteorder("=")
    return replace(
        image,
        data=data.transpose(order).astype(dtype, copy=False),
        axes="".join(letters[axis] for axis in order),
        scale=[image.scale[axis] for axis in order],
        units=[image.units[axis] for axis in order],
        translate=[image.translate[axis] for axis in order],
        channel_names=image.channel_names if _keeps_channels(image, letters) else (),
        levels=(),
    )


def _keeps_channels(image: Image, letters: str) -> bool:
    count = image.data.shape[letters.index("C")] if "C" in letters else 1
    if image.channel_names and len(image.channel_names) != count:
        _losses.warn("OME-Zarr", ["the channel name of a colour image"])
    return len(image.channel_names) == count


def _is_labels(image: Image) -> bool:
    is_integer = image.data.dtype.kind in "iu"
    return is_integer and image.metadata.get("layer_type") == "labels"


def _lay_out(root: Any, images: Sequence[Image]) -> list[Any]:
    """Make a group for each image; several take the bioformats2raw layout."""
    families: list[list[Image]] = []
    for image in images:
        owner = families[-1][0] if families else image
        fits = not _is_labels(owner) and owner.data.shape[-2:] == image.data.shape[-2:]
        if _is_labels(image) and fits:
            families[-1].append(image)
        else:
            families.append([image])
    series = [str(number) for number in range(len(families))]
    if len(series) > 1:
        root.attrs["ome"] = {"version": "0.5", "bioformats2raw.layout": 3}
        root.create_group("OME").attrs["ome"] = {"version": "0.5", "series": series}
    groups = []
    for number, (_, *labels) in zip(series, families, strict=True):
        groups.append(root.create_group(number) if len(series) > 1 else root)
        if labels:
            names = _folder_names(labels)
            holder = groups[-1].create_group("labels")
            holder.attrs["ome"] = _dumped(v05.LabelsGroup(labels=names))
            groups += map(holder.create_group, names)
    return groups


def _folder_names(labels: Sequence[Image]) -> list[str]:
    names = [
        re.sub(r"[^A-Za-z0-9]+", "_", each.name).strip("_")[:64] or "labels"
        for each in labels
    ]
    if len({name.lower() for name in names}) == len(names):
        return names
    return [f"{name}_{number}" for number, name in enumerate(names)]


def _write_pyramid(path: Path, group: Any, image: Image) -> list[Any]:
    """Halve the rows and columns of each level to make the next."""
    data, done = image.data, 0.0
    levels: list[Any] = []
    while True:
        array = group.create_array(
            str(len(levels)),
            shape=data.shape,
            dtype=data.dtype,
            chunks=(1,) * (data.ndim - 2)
            + tuple(min(side, _CHUNK_SIDE) for side in data.shape[-2:]),
            dimension_names=list(image.axes.lower()),
        )
        is_last = max(data.shape[-2:]) <= _COARSEST_SIDE
        start, done = done, 1.0 if is_last else done + (1 - done) * 0.75
        with _progress.stage(start, done):
            _copy(data, array)
        levels.append(array)
        if is_last:
            return levels
        if hasattr(data, "dask"):  # what is on disk need not be computed again
            data = Level(path, array.path).lazily()
        shape = (*data.shape[:-2], *(-(-side // 2) for side in data.shape[-2:]))
        with _progress.stage(done, done):
            kernel = "label" if _is_labels(image) else "lanczos3"
            coarser = partial(resample.resize, data, shape, kernel=kernel)
            data = _notices.within(_notices.unheard(), coarser)


def _copy(data: Any, array: Any) -> None:
    if math.prod(data.shape[-2:]) <= _TILE_SIDE**2:
        places = np.ndindex(data.shape[:-2])
        for plane, place in zip(_streaming.planes(data), places, strict=True):
            array[place] = plane
        return
    rows, columns = (
        [slice(at, at + _TILE_SIDE) for at in range(0, side, _TILE_SIDE)]
        for side in data.shape[-2:]
    )
    tiles = list(product(*map(range, data.shape[:-2]), rows, columns))
    for number, tile in enumerate(tiles):
        _progress.advance(number / len(tiles))
        array[tile] = np.asarray(data[tile])


def _metadata(path: Path, image: Image, levels: list[Any], *, is_colour: bool) -> Any:
    is_labels = _is_labels(image)
    multiscale = {
        "name": image.name or None,
        "axes": list(map(_axis, image.axes, image.units)),
        "datasets": [_dataset(image, level) for level in levels],
        "type": "label" if is_labels else "lanczos3",
        "metadata": {"method": "napari_resample.resample.resize"},
    }
    fields: dict[str, Any] = {"multiscales": [multiscale]}
    if image.channel_names or is_colour:
        fields["omero"] = {"channels": _channels(image, levels[-1])}
    if is_labels:
        fields["image-label"] = {"colors": _label_colours(Level(path, levels[0].path))}
        return _dumped(v05.LabelImage.model_validate(fields))
    return _dumped(v05.Image.model_validate(fields))


def _label_colours(level: Level) -> list[dict[str, Any]] | None:
    """Give each ID a hue, unless there are too many to list."""
    ids: set[int] = set()
    for block in level.lazily().blocks.ravel():
        ids.update(np.unique(block.compute(scheduler="synchronous")).tolist())
        if len(ids) > _MOST_COLOURS:
            return None
    colours = []
    for value in sorted(ids):
        rgb = colorsys.hsv_to_rgb(value * _GOLDEN_RATIO % 1, 0.7, 255)
        rgba = [*map(round, rgb), 255] if value else [0] * 4
        colours.append({"label-value": value, "rgba": rgba})
    return colours


def _dumped(model: Any) -> Any:
    return model.model_dump(mode="json", by_alias=True, exclude_none=True)


def _axis(letter: str, unit: str) -> dict[str, Any]:
    kind = {"T": "time", "C": "channel"}.get(letter, "space")
    fits = unit in {"time": _units.DURATIONS, "space": _units.LENGTHS}.get(kind, {})
    name = _UNIT_NAMES.get(unit) if fits else None
    return {"name": letter.lower(), "type": kind, "unit": name}


def _dataset(image: Image, level: Any) -> dict[str, Any]:
    """Place a level so that its outer edges are those of the image."""
    scale = np.multiply(image.scale, np.divide(image.data.shape, level.shape))
    origin = image.translate + (scale - image.scale) / 2
    return {
        "path": level.basename,
        "coordinateTransformations": [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": origin.tolist()},
        ],
    }


def _channels(image: Image, coarsest: Any) -> list[dict[str, Any]]:
    """Describe each channel, with the range of its middle plane as its window."""
    sizes = dict(zip(image.axes[:-2], coarsest.shape, strict=False))
    count = sizes.get("C", 1)
    colours = cycle(_COLOURS if count > 1 else ["FFFFFF"])
    channels = []
    for channel, name in enumerate(image.channel_names or [None] * count):
        place = tuple(channel if axis == "C" else n // 2 for axis, n in sizes.items())
        plane = coarsest[place].real
        finite = plane[np.isfinite(plane)]
        low, high = map(float, (finite.min(), finite.max()) if finite.size else (0, 1))
        window = {"start": low, "end": high, "min": low, "max": high}
        if plane.dtype.kind in "iu":
            limits = np.iinfo(plane.dtype)
            window |= {"min": limits.min, "max": limits.max}
        channels.append(
            {"label": name, "color": next(colours), "window": window, "active": True}
        )
    return channels
