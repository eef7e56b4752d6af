"""Telling a user who gave a folder that it is one input, and not a batch of its files."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from napari_resample import _notices, io
from napari_resample.io import _formats, _jobs


def tell_if_joined(folder: Path, images: Sequence[io.Image], *, always: bool) -> None:
    """Warn if files that are stacks themselves were made one image, or `always` if any."""
    for image in images:
        words = image.metadata.get("folder", "")
        of_stacks = "stacked" in words and len(image.axes.strip("CS")) > 3
        if words and (always or of_stacks or "movie" in words):
            if remedy := advice(folder):
                _notices.warn(f"{folder} is read as one input ({words}){remedy}")
            return


def advice(folder: Path) -> str:
    """Say how to treat each image of a folder separately, if it has several."""
    endings = Counter[str]()
    if folder.is_dir() and _formats.format_of(folder) is _formats.FOLDER:
        with suppress(OSError):
            visible = (each for each in folder.iterdir() if each.name[0] != ".")
            endings.update(each.suffix for each in visible if _jobs.split(each)[1])
    if endings.total() < 2:
        return ""
    pattern = folder / f"*{endings.most_common(1)[0][0]}"
    return f". To treat each file separately, give {pattern} as the input"
