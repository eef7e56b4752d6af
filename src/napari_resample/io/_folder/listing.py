"""Which of a folder's files are its frames."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .. import _formats
from .._tiff import ndtiff
from . import names

_PICTURES = {
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".bmp": "BMP",
    ".webp": "WebP",
    ".pgm": "PGM",
    ".ppm": "PPM",
}
_VIDEOS = {suffix: suffix[1:].upper() for suffix in (*_formats.VIDEO.suffixes, ".y4m")}
_KINDS = _PICTURES | _VIDEOS
# What Windows leaves in folders, and hides.
_HIDDEN = ("thumbs.db", "desktop.ini")
_DEEPEST = 3


class Listing(NamedTuple):
    """The files to read, in the order of their names, and all else that is there."""

    frames: list[Path]
    others: list[Path]


def kind(path: Path) -> str | None:
    """Name the format of a file that may be a frame, or a part of a movie."""
    return _KINDS.get(path.suffix.lower())


def is_video(path: Path) -> bool:
    """Tell whether a file is a video by its name."""
    return path.suffix.lower() in _VIDEOS


def stem(folder: Path, path: Path) -> str:
    """Return a file's name with those of its subfolders, and without its ending."""
    return re.sub(r"(?i)(\.ome)?\.\w+$", "", path.relative_to(folder).as_posix())


def listed(folder: Path) -> Listing:
    """List the files of the commonest kind, with ``2`` before ``10``."""
    entries = sorted(_entries(folder))
    if not (candidates := _candidates(entries)):
        endings = f"{', '.join(_PICTURES)}, or video"
        raise ValueError(f"{folder} is a folder with no frames ({endings})")
    # Of two kinds that are as common, the first wins.
    ((commonest, _),) = Counter(
        map(kind, sorted(candidates, key=is_video))
    ).most_common(1)
    frames = [each for each in candidates if kind(each) == commonest]
    order = names.in_order([stem(folder, each) for each in frames])
    return Listing([frames[at] for at in order], sorted(set(entries) - set(frames)))


def frames_in(folder: Path) -> list[Path]:
    """List the files that may be frames, of any kind."""
    return _candidates(list(_entries(folder)))


def would_take_in(folder: Path, new: Path) -> bool:
    """Tell whether a new file inside a folder would change what is read from it."""
    inner = new.relative_to(folder).parts[:-1]
    if not kind(new) or new.name.startswith(".") or not all(map(_is_searched, inner)):
        return False
    old = frames_in(folder)
    if any(each.parent in new.parents for each in old):
        return kind(new) in map(kind, old)
    return bool(old)


def _candidates(entries: list[Path]) -> list[Path]:
    found = [each for each in entries if kind(each) and each.is_file()]
    return [each for each in found if "_thumb" not in each.name.lower()] or found


def _is_searched(folder_name: str) -> bool:
    return names.is_labelled(folder_name) or folder_name == ndtiff.FINEST_LEVEL


def _entries(folder: Path, depth: int = 0) -> Iterator[Path]:
    """Yield what a folder holds, looking into its folders for times or places."""
    for each in folder.iterdir():
        if each.name.startswith(".") or each.name.lower() in _HIDDEN:
            continue
        if depth < _DEEPEST and _is_searched(each.name) and each.is_dir():
            yield from _entries(each, depth + 1)
        else:
            yield each
