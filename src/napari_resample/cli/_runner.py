"""A batch on the command line: its threads, its progress and its last line."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask.config
import typer

from .._runtime import threads
from ..actions._core.action import Action
from ..actions._recipes.batch import Batch
from ..io._jobs import Job
from . import _cluster, _console


@dataclass(frozen=True)
class Runner(Batch):
    """The paths of a command line, and the options that say how to treat them."""

    #: The inputs of a batch that failed, and why.
    failed: dict[Path, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.paths) < 2:
            raise typer.BadParameter(
                "give an input and an output: IN OUT, or IN... OUTDIR"
            )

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

    def _do(self, work: Callable[[Job], Sequence[str]], job: Job, title: str) -> None:
        self.check(job)
        with _console.progress_bar(title):
            lines = work(job)
        for line in lines:
            _console.say(line)
