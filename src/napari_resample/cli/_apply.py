"""The ``apply`` command."""

from pathlib import Path
from typing import Annotated

import typer

from . import _console, _options

EXAMPLES = """Examples:

napari-resample apply drift.json labels.tif still.tif --kernel nearest

napari-resample apply drift.csv red.tif green.tif still/ --crop

napari-resample apply TransformationMatrices.txt movie.tif still.tif"""


def apply(
    alignment: Annotated[
        Path,
        typer.Argument(
            metavar="ALIGNMENT",
            help="A saved .json, .csv or .tsv file, MultiStackReg's .txt, Fast4DReg's "
            ".njt or .csv, or pystackreg's .npy.",
        ),
    ],
    paths: _options.Paths,
    kernel: _options.Kernel = "auto",
    crop: _options.Crop = False,
    grow: _options.Grow = False,
    dtype: _options.DType = None,
    axes: _options.Axes = None,
    ending: _options.Format = None,
    overwrite: _options.Overwrite = False,
    resume: _options.Resume = False,
    scheduler: _options.Scheduler = None,
    workers: _options.Workers = None,
) -> None:
    """Move stacks by an alignment that was measured on another."""
    from ..actions.apply_alignment import ApplyAlignment
    from ..align import Alignment
    from ..align._result import dropped
    from ._runner import Runner

    motion = Alignment.load(alignment)
    if gone := dropped.frames(motion.reasons):
        frames = ", ".join(map(str, gone))
        _console.say(f"{alignment} leaves out the frames dropped by hand: {frames}")
    action = ApplyAlignment(
        motion, axes=axes, kernel=kernel, crop=crop, grow=grow, dtype=dtype
    )
    Runner(
        paths,
        [action],
        axes,
        ending,
        overwrite,
        resume,
        scheduler,
        workers,
        [alignment],
    ).run()
