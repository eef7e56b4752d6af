"""Reading a file later, and getting the bytes that it held when it was opened."""

import io
import os
import threading
import weakref
from pathlib import Path
from typing import Any

from ._frames import Refused

Stamp = tuple[int, int]


def stamp(file: Path | int) -> Stamp:
    """Return what tells one version of a file from the next."""
    status = os.stat(file)  # noqa: PTH116 (it may be a descriptor)
    return status.st_size, status.st_mtime_ns


def check_unchanged(path: Path, expected: Stamp, file: int | None = None) -> None:
    """Refuse to go on reading a file that is no longer the one that was opened."""
    try:
        unchanged = stamp(path if file is None else file) == expected
    except FileNotFoundError:
        unchanged = False
    if not unchanged:
        raise Refused(f"{path} has changed since it was opened; open it again")


class Source:
    """A file held open, so that saving over its name does not alter what it reads.

    A pickled copy opens the name again, and insists on finding the same file.
    """

    def __init__(self, path: Path, expected: Stamp | None = None) -> None:
        self.path = path.absolute()
        self._lock = threading.Lock()
        self._file: io.FileIO | None = None
        self.stamp = expected or stamp(self._opened().fileno())

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, (self.path, self.stamp)

    @property
    def size(self) -> int:
        """The length of the file in bytes."""
        return self.stamp[0]

    def _opened(self) -> io.FileIO:
        if self._file is None:
            self._file = io.FileIO(self.path)
            weakref.finalize(self, self._file.close)
        return self._file

    def read_into(self, buffer: Any, offset: int) -> int:
        """Fill a buffer of bytes, unless the file ends first; return how many came."""
        view, done = memoryview(buffer), 0
        with self._lock:
            file = self._opened()
            file.seek(offset)
            while done < len(view) and (count := file.readinto(view[done:])):
                done += count
            check_unchanged(self.path, self.stamp, file.fileno())
        return done

    def open(self) -> io.BufferedReader:
        """Return a stream with a position of its own."""
        return io.BufferedReader(_Cursor(self))


class _Cursor(io.RawIOBase):
    def __init__(self, source: Source) -> None:
        self._source, self._position = source, 0

    @property
    def name(self) -> str:
        return self._source.path.name

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        start = (0, self._position, self._source.size)[whence]
        self._position = max(start + offset, 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = self._source.read_into(buffer, self._position)
        self._position += count
        return count
