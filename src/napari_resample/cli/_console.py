"""Results go to standard output; progress, warnings and errors to standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .. import _progress


def say(text: str) -> None:
    """Print a line of results, on a terminal of any encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def warn(message: object) -> None:
    """Print a warning on one line."""
    print("warning:", *str(message).split(), file=sys.stderr)


def error(message: object) -> None:
    """Print an error on one line."""
    print("error:", *str(message).split(), file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the progress of the enclosed work, if a terminal is there to see it."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        yield
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=1)

        def show(fraction: float, label: str) -> None:
            bar.update(task, completed=fraction, description=label)

        with _progress.watch(show):
            yield
