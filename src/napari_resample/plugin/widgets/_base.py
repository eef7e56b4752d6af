"""What the widgets of all actions share."""

import importlib
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

from magicgui.widgets import Container, Label, ProgressBar, PushButton, Widget
from napari.layers import Layer
from napari.utils.notifications import notification_manager, show_error
from napari.viewer import Viewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from napari_resample._progress import Cancelled
from napari_resample.layers import _history, _store
from napari_resample.layers._edit import Edit, LayerChangedError, Outcome
from napari_resample.layers._state import EDITABLE_LAYERS, unwrap

from ._form import Form
from ._job import Job
from ._pickers import CompanionPicker, LayerPicker, kernel_picker

T = TypeVar("T")

# Errors whose message is written for the user; any other keeps its traceback.
_EXPLAINED = (ValueError, TypeError, MemoryError, OSError, LayerChangedError)


class ActionWidget(Container[Widget], Generic[T]):
    """Pickers, options, and a run in the background with progress and Cancel.

    A subclass sets `verb`, passes its fields to ``__init__`` and defines `plan`,
    which gets the value of each field under the field's name.
    """

    #: The text of the button.
    verb: ClassVar[str]
    #: Shown while no layer suits.
    hint: ClassVar[str] = "Open an image to begin."
    #: The kernel for images, or None for no kernel picker.
    default_kernel: ClassVar[str | None] = "sinc"
    #: The kernels to choose from, or None for all.
    kernels: ClassVar[Sequence[str] | None] = None
    #: Slow modules that `report` needs, to import in the background.
    preload: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self, viewer: Viewer, options: Sequence[Any], rare_options: Sequence[Any] = ()
    ) -> None:
        super().__init__(labels=False)
        self.min_width = 290
        self.viewer = unwrap(viewer)
        self._running: tuple[Job, Edit[T]] | None = None

        self.layer = LayerPicker(self.viewer.layers, self.suits)
        self.layer.tooltip = "The layer to edit. It is changed in place."
        self.companions = CompanionPicker(self.viewer.layers, self.layer)
        if self.default_kernel is not None:
            options = [*options, kernel_picker(self.default_kernel, self.kernels)]
        self.fields: dict[str, Any] = {
            field.name: field for field in (*options, *rare_options)
        }
        self.form = Form([self.layer, self.companions, *options], rare_options)

        self.run_button = PushButton(text=self.verb)
        self.cancel_button = PushButton(text="Cancel", tooltip="Stop; nothing changes")
        self.progress = ProgressBar(min=0, max=100)
        self.status = Label()
        self.status.native.setWordWrap(True)
        self.status.native.setTextFormat(Qt.TextFormat.PlainText)
        self.status.native.setSizePolicy(
            QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred
        )
        self.extend([self.run_button, self.cancel_button, self.progress, self.status])
        self.native.layout().insertWidget(0, self.form)
        self.native.layout().setAlignment(Qt.AlignmentFlag.AlignTop)

        self.run_button.changed.connect(self.run)
        self.cancel_button.changed.connect(self.cancel)
        self.layer.changed.connect(self._on_layer_picked)
        self.viewer.layers.events.removed.connect(self._on_layer_removed)
        self.viewer.layers.events.removed.connect(_free_history)
        self.layer.changed.emit(self.layer.value)

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Tell whether the action can start from this layer."""
        return isinstance(layer, EDITABLE_LAYERS)

    def adapt(self, layer: Layer) -> None:
        """Fit the fields' ranges and defaults to a newly picked layer."""

    def plan(self, layers: list[Layer], **values: Any) -> Edit[T]:
        """Prepare the edit. This runs on the GUI thread, so it must be quick."""
        raise NotImplementedError

    def report(self, layer: Layer, result: T) -> str:
        """Show the result of an edit, and return a line about it."""
        return f"Changed {layer.name}."

    def show_field(self, name: str, visible: bool) -> None:
        """Show or hide a field with its label. `plan` gets its value either way."""
        self.form.show_row(self.fields[name], visible)

    @property
    def busy(self) -> bool:
        """Whether an edit is running."""
        return self._running is not None

    def run(self) -> None:
        """Start the edit in the background."""
        if self.busy or self.layer.value is None:
            return
        values = {name: field.value for name, field in self.fields.items()}
        try:
            edit = self.plan([self.layer.value, *self.companions.ticked], **values)
        except _EXPLAINED as error:
            self._notify(error)
            return
        compute = partial(_import_then, self.preload, edit.compute)
        job = Job(self.native, compute, self._on_progress, self._on_done)
        self._running = job, edit
        self._on_progress(0, "")
        self._show_state()

    def cancel(self) -> None:
        """Stop the running edit, leaving the layers as they are."""
        if self._running is not None:
            self._running[0].cancel()

    def _on_progress(self, fraction: float, label: str) -> None:
        self.progress.value = round(100 * fraction)
        self.status.value = f"{label or 'Working'}…"

    def _on_done(self, future: Future[Outcome[T]]) -> None:
        assert self._running is not None
        (_, edit), self._running = self._running, None
        try:
            result = edit.commit(future.result())
            threading.Thread(target=_store.trim, name="resample-history").start()
            self.status.value = self.report(edit.layers[0], result)
        except Cancelled:
            self.status.value = "Cancelled. Nothing was changed."
        except Exception as error:
            self._notify(error)
        self._show_state()

    def _notify(self, error: Exception) -> None:
        self.status.value = str(error) or type(error).__name__
        if isinstance(error, _EXPLAINED):
            show_error(self.status.value)
        else:
            notification_manager.receive_error(type(error), error, error.__traceback__)

    def _on_layer_picked(self) -> None:
        if self.layer.value is not None:
            self.adapt(self.layer.value)
        if not self.busy:
            self.status.value = self.hint if self.layer.value is None else ""
        self._show_state()

    def _on_layer_removed(self, event: Any) -> None:
        if self._running is not None and event.value in self._running[1].layers:
            self.cancel()

    def _show_state(self) -> None:
        ready = not self.busy and self.layer.value is not None
        self.form.setEnabled(ready)
        self.run_button.enabled = ready
        self.run_button.visible = not self.busy
        self.cancel_button.visible = self.progress.visible = self.busy


def _import_then(modules: Sequence[str], compute: Callable[[], T]) -> T:
    for module in modules:
        importlib.import_module(module)
    return compute()


def _free_history(event: Any) -> None:
    # A plain function stays connected after the widget has gone.
    _history.forget(event.value)
