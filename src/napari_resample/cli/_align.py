"""The ``align`` command."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from . import _options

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
            metavar="FILE",
            help="Write the motion to this .json, .csv or .tsv, or for MultiStackReg .txt.",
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
    resume: _options.Resume = False,
    scheduler: _options.Scheduler = None,
    workers: _options.Workers = None,
) -> None:
    """Remove the drift from a stack, or the offsets between channels."""
    is_index = reference.removeprefix("-").isdecimal()
    is_file = not is_index and reference not in ("previous", "mean")
    if is_file and not Path(reference).exists():
        raise typer.BadParameter(
            "--reference must be a frame's number, previous, mean or an image file, but "
            f"{reference} is none of them"
        )

    from ..actions._recipes import images, steps, table
    from ..actions.align import Align
    from ..align import _report
    from ..align._result import files
    from ..io import _jobs
    from ._runner import Runner

    _check_suffix("--save-alignment", save_alignment, *files.WRITTEN)
    if save_alignment:
        files.check_holds(save_alignment, model)
    _check_suffix("--report", report, ".png")
    onto: Any = int(reference) if is_index else reference
    action = Align(
        axes=axes, model=model, channel=channel, max_shift=max_shift, follow=follow,
        reference=images.guide("--reference", Path(reference)) if is_file else onto,
        mask=mask and images.guide("--mask", mask),
        kernel=kernel, crop=crop, grow=grow, dtype=dtype,
    )  # fmt: skip
    runner = Runner(
        paths, [action], axes, ending, overwrite, resume, scheduler, workers
    )

    def further(job: _jobs.Job, count: int) -> list[Path]:
        """Name a table for each of `count` stacks, and then the report."""
        tables = _numbered(job.own(save_alignment), count) if save_alignment else []
        return [*tables, job.own(report)] if report else tables

    def work(job: _jobs.Job) -> tuple[table.Row, list[str]]:
        given = runner.read(job)
        # If it suits none, it is tried on all.
        count = sum(action.among(list(map(images.subject_of, given)))) or len(given)
        runner.check_further(job, outputs := further(job, count))
        results = runner.edit(given)
        stacks = [steps.reported(each, action) for each in results if each.values]
        savers: list[Callable[..., None]] = []
        for path, stack in zip(outputs, stacks if save_alignment else (), strict=False):
            files.check_loses_nothing(stack.alignment, path)
            savers.append(stack.alignment.save)
        if report:
            savers.append(partial(_report.save, figure=_report.draw(stacks)))

        def write_further() -> None:
            for path, save in zip(outputs, savers, strict=True):
                runner.write_further(path, save)

        row = runner.write(job, results, write_further)
        written = [f"Wrote {path}" for path in (job.target, *outputs)]
        verdicts = [each.verdict for each in stacks]
        return row, [*(each.summary for each in stacks), *written, *verdicts]

    runner.run(work, further)


def _check_suffix(option: str, path: Path | None, *suffixes: str) -> None:
    if path is not None and path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} must end in {' or '.join(suffixes)}, got {path}")


def _numbered(path: Path, count: int) -> list[Path]:
    return [path, *(path.with_stem(f"{path.stem}-{n + 1}") for n in range(1, count))]
