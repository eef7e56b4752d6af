"""Reading, editing and writing one file or many: what the commands have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import dask.config
import typer

from .. import _progress, io
from .._runtime import threads
from ..actions._core.action import Action
from ..actions._recipes import steps
from ..io import _files, _jobs
from ..io._jobs import Job
from . import _cluster, _console


@dataclass(frozen=True)
class Runner:
    """The paths of a command line, and the options that say how to treat them."""

    paths: Sequence[str]
    axes: str | None
    ending: str | None
    overwrite: bool
    scheduler: str | None
    workers: int | None
    #: The files that guide the work, which no result may destroy.
    guides: Sequence[Path] = ()
    #: The inputs of a batch that failed, and why.
    failed: dict[Path, str] = field(default_factory=dict)

    @cached_property
    def planned(self) -> list[Job]:
        """Each input with its output."""
        if len(self.paths) < 2:
            raise typer.BadParameter(
                "give an input and an output: IN OUT, or IN... OUTDIR"
            )
        return _jobs.plan(self.paths, self.ending)

    def apply(self, *actions: Action[Any]) -> None:
        """Take every image of every input through the actions."""
        self.run(lambda job: [self.write(job, self.edit(self.read(job), actions))])

    def run(self, work: Callable[[Job], Sequence[str]]) -> None:
        """Do `work` for each input, and print the lines that it returns.

        In a batch a failure is reported and the rest go on; the exit code is then 1.
        """
        count, first = len(self.planned), self.planned[0]
        with (
            threads.by_default(self.workers) as workers,
            dask.config.set(num_workers=workers),
            _cluster.joined(self.scheduler),
        ):
            if not first.in_batch:
                return self._do(work, first, "")
            first.target.parent.mkdir(parents=True, exist_ok=True)
            for number, job in enumerate(self.planned, 1):
                try:
                    self._do(work, job, f"{number}/{count} {job.source.name}: ")
                except Exception as error:
                    self.failed[job.source] = _console.failure(error, job.source)
        summary, names = (
            f"{count - len(self.failed)} of {count} done",
            map(str, self.failed),
        )
        _console.say(
            f"{summary}; failed: {', '.join(names)}" if self.failed else summary
        )
        if self.failed:
            raise typer.Exit(1)

    def read(self, job: Job) -> list[io.Image]:
        """Read a file; for a cluster lazily, or there would be nothing to send."""
        with _progress.stage(0, 0, "Reading"):
            _progress.advance(0)
            path = job.source.absolute() if self.scheduler else job.source
            given = io.read(path, lazy=bool(self.scheduler) or None, axes=self.axes)
        _jobs.check_holds_no_more(job.target, len(given))
        return given

    def edit(
        self, given: list[io.Image], actions: Sequence[Action[Any]]
    ) -> list[steps.Edited]:
        """Run the actions. Threads that measure read their own frames, with no pool."""
        with (
            _progress.stage(0, _share(given), "Resampling"),
            dask.config.set(scheduler="sync"),
        ):
            return steps.edited(given, actions)

    def write(
        self,
        job: Job,
        results: Sequence[steps.Edited],
        beside: Callable[[], object] = lambda: None,
    ) -> str:
        """Write a file, and return the line that says so.

        It takes its name only after `beside` has written any others, since a batch that
        is run again takes it as done.
        """
        after = [each.after for each in results]
        with _progress.stage(_share(after), 1, "Writing"):
            _progress.advance(0)
            with _files.staged(job.target, after, overwrite=self.overwrite):
                beside()
        return f"Wrote {job.target}"

    def check_further(self, job: Job, paths: Sequence[Path | None]) -> None:
        """Refuse names for tables or pictures that could not be written safely."""
        _jobs.check_further(job, paths, overwrite=self.overwrite, inputs=self._inputs)

    @cached_property
    def _inputs(self) -> list[Path]:
        return [*(job.source for job in self.planned), *self.guides]

    def _do(self, work: Callable[[Job], Sequence[str]], job: Job, title: str) -> None:
        _jobs.check_target(job, overwrite=self.overwrite, inputs=self._inputs)
        with _console.progress_bar(title):
            lines = work(job)
        for line in lines:
            _console.say(line)


def _share(given: Sequence[io.Image]) -> float:
    """Return the progress at which writing starts. Lazy images are resampled then."""
    return 0.5 if any(hasattr(image.data, "dask") for image in given) else 0.85
