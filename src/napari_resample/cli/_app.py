"""The list of commands, and what becomes of their failures."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from . import _align, _apply, _console, _demo

_FAILED = 1
_INTERRUPTED = 130

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command(epilog=_align.EXAMPLES)(_align.align)
app.command(epilog=_apply.EXAMPLES)(_apply.apply)
app.command()(_demo.demo)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        _console.say(f"napari-resample {version('napari-resample')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Show the version."),
    ] = False,
) -> None:
    """Move the pixels of microscope images without damaging them."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after ``napari-resample``; by default those of this process.

    Returns
    -------
    int
        0 on success, 1 on failure, 2 for wrong usage and 130 after an interrupt.

    Examples
    --------
    >>> main(["align", "missing.tif", "aligned.tif"])
    1
    """
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _console.warn(message)
            return app(words, prog_name="napari-resample", standalone_mode=False) or 0
    except typer.TyperException as error:
        _console.error(error.format_message())
        return error.exit_code
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except Exception as error:
        if os.environ.get("NAPARI_RESAMPLE_TRACEBACK"):
            raise
        _console.error(_cause(error))
        return _FAILED


def _cause(error: Exception) -> str:
    if isinstance(error, FileExistsError):
        return f"{error.filename} already exists; pass --overwrite to replace it"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    if isinstance(error, OSError | TypeError | ValueError):
        return str(error)
    return (
        f"unexpected {type(error).__name__}: {error} "
        "(set NAPARI_RESAMPLE_TRACEBACK=1 for details)"
    )
