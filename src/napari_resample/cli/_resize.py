"""The ``resize`` command."""

from typing import Annotated, Any

import typer

from . import _options

EXAMPLES = """Examples:

napari-resample resize cells.tif half.tif --factor 0.5

napari-resample resize stack.tif cubes.ome.zarr --isotropic

napari-resample resize *.tif small/ --shape 512,512 --format ome.tif

napari-resample resize map.mrc fine.mrc --pixel-size 0.1 --unit nm"""


def resize(
    paths: _options.Paths,
    factor: Annotated[
        _options.Numbers | None,
        typer.Option(
            parser=_options.sizes, metavar="N[,N...]", help="Times as many pixels."
        ),
    ] = None,
    shape: Annotated[
        _options.Numbers | None,
        typer.Option(
            parser=_options.counts, metavar="N[,N...]", help="The new number of pixels."
        ),
    ] = None,
    pixel_size: Annotated[
        _options.Numbers | None,
        typer.Option(
            parser=_options.sizes, metavar="N[,N...]", help="The new size of a pixel."
        ),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Of --pixel-size, such as nm or um.",
            show_default="the file's",
        ),
    ] = None,
    isotropic: Annotated[
        bool,
        typer.Option("--isotropic", help="Give Z, Y and X the finest of their steps."),
    ] = False,
    kernel: _options.Kernel = "auto",
    preserve_sum: Annotated[
        bool, typer.Option("--preserve-sum", help="Keep the total instead of the mean.")
    ] = False,
    dtype: _options.DType = None,
    axes: _options.Axes = None,
    ending: _options.Format = None,
    overwrite: _options.Overwrite = False,
    resume: _options.Resume = False,
    scheduler: _options.Scheduler = None,
    workers: _options.Workers = None,
) -> None:
    """Cover the same ground with more or fewer pixels.

    One number is for Z, Y and X alike; several are for the last axes.
    """
    if sum(map(bool, (factor, shape, pixel_size, isotropic))) != 1:
        raise typer.BadParameter(
            "give one of --factor, --shape, --pixel-size and --isotropic"
        )
    if unit and not pixel_size:
        raise typer.BadParameter("--unit goes with --pixel-size")
    if preserve_sum and isotropic:
        raise typer.BadParameter("--preserve-sum does not go with --isotropic")

    from ..actions._core import Action
    from ..actions.make_isotropic import MakeIsotropic
    from ..actions.rescale import Rescale
    from ..actions.resize import Resize
    from ._runner import Runner

    given = factor or shape or pixel_size or ()
    sizes = given[0] if len(given) == 1 else given
    options: dict[str, Any] = {"kernel": kernel, "dtype": dtype}
    action: Action[Any]
    if isotropic:
        action = MakeIsotropic(**options)
    elif factor:
        action = Rescale(sizes, preserve_sum=preserve_sum, **options)
    else:
        options["shape" if shape else "pixel_size"] = sizes
        action = Resize(unit=unit, preserve_sum=preserve_sum, **options)
    Runner(paths, [action], axes, ending, overwrite, resume, scheduler, workers).run()
