"""Reading a video with its rate, field order and pixel aspect."""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _wording
from .. import _frames, _lazy, _units
from .._image import Image
from .._source import Source
from .clip import Clip, opened
from .colour import Coding

# FFmpeg's AVFieldOrder, as its own muxers understand the mixed values.
_FIELD_ORDERS = {1: "progressive", 2: "top", 3: "bottom", 4: "top", 5: "bottom"}
_Y4M_SITINGS = {b"C420mpeg2": "left", b"C420paldv": "top-left", b"C422": "left"}
_SAMPLED_FRAMES = 16
_CHUNK_BYTES = 2**25
# The share by which intervals may differ at a steady rate.
_JITTER = 0.1
_MILLISECOND = 1e-3


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read the main video stream as TYX if it is grey, or else as RGB."""
    source = Source(path)
    clip = Clip(source)
    with opened(source) as (container, stream):
        first = next(container.decode(stream))
        field_order = _FIELD_ORDERS.get(stream.codec_context.field_order)
        rate = stream.guessed_rate or stream.average_rate
        aspect = float(stream.sample_aspect_ratio or 1)
        unread = [
            f"{each.type} stream {each.index}"
            for each in container.streams
            if each.index != stream.index
            and each.type in ("video", "audio", "subtitle")
        ]
    if any(each.is_alpha for each in first.format.components):
        unread.append("the transparency")
    if unread:
        warnings.warn(f"{path.name}: left out {', '.join(unread)}", stacklevel=2)
    step, stamps = _timing(path, clip, float(1 / rate) if rate else 0)
    if field_order is None:
        field_order = "top" if first.interlaced_frame else "progressive"
        if first.interlaced_frame:
            warnings.warn(f"{path.name}: guessed top field first", stacklevel=2)
    if first.rotation:
        warnings.warn(
            f"{path.name}: read as stored; players turn it by {first.rotation} degrees",
            stacklevel=2,
        )
    coding = Coding.of(first, _y4m_siting(source), field_order != "progressive")
    shape: tuple[int, ...] = (clip.count, first.height, first.width)
    if not _is_grey(clip, coding, math.prod(shape) * coding.dtype.itemsize, lazy):
        shape += (3,)
    pixels = partial(_pixels, clip, coding, shape[1:])
    if _lazy.wanted(lazy, math.prod(shape) * coding.dtype.itemsize):
        data = _frames.stack(pixels, shape, coding.dtype, chunk_bytes=_CHUNK_BYTES)
    else:
        data = pixels(0, clip.count)
    # Grey is as stored, and colour spans its dtype.
    is_packed = len(shape) == 3 and coding.bits not in (8, 16)
    metadata = {"field_order": field_order}
    if len(shape) == 3 and coding.limited and coding.bits in (8, 16):
        metadata["color_range"] = "limited"
    return [
        Image(
            data,
            "TYXS"[: len(shape)],
            scale=(step or 1, 1, aspect, 1)[: len(shape)],
            units=["s" if step else _units.PIXEL] + [_units.PIXEL] * (len(shape) - 1),
            name=path.stem,
            metadata=metadata,
            time_stamps=stamps,
            source_metadata={"significant_bits": coding.bits} if is_packed else {},
        )
    ]


def _timing(path: Path, clip: Clip, nominal: float) -> tuple[float, list[float]]:
    """Return the seconds a frame, and each frame's time if they are uneven."""
    if len(clip.seconds) < 2 or not (gaps := np.diff(clip.seconds)).min() > 0:
        return nominal, []
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    # Matroska rounds times to milliseconds. An AVI's tick is a whole frame.
    is_rounded = clip.tick <= min(_MILLISECOND, usual / 2)
    tolerance = max(_JITTER * usual, 1.01 * clip.tick * is_rounded)
    uneven = np.flatnonzero(np.abs(gaps - usual) > tolerance)
    if abs(nominal - usual) > tolerance:
        nominal = usual if len(uneven) else float(gaps.mean())
    if not len(uneven):
        return nominal, []
    warnings.warn(
        f"{path.name}: frames were dropped or the rate varies: {len(uneven)} of its "
        f"intervals are not {nominal:.4g} s, first after frame {uneven[0]}; the time "
        "stamps have each frame's time",
        stacklevel=2,
    )
    return nominal, [round(each, 9) for each in clip.seconds]


def _y4m_siting(source: Source) -> str | None:
    """Return where chroma lies by a Y4M header, which PyAV does not pass on."""
    with source.open() as file:
        line = file.readline(1024)
    if not line.startswith(b"YUV4MPEG2"):
        return None
    return next((site for tag, site in _Y4M_SITINGS.items() if tag in line), "center")


def _is_grey(clip: Clip, coding: Coding, nbytes: int, lazy: bool | None) -> bool:
    """Look for colour in every frame, or in a few if the clip is to stay on disk."""
    if coding.pixel_format.startswith("gray"):
        return True
    runs = [(0, clip.count)]
    if nbytes > _lazy.LARGE_BYTES and _lazy.wanted(lazy, nbytes):
        numbers = np.linspace(0, clip.count - 1, _SAMPLED_FRAMES, dtype=int)
        runs = [(number, number + 1) for number in numbers.tolist()]
    return all(
        coding.is_grey(coding.planes(frame))
        for run in runs
        for frame in clip.frames(*run)
    )


def _pixels(
    clip: Clip, coding: Coding, shape: tuple[int, ...], start: int, stop: int
) -> NDArray[Any]:
    pixels = np.empty((stop - start, *shape), coding.dtype)
    path = clip.source.path
    for index, frame in enumerate(clip.frames(start, stop)):
        if (frame.height, frame.width) != shape[:2]:
            raise ValueError(f"{path} changes its size at frame {start + index}")
        planes = coding.planes(frame)
        pixels[index] = coding.rgb(planes) if len(shape) == 3 else planes[0]
        if len(shape) == 2 and not coding.is_grey(planes):
            warnings.warn(
                f"{path.name} was opened as grey but has some colour"
                + "; lazy=False keeps it" * (not _wording.on_command_line()),
                stacklevel=2,
            )
    return pixels
