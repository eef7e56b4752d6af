"""Refusing a write that would destroy more than it replaces, or could not finish."""

import errno
import math
import os
import re
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .. import _notices
from .._wording import escaped
from . import _formats
from ._image import Image

# Labels and masks are mostly runs of one value.
_LABELS_SHRINK = 100


def check_alone(target: Path) -> None:
    """Refuse to replace one of several files that hold an image between them."""
    kind, real = _formats.format_to_write(target), Path(os.path.realpath(target))
    if kind.module != "_tiff" or not real.is_file():
        return
    if others := sorted(kind.function("members")(real)):
        raise ValueError(
            f"{target} holds an image together with {others[0].name}"
            + f" and {len(others) - 1} more" * (len(others) > 1)
            + ", and replacing it alone would corrupt the set; choose another name"
        )


def with_unicode_names(target: Path, image: Image) -> Image:
    """Escape the bytes that a file's name gave to an image, if a store cannot hold them."""

    def as_unicode(name: str) -> str:
        text = re.sub("[\ud800-\udfff]", lambda match: escaped(match[0]), name)
        if text != name:
            _notices.warn(
                f"the name {text} comes from a file name that is not valid UTF-8, which "
                "OME-Zarr requires; it is stored as shown here"
            )
        return text

    if not _formats.format_to_write(target).is_store:
        return image
    channels = tuple(map(as_unicode, image.channel_names))
    return replace(image, name=as_unicode(image.name), channel_names=channels)


def check_room(target: Path, images: Sequence[Image]) -> None:
    """Refuse pixels that the disk cannot hold."""
    shrinks = _formats.format_to_write(target).shrinks
    size = least = 0.0
    for image in images:
        nbytes = math.prod(image.data.shape) * image.data.dtype.itemsize
        ids = image.metadata.get("layer_type") == "labels" or image.data.dtype == bool
        size += nbytes
        least += nbytes / (_LABELS_SHRINK * shrinks if ids and shrinks > 1 else shrinks)
    usage = shutil.disk_usage(Path(os.path.realpath(target)).parent)
    # Some network file systems report no size at all.
    if usage.total and least > usage.free:
        cause = (
            f"The pixels take {size / 1e9:,.1f} GB, and the disk has "
            f"{usage.free / 1e9:,.1f} GB free"
        )
        raise OSError(errno.ENOSPC, cause, str(target))
