"""Reading the series of a TIFF file."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .. import _lazy
from .._image import Image
from .._source import Source
from . import imagej, integrity, note, ome, plain, vendors
from .header import Calibration, Header
from .pixels import lazy_pixels

_SEQUENCE_LETTERS = "QIJKLMNOUVW"


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read each series, with the levels of its pyramid."""
    with integrity.reading(path) as doubts, _open(path, doubts) as file:
        integrity.check_chain(file)
        if file.is_imagej:
            integrity.check_imagej_count(file, doubts)
        # The second series of an LSM file is its thumbnails.
        found = file.series[:1] if file.is_lsm else file.series
        for series in found:
            for level in series.levels:
                integrity.check_series(level, doubts)
        files: dict[str, Source] = {}
        wanted = _lazy.wanted(lazy, sum(series.nbytes for series in found))
        pixels = partial(lazy_pixels, files=files) if wanted else _loaded
        headers = _headers(file, found, doubts)
        images = [
            _image(series, header, name, [pixels(level) for level in series.levels])
            for series, header, name in zip(
                found, headers, _names(path, headers), strict=True
            )
        ]
    return [
        note.restore(image, header.note) if header.note else image
        for image, header in zip(images, headers, strict=True)
    ]


def _open(path: Path, doubts: list[str]) -> Any:
    """Open a file so that its series are what a user would call its images."""
    if path.suffix.lower() == ".ome":
        xml = path.read_text(encoding="utf-8")
        members = (path.parent / name for name in ome.file_names(xml))
        if (member := next(filter(Path.is_file, members), None)) is None:
            raise ValueError("none of the TIFF files that it lists is beside it")
        return tifffile.TiffFile(member, omexml=xml, is_mmstack=False)
    options: dict[str, Any] = {}
    with tifffile.TiffFile(path) as file:
        if file.ome_metadata:
            path, options = _ome_options(path, file.ome_metadata, doubts)
        elif file.is_shaped and _saved_frame_by_frame(file.series):
            options["is_shaped"] = False
    return tifffile.TiffFile(path, **options)


def _ome_options(
    path: Path, xml: str, doubts: list[str]
) -> tuple[Path, dict[str, Any]]:
    """Find the file and the XML that describe a whole set."""
    mended = ome.mended(xml, path, doubts)
    if mended is None:
        return path, {"is_ome": False}
    # Micro-Manager's own index would make one array of all stage positions.
    options: dict[str, Any] = {"is_mmstack": False}
    if mended != xml:
        options["omexml"] = mended
    if name := ome.metadata_file(mended):
        holder = path.parent / Path(name).name
        if not holder.is_file():
            doubts.append(f"read alone, as {name} is not beside it")
        elif holder.suffix.lower() in (".ome", ".xml"):
            options["omexml"] = holder.read_text(encoding="utf-8")
        else:
            path = holder
    return path, options


def _saved_frame_by_frame(series: list[Any]) -> bool:
    alike = len({(each.shape, each.dtype) for each in series}) == 1
    return len(series) > 1 and alike and series[0].axes in ("YX", "YXS")


def _headers(file: Any, found: list[Any], doubts: list[str]) -> list[Header]:
    if found[0].kind == "ome":
        return ome.parse(file.ome_metadata, [each.name for each in found])
    if file.is_lsm:
        return [vendors.lsm(file.lsm_metadata)]
    if found[0].kind in ("mmstack", "ndtiff"):
        summary = file.micromanager_metadata.get("Summary", {})
        return [vendors.micro_manager(summary) for _ in found]
    if file.is_imagej:
        fields = file.imagej_metadata
        return [
            imagej.parse(fields, each.keyframe, each.sizes.get("channel", 1))
            for each in found
        ]
    headers = [plain.parse(each.keyframe) for each in found]
    if file.is_ome and (sizes := ome.pixel_sizes(file.ome_metadata)) is not None:
        doubts.append("its OME-XML does not match its pages, which are read in order")
        headers[0].axes |= sizes
    return headers


def _names(path: Path, headers: list[Header]) -> list[str]:
    """Name each series as its header or its file does, numbering any that clash."""
    names = [
        re.sub(
            r"(?i)(\.ome)?\.(tiff?|btf|tf[28]|lsm|stk|companion\.ome)$",
            "",
            header.name or path.name,
        )
        for header in headers
    ]
    return [
        f"{name} {number}" if names.count(name) > 1 else name
        for number, name in enumerate(names, start=1)
    ]


def _loaded(series: Any) -> Any:
    data = series.asarray()
    if data.shape != series.shape:
        raise ValueError(f"expected pixels of shape {series.shape}, got {data.shape}")
    return data


def _image(series: Any, header: Header, name: str, levels: list[Any]) -> Image:
    axes = _axes(series)
    levels = [level for level in levels if level.ndim == len(axes)]
    if "S" in axes[:-1]:
        levels = [np.moveaxis(level, axes.index("S"), -1) for level in levels]
        axes = axes.replace("S", "") + "S"
    data = levels[0]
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
        levels=levels[1:],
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
