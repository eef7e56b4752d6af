"""The hidden folder in which a file is written, and those that killed processes left.

A writer holds a lock on a file in its folder. The system releases that however the
process ends, also on a file server, where a process ID would tell nothing.
"""

import errno
import os
import re
import secrets
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_LOCK = ".lock"
_NAME_LENGTH = 48
_FOLDER = re.compile(r"\.(.+)\.[0-9a-f]{8}\.part", re.DOTALL)


class Staging:
    """A folder beside the file `final`, for as long as that is being written."""

    def __init__(self, final: Path) -> None:
        name = f".{final.name[:_NAME_LENGTH]}.{secrets.token_hex(4)}.part"
        self.path = final.with_name(name)
        self._lock: BinaryIO | None = None

    def make(self) -> None:
        """Make the folder, and mark it as in use."""
        self.path.mkdir()
        self._lock = (self.path / _LOCK).open("wb")
        _take_lock(self._lock)

    def check_whole(self) -> None:
        """Notice a removal, as by a node that does not share this one's locks."""
        if not (self.path / _LOCK).exists():
            cause = "Another process removed the unfinished file"
            raise OSError(errno.ENOENT, cause, str(self.path))

    def remove(self) -> None:
        """Delete the folder with all that is in it."""
        if self._lock is not None:
            self._lock.close()
        shutil.rmtree(self.path, ignore_errors=True)


class Leftovers:
    """Removes the folders of dead writers, and lists no directory twice.

    Earlier releases took no lock, so their folders go only with `unlocked_too`.
    """

    def __init__(self, *, unlocked_too: bool) -> None:
        self._unlocked_too = unlocked_too
        self._found: dict[Path, dict[str, list[Path]]] = {}

    def remove(self, path: Path) -> None:
        """Delete what was left by attempts to write `path`."""
        final = Path(os.path.realpath(path))
        if final.parent not in self._found:
            self._found[final.parent] = _listed(final.parent)
        for folder in self._found[final.parent].get(final.name[:_NAME_LENGTH], ()):
            with suppress(OSError):
                # Long names may begin alike.
                held = {each.name for each in folder.iterdir()} - {_LOCK}
                is_cut = len(final.name) >= _NAME_LENGTH
                if is_cut and held and path.name not in held:
                    continue
                if self._is_abandoned(folder):
                    (folder / _LOCK).unlink(missing_ok=True)
                    shutil.rmtree(folder, ignore_errors=True)

    def _is_abandoned(self, folder: Path) -> bool:
        try:
            with (folder / _LOCK).open("rb+") as file:
                return _take_lock(file)
        except FileNotFoundError:
            return self._unlocked_too


def _listed(directory: Path) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    with suppress(OSError), os.scandir(directory) as entries:
        for entry in entries:
            match = _FOLDER.fullmatch(entry.name)
            if match and entry.is_dir(follow_symlinks=False):
                found.setdefault(match[1], []).append(Path(entry.path))
    return found


def _take_lock(file: BinaryIO) -> bool:
    """Lock a file until it is closed, unless it is locked or the disk has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
