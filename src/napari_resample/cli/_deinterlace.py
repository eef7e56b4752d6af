"""The ``deinterlace`` command."""

from typing import Annotated, Literal

import typer

from . import _options

EXAMPLES = """Examples:

napari-resample deinterlace tape.y4m smooth.y4m

napari-resample deinterlace *.avi frames/ --field-order bottom --format tif"""


def deinterlace(
    paths: _options.Paths,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="adaptive, line, merge, field, line-field or ideal."
        ),
    ] = "adaptive",
    field_order: Annotated[
        Literal["top", "bottom"] | None,
        typer.Option(help="The earlier field.", show_default="the file's, or top"),
    ] = None,
    dtype: _options.DType = None,
    axes: _options.Axes = None,
    ending: _options.Format = None,
    overwrite: _options.Overwrite = False,
    resume: _options.Resume = False,
    scheduler: _options.Scheduler = None,
    workers: _options.Workers = None,
) -> None:
    """Make a whole frame of each field of an interlaced clip."""
    from ..actions.deinterlace import Deinterlace
    from ._runner import Runner

    action = Deinterlace(method, field_order=field_order, dtype=dtype)
    Runner(paths, [action], axes, ending, overwrite, resume, scheduler, workers).run()
