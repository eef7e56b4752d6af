"""The files that a batch reads, indexed to check an output against all at once."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def identity(path: Path) -> object:
    """Return what all the names of one file have in common."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def folders_above(path: Path) -> list[Path]:
    """List the folders in which a path really lies, the nearest first."""
    return list(Path(os.path.realpath(path)).parents)


class Inputs:
    """Files and folders that are read, under whichever of their names."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._own: dict[object, Path] = {}
        self._within: dict[object, Path] = {}
        seen: set[Path] = set()
        for path in (each for given in paths for each in (given, *_links_in(given))):
            self._own.setdefault(identity(path), path)
            for folder in set(folders_above(path)) - seen:
                seen.add(folder)
                self._within[identity(folder)] = path

    def same_as(self, path: Path) -> Path | None:
        """Return the input that `path` names."""
        return self._own.get(identity(path))

    def inside(self, folder: Path) -> Path | None:
        """Return an input that lies in a folder."""
        return self._within.get(identity(folder))

    def around(self, path: Path) -> dict[Path, Path]:
        """Return the inputs in which `path` lies, by their real names."""
        found = {folder: self.same_as(folder) for folder in folders_above(path)}
        return {folder: given for folder, given in found.items() if given}


def _links_in(folder: Path) -> list[Path]:
    """List the frames of a folder that are stored elsewhere."""
    with suppress(OSError), os.scandir(folder) as entries:
        return [Path(e.path) for e in entries if e.is_symlink() and e.is_file()]
    return []
