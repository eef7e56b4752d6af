"""The ``shift`` command."""

from typing import Annotated

import typer

from . import _options

EXAMPLES = """Examples:

napari-resample shift cells.tif moved.tif --by -1.5,0.25

napari-resample shift *.tif moved/ --by 0.5,0,0 --mode edge"""


def shift(
    paths: _options.Paths,
    by: Annotated[
        _options.Numbers,
        typer.Option(
            parser=_options.numbers,
            metavar="[Z,]Y,X",
            help="Where the content goes, in pixels along the last axes.",
        ),
    ],
    kernel: _options.Kernel = "auto",
    mode: _options.Mode = "constant",
    cval: _options.Fill = 0,
    dtype: _options.DType = None,
    axes: _options.Axes = None,
    ending: _options.Format = None,
    overwrite: _options.Overwrite = False,
    resume: _options.Resume = False,
    scheduler: _options.Scheduler = None,
    workers: _options.Workers = None,
) -> None:
    """Move the content by whole pixels or fractions of one."""
    from ..actions.shift import Shift
    from ._runner import Runner

    action = Shift(by, kernel=kernel, mode=mode, cval=cval, dtype=dtype)
    Runner(paths, [action], axes, ending, overwrite, resume, scheduler, workers).run()
