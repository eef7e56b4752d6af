"""Choosing the format of a file by its name."""

import errno
import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from .. import _atomic
from . import _lazy, _source
from ._image import Image


class Format(NamedTuple):
    """The module, imported on first use, that handles files with certain endings.

    It has ``read(path, lazy)`` and, under the name `writer`, ``write(path, images)``.
    A format that is a folder has `is_store`, which recognises one.
    """

    name: str
    suffixes: tuple[str, ...]
    module: str
    writer: str | None = "write"
    is_store: _atomic.IsStore | None = None

    def function(self, name: str) -> Any:
        """Import the format's module and return a function of it."""
        return getattr(import_module(f".{self.module}", __package__), name)


def is_zarr(folder: Path) -> bool:
    """Tell whether a folder holds Zarr metadata."""
    names = ("zarr.json", ".zgroup", ".zarray", ".zattrs")
    return any((folder / name).is_file() for name in names)


_MRC = (".mrc", ".map", ".rec", ".st", ".mrcs")
_CONTAINERS = (
    ".mp4 .m4v .mov .avi .mkv .webm .mpg .mpeg .ts .mts .m2ts .vob .dv .mxf .wmv"
)
_ZARR = Format("OME-Zarr", (".ome.zarr", ".zarr"), "_zarr", is_store=is_zarr)
_FOLDER = Format("a folder of frames", (), "_folder", None)

# The first match wins, so a longer ending stands before one that it ends with.
FORMATS = (
    Format(
        "OME-TIFF",
        (".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf2", ".ome.tf8"),
        "_tiff",
        "write_ome",
    ),
    Format("TIFF", (".tif", ".tiff"), "_tiff", "write_for_imagej"),
    Format(
        "this kind of TIFF", (".lsm", ".btf", ".stk", ".companion.ome"), "_tiff", None
    ),
    _ZARR,
    Format("MRC", (*_MRC, *(f"{suffix}.gz" for suffix in _MRC)), "_mrc"),
    Format("Y4M", (".y4m",), "_video"),
    Format("compressed video", tuple(_CONTAINERS.split()), "_video", None),
    Format("PNG or JPEG", (".png", ".jpg", ".jpeg"), "_folder", None),
)


def format_of(path: Path) -> Format:
    """Return the format in which to read `path`: a folder's by what it holds."""
    if path.is_dir():
        named = path.name.lower().endswith(_ZARR.suffixes)
        return _ZARR if named or is_zarr(path) else _FOLDER
    return _named(path, FORMATS, "unknown file type")


def format_to_write(path: Path) -> Format:
    """Return the format in which to write `path`, which its name alone decides."""
    writable = [each for each in FORMATS if each.writer]
    return _named(path, writable, "unknown file type for writing")


def _named(path: Path, formats: Sequence[Format], problem: str) -> Format:
    for candidate in formats:
        if path.name.lower().endswith(candidate.suffixes):
            return candidate
    known = ", ".join(suffix for each in formats for suffix in each.suffixes)
    raise ValueError(f"{path}: {problem}; the name must end in one of {known}")


def read(path: str | os.PathLike[str], *, lazy: bool | None = None) -> list[Image]:
    """Read every image in a file, with its axes and calibration.

    Parameters
    ----------
    path : str or path
        A TIFF (OME, ImageJ, Micro-Manager, LSM or plain), OME-Zarr, MRC, video, PNG
        or JPEG file, or a folder of frames.
    lazy : bool, optional
        Whether the pixels come as dask arrays, read only as they are needed. By
        default they do if they take more than 256 MiB.

    Returns
    -------
    list of Image
        One for each series or stage position.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is of an unknown type, truncated, damaged or too large for memory.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from napari_resample import io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write(f"{folder}/a.tif", io.Image(np.zeros((5, 8, 8), "uint8"), "TYX"))
    ...     (image,) = io.read(f"{folder}/a.tif")
    >>> image.axes, image.data.shape
    ('TYX', (5, 8, 8))
    """
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file", str(path))
    try:
        images: list[Image] = format_of(path).function("read")(path, lazy)
    except _lazy.TooLarge as error:
        raise ValueError(f"{path} is too large to read: {error}") from error
    return images


def write(
    path: str | os.PathLike[str],
    image: Image | Sequence[Image],
    *,
    overwrite: bool = True,
) -> None:
    """Write an image so that `read` gives it back, calibration included.

    The file takes its name only once it is complete. Dask data is computed and
    written a few chunks at a time.

    Parameters
    ----------
    path : str or path
        ``.ome.tif`` gives OME-TIFF. ``.tif`` gives an ImageJ hyperstack if that can
        hold the image as it is, and OME-TIFF if not. ``.ome.zarr``, ``.mrc`` and
        ``.y4m`` give those formats, with a warning of what they cannot keep.
    image : Image or sequence of Image
        Several images become the series of one file.
    overwrite : bool, optional
        If false, an existing file raises `FileExistsError`.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from napari_resample import io
    >>> image = io.Image(np.zeros((8, 8)), scale=(0.25, 0.25), units=("nm", "nm"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write(f"{folder}/a.ome.tif", image)
    ...     io.read(f"{folder}/a.ome.tif")[0].scale
    (0.25, 0.25)
    """
    images = list(image) if isinstance(image, Sequence) else [image]
    if not images or not all(isinstance(each, Image) for each in images):
        raise TypeError(
            f"image must be an io.Image or a list of them, got {type(image).__name__}"
        )
    kind = format_to_write(Path(path))
    writer = kind.function(str(kind.writer))
    with _atomic.replacing(
        path, overwrite=overwrite, is_store=kind.is_store
    ) as temporary:
        try:
            writer(temporary, images)
        except OSError as error:
            if error.errno or isinstance(error, _source.Changed):
                raise
            # NumPy reports a short write with neither a code nor a file name.
            cause = f"The disk is full or refuses a file this large ({error})"
            raise OSError(errno.ENOSPC, cause) from error
        _source.hold_readers_of(Path(path))
