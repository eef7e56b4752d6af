"""The ``align`` command."""

from pathlib import Path
from typing import Annotated

import typer

from .. import _progress
from . import _options, _outputs

EXAMPLES = """Examples:

napari-resample align movie.tif still.ome.tif --report drift.png

napari-resample align cells.tif still.tif --channel DAPI --crop

napari-resample align *.tif still/ --save-alignment still/shifts.csv

napari-resample align round*.tif done/ --reference first.tif --model nonrigid"""


def align(
    paths: _options.Paths,
    model: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="translation, rigid, similarity, affine or nonrigid."
        ),
    ] = "translation",
    channel: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Measure on this channel: its name, or its number from 0.",
        ),
    ] = None,
    reference: Annotated[
        str,
        typer.Option(
            metavar="FRAME",
            help="The frame that stays put, from 0; or previous, mean, or an image file "
            "to move everything onto.",
        ),
    ] = "0",
    mask: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Measure only where this image is not zero."),
    ] = None,
    max_shift: Annotated[
        float | None,
        typer.Option(metavar="PIXELS", help="The largest shift to look for."),
    ] = None,
    follow: Annotated[
        str,
        typer.Option(
            metavar="LAYER",
            help="If one layer moves over another that stands still, which is the "
            "specimen: auto, moving or still.",
        ),
    ] = "auto",
    kernel: _options.Kernel = "auto",
    crop: _options.Crop = False,
    grow: _options.Grow = False,
    save_alignment: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the shifts to this .json or .csv file."
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Draw the mean images, the drift and its doubts in this .png file.",
        ),
    ] = None,
    dtype: _options.DType = None,
    axes: _options.Axes = None,
    ending: _options.Format = None,
    overwrite: _options.Overwrite = False,
    scheduler: _options.Scheduler = None,
) -> None:
    """Remove the drift from a stack, or the offsets between channels."""
    is_index = reference.removeprefix("-").isdecimal()
    is_file = not is_index and reference not in ("previous", "mean")
    if is_file and not Path(reference).exists():
        raise typer.BadParameter(
            "--reference must be a frame's number, previous, mean or an image file, but "
            f"{reference!r} is none of them"
        )

    from .. import resample
    from . import _guides, _stacks
    from ._jobs import Job
    from ._runner import Runner, share_before_writing

    resample.kernels.get(kernel)
    _outputs.check_suffix("--save-alignment", save_alignment, ".json", ".csv")
    _outputs.check_suffix("--report", report, ".png")
    against = int(reference) if is_index else reference
    settings = _stacks.Settings(
        channel,
        against,
        max_shift,
        kernel,
        crop,
        grow,
        model,
        follow,
        None if mask is None else str(mask),
        dtype,
    )
    guides = _stacks.Guides(
        _guides.read("--reference", Path(reference)) if is_file else None,
        None if mask is None else _guides.mask_of(_guides.read("--mask", mask)),
    )
    runner = Runner(paths, axes, ending, overwrite, scheduler)

    def work(job: Job) -> list[str]:
        images = runner.read(job.source)
        stacks = _stacks.choose(
            images, axes, guides.reference.axes if guides.reference else None
        )
        tables = (
            _outputs.numbered(job.own(save_alignment), len(stacks))
            if save_alignment
            else []
        )
        picture = job.own(report) if report else None
        _outputs.check_writable([*tables, picture], overwrite=overwrite)
        share = 0.6 + share_before_writing(images, 0.3)
        with _progress.stage(0, share):
            results = _stacks.align_each(list(stacks.values()), settings, guides)
        for index, result in zip(stacks, results, strict=True):
            images[index] = _guides.shaped_like(result.after, images[index])
        if picture:
            from . import _report

            # Drawn first, since the result may replace a file that is read lazily.
            figure = _report.draw(results)
        runner.write(job.target, images, share)
        for table, result in zip(tables, results, strict=False):
            result.alignment.save(table, overwrite=overwrite)
        if picture:
            _report.save(picture, figure, overwrite=overwrite)
        written = filter(None, [job.target, *tables, picture])
        return [
            *(each.summary() for each in results),
            *(f"Wrote {p}" for p in written),
            *(each.verdict() for each in results),
        ]

    runner.run(work)
