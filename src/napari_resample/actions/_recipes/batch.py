"""Reading, editing and writing files, for the commands and the window alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import dask.config

from napari_resample import _progress, io
from napari_resample.io import _files, _jobs
from napari_resample.io._jobs import Job

from .._core.action import Action
from . import steps, table


@dataclass(frozen=True)
class Batch:
    """Inputs followed by their output or its folder, and how to treat them."""

    paths: Sequence[str]
    axes: str | None = None
    ending: str | None = None
    overwrite: bool = False
    scheduler: str | None = None
    workers: int | None = None
    #: The files that guide the work, which no result may destroy.
    guides: Sequence[Path] = ()

    @cached_property
    def planned(self) -> list[Job]:
        """Each input with its output."""
        return _jobs.plan(self.paths, self.ending)

    def check(self, job: Job) -> None:
        """Refuse a result that could not be written safely."""
        _jobs.check_target(job, overwrite=self.overwrite, inputs=self._inputs)

    def replay(self, job: Job, actions: Sequence[Action[Any]]) -> table.Row:
        """Take one file through the actions, and say what became of it."""
        results = self.edit(self.read(job), actions)
        self.write(job, results)
        return table.Row.of(job.source, results)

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


def _share(given: Sequence[io.Image]) -> float:
    """Return the progress at which writing starts. Lazy images are resampled then."""
    return 0.5 if any(hasattr(image.data, "dask") for image in given) else 0.85
