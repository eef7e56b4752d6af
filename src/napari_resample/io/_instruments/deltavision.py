"""DeltaVision, a relative of MRC with channels, time and micrometres.

The library knows neither stage positions nor most orders of sections. Those follow
the format as Bio-Formats reads it.
"""

import math
import struct
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _errors
from .._header import Header
from .._image import Image
from .._source import Source
from . import planes

_HEADER_BYTES = 1024
_MARK_AT, _PIXEL_TYPE_AT, _TIMES_AT, _MORE_WAVES_AT, _PANELS_AT = 96, 12, 180, 676, 880
_BYTE_ORDERS = {b"\xa0\xc0": "<", b"\xc0\xa0": ">"}
_UNREADABLE_PIXELS = {3: "complex integers", 8: "64-bit floats"}
# By the header's image sequence, slowest axis first. P counts the panels.
_ORDERS = (
    *("PCTZ", "PTZC", "PTCZ", "TCPZ", "TPCZ", "TPZC", "ZTPC", "ZTCP"),
    *("ZCTP", "TCZP", "TZCP", "TZPC", "ZPTC", "ZPCT", "ZCPT"),
)
# This type of image has a longer list of wavelengths, and may have panels.
_NEWER_TYPE = 100
_TILT_SERIES = (1, 2, 5)
# Among the floats that the extended header has for each section.
_TIME, _STAGE_X, _STAGE_Y = 1, 2, 3
# How closely a stage returns to a point, in µm.
_REPEATABILITY = 0.5
# A shorter move, as a share of the field, follows a specimen.
_LEAST_MOVE = 0.25


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read an image for each panel or stage position."""
    mrc, source = planes.library("mrc", path), Source(path)
    with _errors.reading(path):
        start = source.read(0, _HEADER_BYTES)
        order = _checked_byte_order(path, start)
        with mrc.DVFile(path) as file:
            fields, dtype = file.hdr, file.dtype
            own = _own_metadata(file, order)
        waves = [getattr(fields, f"wave{n}") for n in range(1, 6)]
        panels = 0
        if fields.img_type == _NEWER_TYPE:
            waves += struct.unpack_from(f"{order}7h", start, _MORE_WAVES_AT)
            (panels,) = struct.unpack_from(f"{order}i", start, _PANELS_AT)
        # Other software leaves text where the panels are counted.
        sizes = _sizes(path, fields, panels if 0 < panels <= fields.n_sections else 1)
        leading, plane = list(sizes.values()), (fields.height, fields.width)
        offset = _HEADER_BYTES + fields.ext_hdr_len
        if offset + fields.n_sections * math.prod(plane) * dtype.itemsize > source.size:
            raise ValueError(f"its {fields.n_sections} sections are not all there")
        section = partial(_section, source, offset, leading, math.prod(plane), dtype)
        pixels = planes.Planes(path, section, leading, plane, dtype)
        table = _first_sections(source, fields, order, sizes)
        places = _places(path, fields, table)
        found = []
        for number, (panel, times) in enumerate(places, start=1):
            header = _header(fields, waves[: sizes["C"]], table[panel, times])
            header.keep("deltavision", own)
            if len(places) > 1:
                header.name = f"{path.stem} {number}"
                header.place("X", float(table[panel, times[0], _STAGE_X]))
                header.place("Y", float(table[panel, times[0], _STAGE_Y]))
            ranges = {axis: range(size) for axis, size in sizes.items()}
            ranges |= {"T": times, "P": range(panel, panel + 1)}
            selection = [each if len(each) > 1 else each[0] for each in ranges.values()]
            axes = "".join(axis for axis in ranges if len(ranges[axis]) > 1) + "YX"
            if fields.img_type in _TILT_SERIES:
                axes = axes.replace("Z", "I")
            found.append(
                planes.Found(pixels, (*selection, *map(range, plane)), axes, header)
            )
    if fields.n_subres > 1:
        found[0].header.leave_out(path.name, "the coarser levels of the pyramid")
    return planes.images(path, found, lazy)


def _checked_byte_order(path: Path, start: bytes) -> str:
    """Return the byte order, and name what the library would fail on."""
    order = _BYTE_ORDERS.get(start[_MARK_AT : _MARK_AT + 2])
    if order is None or len(start) < _HEADER_BYTES:
        raise ValueError("it does not start with a DeltaVision header")
    (pixel_type,) = struct.unpack_from(f"{order}i", start, _PIXEL_TYPE_AT)
    (times,) = struct.unpack_from(f"{order}h", start, _TIMES_AT)
    cause = (
        "over 32,767 time points" if times < 0 else _UNREADABLE_PIXELS.get(pixel_type)
    )
    if cause:
        raise _errors.Refused(
            f"{path} holds {cause}, which cannot be read; convert it with Bio-Formats"
        )
    return order


def _sizes(path: Path, fields: Any, panels: int) -> dict[str, int]:
    if not 0 <= fields.img_seq < len(_ORDERS):
        raise _errors.Refused(
            f"{path} has its sections in an unknown order (image sequence "
            f"{fields.img_seq})"
        )
    sizes = {"P": panels, "T": fields.nt or 1, "C": fields.nc or 1}
    sizes["Z"], rest = divmod(fields.n_sections, math.prod(sizes.values()))
    if rest or min(sizes.values()) < 1:
        raise ValueError(f"its {fields.n_sections} sections do not make {sizes}")
    return {axis: sizes[axis] for axis in _ORDERS[fields.img_seq]}


def _first_sections(
    source: Source, fields: Any, order: str, sizes: dict[str, int]
) -> NDArray[np.float64]:
    """Return the time and stage position of each panel and time point, or zeros."""
    table = np.zeros((sizes["P"], sizes["T"], _STAGE_Y + 1))
    nbytes = 4 * (fields.n_ints + fields.n_floats) * fields.n_sections
    if fields.n_ints >= 0 and fields.n_floats > 0 and nbytes <= fields.ext_hdr_len:
        words = np.frombuffer(source.read(_HEADER_BYTES, nbytes), f"{order}f4")
        words = words.reshape(*sizes.values(), -1)
        words = words.transpose(*map(list(sizes).index, "PTCZ"), 4)
        floats = words[:, :, 0, 0, fields.n_ints :][..., : table.shape[-1]]
        table[..., : floats.shape[-1]] = np.where(np.isfinite(floats), floats, 0)
    return table


def _places(
    path: Path, fields: Any, table: NDArray[np.float64]
) -> list[tuple[int, range]]:
    """Return the panel and the time points of each image.

    Older files count each visit to a stage position as a time point.
    """
    panels, times, _ = table.shape
    if panels > 1:
        return [(panel, range(times)) for panel in range(panels)]
    stage = table[0, :, _STAGE_X:]
    away = np.abs(stage - stage[0]).max(axis=1)
    if away.max() <= _REPEATABILITY:
        return [(0, range(times))]
    returns = np.flatnonzero(away <= _REPEATABILITY)
    count = int(returns[1]) if len(returns) > 1 else times
    is_cycle = np.abs(stage - stage[np.arange(times) % count]).max() <= _REPEATABILITY
    field = min(fields.width * abs(fields.dx), fields.height * abs(fields.dy))
    moves = np.abs(np.diff(stage, axis=0)).max(axis=1)
    if is_cycle and (times >= 2 * count or moves.min() > _LEAST_MOVE * field):
        return [(0, range(first, times, count)) for first in range(count)]
    warnings.warn(
        f"{path.name}: the stage moves by up to {away.max():.3g} µm, but not between "
        "fixed positions; read as one movie",
        stacklevel=2,
    )
    return [(0, range(times))]


def _section(
    source: Source, offset: int, leading: list[int], count: int, dtype: Any, at: Any
) -> NDArray[Any]:
    nbytes = count * dtype.itemsize
    start = offset + int(np.ravel_multi_index(at, leading)) * nbytes
    return np.frombuffer(source.read(start, nbytes), dtype)


def _header(fields: Any, waves: list[int], table: NDArray[np.float64]) -> Header:
    header = Header(time_stamps=table[:, _TIME].tolist())
    for axis in "YX" if fields.img_type in _TILT_SERIES else "ZYX":
        header.set_step(axis, getattr(fields, f"d{axis.lower()}"), "µm")
    header.channel_names = [str(wave) for wave in waves] if all(waves) else []
    return header


def _own_metadata(file: Any, order: str) -> dict[str, Any]:
    fields = file.hdr
    own = {"header": {k: v for k, v in fields._asdict().items() if k != "blank"}}
    # The library reads only the usual layout of the extended header.
    is_usual = (order, fields.n_ints) == ("<", 8) and fields.n_floats > 13
    if is_usual and fields.ext_hdr_len >= 4 * (fields.n_ints + fields.n_floats):
        own["first_section"] = file.ext_hdr.frame(0)._asdict()
    return own
