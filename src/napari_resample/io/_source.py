"""Reading a file later, and getting the bytes that it held when it was opened."""

import io
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import _atomic
from ._errors import Refused

Stamp = tuple[int, int]

# Beyond this many, files are opened for each read, to spare descriptors.
# Python 3.14 would read 128 kB for each small record of a header.
_BUFFER_BYTES = 8192
_MOST_HELD = 64
_holding: weakref.WeakSet["Source"] = weakref.WeakSet()


# With the bases in the other order, a dask worker could not send it to its client.
class Changed(OSError, Refused):
    """A file is no longer the one that was opened."""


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
        raise Changed(f"{path} has changed since it was opened; open it again")


class Source:
    """A file held open, so that saving over its name does not alter what it reads.

    A pickled copy opens the name again, and insists on finding the same file.
    """

    def __init__(self, path: str | Path, expected: Stamp | None = None) -> None:
        self.path = Path(path).absolute()
        self._pin = _atomic.pin(self.path)
        self.stamp = expected or stamp(self.path)
        self._lock = threading.Lock()
        self._file: io.BufferedReader | None = None
        if expected is None:
            self._pin.holders.add(self)
            if len(_holding) < _MOST_HELD:
                self.hold()

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, (self.path, self.stamp)

    @property
    def size(self) -> int:
        """The length of the file in bytes."""
        return self.stamp[0]

    def read(self, offset: int, count: int) -> bytes:
        """Return `count` bytes, or fewer if the file ends first."""
        with self._at(offset) as file:
            return file.read(count)

    def read_into(self, buffer: Any, offset: int) -> int:
        """Fill a buffer, unless the file ends first; return how many bytes came."""
        with self._at(offset) as file:
            return file.readinto(buffer)

    def open(self) -> io.BufferedReader:
        """Return a stream with a position of its own."""
        return io.BufferedReader(_Cursor(self), _BUFFER_BYTES)

    def let_go(self) -> None:
        """Close the file, and from now on open it for each read."""
        with self._lock:
            if self._file is not None:
                self._file.close()
                self._file = None
                _holding.discard(self)

    def hold(self) -> None:
        """Keep the file open."""
        with self._lock:
            if self._file is None:
                self._file = self._pin.path.open("rb")
                weakref.finalize(self, self._file.close)
                _holding.add(self)

    @contextmanager
    def _at(self, offset: int) -> Iterator[io.BufferedReader]:
        """Lend the file to one thread, and check afterwards that it was the same."""
        with self._lock:
            file = self._file or self._pin.path.open("rb")
            try:
                file.seek(offset)
                yield file
                check_unchanged(self.path, self.stamp, file.fileno())
            finally:
                if file is not self._file:
                    file.close()


def hold_readers_of(path: Path) -> None:
    """Let every lazy array that reads `path` outlive its replacement."""
    pinned = _atomic.pin(path)
    for each in list(pinned.holders) if pinned.path.is_file() else ():
        each.hold()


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
