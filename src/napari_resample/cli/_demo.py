"""The ``demo`` command."""

import os
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from .. import _atomic, _progress
from . import _console

_FOLDER = "napari-resample-demo"


def demo(
    folder: Annotated[
        Path | None,
        typer.Argument(help=f"Where to write; by default a new folder, {_FOLDER}."),
    ] = None,
    viewer: Annotated[
        bool, typer.Option(help="Open the result in napari, given a display and Qt.")
    ] = True,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that already exist.")
    ] = False,
) -> None:
    """Align a sample stack whose drift is known, and show how close that comes."""
    import numpy as np

    from .. import _samples, io
    from ..actions._recipes import steps
    from ..actions.align import Align
    from ..align import _report

    folder = folder or _unused_folder()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    names = ("drifting.ome.tif", "aligned.ome.tif", "report.png")
    drifting, aligned, report = paths = [folder / name for name in names]
    for path in paths:
        _atomic.check_writable(path, overwrite=overwrite)

    _console.say("Aligning a micrograph with simulated drift and photon noise.")
    with _console.progress_bar():
        sample = _samples.drifting_stack()
        with _progress.stage(0, 0.9):
            (edited,) = steps.edited([sample.image], [Align()])
        result = steps.reported(edited, Align())
        with _progress.stage(0.9, 1, "Writing"):
            io.write(drifting, sample.image, overwrite=overwrite)
            io.write(
                aligned, replace(edited.after, name="Aligned"), overwrite=overwrite
            )
            _report.save(report, _report.draw([result]), overwrite=overwrite)

    errors = np.linalg.norm(result.alignment.shifts + sample.drift, axis=1)
    _console.say(result.summary)
    _console.say(result.verdict)
    _console.say(
        f"Error against the known drift: {np.sqrt(np.mean(errors**2)):.4f} px RMS, "
        f"{errors.max():.4f} px at worst"
    )
    _console.say(f"Wrote {', '.join(names)} to {folder.resolve()}")
    if viewer:
        _open_in_napari(drifting, aligned)


def _unused_folder() -> Path:
    names = (_FOLDER if n == 1 else f"{_FOLDER}-{n}" for n in count(1))
    return next(Path(name) for name in names if not os.path.lexists(name))


def _open_in_napari(*paths: Path) -> None:
    has_display = sys.platform in ("darwin", "win32") or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")
    )
    if not has_display:
        _console.say("There is no display, so napari stays closed.")
    elif not any(map(find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        _console.say(
            'To see the result in napari, install Qt: pip install "napari[all]"'
        )
    else:
        _console.say("Opening napari; close its window to finish.")
        # Qt aborts its process when it cannot reach the display, so it gets its own.
        command = [sys.executable, "-m", "napari", *(str(p.resolve()) for p in paths)]
        if subprocess.run([*command, "--plugin", "napari-resample"]).returncode:
            _console.warn("napari did not run properly; the files are complete")
