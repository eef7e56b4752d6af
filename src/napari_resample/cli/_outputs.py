"""Refusing outputs that cannot be written, before any work is spent on them."""

import os
from collections.abc import Iterable
from pathlib import Path

from .. import _atomic


def check_suffix(option: str, path: Path | None, *suffixes: str) -> None:
    """Require that a path, if there is one, has one of the endings."""
    if path is not None and path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} must end in {' or '.join(suffixes)}, got {path}")


def check_writable(
    paths: Iterable[Path | None],
    *,
    overwrite: bool,
    is_store: _atomic.IsStore | None = None,
) -> None:
    """Raise the error that writing any of the paths would."""
    for path in filter(None, paths):
        target = Path(os.path.realpath(path)) if path.is_symlink() else path
        _atomic.check_writable(target, overwrite=overwrite, is_store=is_store)


def numbered(path: Path, count: int) -> list[Path]:
    """Return a name for each of several results: a.csv, a-2.csv, a-3.csv and so on."""
    return [path, *(path.with_stem(f"{path.stem}-{n + 1}") for n in range(1, count))]
