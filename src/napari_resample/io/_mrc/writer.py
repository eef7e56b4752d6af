"""Writing MRC2014, a section at a time."""

import gzip
import math
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from numpy.typing import NDArray

from .. import _carried, _frames, _losses, _streaming, _units
from .._image import Image
from .reader import AXES_LABEL, LAYOUT_AT

_OWN_DTYPES = ("int8", "int16", "uint16", "float16", "float32", "complex64")
_STORED_AS = {"bool": "int8", "uint8": "uint16", "complex128": "complex64"}


def write(path: Path, images: Sequence[Image]) -> None:
    """Write an image, a volume, or a stack of either."""
    image = _frames.only(images, "MRC")
    kept = _kept_axes(image)
    name = image.data.dtype.name
    dtype = np.dtype(name if name in _OWN_DTYPES else _STORED_AS.get(name, "float32"))
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    with mrcfile.new(plain) as empty:
        header = empty.header.copy()
    header.mode = mrcfile.utils.mode_from_dtype(dtype)
    lost = list(_describe(header, image, kept))
    if dtype.name != name:
        lost.append(f"the dtype {name} (stored as {dtype})")
    _losses.lost((*lost, *_frames.annotations(image, but=["mrc"])))
    extended, layout = _carry(header, image.source_metadata.get("mrc", {}))
    summaries = []
    with plain.open("wb") as file:
        file.seek(header.nbytes)
        file.write(extended)
        for plane in _streaming.planes(image.data):
            section = _converted(plane, dtype)
            file.write(section.data)
            if dtype.kind != "c" and dtype != np.float16:
                summaries.append(_summary(section))
        _set_statistics(header, np.array(summaries))
        file.seek(0)
        file.write(header.tobytes())
        file.seek(LAYOUT_AT)
        file.write(np.array(layout, np.int16).tobytes())
    if plain != path:
        with plain.open("rb") as file, gzip.open(path, "wb", compresslevel=4) as packed:
            shutil.copyfileobj(file, packed)
        plain.unlink()


def _carry(header: Any, own: dict[str, Any]) -> tuple[bytes, list[int]]:
    """Add the source's labels, and return its extended header and that one's layout."""
    labels, room = own.get("labels", []), len(header.label) - 1
    if len(labels) > room:
        _losses.lost([f"more than {room} labels"])
    for index, label in enumerate(labels[:room], start=1):
        header.label[index] = label.encode("latin-1", "replace")
        header.nlabl = index + 1
    if (extended := own.get("extended")) is None:
        return b"", [0, 0]
    if extended["sections"] != header.nz:
        _losses.unfit("the entries of the extended header")
    elif extended["is_little"] != np.little_endian:
        _losses.lost(["an extended header of the other byte order"])
    else:
        data = _carried.unpacked(extended["bytes"])
        header.nsymbt, header.exttyp = len(data), extended["type"].encode("latin-1")
        return data, extended["layout"]
    return b"", [0, 0]


def _kept_axes(image: Image) -> list[int]:
    shape = image.data.shape
    kept = list(range(len(shape)))
    if len(shape) > 4:
        kept = [axis for axis in kept[:-2] if shape[axis] > 1] + kept[-2:]
    if not 2 <= len(kept) <= 4 or image.axes[-1] in "SC":
        raise ValueError(
            f"MRC holds 2 to 4 axes and no colour, not {image.axes} of shape {shape}; "
            "save as .ome.tif or .ome.zarr"
        )
    if image.data.dtype.kind not in "biufc":
        raise ValueError(f"MRC holds numbers, not {image.data.dtype}")
    return kept


def _describe(header: Any, image: Image, kept: list[int]) -> Iterator[str]:
    """Fill in the geometry, and yield what has no place in it."""
    shape = [image.data.shape[axis] for axis in kept]
    letters = "".join(image.axes[axis] for axis in kept)
    is_volume = len(shape) == 4 or (len(shape) == 3 and letters[0] in "ZYX")
    header.nz, header.ny, header.nx = math.prod(shape[:-2]), *shape[-2:]
    header.mz, header.my, header.mx = shape[-3] if is_volume else 1, *shape[-2:]
    header.ispg = 401 if len(shape) == 4 else int(is_volume)
    header.label[0] = AXES_LABEL + letters
    if len(kept) < len(image.axes):
        yield "axes of length 1"
    fields = dict(zip(reversed(kept), "xyz" if is_volume else "xy", strict=False))
    for axis, letter in enumerate(image.axes):
        step, unit, origin = image.scale[axis], image.units[axis], image.translate[axis]
        field, angstroms = fields.get(axis), _units.convert(1.0, unit, "Å")
        if field and angstroms:
            header.cella[field] = abs(step) * angstroms * int(header[f"m{field}"])
            header.origin[field] = origin * angstroms
            if step < 0:
                yield f"the direction of {letter}"
        elif (step, unit) != (1, _units.PIXEL):
            yield f"the step along {letter}"
            if origin:
                yield f"the origin along {letter}"
        elif field:
            header.origin[field] = origin
        elif origin:
            yield f"the origin along {letter}"


def _converted(plane: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    with np.errstate(over="ignore"):
        section = np.ascontiguousarray(plane, dtype)
    if plane.dtype.itemsize >= 4 and plane.dtype != dtype:
        if plane.dtype.kind in "iu":
            changed = section != plane
        else:
            changed = np.isinf(section) & np.isfinite(plane)
        if changed.any():
            raise ValueError(
                f"MRC would store this image as {dtype}, which cannot hold its value "
                f"{plane[changed][0]}; save as .ome.zarr"
            )
    return section


def _summary(section: NDArray[Any]) -> tuple[float, ...]:
    with np.errstate(invalid="ignore"):
        mean, variance = section.mean(dtype=float), section.var(dtype=float)
    return float(section.min()), float(section.max()), float(mean), float(variance)


def _set_statistics(header: Any, summaries: NDArray[Any]) -> None:
    """Pool the sections' statistics; without any the header says "not known"."""
    if not summaries.size or not np.isfinite(summaries).all():
        return
    lows, highs, means, variances = summaries.T
    header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), means.mean()
    header.rms = math.sqrt(variances.mean() + means.var())
    # Validators sum in single precision, and would dispute a mean lost in its rounding.
    if abs(header.dmean) < 1e-5 * header.rms:
        header.dmean = header.dmin - header.rms
