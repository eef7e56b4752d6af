"""Making one image of many files."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._wording import option
from .. import _carried, _lazy, _pictures, _units
from .._header import absent_axes, calibrations, distinct, usual_step
from .._image import Image
from .._tiff import metaseries
from .._tiff.ome_carried import seconds


class Part(NamedTuple):
    """One file's image, not yet decoded."""

    path: Path
    image: Image


def stacked(parts: Sequence[Part | None], sizes: dict[str, int], lazy: bool) -> Image:
    """Put new axes in front of those of the parts, which are in C order or missing."""
    present = [part for part in parts if part]
    first = present[0].image
    _require_alike(present, 0)
    _tell_differences(present)
    blank = np.broadcast_to(np.zeros((), first.data.dtype), first.data.shape)
    if lazy and hasattr(first.data, "dask"):
        blank = np.zeros_like(first.data)
    data = _pictures.stacked(
        [part.image.data if part else blank for part in parts], lazy
    )
    axes = distinct([*first.axes, *sizes])[len(first.axes) :] + first.axes
    known = absent_axes(first)
    outer = [known.get(axis, (1, _units.PIXEL, 0)) for axis in sizes]
    image = replace(
        first,
        data=data.reshape(*sizes.values(), *first.data.shape),
        axes=axes,
        scale=(*(each[0] for each in outer), *first.scale),
        units=(*(each[1] for each in outer), *first.units),
        translate=(*(each[2] for each in outer), *first.translate),
        channel_names=()
        if "C" in sizes and "C" not in first.axes
        else first.channel_names,
        levels=(),
    )
    if "C" in sizes and "C" not in first.axes:
        image = _with_channels(image, parts, sizes)
    image = _with_positions(_with_planes(image, parts), parts, sizes)
    return _with_stamps(_with_bit_depth(image, present))


def joined(parts: Sequence[Part], lazy: bool) -> Part:
    """Join the parts of a movie along their first axis."""
    longest = max((part.image for part in parts), key=lambda image: len(image.axes))
    arrays = []
    for path, image in parts:
        is_frame = len(image.axes) < len(longest.axes)
        data = _pictures.stacked([image.data], True) if is_frame else image.data
        arrays.append(Part(path, Image(data, longest.axes[-len(data.shape) :])))
    _require_alike(arrays, 1)
    _tell_differences([p for p in parts if p.image.axes == longest.axes])
    runs: list[Any] = []
    for part, (_, image) in zip(parts, arrays, strict=True):
        data = image.data
        if runs and part.image.source_metadata.get("begins_inside_a_volume"):
            # Each file has left the other's planes blank.
            runs[-1:], data = [runs[-1][:-1], runs[-1][-1:] + data[:1]], data[1:]
        runs += [data] * bool(len(data))
    data = np.concatenate(runs)
    if not _lazy.wanted(lazy, data.nbytes):
        data = np.asarray(data)
    stamps = [stamp for part in parts for stamp in part.image.time_stamps]
    if stamps and all("field_order" in part.image.metadata for part in parts):
        stamps = _running_times([part.image for part in parts])
    if stamps and (
        len(stamps) != len(data) or any(a >= b for a, b in pairwise(stamps))
    ):
        warnings.warn(
            f"{parts[0].path.name}: the time stamps do not run on from file to file, and "
            "are left out",
            stacklevel=2,
        )
        stamps = []
    image = replace(longest, data=data, time_stamps=stamps, levels=())
    return Part(parts[0].path, _with_bit_depth(_with_planes(image, parts), parts))


def _running_times(clips: Sequence[Image]) -> list[float]:
    """Time the frames of videos, each of which counts from 0, as one recording."""
    times: list[float] = []
    for clip in clips:
        step = clip.scale[0]
        start = times[-1] + step if times else 0.0
        own = clip.time_stamps or [n * step for n in range(len(clip.data))]
        times += [round(start + each, 9) for each in own]
    return times


def _require_alike(parts: Sequence[Part], skipped: int) -> None:
    path, first = parts[0].path, parts[0].image.data
    for other, image in parts[1:]:
        data = image.data
        if (data.shape[skipped:], data.dtype) != (first.shape[skipped:], first.dtype):
            raise ValueError(
                f"{other} is {data.dtype} of shape {data.shape}, but {path.name} "
                f"is {first.dtype} of shape {first.shape}; frames must be alike"
                + f", or be joined into a movie with {option('axes', 'TYX')}"
                * (image.axes[0] in "IQ")
            )


def _tell_differences(parts: Sequence[Part]) -> None:
    """Warn where the first file does not speak for the others."""
    (path, first), *rest = parts
    several = "C" in first.axes
    for other, image in rest:
        same_steps = np.allclose(image.scale, first.scale, rtol=0.01, atol=0)
        differences = {
            "steps": image.units != first.units or not same_steps,
            "channels": several and image.channel_names != first.channel_names,
            "calibration of values": image.value_calibration != first.value_calibration,
        }
        if found := [words for words, differs in differences.items() if differs]:
            warnings.warn(
                f"{other.name} differs from {path.name} in its {' and '.join(found)}; "
                "what the first file says is taken for all",
                stacklevel=2,
            )
            return


def _with_bit_depth(image: Image, parts: Sequence[Part]) -> Image:
    """State the bit depth that holds for every file, if there is one."""
    key = "significant_bits"
    depths = [part.image.source_metadata.get(key, 0) for part in parts]
    source = {k: v for k, v in image.source_metadata.items() if k != key}
    source |= {key: max(depths)} if all(depths) else {}
    return replace(image, source_metadata=source)


def _with_positions(
    image: Image, parts: Sequence[Part | None], sizes: dict[str, int]
) -> Image:
    """Calibrate the new axes by the focus and the time that MetaSeries files give."""
    infos = [metaseries.plane_info(part.image) if part else {} for part in parts]
    if not any(infos):
        return image
    name = next(part.path.name for part in parts if part)
    grid = np.array(infos).reshape(*sizes.values())
    letters, known, stamps = list(image.axes), calibrations(image), image.time_stamps
    absent = absent_axes(image)
    for index, axis in enumerate(image.axes[: len(sizes)]):
        lines = np.moveaxis(grid, index, -1).reshape(-1, grid.shape[index]).tolist()
        line = max(lines, key=lambda planes: sum(map(bool, planes)))
        if axis == "Z":
            known[axis] = metaseries.z_step(name, line) or known[axis]
        elif axis == "T" and (times := metaseries.time_stamps(line)):
            known[axis], stamps = usual_step(times), times
        elif axis == "I":
            steps = metaseries.steps_of_sequence(line)
            if "Z" in steps and "Z" not in letters:
                letters[index], known[axis] = "Z", steps["Z"]
            else:
                absent |= steps
    axes, (scale, units, _) = "".join(letters), zip(*known.values(), strict=True)
    source = dict(_carried.relettered(image.source_metadata, image.axes, axes))
    if absent := {axis: each for axis, each in absent.items() if axis not in axes}:
        source["absent_axes"] = {axis: list(each) for axis, each in absent.items()}
    return replace(
        image,
        axes=axes,
        scale=scale,
        units=units,
        time_stamps=stamps,
        source_metadata=source,
    )


def _with_stamps(image: Image) -> Image:
    """Time the frames by what the file of each says of its first plane."""
    rows = _carried.plane_column(image, "ome")
    if not rows or image.axes[0] != "T" or image.time_stamps:
        return image
    stamps: list[Any] = [seconds(row) for row in rows[:: len(rows) // len(image.data)]]
    if None in stamps or any(a >= b for a, b in pairwise(stamps)):
        return image
    step, unit, _ = usual_step(stamps)
    scale, units = (step, *image.scale[1:]), (unit, *image.units[1:])
    return replace(image, time_stamps=stamps, scale=scale, units=units)


def _with_channels(
    image: Image, parts: Sequence[Part | None], sizes: dict[str, int]
) -> Image:
    """Take each channel's name, colours and settings from its first file."""
    places = np.arange(len(parts)).reshape(*sizes.values())
    rows = np.moveaxis(places, list(sizes).index("C"), 0).reshape(sizes["C"], -1)
    firsts = [next((p.image for at in row if (p := parts[at])), None) for row in rows]
    fields: dict[str, Any] = {}
    for name in ("channel_names", "colormaps", "display_ranges"):
        values = [value for each in firsts for value in getattr(each, name, ())]
        fields[name] = values if len(values) == sizes["C"] else ()
    source = {k: v for k, v in image.source_metadata.items() if k != "channels"}
    settings: list[dict[str, Any]] = [
        each.source_metadata.get("channels", [{}])[0] if each else {} for each in firsts
    ]
    source |= {"channels": settings} if any(settings) else {}
    return replace(image, source_metadata=source, **fields)


def _with_planes(image: Image, parts: Sequence[Part | None]) -> Image:
    """Join the tables of planes, and set aside regions, which were for one file."""
    source = {k: v for k, v in image.source_metadata.items() if k != "planes"}
    table = _carried.plane_table(image.axes, image.data.shape)
    count = math.prod(table["shape"])
    for name, blank in (("label", ""), ("ome", {})):
        columns = [part and _carried.plane_column(part.image, name) for part in parts]
        if any(columns):
            items = [
                i for each in columns for i in each or [blank] * (count // len(parts))
            ]
            if len(items) == count:
                source["planes"] = table = table | {name: items}
    if "regions" in source and len(parts) > 1:
        source["regions"] = source["regions"] | {"state": _carried.UNFIT}
    return replace(image, source_metadata=source)
