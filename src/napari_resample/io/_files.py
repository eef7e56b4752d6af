"""Reading and writing a file of any format."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .. import _atomic
from . import _carried, _formats, _guards, _lazy, _losses, _relabelling, _source
from ._image import Image


def read(
    path: str | os.PathLike[str], *, lazy: bool | None = None, axes: str | None = None
) -> list[Image]:
    """Read every image in a file, with its axes and calibration.

    Parameters
    ----------
    path : str or path
        A TIFF (OME, ImageJ, Micro-Manager, ScanImage, LSM or plain), OME-Zarr, ND2,
        CZI, LIF, DeltaVision, HDF5, MRC, video or picture file, or a folder of frames.
    lazy : bool, optional
        Whether the pixels come as dask arrays, read only as they are needed. By
        default they do if they take more than 256 MiB.
    axes : str, optional
        Letters to use in place of the file's own, such as ``"TYX"``. Their number also
        decides whether a folder's files are joined into one movie or stacked.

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
    ImportError
        If the format's library is not installed.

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
    kind = _formats.format_of(path)
    options = {"ndim": len(axes)} if axes and kind is _formats.FOLDER else {}
    try:
        images = kind.function("read")(path, lazy, **options)
    except _lazy.TooLarge as error:
        raise ValueError(f"{path} is too large to read: {error}") from error
    return _relabelling.named(images, axes)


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
        hold the image as it is, and OME-TIFF if not. ``.ome.zarr``, ``.mrc``, ``.y4m``
        and ``.png`` give those formats. One warning names all that was not kept.
    image : Image or sequence of Image
        Several images become the series of one file.
    overwrite : bool, optional
        If false, an existing file raises `FileExistsError`.

    Raises
    ------
    ValueError
        If `path` is one of several files that hold an image between them.
    OSError
        If it cannot be written, or the disk has no room.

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
    with staged(path, image, overwrite=overwrite):
        pass


@contextmanager
def staged(
    path: str | os.PathLike[str], image: Image | Sequence[Image], *, overwrite: bool
) -> Iterator[None]:
    """Write a file, which takes its name only once the block has succeeded too."""
    images = list(image) if isinstance(image, Sequence) else [image]
    if not images or not all(isinstance(each, Image) for each in images):
        raise TypeError(
            f"image must be an io.Image or a list of them, got {type(image).__name__}"
        )
    if any(length != length for each in images for length in each.data.shape):
        raise ValueError(
            "The image's data has unknown chunk sizes; call its compute_chunk_sizes()"
        )
    target = Path(path)
    kind = _formats.format_to_write(target)
    writer = kind.function(str(kind.writer))
    replaced = [target if _formats.is_zarr(target) else None] if kind.is_store else []
    _guards.check_alone(target)
    images = [_guards.with_unicode_names(target, each) for each in images]
    with (
        _losses.gathered(kind.name),
        _atomic.replacing(
            path, overwrite=overwrite, is_store=kind.is_store
        ) as temporary,
    ):
        _guards.check_room(target, images)
        try:
            writer(temporary, list(map(_carried.fitting, images)), *replaced)
        except OSError as error:
            if error.errno or isinstance(error, _source.Changed):
                raise
            # NumPy reports a short write with neither a code nor a file name.
            cause = f"The disk is full or refuses a file this large ({error})"
            raise OSError(errno.ENOSPC, cause) from error
        yield
        _source.hold_readers_of(target)
