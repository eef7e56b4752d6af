"""What the widgets of all actions share."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

from magicgui.widgets import CheckBox, Container, Label, ProgressBar, PushButton, Widget
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from napari_resample.layers._edit import Edit
from napari_resample.layers._state import EDITABLE_LAYERS, unwrap, with_linked

from ._axes import axis_names
from ._form import Form
from ._pickers import CompanionPicker, KernelPicker, LayerPicker
from ._preview import Preview
from ._run import EXPLAINED, EditRun, free_history_on_removal, notify
from ._tabs import SharedTabs

T = TypeVar("T")

# The layer's events after which the preview is out of date, and the fields too.
_LOOKS = ("data", "paint", "scale", "colormap", "contrast_limits", "gamma")
_CALIBRATION = ("units", "axis_labels")


class ActionWidget(Container[Widget], Generic[T]):
    """Pickers, options, a preview, and a run in the background with Cancel.

    A subclass sets `verb`, passes its fields to ``__init__`` and defines `plan`,
    which gets the value of each field under the field's name.
    """

    #: The text of the button.
    verb: ClassVar[str]
    #: Shown while no layer suits.
    hint: ClassVar[str] = "Open an image to begin."
    #: The kernel for images, or None for no kernel picker.
    default_kernel: ClassVar[str | None] = "auto"
    #: The kernels to choose from, or None for all.
    kernels: ClassVar[Sequence[str] | None] = None
    #: False for an action whose work must read all the pixels, even of a lazy array.
    previews: ClassVar[bool] = True
    #: False for an action whose result needs contrast limits of its own.
    keeps_range: ClassVar[bool] = True
    #: False for an action that edits one layer only.
    takes_companions: ClassVar[bool] = True
    #: Slow modules that `report` needs, to import in the background.
    preload: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self, viewer: Viewer, options: Sequence[Any], rare_options: Sequence[Any] = ()
    ) -> None:
        super().__init__(labels=False)
        self.min_width = 290
        self._tabs = SharedTabs(self.native)
        self.viewer = unwrap(viewer)
        self._running: EditRun[T] | None = None
        self._watched: Layer | None = None

        self.layer = LayerPicker(self.viewer.layers, self.suits)
        self.layer.tooltip = "The layer to edit. It follows the selection."
        self.companions = CompanionPicker(
            self.viewer.layers,
            self.layer,
            self._on_layers_changed,
            EDITABLE_LAYERS if self.takes_companions else (),
        )
        self._kernel = None
        if self.default_kernel is not None:
            self._kernel = KernelPicker(self.default_kernel, self.kernels)
            options = [*options, self._kernel]
        self.fields: dict[str, Any] = {
            field.name: field for field in (*options, *rare_options)
        }
        self.new_layer = CheckBox(
            text="Make a new layer",
            tooltip="Leave the layer as it is. Otherwise it changes in place, and "
            "Undo in the Resample menu takes that back.",
        )
        self.float_output = CheckBox(
            text="Float output",
            tooltip="Store images as 32-bit floats, which keep fractions and values "
            "below zero. Otherwise they keep their type.",
        )
        self.form = Form(
            [self.layer, self.companions, *options, self.float_output, self.new_layer],
            rare_options,
        )
        self.preview = Preview(self._plan_preview, stretch=not self.keeps_range)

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
        self.native.layout().insertWidget(1, self.preview)
        self.native.layout().setAlignment(Qt.AlignmentFlag.AlignTop)

        self.run_button.changed.connect(self.run)
        self.cancel_button.changed.connect(self.cancel)
        self.layer.changed.connect(self._on_layer_picked)
        for field in (*self.fields.values(), self.float_output):
            field.changed.connect(self.refresh_preview)
        for name in ("point", "order", "ndisplay"):
            getattr(self.viewer.dims.events, name).connect(self.refresh_preview)
        free_history_on_removal(self.viewer.layers)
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

    def prepare(self) -> None:
        """Do what would make the first `report` slow. This runs in the background."""
        for module in self.preload:
            importlib.import_module(module)

    def report(self, layer: Layer, result: T) -> str:
        """Show the result of an edit, and return a line about it."""
        return f"{'Made' if self.new_layer.value else 'Changed'} {layer.name}."

    def show_field(self, name: str, visible: bool) -> None:
        """Show or hide a field with its label. `plan` gets its value either way."""
        self.form.show_row(self.fields[name], visible)

    def show_axis_fields(self, fields: Mapping[int, Widget], layer: Layer) -> None:
        """Show those of `axis_fields` that the layer has an axis for, by its name."""
        names = axis_names(layer)
        for axis, field in fields.items():
            self.show_field(field.name, -axis <= layer.ndim)
            if -axis <= layer.ndim:
                self.form.relabel(field, names[axis])

    def refresh_preview(self) -> None:
        """Bring the preview up to date. A change of any field does this."""
        if self.previews and not self.busy:
            self.preview.refresh()

    @property
    def busy(self) -> bool:
        """Whether an edit is running."""
        return self._running is not None

    def run(self) -> None:
        """Start the edit in the background."""
        if self.busy or self.layer.value is None:
            return
        try:
            edit = self._planned()
        except EXPLAINED as error:
            self.status.value = notify(error)
            return
        self.preview.stop()
        self._running = EditRun(
            self.native,
            self.viewer.layers,
            edit,
            on_progress=self._on_progress,
            report=self.report,
            on_done=self._on_done,
            prepare=self.prepare,
            new_layers=self.new_layer.value,
        )
        self._on_progress(0, "")
        self._show_state()

    def cancel(self) -> None:
        """Stop the running edit, leaving the layers as they are."""
        if self._running is not None:
            self._running.cancel()

    def _planned(self) -> Edit[T]:
        values = {name: field.value for name, field in self.fields.items()}
        return self._as_asked(
            self.plan([self.layer.value, *self.companions.ticked], **values)
        )

    def _as_asked(self, edit: Edit[T]) -> Edit[T]:
        if self.float_output.value:
            edit.action = replace(edit.action, dtype="float32")
        return edit

    def _plan_preview(self) -> Edit[T] | None:
        return None if self.busy or self.layer.value is None else self._planned()

    def _on_progress(self, fraction: float, label: str) -> None:
        self.progress.value = round(100 * fraction)
        self.status.value = f"{label or 'Working'}…"

    def _on_done(self, line: str) -> None:
        self._running = None
        self.status.value = line
        self._show_state()
        self.refresh_preview()

    def _on_layer_picked(self) -> None:
        layer = self.layer.value
        self._watch(layer)
        if layer is not None:
            self.adapt(layer)
        if not self.busy:
            self.status.value = self.hint if layer is None else ""
        self._on_layers_changed()
        self._show_state()

    def _on_layers_changed(self) -> None:
        if self._kernel is not None and self.layer.value is not None:
            self._kernel.fit(with_linked([self.layer.value, *self.companions.ticked]))
        self.refresh_preview()

    def _watch(self, layer: Layer | None) -> None:
        for name in (*_LOOKS, *_CALIBRATION):
            slot = self.refresh_preview if name in _LOOKS else self._on_layer_picked
            if self._watched is not None and name in self._watched.events:
                self._watched.events[name].disconnect(slot)
            if layer is not None and name in layer.events:
                layer.events[name].connect(slot)
        self._watched = layer

    def _show_state(self) -> None:
        ready = not self.busy and self.layer.value is not None
        self.form.setEnabled(ready)
        self.preview.setVisible(self.previews and self.layer.value is not None)
        self.run_button.enabled = ready
        self.run_button.visible = not self.busy
        self.cancel_button.visible = self.progress.visible = self.busy
