"""Writing a file or a store so that its final name never holds half of it."""

import ctypes
import errno
import os
import shutil
import signal
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from ._staging import Staging

IsStore = Callable[[Path], bool]

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_SYNC_SECONDS = 1.0
_SYNC_THREADS = 8
# A virus scanner or an indexer holds a new file for a moment.
_WAITS = (0.0, 0.05, 0.25)
_IN_USE = "Another program has the file open; close it there, or choose another name"


class Pin:
    """A place on disk, which follows its contents if `replacing` moves them.

    A lazy array keeps one, from `pin`, and looks up `path` at every read. The old
    contents are deleted with the last reference to it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        #: Those who keep the file open, and have ``let_go()`` to close it.
        self.holders: weakref.WeakSet[Any] = weakref.WeakSet()

    def __reduce__(self) -> tuple[Any, ...]:
        return Pin, (self.path,)


_pins: weakref.WeakValueDictionary[Path, Pin] = weakref.WeakValueDictionary()


def pin(path: Path) -> Pin:
    """Keep the present contents of a path readable when this process replaces it."""
    real = Path(os.path.realpath(path))
    return _pins.setdefault(real, Pin(real))


def check_writable(
    path: Path, *, overwrite: bool, is_store: IsStore | None = None
) -> None:
    """Raise the `OSError` that writing `path` would, before any work is spent."""
    folder = path.parent
    if not folder.is_dir():
        raise FileNotFoundError(errno.ENOENT, "The folder does not exist", str(folder))
    if path.is_dir() and (
        is_store is None or (any(path.iterdir()) and not is_store(path))
    ):
        message = "A folder has this name" + " and holds other files" * bool(is_store)
        raise IsADirectoryError(errno.EISDIR, message, str(path))
    if is_store and path.is_file():
        raise NotADirectoryError(errno.ENOTDIR, "A file has this name", str(path))
    if path.exists() and not overwrite:
        raise FileExistsError(errno.EEXIST, "The file already exists", str(path))
    for target in (folder, path) if path.exists() else (folder,):
        if not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "No permission to write", str(target))
    if path.is_file():
        # This changes nothing, and fails where open files cannot be replaced.
        _when_free(path, lambda: path.rename(path))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block has ended."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(
        previous
    ):
        yield
        return
    pending: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: pending.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if pending:
            previous(*pending[0])


@contextmanager
def replacing(
    path: str | os.PathLike[str],
    *,
    overwrite: bool = True,
    is_store: IsStore | None = None,
) -> Iterator[Path]:
    """Yield a temporary path that takes the name `path` once the block succeeds.

    It has the same last part as `path`, in a hidden folder. With `is_store` the block
    makes a folder there, which replaces only an empty one or one that passes the test.
    """
    # Following links updates the file that a link points at and keeps the link.
    final = Path(os.path.realpath(path))
    check_writable(final, overwrite=overwrite, is_store=is_store)
    staging = Staging(final)
    temporary = staging.path / Path(path).absolute().name
    pinned = None
    try:
        staging.make()
        with nullcontext() if is_store else _synced(temporary):
            yield temporary
        if is_store:
            _sync_tree(temporary)
        staging.check_whole()
        check_writable(final, overwrite=overwrite, is_store=is_store)
        if final.exists():
            shutil.copymode(final, temporary)
        with uninterrupted():
            exchanged = _put_in_place(temporary, final)
            if (old := _pins.pop(final, None)) and exchanged:
                pinned, old.path = old, temporary
                weakref.finalize(pinned, staging.remove)
            _sync_folder(final.parent)
    except OSError as error:
        hidden = str(staging.path)
        if error.errno and str(error.filename or hidden).startswith(hidden):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        if pinned is None:
            with uninterrupted():
                staging.remove()


def _put_in_place(new: Path, final: Path) -> bool:
    """Give `new` the final name, and tell whether the old contents now have its own."""
    if final.is_dir():
        _exchange(new, final)
        return True
    readers = final in _pins and len(_pins[final].holders)
    if not (readers and sys.platform == "win32"):
        with suppress(PermissionError):
            new.replace(final)
            return False
    # Windows replaces no open file, and keeps none that has lost its name.
    if not final.exists():
        _when_free(final, lambda: new.replace(final))
        return False
    _when_free(final, lambda: _exchange(new, final))
    return True


def _when_free(path: Path, move: Callable[[], object]) -> None:
    """Move a file, closing it if it is this process that has it open."""
    for wait in _WAITS:
        with suppress(PermissionError):
            move()
            return
        if pinned := _pins.get(Path(os.path.realpath(path))):
            for holder in list(pinned.holders):
                holder.let_go()
        time.sleep(wait)
    raise PermissionError(errno.EACCES, _IN_USE, str(path))


def _sync_file(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def _sync_folder(path: Path) -> None:
    """Put a folder's names on the disk, where the system has a way to."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _sync_tree(root: Path) -> None:
    def sync(path: Path) -> None:
        if path.is_dir():
            _sync_folder(path)
        elif path.is_file() and path.stat().st_nlink == 1 and os.access(path, os.W_OK):
            _sync_file(path)

    with ThreadPoolExecutor(_SYNC_THREADS) as pool:
        paths = (each for each in (root, *root.rglob("*")) if not each.is_symlink())
        list(pool.map(sync, paths))


@contextmanager
def _synced(path: Path) -> Iterator[None]:
    """Put the file that the block writes on the disk, which works while the block does."""
    finished = threading.Event()

    def keep_up() -> None:
        while not finished.wait(_SYNC_SECONDS):
            # The writer may not have made the file yet, or may hold it alone.
            with suppress(FileNotFoundError, PermissionError):
                _sync_file(path)

    with ThreadPoolExecutor(1) as pool:
        syncing = pool.submit(keep_up)
        try:
            yield
        finally:
            finished.set()
    # The system reports a failed write once, and may have told that thread.
    syncing.result()
    _sync_file(path)


def _exchange(new: Path, old: Path) -> None:
    """Swap two folders or files, in one step where the system can."""
    swap = sys.platform == "linux" and getattr(ctypes.CDLL(None), "renameat2", None)
    if swap and not swap(
        _AT_FDCWD, bytes(new), _AT_FDCWD, bytes(old), _RENAME_EXCHANGE
    ):
        return
    # Outside the staging folder, so that no clean-up can take the only copy.
    aside = new.parent.with_suffix(".old")
    old.rename(aside)
    try:
        new.rename(old)
    except BaseException:
        aside.rename(old)
        raise
    aside.rename(new)
