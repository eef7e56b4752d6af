"""Reading the pixels and the geometry of an MRC file."""

import gzip
import math
import re
import shutil
import tempfile
import warnings
import weakref
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile import dtypes, utils
from numpy.typing import NDArray

from .. import _carried, _errors, _frames, _lazy, _units
from .._image import Image
from .._source import Source

#: The text label in which the writer names axes that are not ZYX.
AXES_LABEL = "napari-resample 1, axes "
#: Where IMOD says what the extended header holds for each section.
LAYOUT_AT = 128

_HEADER_BYTES = 1024
_VOLUME_STACKS = range(401, 631)
# Particles, and IMOD's tilt series: raw, coarsely aligned and aligned.
_IMAGE_STACKS = ("mrcs", "st", "preali", "ali")
_DEFLATE_LIMIT = 1032  # no gzip stream is smaller than its contents by more
_IMOD_STAMP, _IMOD_STAMP_AT = 1146047817, 152
_SIGNED_BYTES, _STANDARD_ORIGIN = 1, 4
_MRC2014 = range(20140, 20150)
# The label that mrcfile gives to every new file.
_FILLER = "Created by mrcfile.py"


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read the one image of a file, with its axes in ZYX order."""
    with _errors.reading(path):
        source = Source(path)
        with source.open() as file:
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            start = (gzip.GzipFile(fileobj=file) if zipped else file).read(
                _HEADER_BYTES
            )
        header, dtype = _parse(path, start)
        shape = (int(header.nz), int(header.ny), int(header.nx))
        offset = _HEADER_BYTES + int(header.nsymbt)
        end = offset + math.prod(shape) * dtype.itemsize
        if zipped and end <= source.size * _DEFLATE_LIMIT:
            source = _inflated(source, end)
        if end > source.size:
            raise ValueError(
                f"its pixels need {end:,} bytes and it has {source.size:,}"
            )
        sections = partial(_sections, source, offset, shape[1:], dtype)
        if _lazy.wanted(lazy, end - offset):
            data = _frames.stack(sections, shape, dtype.newbyteorder("="))
        else:
            data = sections(0, shape[0])
        own = _own_metadata(header, source.read(_HEADER_BYTES, int(header.nsymbt)))
    return [replace(_image(path, header, data), source_metadata=own)]


def _own_metadata(header: Any, extended: bytes) -> dict[str, Any]:
    count = min(max(int(header.nlabl), 0), len(header.label))
    texts = (bytes(label).decode("latin-1").rstrip() for label in header.label[:count])
    own: dict[str, Any] = {}
    if labels := [t for t in texts if t and not t.startswith((AXES_LABEL, _FILLER))]:
        own["labels"] = labels
    if any(extended):
        own["extended"] = {
            "bytes": _carried.packed(extended),
            "type": bytes(header.exttyp).decode("latin-1"),
            "layout": _imod_words(header, LAYOUT_AT, "i2").tolist(),
            "sections": int(header.nz),
            "is_little": header.nx.dtype.newbyteorder("<") == header.dtype["nx"],
        }
    return {"mrc": own} if own else {}


def _imod_words(header: Any, offset: int, kind: str) -> NDArray[Any]:
    """Return two numbers from the part of the header that the standard leaves free."""
    order = header.dtype["nx"].byteorder
    return np.frombuffer(header.tobytes(), order + kind, 2, offset)


def _imod_flags(header: Any) -> int | None:
    stamp, flags = _imod_words(header, _IMOD_STAMP_AT, "i4")
    return int(flags) if stamp == _IMOD_STAMP else None


def _parse(path: Path, start: bytes) -> tuple[Any, np.dtype[Any]]:
    if len(start) < _HEADER_BYTES:
        raise ValueError("it ends inside its header")
    # The machine stamp is often wrong, but small numbers betray the byte order.
    headers = {
        order: np.frombuffer(start, dtypes.HEADER_DTYPE.newbyteorder(order)).view(
            np.recarray
        )[0]
        for order in ("<", ">")
    }
    order = min(headers, key=lambda each: _magnitude(headers[each]))
    header = headers[order]
    if min(header.nx, header.ny, header.nz) < 1 or header.nsymbt < 0:
        raise ValueError("its header gives sizes that are not positive")
    try:
        dtype = np.dtype(utils.dtype_from_mode(header.mode))
    except ValueError:
        raise _errors.Refused(
            f"{path} is not an MRC file of a mode that can be read (mode {header.mode})"
        ) from None
    if (flags := _imod_flags(header)) is None:
        # Bytes were unsigned before the standard, and the header's range shows it.
        is_unsigned = header.dmin >= 0 and header.dmax > np.iinfo(np.int8).max
    else:
        is_unsigned = not flags & _SIGNED_BYTES
    if dtype == np.int8 and is_unsigned:
        dtype = np.dtype(np.uint8)
    return header, dtype.newbyteorder(order)


def _magnitude(header: Any) -> list[int]:
    return [abs(int(header[field])) for field in ("mode", "mapc", "nx")]


def _inflated(source: Source, size: int) -> Source:
    """Unpack into a temporary file, since gzip cannot start in the middle."""
    folder = Path(tempfile.mkdtemp(prefix="napari-resample-"))
    path = folder / source.path.stem
    try:
        if size > shutil.disk_usage(folder).free:
            raise _lazy.TooLarge(f"{folder.parent} has no room for {size:,} bytes")
        with source.open() as file, gzip.open(file) as packed, path.open("wb") as out:
            # A little more than is needed reaches the end, and so the checksum.
            while out.tell() <= size and (block := packed.read(2**20)):
                out.write(block)
        inflated = Source(path)
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(inflated, shutil.rmtree, folder, ignore_errors=True)
    return inflated


def _sections(
    source: Source,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    start: int,
    stop: int,
) -> NDArray[Any]:
    pixels = np.empty((stop - start, *shape), dtype.newbyteorder("="))
    source.read_into(
        pixels.reshape(-1).view(np.uint8), offset + start * pixels[0].nbytes
    )
    return pixels if dtype.isnative else pixels.byteswap(inplace=True)


def _image(path: Path, header: Any, data: Any) -> Image:
    stored = [int(header.maps), int(header.mapr), int(header.mapc)]
    if sorted(stored) != [1, 2, 3]:
        warnings.warn(f"{path.name}: no order of axes is given; took ZYX", stacklevel=2)
        stored = [3, 2, 1]
    order = [stored.index(axis) for axis in (3, 2, 1)]
    angles = [_decimal(angle) for angle in header.cellb.item()]
    if any(angle and abs(angle - 90) > 1e-3 for angle in angles):
        warnings.warn(
            f"{path.name}: the cell's angles {angles} are taken as right angles",
            stacklevel=2,
        )
    steps = [_step(header.cella[axis], header[f"m{axis}"]) for axis in "zyx"]
    scale = [step or 1.0 for step in steps]
    units = ["Å" if step else _units.PIXEL for step in steps]
    origin = [_decimal(header.origin[axis]) for axis in "zyx"]
    flags = _imod_flags(header)
    is_standard = flags is None or flags & _STANDARD_ORIGIN
    if not is_standard and int(header.nversion) not in _MRC2014:
        # IMOD gives where the origin lies, seen from the first voxel.
        origin = [0 - value for value in origin]
    if not any(origin):
        starts = (header.nzstart, header.nystart, header.nxstart)
        origin = [int(starts[a]) * step for a, step in zip(order, scale, strict=True)]
    depth = int(header.mz)
    if header.ispg in _VOLUME_STACKS and depth > 0 and len(data) % depth == 0:
        data = data.reshape(-1, depth, *data.shape[1:])
        data = data.transpose(0, *(axis + 1 for axis in order))
        scale, units, origin = [1.0, *scale], [_units.PIXEL, *units], [0.0, *origin]
    else:
        data = data.transpose(order)
        data = data[0] if header.ispg == 0 and len(data) == 1 else data
    name, _, suffix = re.sub(r"(?i)\.gz$", "", path.name).rpartition(".")
    is_series = header.ispg == 0 and suffix.lower() in _IMAGE_STACKS
    axes = ("IYX" if is_series else "IZYX")[-data.ndim :]
    noted = bytes(header.label[0]).decode("ascii", "replace").strip()
    if found := re.fullmatch(f"{AXES_LABEL}([A-Z]{{{data.ndim}}})", noted):
        axes = found[1]
    elif axes == "IYX":
        scale[0], units[0], origin[0] = 1.0, _units.PIXEL, 0.0
    return Image(
        data,
        axes,
        scale=scale[-data.ndim :],
        units=units[-data.ndim :],
        translate=origin[-data.ndim :],
        name=name,
    )


def _step(length: float, count: int) -> float:
    return max(_decimal(float(length) / int(count)), 0.0) if count > 0 else 0.0


def _decimal(value: float) -> float:
    """Drop the digits that single precision has made up."""
    return float(f"{value:.7g}") if math.isfinite(value) else 0.0
