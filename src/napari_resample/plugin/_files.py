"""Open image… and Save image…, which always use our reader and our writers."""

import re
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from napari import Viewer
from napari.layers import Layer
from napari.utils import history
from napari.utils.notifications import show_info, show_warning
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

from napari_resample._progress import Cancelled
from napari_resample.io import _formats, _jobs
from napari_resample.layers import _history, _napari, _recordings
from napari_resample.layers._state import PIXEL_LAYERS

from . import _viewer, _writer
from ._reader import read_layers
from .widgets._activity import Activity
from .widgets._job import Job
from .widgets._run import EXPLAINED, notify

_SAVED = {
    "OME-TIFF (*.ome.tif)": ".ome.tif",
    "TIFF for ImageJ (*.tif)": ".tif",
    "OME-Zarr (*.ome.zarr)": ".ome.zarr",
    "MRC (*.mrc)": ".mrc",
    "Y4M video (*.y4m)": ".y4m",
    "PNG (*.png)": ".png",
}


def ask_for_images(title: str, beside: str | None = None) -> list[str]:
    """Ask for files of the kinds that we read."""
    endings = " ".join(f"*{end}" for each in _formats.FORMATS for end in each.suffixes)
    paths, _ = QFileDialog.getOpenFileNames(
        QApplication.activeWindow(),
        title,
        str(Path(beside).parent) if beside else history.get_open_history()[0],
        f"Images ({endings});;All files (*)",
        options=QFileDialog.Option.HideNameFilterDetails,
    )
    for path in paths[:1]:
        history.update_open_history(path)
    return list(paths)


def ask_for_name(title: str, start: Path, endings: dict[str, str]) -> str:
    """Ask where to save, and add the chosen type's ending if none was typed."""
    parent = QApplication.activeWindow()
    typed, kind = QFileDialog.getSaveFileName(
        parent, title, str(start), ";;".join(endings)
    )
    if not typed:
        return ""
    ending = endings.get(kind, next(iter(endings.values())))
    is_whole = typed.lower().endswith(tuple(endings.values()))
    path = typed if is_whole else _writer.with_ending(typed, ending)
    if path != typed and Path(path).exists():
        answer = QMessageBox.question(parent, title, f"Replace {Path(path).name}?")
        if answer != QMessageBox.StandardButton.Yes:
            return ""
    history.update_save_history(path)
    return path


def name_for(layer: Layer, suffix: str = "") -> Path:
    """Offer a name beside the layer's file, and never that file's own."""
    if source := layer.source.path:
        return Path(source).with_name(
            _jobs.split(Path(source))[0] + (suffix or "-edited")
        )
    stem = re.sub(r'[\\/:*?"<>|]', "_", layer.name) + suffix
    return Path(history.get_save_history()[0], stem)


def open_image(viewer: Viewer) -> None:
    """Ask for files, and open each with our reader, whichever other one claims them."""
    viewer = _viewer.attached(viewer)
    for path in ask_for_images("Open image"):
        try:
            found = read_layers(path)
        except EXPLAINED as error:
            notify(error)
            continue
        with _napari.read_from(path, "napari-resample"):
            for each in found:
                viewer.add_layer(Layer.create(*each))


def save_image(viewer: Viewer) -> None:
    """Save the selected images with their other channels; with none selected, all."""
    viewer = _viewer.attached(viewer)
    save(viewer, [each for each in viewer.layers if each in viewer.layers.selection])


def save(
    viewer: Viewer, chosen: list[Layer], on_done: Callable[[str], None] = show_info
) -> None:
    """Ask for a name, and write some layers' recordings in the background."""
    every = [each for each in viewer.layers if isinstance(each, PIXEL_LAYERS)]
    leads = [each for each in chosen if each in every] or every
    if not leads:
        show_warning("There is no image to save.")
        return
    firsts = {each: _recordings.recording(each, every)[0] for each in every}
    wanted = {firsts[each] for each in leads}
    layers = [each for each in every if firsts[each] in wanted]
    if not (path := ask_for_name("Save image", name_for(leads[0]), _SAVED)):
        return
    _history.flip(layers, to_before=False)
    try:
        data = [each.as_layer_data_tuple() for each in layers]
        images = _writer.images_of(path, data, [id(firsts[each]) for each in layers])
    except EXPLAINED as error:
        notify(error)
        return
    line = f"Saved {_viewer.named(layers)} as {Path(path).name}."
    if others := [each.name for each in chosen if each not in every]:
        line += f" {_writer.not_saved(others)}"
    activity = Activity("Save image", [])

    def finish(future: Future[None]) -> None:
        activity.end()
        try:
            future.result()
        except Cancelled:
            on_done("Saving was cancelled.")
        except Exception as error:
            notify(error)
        else:
            on_done(line)

    write = partial(_writer.write, path, images)
    activity.cancel = Job(activity.owner, write, activity.on_progress, finish).cancel
