"""Nikon's ND2."""

import math
import warnings
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _colours, _errors
from .._header import Header, distinct
from .._image import Image
from .._source import Source
from . import planes


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read an image for each stage position."""
    nd2 = planes.library("nd2", path)
    with _errors.reading(path):
        opened = planes.Opened(Source(path), nd2.ND2File)
        file = opened.file
        sizes = {a: n for a, n in file.sizes.items() if a not in "CYXS"}
        attributes = file.attributes
        inner = {a: n for a, n in file.sizes.items() if a in "CYXS"}
        count = math.prod(sizes.values())
        pixels = planes.Planes(
            path,
            partial(_frame, opened, tuple(sizes.values())),
            list(sizes.values()),
            list(inner.values()),
            file.dtype,
        )
        _check_frames(
            path, opened, count, math.prod(inner.values()) * file.dtype.itemsize
        )
        axes = distinct(
            [a if a in "TZCYXS" else "" for a in (*sizes, *inner) if a != "P"]
        )
        found = []
        for position in range(sizes.get("P", 1)):
            selection = tuple(
                position if axis == "P" else range(size)
                for axis, size in (sizes | inner).items()
            )
            header = _header(file, sizes, position, attributes.sequenceCount)
            if "P" in sizes:
                header.name = f"{path.stem} {header.name or position + 1}"
            found.append(planes.Found(pixels, selection, axes, header))
        return planes.images(path, found, lazy)


def _frame(
    opened: planes.Opened, shape: tuple[int, ...], index: tuple[int, ...]
) -> NDArray[Any]:
    number = int(np.ravel_multi_index(index, shape)) if shape else 0
    with opened.lock:
        if number >= opened.file.attributes.sequenceCount:
            return np.zeros_like(np.asarray(opened.file.read_frame(0)))
        return np.asarray(opened.file.read_frame(number))


def _check_frames(path: Path, opened: planes.Opened, count: int, nbytes: int) -> None:
    """Look for what the library would give as blank frames without a word."""
    file = opened.file
    # nd2 has no public list of the frames that a file holds.
    offsets = getattr(getattr(file, "_rdr", None), "_frame_offsets", None)
    if offsets is None:
        present = file.attributes.sequenceCount
        if not file.is_legacy:  # the old format has no such table
            warnings.warn(
                f"{path.name}: with this version of nd2, missing frames cannot be "
                "detected; any that are missing are blank",
                stacklevel=2,
            )
    else:
        present = sum(number < count for number in offsets)
        is_raw = file.attributes.compressionType not in ("lossless", "lossy")
        end = max(offsets.values(), default=math.inf) + nbytes * is_raw
        if end > opened.source.size:
            raise ValueError(
                f"its frames do not lie within its {opened.source.size:,} bytes"
            )
    if present < count:
        warnings.warn(
            f"{path.name}: {count - present} of {count} frames are missing; left blank",
            stacklevel=2,
        )


def _header(file: Any, sizes: dict[str, int], position: int, recorded: int) -> Header:
    header = Header()
    if file.is_legacy:
        channels: list[Any] = []
        if (size := file.voxel_size()).x != 1:
            header.set_step("YX", size.x, "µm")
    else:
        channels = file.metadata.channels or []
    for each in channels[:1]:
        volume = each.volume
        steps = zip("XYZ", volume.axesCalibrated, volume.axesCalibration, strict=True)
        for axis, is_known, step in steps:
            if is_known and (axis != "Z" or "Z" in sizes):
                header.set_step(axis, step, "µm")
    header.channel_names = [each.channel.name for each in channels]
    header.colormaps = [_colours.ramp(*each.channel.color[:3]) for each in channels]
    own = {"text": file.text_info, "channels": list(map(asdict, channels))}
    for loop in file.experiment:
        if loop.type == "XYPosLoop" and position < len(loop.parameters.points):
            point = loop.parameters.points[position]
            header.name, own["stage_um"] = point.name or "", point.stagePositionUm
        elif loop.type == "ZStackLoop" and "Z" not in header.axes:
            header.set_step("Z", loop.parameters.stepUm, "µm")
    if "T" in sizes:
        header.time_stamps = _stamps(file, sizes, position, recorded)
        periods = (getattr(loop.parameters, "periodMs", 0) for loop in file.experiment)
        # The period is what was asked for, which a slow camera does not keep.
        if not header.time_stamps:
            header.set_step("T", next(filter(None, periods), None), "s", 1e-3)
    header.keep("nd2", own)
    return header


def _stamps(
    file: Any, sizes: dict[str, int], position: int, recorded: int
) -> list[float]:
    numbers = np.arange(math.prod(sizes.values())).reshape(*sizes.values())
    firsts = numbers[
        tuple(slice(None) if a == "T" else position * (a == "P") for a in sizes)
    ]
    if file.is_legacy or firsts[-1] >= recorded:
        return []
    frames = (file.frame_metadata(int(number)).channels[0] for number in firsts)
    stamps = [frame.time.relativeTimeMs / 1000 for frame in frames]
    return stamps if len(set(stamps)) > 1 else []
