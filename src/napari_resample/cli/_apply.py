"""The ``apply`` command."""

from pathlib import Path
from typing import Annotated

import typer

from .. import _progress
from . import _options

EXAMPLES = """Examples:

napari-resample apply drift.json labels.tif still.tif --kernel nearest

napari-resample apply drift.csv red.tif green.tif still/ --crop"""


def apply(
    alignment: Annotated[
        Path, typer.Argument(metavar="ALIGNMENT", help="A saved .json or .csv file.")
    ],
    paths: _options.Paths,
    kernel: _options.Kernel = "auto",
    crop: _options.Crop = False,
    grow: _options.Grow = False,
    dtype: _options.DType = None,
    axes: _options.Axes = None,
    ending: _options.Format = None,
    overwrite: _options.Overwrite = False,
    scheduler: _options.Scheduler = None,
) -> None:
    """Move stacks by an alignment that was measured on another."""
    from .. import align, resample
    from . import _guides, _stacks
    from ._jobs import Job
    from ._runner import Runner, share_before_writing

    resample.kernels.get(kernel)
    motion = align.Alignment.load(alignment)
    settings = _stacks.Settings(kernel=kernel, crop=crop, grow=grow, dtype=dtype)
    runner = Runner(paths, axes, ending, overwrite, scheduler)

    def work(job: Job) -> list[str]:
        images = runner.read(job.source)
        share = share_before_writing(images, 0.8)
        with _progress.stage(0, share):
            onto = motion.axes if len(motion) == 1 else None
            for index, stack in _stacks.choose(images, axes, onto).items():
                after = _stacks.moved(stack, motion, settings)
                images[index] = _guides.shaped_like(after, images[index])
        runner.write(job.target, images, share)
        return [f"Wrote {job.target}"]

    runner.run(work)
