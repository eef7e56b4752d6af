"""A batch on the command line: its threads, its progress and its last line."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import dask.config
import typer

from .._runtime import threads
from ..actions._recipes.batch import Batch
from ..actions._recipes.table import Row
from ..io._inputs import identity
from ..io._jobs import Job
from . import _cluster, _console, _interrupts

#: Does a job, and returns its row and the lines to print.
Work = Callable[[Job], tuple[Row, Sequence[str]]]
#: Names the tables and pictures that go with a job's result of so many stacks.
Further = Callable[[Job, int], Sequence[Path]]


@dataclass(frozen=True)
class Runner(Batch):
    """The paths of a command line, and the options that say how to treat them."""

    #: What has become of each input so far.
    rows: list[Row] = field(default_factory=list)

    def __post_init__(self) -> None:
        if len(self.paths) < 2:
            raise typer.BadParameter(
                "give an input and an output: IN OUT, or IN... OUTDIR"
            )

    def run(self, work: Work | None = None, further: Further = lambda *_: ()) -> None:
        """Take each input through the actions, or through `work`.

        In a batch a failure is reported and the rest go on; the exit code is then 1.
        """
        count, first, failed = len(self.planned), self.planned[0], []
        work = work or (lambda job: (self.replay(job), [f"Wrote {job.target}"]))
        with (
            threads.by_default(self.workers) as workers,
            dask.config.set(num_workers=workers),
            _cluster.joined(self.scheduler),
        ):
            if not first.in_batch:
                return self._do(first, work, further, "")
            first.target.parent.mkdir(parents=True, exist_ok=True)
            for number, job in enumerate(self.planned, 1):
                try:
                    self._do(
                        job, work, further, f"{number}/{count} {job.source.name}: "
                    )
                except Exception as error:
                    cause = _console.failure(error, job.source)
                    self.rows.append(Row(str(job.source), error=cause))
                    failed.append(str(job.source))
        summary = f"{count - len(failed)} of {count} done"
        _console.say(f"{summary}; failed: {', '.join(failed)}" if failed else summary)
        if failed:
            raise typer.Exit(1)

    def _do(self, job: Job, work: Work, further: Further, title: str) -> None:
        _interrupts.raise_if_received()
        if receipt := self.finished(job):
            missing = [p for p in further(job, receipt.stacks) if not p.exists()]
            if not missing:
                return self._keep(job, Row(str(job.source), *receipt.cells))
            if identity(job.source) == identity(job.target):
                raise ValueError(
                    f"{job.source} has been edited in place, so {missing[0]} can no "
                    "longer be made from it"
                )
            job = job._replace(overwrite=True)
        try:
            self.check(job)
            with _console.progress_bar(title):
                row, lines = work(job)
        except FileExistsError as error:
            raise ValueError(self._why_not_replaced(job, error.filename)) from error
        self.rows.append(row)
        _console.say(*lines)

    def _keep(self, job: Job, row: Row) -> None:
        self.leftovers.remove(job.target)
        self.rows.append(row)
        verdict = f" {row.verdict}" * bool(row.largest_drift)
        _console.say(f"Kept {job.target}, which was finished before.{verdict}")

    def _why_not_replaced(self, job: Job, name: str) -> str:
        remedy = "pass --overwrite to replace it"
        if self.resume:
            return (
                f"{name} already exists, but is not known to come from {job.source} as "
                f"that is now, with these options; {remedy}"
            )
        if job.in_batch:
            remedy += ", or --resume to do only what is left"
        return f"{name} already exists; {remedy}"
