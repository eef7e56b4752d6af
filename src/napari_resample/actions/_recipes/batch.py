"""Reading, editing and writing files, for the commands and the window alike."""

import errno
import filecmp
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import dask.config

from napari_resample import _progress, io
from napari_resample._staging import Leftovers
from napari_resample.io import _files, _jobs
from napari_resample.io._inputs import Inputs
from napari_resample.io._jobs import Job

from .._core.action import Action
from . import folders, images, receipts, steps, table
from .receipts import Receipt, Receipts


@dataclass(frozen=True)
class Batch:
    """Inputs followed by their output or its folder, the edits, and how to make them."""

    paths: Sequence[str]
    actions: Sequence[Action[Any]]
    axes: str | None = None
    ending: str | None = None
    overwrite: bool = False
    resume: bool = False
    scheduler: str | None = None
    workers: int | None = None
    #: The files from which the actions were read, which no result may destroy.
    origins: Sequence[Path] = ()
    _digests: dict[Path, str] = field(default_factory=dict)

    @cached_property
    def planned(self) -> list[Job]:
        """Each input with its output."""
        jobs = _jobs.plan(self.paths, self.ending)
        return [job._replace(overwrite=self.overwrite) for job in jobs]

    def finished(self, job: Job) -> Receipt | None:
        """In resuming, return the receipt of a result that this very job has made."""
        return self._receipts.find(job) if self.resume else None

    def check(self, job: Job) -> None:
        """Refuse a result that could not be written safely."""
        self.leftovers.remove(job.target)
        _jobs.check_target(job, self._inputs)

    def check_further(self, job: Job, paths: Sequence[Path]) -> None:
        """Refuse names for tables or pictures that could not be written safely."""
        for path in paths:
            self.leftovers.remove(path)
        # In resuming, `write_further` judges a file that exists by what it holds.
        overwrite = self.overwrite or self.resume
        _jobs.check_further(
            job, paths, self._inputs, self._targets, overwrite=overwrite
        )

    def replay(self, job: Job) -> table.Row:
        """Take one file through the actions, and say what became of it."""
        return self.write(job, self.edit(self.read(job)))

    def read(self, job: Job) -> list[io.Image]:
        """Read a file; for a cluster lazily, or there would be nothing to send."""
        with _progress.stage(0, 0, "Reading"):
            _progress.advance(0)
            # Taken first, so that a file which grows meanwhile does not count as done.
            self._digests[job.source] = self._receipts.digest(job)
            path = job.source.absolute() if self.scheduler else job.source
            try:
                given = io.read(path, lazy=bool(self.scheduler) or None, axes=self.axes)
            except ValueError as error:
                if advice := folders.advice(job.source):
                    raise ValueError(f"{error}{advice}") from error
                raise
        # One folder into another looks like a batch, and is none.
        misleading = job.in_batch and len(self.planned) == 1
        folders.tell_if_joined(job.source, given, always=misleading)
        _jobs.check_holds_no_more(job.target, len(given))
        return given

    def edit(self, given: list[io.Image]) -> list[steps.Edited]:
        """Run the actions. Threads that measure read their own frames, with no pool."""
        with (
            _progress.stage(0, _share(given), "Resampling"),
            dask.config.set(scheduler="sync"),
        ):
            return steps.edited(given, self.actions)

    def write(
        self,
        job: Job,
        results: Sequence[steps.Edited],
        beside: Callable[[], object] = lambda: None,
    ) -> table.Row:
        """Write a file, and say what became of it.

        It takes its name only after `beside` has written any others, since a batch that
        is resumed takes it as done.
        """
        row = table.Row.of(job.source, results)
        stacks = sum(bool(each.values) for each in results)
        receipt = Receipt(self._digests.pop(job.source), stacks, list(row[1:]))
        after = receipts.attached([each.after for each in results], receipt)
        with _progress.stage(_share(after), 1, "Writing"):
            _progress.advance(0)
            with _files.staged(job.target, after, overwrite=job.overwrite):
                beside()
        if job.in_batch or self.resume:
            receipts.list_beside(job.target, receipt)
        return row

    def write_further(self, path: Path, save: Callable[..., object]) -> None:
        """Save a table or a picture, unless an interrupted run has saved the same."""
        if self.overwrite or not path.exists():
            save(path, overwrite=self.overwrite)
            return
        with tempfile.TemporaryDirectory() as folder:
            save(trial := Path(folder, path.name), overwrite=False)
            if not filecmp.cmp(trial, path, shallow=False):
                raise FileExistsError(
                    errno.EEXIST, "The file already exists", str(path)
                )

    @cached_property
    def leftovers(self) -> Leftovers:
        """What killed processes have left where this batch writes."""
        return Leftovers(unlocked_too=self.resume)

    @cached_property
    def _guides(self) -> list[Path]:
        return [path for each in self.actions for path in images.files_read_by(each)]

    @cached_property
    def _receipts(self) -> Receipts:
        return Receipts(self.actions, self.axes, self._guides)

    @cached_property
    def _inputs(self) -> Inputs:
        sources = (job.source for job in self.planned)
        return Inputs([*sources, *self._guides, *self.origins])

    @cached_property
    def _targets(self) -> set[str]:
        return {_jobs.spelled_alike(job.target) for job in self.planned}


def _share(given: Sequence[io.Image]) -> float:
    """Return the progress at which writing starts. Lazy images are resampled then."""
    return 0.5 if any(hasattr(image.data, "dask") for image in given) else 0.85
