"""Reading the series of a TIFF file."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .. import _carried, _lazy, _modulo
from .._header import Header, distinct, numbered
from .._image import Image
from .._source import Source
from . import (
    imagej,
    imagej_description,
    integrity,
    ndtiff,
    note,
    ome,
    plain,
    scanimage,
    vendors,
)
from .ome_carried import OmeHeader
from .pixels import lazy_pixels

# A classic ScanImage file beyond this has no room for the offsets of its later pages.
_SIGNED_OFFSETS = 2**31
_COLOURS = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)


def read(path: Path, lazy: bool | None) -> list[Image]:
    """Read each series, with the levels of its pyramid."""
    with integrity.reading(path) as doubts, _open(path, doubts) as file:
        integrity.check_chain(file)
        if file.is_imagej:
            integrity.check_imagej_count(file, doubts)
        found, headers = _series(file, doubts)
        for series in found:
            for level in series.levels:
                integrity.check_series(level, doubts)
        files: dict[str, Source] = {}
        wanted = _lazy.wanted(lazy, sum(series.nbytes for series in found))
        pixels = partial(lazy_pixels, files=files) if wanted else _loaded
        is_ome = found[0].kind == "ome"
        images = [
            _image(series, header, name, pixels)
            for series, header, name in zip(
                found, headers, _names(path, headers), strict=True
            )
        ]
    return [
        note.restore(image, header, is_ome=is_ome) if header.note else image
        for image, header in zip(images, headers, strict=True)
    ]


def _open(path: Path, doubts: list[str]) -> Any:
    """Open a file so that its series are what a user would call its images."""
    if path.suffix.lower() == ".ome":
        xml = path.read_text(encoding="utf-8")
        members = (path.parent / name for name in ome.file_names(xml))
        if (member := next(filter(Path.is_file, members), None)) is None:
            raise ValueError("none of the TIFF files that it lists is beside it")
        return tifffile.TiffFile(member, omexml=_modulo.hidden(xml), is_mmstack=False)
    options: dict[str, Any] = {}
    if path.stat().st_size < _SIGNED_OFFSETS:
        # tifffile would guess where the pages lie from the first few.
        options["is_scanimage"] = False
    with tifffile.TiffFile(path, **options) as file:
        if file.ome_metadata:
            path, described = _ome_options(path, file.ome_metadata, doubts)
            options |= described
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
    if name := ome.metadata_file(mended):
        holder = path.parent / Path(name).name
        if not holder.is_file():
            doubts.append(f"read alone, as {name} is not beside it")
        elif holder.suffix.lower() in (".ome", ".xml"):
            mended = holder.read_text(encoding="utf-8")
        else:
            path, mended = holder, str(tifffile.tiffcomment(holder))
    if (mended := _modulo.hidden(mended)) != xml:
        options["omexml"] = mended
    return path, options


def _saved_frame_by_frame(series: list[Any]) -> bool:
    alike = len({(each.shape, each.dtype) for each in series}) == 1
    return len(series) > 1 and alike and series[0].axes in ("YX", "YXS")


def _series(file: Any, doubts: list[str]) -> tuple[list[Any], list[Header]]:
    """Return the series that are images, and a header for each."""
    # The second series of an LSM file is its thumbnails.
    found = file.series[:1] if file.is_lsm else file.series
    if found[0].kind == "ndtiff":
        return ndtiff.arranged(file)
    if file.pages.first.is_scanimage and found[0].kind not in ("ome", "imagej"):
        return scanimage.arranged(file, doubts)
    return found, _headers(file, found, doubts)


def _headers(file: Any, found: list[Any], doubts: list[str]) -> list[Header]:
    if found[0].kind == "ome":
        names = [each.name for each in found]
        headers: list[Header] = [*ome.parse(file.ome_metadata, names, doubts)]
        for header, series in zip(headers, found, strict=True):
            channels = dict(zip(*_layout(series, header), strict=True)).get("C", 1)
            header.colormaps = (
                header.colormaps or plain.look(series.keyframe) * channels
            )
            header.bit_depth = vendors.micro_manager_bit_depth(series.keyframe)
        listed = sum(len(level) for series in found for level in series.levels)
        if len(file.pages) > listed:
            doubts.append(f"left out {_carried.UNLISTED}")
            headers[0].source["unread"] = [_carried.UNLISTED]
        return headers
    if file.is_lsm:
        return [vendors.lsm(file.lsm_metadata)]
    if found[0].kind == "mmstack":
        summary = file.micromanager_metadata.get("Summary", {})
        return [vendors.micro_manager(summary) for _ in found]
    if file.is_imagej:
        fields = imagej_description.fields_of(file)
        return [imagej.parse(fields, s.keyframe, _axes(s), s.shape) for s in found]
    headers = [plain.parse(each.keyframe) for each in found]
    vendors.add_to(headers[0], file, doubts)
    if len(found) == 1 and plain.describes_each_page(file):
        headers[0].source["unread"] = ["the descriptions of later pages"]
    if file.is_ome and (sizes := ome.pixel_sizes(file.ome_metadata)) is not None:
        doubts.append("its OME-XML does not match its pages, which are read in order")
        headers[0].axes |= sizes
    return headers


def _names(path: Path, headers: list[Header]) -> list[str]:
    """Name each series as its header or its file does."""
    ending = r"(?i)(\.ome)?\.(tiff?|btf|tf[28]|lsm|stk|svs|ndpi|companion\.ome)$"
    return numbered([re.sub(ending, "", each.name or path.name) for each in headers])


def _loaded(series: Any, shape: tuple[int, ...]) -> Any:
    data = series.asarray()
    if data.shape != series.shape:
        raise ValueError(f"expected pixels of shape {series.shape}, got {data.shape}")
    return data.reshape(shape)


def _layout(series: Any, header: Header) -> tuple[str, tuple[int, ...]]:
    """Return the axes and the shape, with those that OME stores inside others."""
    alongs = header.modulo if isinstance(header, OmeHeader) else []
    return _modulo.unfolded(_axes(series), series.shape, alongs)


def _image(series: Any, header: Header, name: str, pixels: Callable[..., Any]) -> Image:
    axes, _ = _layout(series, header)
    levels = [pixels(level, _layout(level, header)[1]) for level in series.levels]
    levels = [level for level in levels if level.ndim == len(axes)]
    if "S" in axes[:-1]:
        levels = [np.moveaxis(level, axes.index("S"), -1) for level in levels]
        axes = axes.replace("S", "") + "S"
    return header.image(
        levels[0], axes, name, metadata=_palette(series), levels=levels[1:]
    )


def _axes(series: Any) -> str:
    """Return distinct letters, with S only for the samples of a colour."""
    axes: str = series.axes.upper()
    if "S" in axes:
        unlabelled = series.kind == "shaped" and not any(
            "axes" in fields for fields in series.parent.shaped_metadata
        )
        colour = series.keyframe.photometric in _COLOURS
        if unlabelled and axes == "SYX":
            # tifffile stores any three or four frames as the planes of a colour.
            axes = "QYX"
        elif not colour and "C" not in axes:
            axes = axes.replace("S", "C")
    return distinct(axes)


def _palette(series: Any) -> dict[str, Any]:
    """Return the colours that the values stand for, if they are not brightness."""
    page = series.keyframe
    if page.photometric != tifffile.PHOTOMETRIC.PALETTE or series.parent.is_imagej:
        return {}
    return {} if page.colormap is None else {"palette": page.colormap.T / 65535}
