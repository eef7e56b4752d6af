"""Writing a file so that its final name never holds half of it."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Raise the `OSError` that writing `path` would, before any work is spent."""
    folder = path.parent
    if not folder.is_dir():
        raise FileNotFoundError(errno.ENOENT, "The folder does not exist", str(folder))
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "A folder has this name", str(path))
    if path.exists() and not overwrite:
        raise FileExistsError(errno.EEXIST, "The file already exists", str(path))
    for target in (folder, path) if path.exists() else (folder,):
        if not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "No permission to write", str(target))


@contextmanager
def replacing(
    path: str | os.PathLike[str], *, overwrite: bool = True
) -> Iterator[Path]:
    """Yield a temporary path that takes the name `path` once the block succeeds."""
    # Following links updates the file that a link points at and keeps the link.
    final = Path(os.path.realpath(path))
    check_writable(final, overwrite=overwrite)
    temporary = final.with_name(f".{final.name[:64]}.{secrets.token_hex(4)}.part")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        check_writable(final, overwrite=overwrite)
        if final.exists():
            shutil.copymode(final, temporary)
        temporary.replace(final)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary), temporary):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()
