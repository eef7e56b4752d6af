"""A file whose present contents stay readable after another takes its name."""

import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

Stamp = tuple[int, int]

# Beyond this many, files are opened for each read, to spare descriptors.
_MOST_HELD = 64
_alive: weakref.WeakSet["HeldFile"] = weakref.WeakSet()
_holding: weakref.WeakSet["HeldFile"] = weakref.WeakSet()


class HeldFile:
    """A file as it is now. A pickled copy opens it by name, and checks that it is."""

    def __init__(self, path: str | Path, stamp: Stamp | None = None) -> None:
        self.path = Path(os.path.realpath(path))
        self.stamp = stamp or _stamp(self.path.stat())
        self._file: BinaryIO | None = None
        self._lock = threading.Lock()
        if stamp is None:
            _alive.add(self)
            if len(_holding) < _MOST_HELD:
                self.hold()

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldFile, (self.path, self.stamp)

    def hold(self) -> None:
        """Keep the file open for as long as this object lives."""
        with self._lock:
            if self._file is None:
                self._file = self.path.open("rb")
                weakref.finalize(self, self._file.close)
                _holding.add(self)

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        """Lend the file to one thread."""
        with self._lock:
            file = self._file or self.path.open("rb")
            try:
                if _stamp(os.fstat(file.fileno())) != self.stamp:
                    raise OSError(f"{self.path} has changed; open it again")
                yield file
            finally:
                if file is not self._file:
                    file.close()


def hold_readers_of(path: Path) -> None:
    """Let every lazy array that reads `path` outlive its replacement."""
    real = Path(os.path.realpath(path))
    for each in list(_alive):
        if each.path == real and real.is_file():
            each.hold()


def _stamp(status: os.stat_result) -> Stamp:
    return status.st_size, status.st_mtime_ns
