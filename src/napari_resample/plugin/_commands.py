"""Menu commands that need no options.

napari finds their arguments by annotation, so these must be real classes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari import Viewer
from napari.components import LayerList
from napari.layers import Layer
from napari.layers._source import layer_source
from napari.utils import cancelable_progress, history
from napari.utils.notifications import show_error, show_info, show_warning
from qtpy.QtCore import QCoreApplication, QObject
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_resample import layers
from napari_resample.actions.bake_transform import BakeTransform
from napari_resample.actions.make_isotropic import MakeIsotropic
from napari_resample.actions.match_grid import MatchGrid
from napari_resample.io import _formats
from napari_resample.layers._edit import Edit
from napari_resample.layers._state import EDITABLE_LAYERS, PIXEL_LAYERS, unwrap

from ._reader import read_layers
from .widgets._run import CANCELLED, EXPLAINED, EditRun, notify

#: The commands that are under way.
running: set["_Command"] = set()


def open_image(viewer: Viewer) -> None:
    """Ask for files, and open each with our reader, whichever other one claims them."""
    endings = " ".join(f"*{end}" for each in _formats.FORMATS for end in each.suffixes)
    paths, _ = QFileDialog.getOpenFileNames(
        QApplication.activeWindow(),
        "Open image",
        history.get_open_history()[0],
        f"Images ({endings});;All files (*)",
    )
    for path in paths:
        history.update_open_history(path)
        try:
            found = read_layers(path)
        except (OSError, ValueError, ImportError) as error:
            show_error(str(error))
            continue
        with layer_source(path=path, reader_plugin="napari-resample"):
            for each in found:
                unwrap(viewer).add_layer(Layer.create(*each))


def make_isotropic(layer_list: LayerList) -> None:
    """Give the selected layers pixels of one size along every axis of space."""
    plan = partial(Edit, MakeIsotropic, _selected(layer_list))
    _start(layer_list, "Make isotropic", plan, "Made the pixels isotropic in {}.")


def bake_transform(layer_list: LayerList) -> None:
    """Turn the selected layers' on-screen transforms into pixels."""
    plan = partial(Edit, BakeTransform, _selected(layer_list))
    _start(layer_list, "Bake transform", plan, "Baked the transform of {}.")


def match_grid(layer_list: LayerList) -> None:
    """Resample the selected layers onto the grid of the lowest of them in the list."""
    selected = _selected(layer_list)
    if len(selected) < 2 or not isinstance(selected[0], PIXEL_LAYERS):
        show_warning("Select the layers to resample and, below them, the one to match.")
        return
    target, *others = selected
    plan = partial(Edit, MatchGrid, others, target)
    _start(layer_list, "Match grid", plan, f"Put {{}} on the grid of {target.name}.")


def undo(layer_list: LayerList) -> None:
    """Take back the last edit of the selected layers."""
    _step(layers.undo, "undo", layer_list)


def redo(layer_list: LayerList) -> None:
    """Bring back the last edit that was undone on the selected layers."""
    _step(layers.redo, "redo", layer_list)


class _Command:
    """An edit whose progress and Cancel button are in napari's activity panel."""

    def __init__(
        self, layer_list: LayerList, title: str, edit: Edit[Any], message: str
    ) -> None:
        self.layers = edit.layers
        self._message = message
        self.bar = cancelable_progress(total=100, desc=title)
        self._owner = QObject(QCoreApplication.instance())
        self._run = EditRun(
            self._owner,
            layer_list,
            edit,
            on_progress=self._on_progress,
            report=self._report,
            on_done=self._on_done,
        )

    def _on_progress(self, fraction: float, label: str) -> None:
        if self.bar.is_canceled:
            self._run.cancel()
        elif steps := round(100 * fraction) - self.bar.n:
            self.bar.update(steps)

    def _report(self, layer: Layer, result: object) -> str:
        names = ", ".join(each.name for each in self.layers)
        show_info(line := self._message.replace("{}", names, 1))
        return line

    def _on_done(self, line: str) -> None:
        running.discard(self)
        self.layers = []
        self.bar.close()
        self._owner.deleteLater()
        if line == CANCELLED:
            show_info(line)


def _start(
    layer_list: LayerList, title: str, plan: Callable[[], Edit[Any]], message: str
) -> None:
    try:
        edit = plan()
    except EXPLAINED as error:
        notify(error)
        return
    if any(layer in command.layers for command in running for layer in edit.layers):
        show_warning("The last command is still at work on these layers.")
        return
    running.add(_Command(unwrap(layer_list), title, edit, message))


def _selected(layer_list: LayerList) -> list[Layer]:
    """List the selected layers from the bottom up, those with pixels first."""
    every = unwrap(layer_list)
    chosen = [
        a for a in every if a in every.selection and isinstance(a, EDITABLE_LAYERS)
    ]
    return sorted(chosen, key=lambda layer: not isinstance(layer, PIXEL_LAYERS))


def _step(
    travel: Callable[[list[Layer]], bool], verb: str, layer_list: LayerList
) -> None:
    selected = _selected(layer_list)
    try:
        if not selected or not travel(selected):
            show_info(f"The selected layers have no Resample edit to {verb}.")
    except ValueError as error:
        show_warning(str(error))
