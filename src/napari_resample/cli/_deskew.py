"""The ``deskew`` command."""

from typing import Annotated, Literal

import typer

from . import _options

EXAMPLES = """Examples:

napari-resample deskew raw.tif straight.ome.tif --angle 31.8

napari-resample deskew *.tif flat/ --angle -30 --step 0.4 --coverslip"""


def deskew(
    paths: _options.Paths,
    angle: Annotated[
        float,
        typer.Option(
            parser=_options.number,
            metavar="DEGREES",
            help="Between the sheet and the scan; negative for the other way.",
        ),
    ],
    step: Annotated[
        float | None,
        typer.Option(
            metavar="SIZE",
            help="The stage's step, in the unit of X.",
            show_default="the file's Z step",
        ),
    ] = None,
    along: Annotated[
        Literal["X", "Y"],
        typer.Option(
            case_sensitive=False, help="The axis along which the specimen moves."
        ),
    ] = "X",
    coverslip: Annotated[
        bool,
        typer.Option("--coverslip", help="Also turn the planes to lie along the scan."),
    ] = False,
    kernel: _options.Kernel = "spline3",
    dtype: _options.DType = None,
    axes: _options.Axes = None,
    ending: _options.Format = None,
    overwrite: _options.Overwrite = False,
    resume: _options.Resume = False,
    scheduler: _options.Scheduler = None,
    workers: _options.Workers = None,
) -> None:
    """Straighten a stage-scanned light-sheet stack."""
    if step is not None and not step > 0:
        raise typer.BadParameter(f"--step must be above zero, got {step}")

    from ..actions.deskew import Deskew
    from ._runner import Runner

    side = -1 if along == "X" else -2
    action = Deskew(
        angle, axis=side, coverslip=coverslip, step=step, kernel=kernel, dtype=dtype
    )
    Runner(paths, [action], axes, ending, overwrite, resume, scheduler, workers).run()
