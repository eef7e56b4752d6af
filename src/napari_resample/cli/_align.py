"""The ``align`` command."""

from pathlib import Path
from typing import Annotated

import typer

from .. import _progress
from . import _console, _outputs

EXAMPLES = """Examples:

napari-resample align movie.tif still.ome.tif --report drift.png

napari-resample align cells.tif still.tif --channel DAPI --crop"""


def align(
    source: Annotated[Path, typer.Argument(metavar="IN", help="A stack, as TIFF.")],
    target: Annotated[
        Path, typer.Argument(metavar="OUT", help="The result: .ome.tif or .tif.")
    ],
    model: Annotated[
        str, typer.Option(help="translation, rigid, similarity, affine or nonrigid.")
    ] = "translation",
    channel: Annotated[
        str | None,
        typer.Option(help="Measure on this channel: its name, or its number from 0."),
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(help="Axis letters such as TCYX, if the file's own are wrong."),
    ] = None,
    reference: Annotated[
        str,
        typer.Option(help="The frame that stays put, from 0; or previous, or mean."),
    ] = "0",
    max_shift: Annotated[
        float | None, typer.Option(help="The largest shift to look for, in pixels.")
    ] = None,
    kernel: Annotated[
        str, typer.Option(help="Such as sinc, spline3, cubic, linear or nearest.")
    ] = "sinc",
    crop: Annotated[
        bool, typer.Option("--crop", help="Keep only the area that all frames cover.")
    ] = False,
    grow: Annotated[
        bool, typer.Option("--grow", help="Enlarge the frames until nothing is lost.")
    ] = False,
    save_alignment: Annotated[
        Path | None, typer.Option(help="Write the shifts to this .json or .csv file.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(help="Draw the mean images and the drift in this .png file."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that already exist.")
    ] = False,
) -> None:
    """Remove the drift from a stack, keeping its type and calibration."""
    from .. import io
    from ..io import _files
    from . import _stacks

    _files.format_of(target)
    _outputs.check_suffix("--save-alignment", save_alignment, ".json", ".csv")
    _outputs.check_suffix("--report", report, ".png")
    _outputs.check_writable([target, save_alignment, report], overwrite=overwrite)

    with _console.progress_bar():
        with _progress.stage(0, 0, "Reading"):
            _progress.advance(0)
            images = io.read(source)
        stacks = _stacks.choose(images, axes)
        tables = (
            _outputs.numbered(save_alignment, len(stacks)) if save_alignment else []
        )
        _outputs.check_writable(tables, overwrite=overwrite)
        against = int(reference) if reference.lstrip("-").isdecimal() else reference
        settings = _stacks.Settings(
            channel, against, max_shift, kernel, crop, grow, model
        )
        with _progress.stage(0, 0.9):
            results = _stacks.align_each(list(stacks.values()), settings)
        for index, result in zip(stacks, results, strict=True):
            images[index] = result.after
        with _progress.stage(0.9, 1, "Writing"):
            io.write(target, images, overwrite=overwrite)
            for table, result in zip(tables, results, strict=False):
                result.alignment.save(table, overwrite=overwrite)
            if report:
                from . import _report

                _report.write(report, results, overwrite=overwrite)

    for result in results:
        _console.say(result.summary())
    for path in filter(None, [target, *tables, report]):
        _console.say(f"Wrote {path}")
