"""Writing a file or a store so that its final name never holds half of it."""

import ctypes
import errno
import os
import secrets
import shutil
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

IsStore = Callable[[Path], bool]

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_SYNC_SECONDS = 1.0


class Pin:
    """A store's place on disk, which follows its contents if `replacing` moves them.

    A lazy array keeps one, from `pin`, and looks up `path` at every read. The old
    contents are deleted with the last reference to it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path


_pins: weakref.WeakValueDictionary[Path, Pin] = weakref.WeakValueDictionary()


def pin(folder: Path) -> Pin:
    """Keep the present contents of a store readable when this process replaces it."""
    real = Path(os.path.realpath(folder))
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
    staging = final.with_name(f".{final.name[:48]}.{secrets.token_hex(4)}.part")
    temporary = staging / Path(path).absolute().name
    pinned = None
    try:
        staging.mkdir()
        with nullcontext() if is_store else _synced(temporary):
            yield temporary
        check_writable(final, overwrite=overwrite, is_store=is_store)
        if final.exists():
            shutil.copymode(final, temporary)
        if final.is_dir():
            _exchange(temporary, final)
            if pinned := _pins.pop(final, None):
                pinned.path = temporary
                weakref.finalize(pinned, shutil.rmtree, staging, ignore_errors=True)
        else:
            temporary.replace(final)
    except OSError as error:
        if error.errno and str(error.filename or staging).startswith(str(staging)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        if pinned is None:
            shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _synced(path: Path) -> Iterator[None]:
    """Put the file that the block writes on the disk, which works while the block does."""
    finished = threading.Event()

    def sync() -> None:
        with path.open("rb+") as written:
            os.fsync(written.fileno())

    def keep_up() -> None:
        while not finished.wait(_SYNC_SECONDS):
            # The writer may not have made the file yet, or may hold it alone.
            with suppress(FileNotFoundError, PermissionError):
                sync()

    with ThreadPoolExecutor(1) as pool:
        syncing = pool.submit(keep_up)
        try:
            yield
        finally:
            finished.set()
    # The system reports a failed write once, and may have told that thread.
    syncing.result()
    sync()


def _exchange(new: Path, old: Path) -> None:
    """Swap two folders, in one step where the system can."""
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
