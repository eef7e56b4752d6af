"""Results go to standard output; progress, warnings and errors to standard error."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .. import _progress
from .._wording import printable
from . import _interrupts


def say(*lines: str) -> None:
    """Print lines of results."""
    for line in lines:
        _print(line, sys.stdout)


def warn(message: object) -> None:
    """Print a warning on one line."""
    _print(f"warning: {message}", sys.stderr)


def error(message: object) -> None:
    """Print an error on one line."""
    _print(f"error: {message}", sys.stderr)


def failure(problem: Exception, source: Path | None = None) -> str:
    """Print an exception as an error that names the input, and return its cause."""
    _interrupts.raise_if_received()
    if os.environ.get("NAPARI_RESAMPLE_TRACEBACK"):
        raise problem
    cause = _cause(problem)
    error(cause if source is None or _names(cause, source) else f"{source}: {cause}")
    return cause


def _print(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    text = printable(line).encode(encoding, "backslashreplace").decode(encoding)
    print(text, file=stream, flush=True)


def _names(message: str, path: Path) -> bool:
    """Tell whether a message has a path in it. A folder's name may be any word."""
    name = re.escape(str(path))
    return bool(re.search(rf"(^|\s){name}" if path.suffix else rf"^{name}\W", message))


def _cause(error: Exception) -> str:
    if isinstance(error, FileExistsError):
        return f"{error.filename} already exists; pass --overwrite to replace it"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    if isinstance(error, OSError | TypeError | ValueError | ImportError):
        return str(error)
    return (
        f"unexpected {type(error).__name__}: {error} "
        "(set NAPARI_RESAMPLE_TRACEBACK=1 for details)"
    )


@contextmanager
def progress_bar(title: str = "") -> Iterator[None]:
    """Show the progress of the enclosed work, if a terminal is there to see it."""
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    # A file's name is neither markup nor the code of an emoji.
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        yield
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        *Progress.get_default_columns()[1:],
    )
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Starting", total=1)

        def show(fraction: float, label: str) -> None:
            bar.update(task, completed=fraction, description=printable(title + label))

        with _progress.watch(show):
            yield
