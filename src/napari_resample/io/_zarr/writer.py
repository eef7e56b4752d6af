"""Writing multiscale OME-Zarr."""

import colorsys
import math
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

from ... import _atomic, _notices, _progress, resample
from .. import _colours, _errors, _losses, _streaming, _units
from .._image import Image
from . import layout, note, survey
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


def write(path: Path, images: Sequence[Image], replaced: Path | None) -> None:
    """Write each image as a pyramid, with the labels that follow it inside it."""
    letters = [_stored_axes(image) for image in images]
    notes = list(map(note.compose, images, letters))
    stored = list(map(_fitted, images, letters))
    old = _surveyed(replaced)
    paths, planned = layout.planned(stored, old)
    is_old = replaced and any(survey.is_old_format(replaced / p) for p in old.extras)
    version = "0.4" if is_old else "0.5"
    groups = {}
    # Zarr writes on a thread of its own, which must be idle before any clean-up.
    with _atomic.uninterrupted():
        for place, held in sorted(planned.items()):
            groups[place] = zarr.create_group(
                LocalStore(path),
                path=place,
                zarr_format=2 if is_old else 3,
                attributes=layout.attributes(
                    held.get("ome", {}), held["foreign"], version
                ),
            )
    for index, (image, place) in enumerate(zip(stored, paths, strict=True)):
        with _progress.stage(index / len(stored), (index + 1) / len(stored)):
            levels = _write_pyramid(path, groups[place], image)
        ome = _metadata(path, image, levels, is_colour="S" in images[index].axes)
        former, foreign = planned[place].get("ome", {}), planned[place]["foreign"]
        ome = former | ome | {
            key: former[key] | ome[key] if key == "omero" else ome[key] | former[key]
            for key in ("omero", "image-label")
            if former.get(key) and key in ome
        }  # fmt: skip
        ome["multiscales"] += (
            old.groups.get(place, {}).get("ome", {}).get("multiscales", [])[1:]
        )
        with _atomic.uninterrupted():
            noted = foreign | {note.KEY: notes[index]}
            groups[place].update_attributes(layout.attributes(ome, noted, version))
    if replaced:
        survey.carry(replaced, path, old.extras)
        if unlisted := [each for each in old.extras if "labels" in each.split("/")]:
            _losses.remark(
                f"{', '.join(unlisted)} is in no list of labels, so is as it was"
            )
        layout.update_xml(path / layout.OME_XML, stored)


def _surveyed(store: Path | None) -> survey.Survey:
    if store is None:
        return survey.Survey()
    try:
        with _errors.reading(store):
            return survey.of(store)
    except _errors.Refused as error:
        raise ValueError(
            f"{error}, so its images cannot be told from the rest; delete it first"
        ) from error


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
    same_channels = letters.find("C") == image.axes.find("C")
    return replace(
        image,
        data=data.transpose(order).astype(dtype, copy=False),
        axes="".join(letters[axis] for axis in order),
        scale=[image.scale[axis] for axis in order],
        units=[image.units[axis] for axis in order],
        translate=[image.translate[axis] for axis in order],
        channel_names=image.channel_names if _keeps_channels(image, letters) else (),
        colormaps=image.colormaps if same_channels else (),
        display_ranges=image.display_ranges if same_channels else (),
        levels=(),
    )


def _keeps_channels(image: Image, letters: str) -> bool:
    count = image.data.shape[letters.index("C")] if "C" in letters else 1
    if image.channel_names and len(image.channel_names) != count:
        _losses.lost(["the channel name of a colour image"])
    return len(image.channel_names) == count


def _write_pyramid(path: Path, group: Any, image: Image) -> list[Any]:
    """Halve the rows and columns of each level to make the next."""
    data, done = image.data, 0.0
    levels: list[Any] = []
    while True:
        array = _new_level(group, str(len(levels)), data, image.axes)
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
            kernel = "label" if layout.is_labels(image) else "lanczos3"
            coarser = partial(resample.resize, data, shape, kernel=kernel)
            data = _notices.within(_notices.unheard(), coarser)


def _new_level(group: Any, name: str, data: Any, axes: str) -> Any:
    sides = tuple(min(side, _CHUNK_SIDE) for side in data.shape[-2:])
    options: dict[str, Any] = {"dimension_names": list(axes.lower())}
    if group.metadata.zarr_format == 2:
        options = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    with _atomic.uninterrupted():
        chunks = (1,) * (data.ndim - 2) + sides
        return group.create_array(
            name, shape=data.shape, dtype=data.dtype, chunks=chunks, **options
        )


def _store(array: Any, place: Any, pixels: Any) -> None:
    with _atomic.uninterrupted():
        array[place] = pixels


def _copy(data: Any, array: Any) -> None:
    if math.prod(data.shape[-2:]) <= _TILE_SIDE**2:
        places = np.ndindex(data.shape[:-2])
        for plane, place in zip(_streaming.planes(data), places, strict=True):
            _store(array, place, plane)
        return
    rows, columns = (
        [slice(at, at + _TILE_SIDE) for at in range(0, side, _TILE_SIDE)]
        for side in data.shape[-2:]
    )
    tiles = list(product(*map(range, data.shape[:-2]), rows, columns))
    for number, tile in enumerate(tiles):
        _progress.advance(number / len(tiles))
        _store(array, tile, np.asarray(data[tile]))


def _metadata(path: Path, image: Image, levels: list[Any], *, is_colour: bool) -> Any:
    is_labels = layout.is_labels(image)
    multiscale = {
        "name": image.name or None,
        "axes": list(map(_axis, image.axes, image.units)),
        "datasets": [_dataset(image, level) for level in levels],
        "type": "label" if is_labels else "lanczos3",
        "metadata": {"method": "napari_resample.resample.resize"},
    }
    fields: dict[str, Any] = {"multiscales": [multiscale]}
    if image.channel_names or image.colormaps or image.display_ranges or is_colour:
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
    """Describe each channel; its window is by default the range of its middle plane."""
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
        if ends := image.display_ranges and image.display_ranges[channel]:
            window |= {"start": ends[0], "end": ends[1]}
        fields = {
            "label": name,
            "color": next(colours),
            "window": window,
            "active": True,
        }
        if colormap := image.colormaps and image.colormaps[channel]:
            fields["color"] = f"{_colours.as_integer(colormap):06X}"
            fields["inverted"] = sum(colormap[0]) > sum(colormap[-1])
        channels.append(fields)
    return channels
