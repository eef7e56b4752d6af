"""Results go to standard output; progress, warnings and errors to standard error."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import _progress

# Advice for Python, and the same for a command line.
_ADVICE: dict[str, Any] = {
    r"dtype=np\.(\w+)": r"--dtype \1",
    r"\b(axes|kernel|model|channel|reference|mode|follow)='?([\w.-]+)'?": r"--\1 \2",
    r"\b(max_shift|preserve_sum|pixel_size|field_order)(?= )": lambda name: (
        "--" + name[1].replace("_", "-")
    ),
    r"\b(axes|kernel)=(?=[ ,]|$)": r"--\1",
    r"(?<!\S)cval\b": "--cval",
    r"crop and grow": "--crop and --grow",
    r", or pass a dask array to get a lazy result": ", or work where there is more",
    r"; lazy=False keeps it": "",
}


def say(text: str) -> None:
    """Print a line of results, on a terminal of any encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def warn(message: object) -> None:
    """Print a warning on one line."""
    print("warning:", *_with_flags(message).split(), file=sys.stderr)


def error(message: object) -> None:
    """Print an error on one line."""
    print("error:", *_with_flags(message).split(), file=sys.stderr)


def failure(problem: Exception, source: Path | None = None) -> str:
    """Print an exception as an error that names the input, and return its cause."""
    if os.environ.get("NAPARI_RESAMPLE_TRACEBACK"):
        raise problem
    cause = _cause(problem)
    error(cause if source is None or str(source) in cause else f"{source}: {cause}")
    return " ".join(_with_flags(cause).split())


def _with_flags(message: object) -> str:
    text = str(message)
    for python, flag in _ADVICE.items():
        # A word that is part of a file's name stays.
        text = re.sub(rf"(?:{python})(?![\w'-]*[/\\]|[\w'-]*\.\w)", flag, text)
    return text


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
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        yield
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=1)

        def show(fraction: float, label: str) -> None:
            bar.update(task, completed=fraction, description=escape(title + label))

        with _progress.watch(show):
            yield
