"""Refusing a write that would destroy more than it replaces, or could not finish."""

import errno
import math
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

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
