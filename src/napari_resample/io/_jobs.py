"""Pairing each input with its output, from ``IN OUT`` or ``IN... OUTDIR``."""

import os
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from napari_resample import _atomic

from . import _files

_FALLBACK = ".ome.tif"


class Job(NamedTuple):
    """One input, and where its result goes."""

    source: Path
    target: Path
    in_batch: bool = False

    def own(self, path: Path) -> Path:
        """Name a further output; in a batch, each input's name goes in front."""
        if not self.in_batch:
            return path
        return path.with_name(f"{split(self.target)[0]}-{path.name}")


def plan(words: Sequence[str], ending: str | None) -> list[Job]:
    """Read the paths of a command line, refusing any that would destroy another."""
    *sources, last = map(Path, words)
    if ending is not None:
        ending = "." + ending.lower().lstrip(".")
        _files.format_to_write(Path(f"--format {ending}"))
    names_an_image = bool(split(last)[1])
    wants_folder = len(sources) > 1 or ending or words[-1].endswith(("/", os.sep))
    if not names_an_image and (wants_folder or last.is_dir()):
        return _into_folder(sources, last, ending)
    if len(sources) > 1:
        raise ValueError(f"several inputs need a folder as the last path, not {last}")
    _files.format_to_write(last)
    if ending and not last.name.lower().endswith(ending):
        raise ValueError(f"--format {ending[1:]} contradicts the name {last}")
    return [Job(sources[0], last)]


def check_writable(
    paths: Iterable[Path | None], *, overwrite: bool, image: bool = False
) -> None:
    """Raise the error that writing any of the paths would."""
    for path in filter(None, paths):
        target = Path(os.path.realpath(path)) if path.is_symlink() else path
        is_store = _files.format_to_write(path).is_store if image else None
        _atomic.check_writable(target, overwrite=overwrite, is_store=is_store)


def _into_folder(sources: list[Path], folder: Path, ending: str | None) -> list[Job]:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder for the results")
    inputs = {_identity(source): source for source in sources}
    jobs: dict[str, Job] = {}
    for source in sources:
        stem, own = split(source)
        target = folder / (stem + (ending or (own if _can_write(own) else _FALLBACK)))
        # Some file systems ignore case, and how an accent is encoded.
        key = unicodedata.normalize("NFC", stem).casefold()
        if key in jobs:
            raise ValueError(
                f"{jobs[key].source} and {source} would both be named {stem} in {folder}"
            )
        if _identity(target) in inputs:
            raise ValueError(f"{target} is also an input; choose another folder")
        jobs[key] = Job(source, target, in_batch=True)
    if _identity(folder) in inputs:
        raise ValueError(f"{folder} is also an input; choose another folder")
    return list(jobs.values())


def _identity(path: Path) -> object:
    """Return what all the names of one file have in common."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def split(path: Path) -> tuple[str, str]:
    """Split a name before the ending of a known format, if it has one."""
    name = Path(os.path.normpath(path.absolute())).name
    endings = [ending for each in _files.FORMATS for ending in each.suffixes]
    length = max((len(e) for e in endings if name.lower().endswith(e)), default=0)
    return name[: len(name) - length], name[len(name) - length :]


def _can_write(ending: str) -> bool:
    try:
        _files.format_to_write(Path(f"image{ending}"))
    except ValueError:
        return False
    return True
