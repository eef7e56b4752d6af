"""Nikon's ND2."""

import math
import struct
import warnings
from collections.abc import Iterator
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

_LOOPS = {"TimeLoop": "T", "NETimeLoop": "T", "XYPosLoop": "P", "ZStackLoop": "Z"}
# The library's letter for any other loop.
_UNKNOWN = "U"


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read an image for each stage position."""
    nd2 = planes.library("nd2", path)
    with _errors.reading(path):
        opened = planes.Opened(Source(path), nd2.ND2File)
        file = opened.file
        sizes, inner = _loop_sizes(file), _frame_sizes(path, file)
        count = math.prod(sizes.values())
        pixels = planes.Planes(
            path,
            partial(_frame, opened, tuple(sizes.values()), inner),
            list(sizes.values()),
            list(inner.values()),
            file.dtype,
        )
        _check_frames(
            path, opened, count, math.prod(inner.values()) * file.dtype.itemsize
        )
        axes = "".join(axis for axis in sizes | inner if axis != "P")
        found = []
        for position in range(sizes.get("P", 1)):
            selection = tuple(
                position if axis == "P" else range(size)
                for axis, size in (sizes | inner).items()
            )
            header = _header(path, file, sizes, position)
            if "P" in sizes:
                header.name = f"{path.stem} {header.name or position + 1}"
            found.append(planes.Found(pixels, selection, axes, header))
        for things in _unread(file, count):
            found[0].header.leave_out(path.name, things)
        return planes.images(path, found, lazy)


def _loop_sizes(file: Any) -> dict[str, int]:
    """Give each loop a letter; in `file.sizes`, two of one kind would become one."""
    loops = [loop for loop in file.experiment if loop.count != 1]
    letters = distinct([_LOOPS.get(loop.type, _UNKNOWN) for loop in loops])
    return {axis: loop.count for axis, loop in zip(letters, loops, strict=True)}


def _frame_sizes(path: Path, file: Any) -> dict[str, int]:
    """Return the axes of a frame; `file.sizes` has them only for grey and for RGB."""
    channels = () if file.is_legacy else file.metadata.channels or ()
    if len({each.volume.componentCount for each in channels}) > 1:
        raise _errors.Refused(
            f"{path} mixes colour and grey channels; split them in NIS-Elements"
        )
    sizes = {
        "C": file.attributes.channelCount or 1,
        "Y": file.attributes.heightPx,
        "X": file.attributes.widthPx,
        "S": file.components_per_channel,
    }
    return {axis: n for axis, n in sizes.items() if n != 1 or axis in "YX"}


def _frame(
    opened: planes.Opened,
    shape: tuple[int, ...],
    inner: dict[str, int],
    index: tuple[int, ...],
) -> NDArray[Any]:
    number = int(np.ravel_multi_index(index, shape)) if shape else 0
    with opened.lock:
        if number >= opened.file.attributes.sequenceCount:
            return np.zeros(tuple(inner.values()), opened.file.dtype)
        frame = np.asarray(opened.file.read_frame(number))
    # Blue is stored first, and the library leaves it so. The old format is JPEG 2000.
    if inner.get("S") in (3, 4) and not opened.file.is_legacy:
        return frame[..., [2, 1, 0, 3][: inner["S"]]]
    return frame


def _unread(file: Any, count: int) -> Iterator[str]:
    if (extra := file.attributes.sequenceCount - count) > 0:
        yield f"{extra} frames that its loops do not account for"
    if file.is_legacy:
        return
    try:
        # `binary_data` would decode every mask.
        masks = any(file.custom_data.get("BinaryMetadata_v1", {}).values())
        present = {"the binary layers": masks, "the ROIs": bool(file.rois)}
    except (LookupError, ValueError, SyntaxError, struct.error):
        present = {"annotations that the library cannot parse": True}
    yield from (things for things, is_there in present.items() if is_there)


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


def _header(path: Path, file: Any, sizes: dict[str, int], position: int) -> Header:
    header = Header(bit_depth=file.attributes.bitsPerComponentSignificant)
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
        for axis, meaning in zip("XYZ", volume.axesInterpretation, strict=True):
            if meaning == "time" and header.axes.pop(axis, None):
                message = f"{path.name}: its axis {axis} is time, and is not calibrated"
                warnings.warn(message, stacklevel=2)
    header.channel_names = [each.channel.name for each in channels]
    header.colormaps = [_colours.ramp(*each.channel.color[:3]) for each in channels]
    own = {"text": file.text_info, "channels": list(map(asdict, channels))}
    loops = {loop.type: loop.parameters for loop in reversed(file.experiment)}
    points = loops["XYPosLoop"].points if "XYPosLoop" in loops else ()
    focus = None
    if position < len(points):
        stage = points[position].stagePositionUm
        header.name, own["stage_um"] = points[position].name or "", stage
        if "P" in sizes:
            _place_field(header, stage, channels)
            focus = stage.z if loops["XYPosLoop"].isSettingZ else None
    if "ZStackLoop" in loops:
        _place_planes(header, loops["ZStackLoop"], sizes.get("Z", 1), focus)
    if "T" in sizes:
        header.time_stamps = _stamps(file, sizes, position)
        periods = (getattr(loop.parameters, "periodMs", 0) for loop in file.experiment)
        # The period is what was asked for, which a slow camera does not keep.
        if not header.time_stamps:
            header.set_step("T", next(filter(None, periods), None), "s", 1e-3)
    header.keep("nd2", own)
    return header


def _place_field(header: Header, stage: Any, channels: list[Any]) -> None:
    """Express a stage position along the camera's axes, so that neighbours meet."""
    origin = np.array([stage.x, stage.y])
    if channels and (stated := channels[0].volume.pixelToStageTransformationMatrix):
        # The stage's coordinates of a pixel are matrix @ (x, y, 1) + stage.
        matrix = np.reshape(stated, (2, 3))
        if np.linalg.det(matrix[:, :2]):
            in_pixels = np.linalg.solve(matrix[:, :2], origin + matrix[:, 2])
            origin = in_pixels * channels[0].volume.axesCalibration[:2]
    for axis, value in zip("XY", origin.tolist(), strict=True):
        header.place(axis, value)


def _place_planes(header: Header, loop: Any, count: int, focus: float | None) -> None:
    """Follow the library's "Z-Series", which is each plane's distance from the focus."""
    if "Z" not in header.axes:
        header.set_step("Z", loop.stepUm, "µm")
    first = (0 if loop.bottomToTop else count - 1) - (loop.homeIndex or 0)
    origin = 0 if focus is None else focus + first * loop.stepUm
    header.place("Z", origin, descending=(loop.stepUm < 0) == loop.bottomToTop)


def _stamps(file: Any, sizes: dict[str, int], position: int) -> list[float]:
    numbers = np.arange(math.prod(sizes.values())).reshape(*sizes.values())
    firsts = numbers[
        tuple(slice(None) if a == "T" else position * (a == "P") for a in sizes)
    ]
    if file.is_legacy or firsts[-1] >= file.attributes.sequenceCount:
        return []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to load frame times")
        try:
            frames = [file.frame_metadata(int(n)).channels[0] for n in firsts]
        except IndexError:  # the table of times is absent or short
            return []
    stamps = [frame.time.relativeTimeMs / 1000 for frame in frames]
    return stamps if len(set(stamps)) > 1 else []
