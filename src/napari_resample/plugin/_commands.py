"""Menu commands that need no options.

napari finds their arguments by annotation, so these must be real classes.
"""

from typing import Any

from napari import Viewer
from napari.utils.notifications import show_info, show_warning

from napari_resample.actions.bake_transform import BakeTransform
from napari_resample.actions.make_isotropic import MakeIsotropic
from napari_resample.actions.match_grid import MatchGrid
from napari_resample.layers._edit import Edit
from napari_resample.layers._state import PIXEL_LAYERS

from ._viewer import attached, selected, step_selected
from .widgets._activity import Activity, running
from .widgets._run import EXPLAINED, EditRun, notify


def make_isotropic(viewer: Viewer) -> None:
    """Give the selected layers pixels of one size along every axis of space."""
    viewer, line = attached(viewer), "Made the pixels isotropic."
    _start(viewer, "Make isotropic", line, MakeIsotropic, selected(viewer))


def bake_transform(viewer: Viewer) -> None:
    """Turn the selected layers' on-screen transforms into pixels."""
    viewer, line = attached(viewer), "Baked the transform."
    _start(viewer, "Bake transform", line, BakeTransform, selected(viewer))


def match_grid(viewer: Viewer) -> None:
    """Resample the selected layers onto the grid of the lowest of them in the list."""
    chosen = selected(viewer := attached(viewer))
    if len(chosen) < 2 or not isinstance(chosen[0], PIXEL_LAYERS):
        show_warning("Select the layers to resample and, below them, the one to match.")
        return
    target, *others = chosen
    line = f"Matched the grid of {target.name}."
    _start(viewer, "Match grid", line, MatchGrid, others, target)


def undo(viewer: Viewer) -> None:
    """Take back the last edit of the selected layers."""
    step_selected(attached(viewer), "undo")


def redo(viewer: Viewer) -> None:
    """Bring back the last edit that was undone on the selected layers."""
    step_selected(attached(viewer), "redo")


def _start(viewer: Viewer, title: str, line: str, *arguments: Any) -> None:
    try:
        edit: Edit[Any] = Edit(*arguments)
    except EXPLAINED as error:
        notify(error)
        return
    if any(layer in each.layers for each in running for layer in edit.layers):
        show_warning("The last command is still at work on these layers.")
        return
    activity = Activity(title, edit.layers)

    def finish(said: str, failed: bool) -> None:
        activity.end()
        if not failed:
            show_info(said)

    activity.cancel = EditRun(
        activity.owner,
        viewer,
        [edit],
        on_progress=activity.on_progress,
        report=lambda *_: line,
        on_done=finish,
    ).cancel
