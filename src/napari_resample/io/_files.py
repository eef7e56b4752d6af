"""Choosing the format of a file by its name."""

import errno
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from .. import _atomic
from . import _tiff
from ._image import Image


class Format(NamedTuple):
    """How files with certain endings are read and written."""

    suffixes: tuple[str, ...]
    read: Callable[[Path], list[Image]]
    write: Callable[[Path, Sequence[Image]], None]


# The first match wins, so a longer ending stands before one that it ends with.
_FORMATS = (
    Format((".ome.tif", ".ome.tiff"), _tiff.read, _tiff.write_ome),
    Format((".tif", ".tiff"), _tiff.read, _tiff.write_for_imagej),
)


def format_of(path: Path) -> Format:
    """Return the format that the name of `path` stands for."""
    for candidate in _FORMATS:
        if path.name.lower().endswith(candidate.suffixes):
            return candidate
    known = ", ".join(suffix for each in _FORMATS for suffix in each.suffixes)
    raise ValueError(f"{path}: unknown file type; the name must end in one of {known}")


def read(path: str | os.PathLike[str]) -> list[Image]:
    """Read every image in a file, with its axes and calibration.

    Parameters
    ----------
    path : str or path
        An OME-TIFF, ImageJ, Micro-Manager or plain TIFF file.

    Returns
    -------
    list of Image
        One for each series or stage position, at full resolution.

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
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "A folder, not a file", str(path))
    return format_of(path).read(path)


def write(
    path: str | os.PathLike[str],
    image: Image | Sequence[Image],
    *,
    overwrite: bool = True,
) -> None:
    """Write an image so that `read` gives it back, calibration included.

    The file takes its name only once it is complete.

    Parameters
    ----------
    path : str or path
        ``.ome.tif`` gives OME-TIFF. ``.tif`` gives an ImageJ hyperstack if that can
        hold the image as it is, and OME-TIFF if not.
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
    writer = format_of(Path(path)).write
    with _atomic.replacing(path, overwrite=overwrite) as temporary:
        try:
            writer(temporary, images)
        except OSError as error:
            if error.errno:
                raise
            # NumPy reports a short write with neither a code nor a file name.
            cause = f"The disk is full or refuses a file this large ({error})"
            raise OSError(errno.ENOSPC, cause) from error
