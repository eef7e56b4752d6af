"""The list of commands, and what becomes of their failures."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from . import (
    _align,
    _apply,
    _console,
    _convert,
    _deinterlace,
    _demo,
    _deskew,
    _info,
    _resize,
    _rotate,
    _run,
    _shift,
    _warmup,
)

_FAILED = 1
_INTERRUPTED = 130

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command(epilog=_align.EXAMPLES)(_align.align)
app.command(epilog=_apply.EXAMPLES)(_apply.apply)
app.command(epilog=_resize.EXAMPLES)(_resize.resize)
app.command(epilog=_rotate.EXAMPLES)(_rotate.rotate)
app.command(epilog=_shift.EXAMPLES)(_shift.shift)
app.command(epilog=_deskew.EXAMPLES)(_deskew.deskew)
app.command(epilog=_deinterlace.EXAMPLES)(_deinterlace.deinterlace)
app.command(epilog=_run.EXAMPLES)(_run.run)
app.command(epilog=_convert.EXAMPLES)(_convert.convert)
app.command(epilog=_info.EXAMPLES)(_info.info)
app.command()(_demo.demo)
app.command(epilog=_warmup.EXAMPLES)(_warmup.warmup)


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
        _console.failure(error)
        return _FAILED
