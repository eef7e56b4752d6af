"""Reading, editing and writing one file or many: what the commands have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import typer

from .. import _progress, io
from ..io import _files
from . import _axes, _cluster, _console, _jobs, _outputs
from ._jobs import Job


@dataclass(frozen=True)
class Runner:
    """The paths of a command line, and the options that say how to treat them."""

    paths: Sequence[str]
    axes: str | None
    ending: str | None
    overwrite: bool
    scheduler: str | None

    def edit_each(self, edit: Callable[[io.Image], io.Image]) -> None:
        """Pass every image of every input through `edit`."""
        self.run(partial(self._edit, edit))

    def run(self, work: Callable[[Job], Sequence[str]]) -> None:
        """Do `work` for each input, and print the lines that it returns.

        In a batch a failure is reported and the rest go on; the exit code is then 1.
        """
        jobs = _jobs.plan(self.paths, self.ending)
        failed = []
        with _cluster.joined(self.scheduler):
            if not jobs[0].in_batch:
                self._do(work, jobs[0], "")
                return
            jobs[0].target.parent.mkdir(parents=True, exist_ok=True)
            for number, job in enumerate(jobs, 1):
                try:
                    self._do(work, job, f"{number}/{len(jobs)} {job.source.name}: ")
                except Exception as error:
                    _console.failure(error, job.source)
                    failed.append(str(job.source))
        summary = f"{len(jobs) - len(failed)} of {len(jobs)} done"
        _console.say(f"{summary}; failed: {', '.join(failed)}" if failed else summary)
        if failed:
            raise typer.Exit(1)

    def read(self, path: Path) -> list[io.Image]:
        """Read a file; for a cluster lazily, or there would be nothing to send."""
        with _progress.stage(0, 0, "Reading"):
            _progress.advance(0)
            return (
                io.read(path.absolute(), lazy=True) if self.scheduler else io.read(path)
            )

    def write(self, path: Path, images: Sequence[io.Image], start: float) -> None:
        """Write a file, as the part of the progress from `start` on."""
        with _progress.stage(start, 1, "Writing"):
            _progress.advance(0)
            io.write(path, images, overwrite=self.overwrite)

    def _do(self, work: Callable[[Job], Sequence[str]], job: Job, title: str) -> None:
        is_store = _files.format_to_write(job.target).is_store
        _outputs.check_writable(
            [job.target], overwrite=self.overwrite, is_store=is_store
        )
        with _console.progress_bar(title):
            lines = work(job)
        for line in lines:
            _console.say(line)

    def _edit(self, edit: Callable[[io.Image], io.Image], job: Job) -> list[str]:
        images = self.read(job.source)
        if self.axes is not None:
            named = _axes.named(images, self.axes)
            images = [named.get(index, image) for index, image in enumerate(images)]
        share = share_before_writing(images, 0.8) / len(images)
        for index, image in enumerate(images):
            with _progress.stage(index * share, (index + 1) * share, "Resampling"):
                images[index] = edit(image)
        self.write(job.target, images, share * len(images))
        return [f"Wrote {job.target}"]


def share_before_writing(images: Sequence[io.Image], usual: float) -> float:
    """Return `usual`, or 0 for lazy images, which are resampled as they are written."""
    return 0.0 if any(hasattr(image.data, "dask") for image in images) else usual
