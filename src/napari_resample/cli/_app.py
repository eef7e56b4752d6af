"""The list of commands, and what becomes of their failures."""

import warnings
from typing import Annotated, Any

import typer

from .. import _wording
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
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Show the version."),
    ] = False,
) -> None:
    """Move the pixels of microscope images without damaging them."""
    group: Any = context.command
    parameters = group.commands[context.invoked_subcommand].params
    flags = [flag for each in parameters for flag in each.opts]
    context.with_resource(_wording.command_line(flags))


def run(words: list[str]) -> int:
    """Run the command that the words name, and return its exit code."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _console.warn(message)
            return app(words, prog_name="napari-resample", standalone_mode=False) or 0
    except typer.TyperException as error:
        _console.error(error.format_message())
        return error.exit_code
    except typer.Abort:
        raise KeyboardInterrupt from None
    except Exception as error:
        _console.failure(error)
        return _FAILED
