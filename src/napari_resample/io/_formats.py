"""The formats, and choosing one by a file's name."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from .. import _atomic


class Format(NamedTuple):
    """The module, imported on first use, that handles files with certain endings.

    It has ``read(path, lazy)`` and, under the name `writer`, ``write(path, images)``.
    A format that is a folder has `is_store`, which recognises one; its writer is also
    given the store that it will replace, or None.
    """

    name: str
    suffixes: tuple[str, ...]
    module: str
    writer: str | None = "write"
    is_store: _atomic.IsStore | None = None
    #: How many times smaller than its pixels a file may be hoped to be.
    shrinks: float = 1

    def function(self, name: str) -> Any:
        """Import the format's module and return a function of it."""
        return getattr(import_module(f".{self.module}", __package__), name)


def is_zarr(folder: Path) -> bool:
    """Tell whether a folder holds Zarr metadata."""
    names = ("zarr.json", ".zgroup", ".zarray", ".zattrs")
    return any((folder / name).is_file() for name in names)


_OME = (".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf2", ".ome.tf8")
_OTHER_TIFFS = (".lsm", ".btf", ".stk", ".svs", ".ndpi", ".companion.ome")
_MRC = (".mrc", ".map", ".rec", ".st", ".ali", ".preali", ".mrcs")
_CONTAINERS = ".mp4 .m4v .mov .avi .mkv .webm .mpg .mpeg .ts .mts .m2ts .vob .mxf .wmv"
_PICTURES = (".jpg", ".jpeg", ".bmp", ".webp", ".pgm", ".ppm")

ZARR = Format("OME-Zarr", (".ome.zarr", ".zarr"), "_zarr", is_store=is_zarr, shrinks=8)
FOLDER = Format("a folder of frames", (), "_folder", None)
PNG = Format("PNG", (".png",), "_pictures", shrinks=8)
VIDEO = Format("compressed video", tuple(_CONTAINERS.split()), "_video", None)
_DELTAVISION = Format("DeltaVision", (".dv", ".r3d"), "_instruments.deltavision", None)

# The first match wins, so a longer ending stands before one that it ends with.
FORMATS = (
    Format("OME-TIFF", _OME, "_tiff", "write_ome"),
    Format("TIFF", (".tif", ".tiff"), "_tiff", "write_for_imagej"),
    Format("this kind of TIFF", _OTHER_TIFFS, "_tiff", None),
    ZARR,
    Format("MRC", (*_MRC, *(f"{suffix}.gz" for suffix in _MRC)), "_mrc"),
    Format("ND2", (".nd2",), "_instruments.nikon", None),
    Format("CZI", (".czi",), "_instruments.zeiss", None),
    Format("LIF", (".lif", ".lof"), "_instruments.leica", None),
    _DELTAVISION,
    Format("HDF5", (".h5", ".hdf5", ".hdf", ".he5"), "_instruments.hdf5", None),
    Format("Y4M", (".y4m",), "_video"),
    VIDEO,
    PNG,
    Format("this kind of picture", _PICTURES, "_pictures", None),
)


def format_of(path: Path) -> Format:
    """Return the format in which to read `path`: a folder's by what it holds."""
    if path.is_dir():
        named = path.name.lower().endswith(ZARR.suffixes)
        return ZARR if named or is_zarr(path) else FOLDER
    advice = "export it as OME-TIFF from the microscope's software or with Bio-Formats"
    found = _named(path, FORMATS, f"unknown file type; {advice}, or else")
    return VIDEO if found is _DELTAVISION and _is_dv_video(path) else found


def format_to_write(path: Path) -> Format:
    """Return the format in which to write `path`, which its name alone decides."""
    writable = [each for each in FORMATS if each.writer]
    return _named(path, writable, "unknown file type for writing;")


def _named(path: Path, formats: Sequence[Format], problem: str) -> Format:
    for candidate in formats:
        if path.name.lower().endswith(candidate.suffixes):
            return candidate
    known = ", ".join(suffix for each in formats for suffix in each.suffixes)
    raise ValueError(f"{path}: {problem} the name must end in one of {known}")


def _is_dv_video(path: Path) -> bool:
    """Tell a camcorder's file from a microscope's, which has the same ending."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(98)
    marked = start[96:] in (b"\xa0\xc0", b"\xc0\xa0")
    return not marked and start[:1] == b"\x1f" and start[2:3] == b"\x00"
