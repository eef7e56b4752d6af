"""DeltaVision, a relative of MRC with channels, time and micrometres."""

import math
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


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read the one image of a file."""
    mrc, source = planes.library("mrc", path), Source(path)
    with _errors.reading(path):
        with mrc.DVFile(path) as file:
            sizes, dtype, fields = file.sizes, file.dtype, file.hdr
            header = _header(file)
        if math.prod(sizes[axis] for axis in "TCZ") != fields.n_sections:
            raise ValueError(f"its {fields.n_sections} sections do not make {sizes}")
        *leading, height, width = sizes.values()
        offset = _HEADER_BYTES + fields.ext_hdr_len
        section = partial(_section, source, offset, leading, height * width, dtype)
        pixels = planes.Planes(path, section, leading, (height, width), dtype)
    kept = [axis for axis, size in sizes.items() if size > 1 or axis in "YX"]
    selection = tuple(range(n) if axis in kept else 0 for axis, n in sizes.items())
    return planes.images(
        path, [planes.Found(pixels, selection, "".join(kept), header)], lazy
    )


def _section(
    source: Source, offset: int, leading: list[int], count: int, dtype: Any, at: Any
) -> NDArray[Any]:
    nbytes = count * dtype.itemsize
    start = offset + int(np.ravel_multi_index(at, leading)) * nbytes
    return np.frombuffer(source.read(start, nbytes), dtype)


def _header(file: Any) -> Header:
    header, fields, sizes = Header(), file.hdr, file.sizes
    for axis in "ZYX":
        header.set_step(axis, getattr(file.voxel_size, axis.lower()), "µm")
    waves = [getattr(fields, f"wave{n + 1}") for n in range(min(sizes["C"], 5))]
    header.channel_names = [str(wave) for wave in waves] if all(waves) else []
    own = {"header": {k: v for k, v in fields._asdict().items() if k != "blank"}}
    record = 4 * (fields.n_ints + fields.n_floats)
    if fields.n_floats > 1 and 0 < record * fields.n_sections <= fields.ext_hdr_len:
        order = file.dtype.byteorder.replace("|", "=")
        table = np.frombuffer(
            file.ext_hdr.buffer, f"{order}f4", record // 4 * fields.n_sections
        )
        table = table.reshape(*list(sizes.values())[:3], -1)[..., fields.n_ints :]
        # The second number of each section is its time.
        first = tuple(slice(None) if axis == "T" else 0 for axis in list(sizes)[:3])
        header.time_stamps = table[first][:, 1].tolist()
        own["first_section"] = (
            file.ext_hdr.frame(0)._asdict() if fields.n_floats > 13 else {}
        )
    header.keep("deltavision", own)
    return header
