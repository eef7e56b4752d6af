"""The ``rotate`` command."""

from typing import Annotated, Literal

import typer

from . import _options

EXAMPLES = """Examples:

napari-resample rotate cells.tif turned.tif --angle -17.5 --grow

napari-resample rotate *.mrc turned/ --angle 90 --plane ZX"""


def rotate(
    paths: _options.Paths,
    angle: Annotated[
        float,
        typer.Option(
            parser=_options.number, metavar="DEGREES", help="Counter-clockwise."
        ),
    ],
    plane: Annotated[
        Literal["YX", "ZY", "ZX"],
        typer.Option(case_sensitive=False, help="The axes that point down and right."),
    ] = "YX",
    grow: _options.Grow = False,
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
    """Turn the content about its middle, in physical space."""
    from ..actions.rotate import Rotate
    from ._runner import Runner

    action = Rotate(
        angle,
        axes=tuple(plane),
        resize=grow and "edges",
        kernel=kernel,
        mode=mode,
        cval=cval,
        dtype=dtype,
    )
    Runner(paths, [action], axes, ending, overwrite, resume, scheduler, workers).run()
