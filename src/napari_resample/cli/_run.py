"""The ``run`` command."""

from pathlib import Path
from typing import Annotated

import typer

from . import _console, _options

EXAMPLES = """Examples:

napari-resample run first-done.ome.tif raw/*.tif done/

napari-resample run recipe.json raw/*.tif done/ --resume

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
    resume: _options.Resume = False,
    scheduler: _options.Scheduler = None,
    workers: _options.Workers = None,
) -> None:
    """Make the edits of a recipe, or of an earlier result, on other files."""
    from ..actions import Recipe
    from ..actions._recipes import table
    from ._runner import Runner

    actions = Recipe.load(recipe)._actions
    runner = Runner(
        paths, actions, axes, ending, overwrite, resume, scheduler, workers, [recipe]
    )
    try:
        runner.run()
    finally:
        # What was done is worth having after an interrupt too.
        if rows := runner.rows:
            saved = table.save(rows, runner.planned[0], runner.leftovers, resume=resume)
            _console.say(*table.as_lines(rows), f"Wrote {saved}")
