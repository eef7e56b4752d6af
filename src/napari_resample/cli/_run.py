"""The ``run`` command."""

from pathlib import Path
from typing import Annotated

import typer

from . import _console, _options

EXAMPLES = """Examples:

napari-resample run first-done.ome.tif raw/*.tif done/

napari-resample run recipe.json cells.tif still.ome.zarr"""


def run(
    recipe: Annotated[
        Path,
        typer.Argument(
            metavar="RECIPE", help="A .json, or any image with a record of edits."
        ),
    ],
    paths: _options.Paths,
    axes: _options.Axes = None,
    ending: _options.Format = None,
    overwrite: _options.Overwrite = False,
    scheduler: _options.Scheduler = None,
    workers: _options.Workers = None,
) -> None:
    """Make the edits of a recipe, or of an earlier result, on other files."""
    from ..actions import Recipe
    from ..actions._recipes import table
    from ..io import _jobs
    from ._runner import Runner

    actions, runner = (
        Recipe.load(recipe)._actions,
        Runner(paths, axes, ending, overwrite, scheduler, workers, [recipe]),
    )
    rows: dict[Path, table.Row] = {}

    def work(job: _jobs.Job) -> list[str]:
        rows[job.source] = runner.replay(job, actions)
        return [f"Wrote {job.target}"]

    try:
        runner.run(work)
    finally:
        # What was done is worth having after an interrupt too.
        rows |= {
            path: table.Row(str(path), error=why) for path, why in runner.failed.items()
        }
        if rows:
            listed = [rows[job.source] for job in runner.planned if job.source in rows]
            _console.say(*table.as_lines(listed))
            _console.say(f"Wrote {table.save(listed, runner.planned[0])}")
