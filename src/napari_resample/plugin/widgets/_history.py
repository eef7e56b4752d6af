"""The History panel: a layer's edits, and doing them to other files."""

from concurrent.futures import Future
from dataclasses import fields
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from napari.utils.notifications import show_warning
from napari.viewer import Viewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QApplication,
    QFileDialog,
    QListWidget,
    QListWidgetItem,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from napari_resample import _notices, _record
from napari_resample._progress import Cancelled
from napari_resample.actions import Recipe
from napari_resample.actions._core.subject import stage_of
from napari_resample.actions._recipes import entries, table
from napari_resample.actions._recipes.batch import Batch
from napari_resample.layers import _history, _recordings
from napari_resample.layers._state import EDITABLE_LAYERS
from napari_resample.plugin import _files, _viewer

from ._form import Form
from ._job import Job
from ._panel import Footer, Scroll, button, row
from ._pickers import LayerPicker
from ._run import EXPLAINED, notify
from ._tabs import SharedTabs

_LONGEST_VALUE = 24


class HistoryWidget(QWidget):
    """The edits of a layer, with undo, and the ways to keep them or make them again."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self._tabs = SharedTabs(self)
        self.viewer = viewer = _viewer.attached(napari_viewer)
        self._job: Job | None = None
        self._rows: list[table.Row] = []
        self.layer = LayerPicker(
            viewer.layers, lambda a: isinstance(a, EDITABLE_LAYERS)
        )
        self.edits = QListWidget()
        self.edits.setWordWrap(True)
        self.edits.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.edits.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.undo = button("Undo", "Ctrl+Z", partial(self._step, "undo"))
        self.redo = button("Redo", "Ctrl+Shift+Z", partial(self._step, "redo"))
        self.copy = button(
            "Copy as Python", "A script that makes these edits.", self._copy
        )
        self.save_recipe = button(
            "Save recipe…", "For the run command.", self._save_recipe
        )
        self.save_image = button(
            "Save image…",
            "With its other channels, its calibration and these edits.",
            lambda: _files.save(self.viewer, [self.layer.value]),
        )
        self.table = QTreeWidget()
        self.table.setRootIsDecorated(False)
        self.table.setHeaderLabels(
            ["File", "Drift (px)", "Flagged", "Verdict or error"]
        )
        self.footer = Footer("Run on files…")
        self.footer.run_button.tooltip = (
            "Make these edits on other files, measuring afresh."
        )
        scroll = Scroll(
            Form([self.layer], []), self.edits, row(self.undo, self.redo),
            row(self.copy, self.save_recipe), self.save_image, self.table,
        )  # fmt: skip
        for part in (self.edits, self.table):
            scroll.column.setStretchFactor(part, 1)
        self.table.hide()
        column = QVBoxLayout(self)
        column.addWidget(scroll)
        column.addWidget(self.footer.native)
        self.footer.run_button.changed.connect(self._ask_for_files)
        self.footer.cancel_button.changed.connect(self.cancel)
        self.layer.changed.connect(self._refresh)
        _history.changed.connect(self._refresh)
        self._refresh()

    @property
    def busy(self) -> bool:
        """Whether a batch is running."""
        return self._job is not None

    def run_on(self, sources: list[str], folder: str) -> None:
        """Start making the edits on some files, whose results go into a folder."""
        if self.busy or (recipe := self._recipe()) is None:
            return
        self._rows = []
        self.table.clear()
        self.table.show()
        batch = Batch([*sources, f"{folder}/"], recipe._actions)
        work = partial(_replayed, batch, self._rows)
        self._job = Job(
            self, work, self._on_progress, partial(self._on_done, len(sources))
        )
        self._refresh()

    def cancel(self) -> None:
        """Stop the batch. The files that are done stay."""
        if self._job is not None:
            self._job.cancel()

    def _record(self) -> list[Any]:
        """Return the edits of the layer's whole recording, as its file would have them."""
        if (layer := self.layer.value) is None:
            return []
        kind = [each for each in self.viewer.layers if type(each) is type(layer)]
        channels = _recordings.recording(layer, kind)
        return _record.merged(
            [(a.name, _history.present_state(a).record) for a in channels]
        )

    def _recipe(self) -> Recipe | None:
        layer, record = self.layer.value, self._record()
        carrier = SimpleNamespace(
            name=layer.name, axis_labels=layer.axis_labels, units=layer.units,
            metadata={_record.KEY: record},
        )  # fmt: skip
        try:
            recipe = _notices.within(_notices.silent(), Recipe.load, carrier)
        except EXPLAINED as error:
            self.footer.say(notify(error))
            return None
        for number, entry in enumerate(record, 1):
            if caveat := entries.caveat(entry):
                show_warning(f"Edit {number}: {caveat}.")
        return recipe

    def _refresh(self) -> None:
        layer, record = self.layer.value, self._record()
        undone = [] if layer is None else _history.waiting(layer, "redo")
        self.edits.clear()
        for number, entry in enumerate(record, 1):
            self.edits.addItem(f"{number}. {_in_words(entry)}")
        for state in undone:
            item = QListWidgetItem(f"Undone: {_in_words(state.record[-1])}", self.edits)
            item.setFlags(Qt.ItemFlag.NoItemFlags)
        if not self.edits.count():
            QListWidgetItem("No edits yet.", self.edits).setFlags(
                Qt.ItemFlag.NoItemFlags
            )
        self.undo.setEnabled(
            layer is not None and bool(_history.waiting(layer, "undo"))
        )
        self.redo.setEnabled(bool(undone))
        self.save_image.setEnabled(layer is not None)
        for each in (self.copy, self.save_recipe):
            each.setEnabled(bool(record))
        self.footer.show_state(busy=self.busy, ready=bool(record))

    def _step(self, direction: _history.Direction) -> None:
        self.setFocus()
        self.footer.say(_viewer.step(self.viewer, direction, [self.layer.value]))

    def _copy(self) -> None:
        if (recipe := self._recipe()) and (clipboard := QApplication.clipboard()):
            clipboard.setText(recipe.to_python())
            self.footer.say("Copied a script to the clipboard.")

    def _save_recipe(self) -> None:
        if (recipe := self._recipe()) is None:
            return
        start = _files.name_for(self.layer.value, "-recipe")
        if path := _files.ask_for_name(
            "Save recipe", start, {"Recipe (*.json)": ".json"}
        ):
            try:
                recipe.save(path)
            except EXPLAINED as error:
                self.footer.say(notify(error))
            else:
                self.footer.say(f"Saved {Path(path).name}.")

    def _ask_for_files(self) -> None:
        beside = self.layer.value.source.path
        if sources := _files.ask_for_images("Choose the files to edit", beside):
            title, start = (
                "Choose a folder for the results",
                str(Path(sources[0]).parent),
            )
            if folder := QFileDialog.getExistingDirectory(self, title, start):
                self.run_on(sources, folder)

    def _on_progress(self, fraction: float, label: str) -> None:
        self.footer.show_progress(fraction, label)
        self._list_rows()

    def _on_done(self, count: int, future: Future[Path]) -> None:
        self._job = None
        self._list_rows()
        line = (
            f"{sum(not each.error for each in self._rows)} of {count} files are done."
        )
        try:
            saved = future.result()
            line += f" The table is {saved.name}, in {saved.parent.name}."
        except Cancelled:
            line = f"Cancelled. {line}"
        except Exception as error:
            line = notify(error)
        self.footer.say(line)
        self._refresh()

    def _list_rows(self) -> None:
        new = self._rows[self.table.topLevelItemCount() :]
        for file, drift, flagged, verdict, error in new:
            words = verdict or f"Error: {error}"
            item = QTreeWidgetItem(self.table, [Path(file).name, drift, flagged, words])
            for column in range(self.table.columnCount()):
                item.setToolTip(column, f"{file}\n{words}")
        for column in range(self.table.columnCount()) if new else ():
            self.table.resizeColumnToContents(column)


def _replayed(batch: Batch, rows: list[table.Row]) -> Path:
    """Add a row for each file, and save the table even if the work is cancelled."""
    jobs = batch.planned
    jobs[0].target.parent.mkdir(parents=True, exist_ok=True)
    try:
        for index, job in enumerate(jobs):
            try:
                with stage_of(index, jobs):
                    batch.check(job)
                    rows.append(batch.replay(job))
            except Cancelled:
                raise
            except Exception as error:
                rows.append(table.Row(str(job.source), error=_cause(error)))
    finally:
        saved = table.save(rows, jobs[0], batch.leftovers) if rows else jobs[0].target
    return saved


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.strerror}: {error.filename}"
    return str(error) or type(error).__name__


def _in_words(entry: Any) -> str:
    """Name an edit, with the options that are not the usual ones."""
    try:
        name, given = str(entry["name"]), entry["parameters"] | entry.get("asked", {})
        kind, shown = entries.action_named(name), entry["parameters"]
    except (LookupError, TypeError, ValueError):
        return "An edit that this version does not know"
    usual = {each.name: _record.plain(each.default) for each in fields(kind)}
    listed = [n for n in usual if given.get(n, usual[n]) != usual[n] and n in shown]
    options = {n: shown[n] for n in listed} | {
        n: shown[n] for n in ("by_hand", "dropped") if n in shown
    }
    if "only" in entry:
        options["only"] = entry["only"]
    words = [
        f"{key.replace('_', ' ')} {_short(value)}" if value is not True else key
        for key, value in options.items()
    ]
    title = name.replace("_", " ").capitalize()
    return f"{title}: {'; '.join(words)}" if words else title


def _short(value: Any) -> str:
    if isinstance(value, list):
        text = ", ".join(map(_short, value))
    else:
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 1]}…"
