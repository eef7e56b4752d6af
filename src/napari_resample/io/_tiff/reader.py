"""Reading the series of a TIFF file."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._image import Image
from . import imagej, integrity, note, ome, plain
from .header import Calibration, Header

_SEQUENCE_LETTERS = "QIJKLMNOUVW"


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read each series at its full resolution."""
    with integrity.reading(path) as doubts, _open(path, doubts) as file:
        integrity.check_chain(file)
        if file.is_imagej:
            integrity.check_imagej_count(file, doubts)
        for series in file.series:
            integrity.check_series(series, doubts)
        headers = _headers(file)
        images = list(map(_image, file.series, headers, _names(path, headers)))
    return [
        note.restore(image, header.note) if header.note else image
        for image, header in zip(images, headers, strict=True)
    ]


def _open(path: Path, doubts: list[str]) -> Any:
    """Open a file so that its series are what a user would call its images."""
    options: dict[str, Any] = {}
    with tifffile.TiffFile(path) as file:
        if xml := file.ome_metadata:
            # Micro-Manager's own index would make one array of all stage positions.
            options["is_mmstack"] = False
            if name := ome.metadata_file(xml):
                holder = path.parent / Path(name).name
                if not holder.is_file():
                    doubts.append(f"read alone, as {name} is not beside it")
                elif holder.suffix.lower() in (".ome", ".xml"):
                    options["omexml"] = holder.read_text(encoding="utf-8")
                else:
                    path = holder
        elif file.is_shaped and _saved_frame_by_frame(file.series):
            options["is_shaped"] = False
    return tifffile.TiffFile(path, **options)


def _saved_frame_by_frame(series: list[Any]) -> bool:
    alike = len({(each.shape, each.dtype) for each in series}) == 1
    return len(series) > 1 and alike and series[0].axes in ("YX", "YXS")


def _headers(file: Any) -> list[Header]:
    if file.series[0].kind == "ome":
        return ome.parse(file.ome_metadata, [each.name for each in file.series])
    return [
        imagej.parse(file.imagej_metadata, each.keyframe, each.sizes.get("channel", 1))
        if file.is_imagej
        else plain.parse(each.keyframe)
        for each in file.series
    ]


def _names(path: Path, headers: list[Header]) -> list[str]:
    """Name each series as its header or its file does, numbering any that clash."""
    names = [
        re.sub(r"(?i)(\.ome)?\.tiff?$", "", header.name or path.name)
        for header in headers
    ]
    return [
        f"{name} {number}" if names.count(name) > 1 else name
        for number, name in enumerate(names, start=1)
    ]


def _image(series: Any, header: Header, name: str) -> Image:
    data, axes = series.asarray(), _axes(series)
    if data.shape != series.shape:
        raise ValueError(f"expected pixels of shape {series.shape}, got {data.shape}")
    if "S" in axes:
        data = np.moveaxis(data, axes.index("S"), -1)
        axes = axes.replace("S", "") + "S"
    scale, units, translate = zip(
        *(header.axes.get(axis, Calibration()) for axis in axes), strict=True
    )
    channels = data.shape[axes.index("C")] if "C" in axes else 1
    names = header.channel_names
    return Image(
        data,
        axes,
        scale=scale,
        units=units,
        translate=translate,
        name=name,
        channel_names=names if len(names) == channels else (),
        metadata=_palette(series),
    )


def _axes(series: Any) -> str:
    """Return distinct letters, with S only for the samples of a colour."""
    axes: str = series.axes.upper()
    if "S" in axes:
        unlabelled = series.kind == "shaped" and not any(
            "axes" in fields for fields in series.parent.shaped_metadata
        )
        colour = series.keyframe.photometric != tifffile.PHOTOMETRIC.MINISBLACK
        if unlabelled and axes == "SYX":
            # tifffile stores any three or four frames as the planes of a colour.
            axes = "QYX"
        elif not colour and "C" not in axes:
            axes = axes.replace("S", "C")
    spare = (letter for letter in _SEQUENCE_LETTERS if letter not in axes)
    return "".join(
        next(spare) if axis in axes[:index] else axis for index, axis in enumerate(axes)
    )


def _palette(series: Any) -> dict[str, Any]:
    """Return the colours that the values stand for, if they are not brightness."""
    page = series.keyframe
    if page.photometric != tifffile.PHOTOMETRIC.PALETTE or series.parent.is_imagej:
        return {}
    return {} if page.colormap is None else {"palette": page.colormap.T / 65535}
