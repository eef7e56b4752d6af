"""The ``apply`` command."""

from pathlib import Path
from typing import Annotated

import typer

from .. import _progress
from . import _console, _outputs

EXAMPLES = """Example:

napari-resample apply drift.json labels.tif still-labels.tif --kernel nearest"""


def apply(
    alignment: Annotated[
        Path, typer.Argument(metavar="ALIGNMENT", help="A saved .json or .csv file.")
    ],
    source: Annotated[
        Path, typer.Argument(metavar="IN", help="A stack with the same frames.")
    ],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The result.")],
    axes: Annotated[
        str | None,
        typer.Option(help="Axis letters such as TCYX, if the file's own are wrong."),
    ] = None,
    kernel: Annotated[
        str, typer.Option(help="Such as sinc, spline3, nearest or label.")
    ] = "sinc",
    crop: Annotated[
        bool, typer.Option("--crop", help="Keep only the area that all frames cover.")
    ] = False,
    grow: Annotated[
        bool, typer.Option("--grow", help="Enlarge the frames until nothing is lost.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that already exist.")
    ] = False,
) -> None:
    """Move a stack by an alignment that was measured on another."""
    from .. import align, io
    from . import _stacks

    _outputs.check_writable([target], overwrite=overwrite)
    motion, settings = (
        align.Alignment.load(alignment),
        _stacks.Settings(kernel=kernel, crop=crop, grow=grow),
    )
    with _console.progress_bar():
        images = io.read(source)
        with _progress.stage(0, 0.9):
            for index, stack in _stacks.choose(images, axes).items():
                images[index] = _stacks.moved(stack, motion, settings)
        with _progress.stage(0.9, 1, "Writing"):
            io.write(target, images, overwrite=overwrite)
    _console.say(f"Wrote {target}")
