"""What the widgets of all actions share."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from magicgui.widgets import CheckBox, Container, Widget
from napari.layers import Image, Layer
from napari.viewer import Viewer

from napari_resample.layers import _history
from napari_resample.layers._edit import Edit
from napari_resample.layers._state import EDITABLE_LAYERS, with_linked
from napari_resample.plugin._viewer import attached

from ._axes import axis_names
from ._forecast import View
from ._form import Form
from ._panel import Footer, Scroll
from ._pickers import CompanionPicker, KernelPicker, LayerPicker, Recording
from ._preview import Preview
from ._run import EXPLAINED, EditRun, notify
from ._tabs import SharedTabs
from ._warmup import MakeAction, warm_up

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
        self._tabs = SharedTabs(self.native)
        self.viewer = attached(viewer)
        self._running: EditRun[T] | None = None
        self._watched: Layer | None = None

        self.layer = LayerPicker(self.viewer.layers, self.suits)
        self.layer.tooltip = "The layer to edit. It follows the selection."
        self.companions = CompanionPicker(
            self.viewer.layers, self.layer, self.on_layers_changed, self.goes_along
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
        self.preview = Preview(
            self._plan_preview, self.view_of, stretch=not self.keeps_range
        )
        self.scroll = Scroll(self.form, self.preview)
        self.footer = footer = Footer(self.verb)
        self.run_button, self.cancel_button = footer.run_button, footer.cancel_button
        self.progress, self.status = footer.progress, footer.status
        self.append(footer)
        self.native.layout().insertWidget(0, self.scroll, 1)

        self.run_button.changed.connect(self.run)
        self.cancel_button.changed.connect(self.cancel)
        self.layer.changed.connect(self._on_layer_picked)
        for field in (*self.fields.values(), self.float_output):
            field.changed.connect(self.refresh_preview)
        for name in ("point", "order", "ndisplay"):
            getattr(self.viewer.dims.events, name).connect(self.refresh_preview)
        _history.changed.connect(self.on_history)
        self.layer.changed.emit(self.layer.value)

    @staticmethod
    def suits(layer: Layer) -> bool:
        """Tell whether the action can start from this layer."""
        return isinstance(layer, EDITABLE_LAYERS)

    def goes_along(
        self, lead: Layer, other: Layer, recording: Recording
    ) -> bool | None:
        """Tell whether another layer starts ticked; None if it is not to be offered."""
        if not self.takes_companions or not isinstance(other, EDITABLE_LAYERS):
            return None
        layers = self.viewer.layers
        together = lead in layers.selection and other in layers.selection
        return together or other in recording(lead)

    def view_of(self, layer: Layer) -> View:
        """Return the plane to preview."""
        return View.of(layer)

    def warm_up_actions(self) -> dict[str, MakeAction]:
        """Name typical edits, for which the preview may not have compiled the loops."""
        return {}

    def warm_up(self) -> None:
        """Compile in the background what the first press will need."""
        layer = self.layer.value
        dtype = np.dtype(layer.data.dtype if isinstance(layer, Image) else np.uint16)
        for name, make in self.warm_up_actions().items():
            warm_up(self.native, name, make, dtype)

    def adapt(self, layer: Layer) -> None:
        """Fit the fields' ranges and defaults to a newly picked layer."""

    def plan(self, layers: list[Layer], **values: Any) -> Edit[T] | list[Edit[T]]:
        """Prepare the edit, or one for each group of layers. It must be quick."""
        raise NotImplementedError

    def prepare(self) -> None:
        """Do what would make the first `report` slow. This runs in the background."""
        for module in self.preload:
            importlib.import_module(module)

    def report(self, layer: Layer, result: T) -> str:
        """Return what there is to say of an edit, but for which layers it changed."""
        return ""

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
        self.start(self._planned, new_layers=self.new_layer.value)

    def start(
        self, plan: Callable[[], list[Edit[T]]], *, new_layers: bool = False
    ) -> None:
        """Start what `plan` returns, or say why it cannot be."""
        if self.busy or self.layer.value is None:
            return
        try:
            edits = plan()
        except EXPLAINED as error:
            self.footer.say(notify(error))
            return
        self.preview.stop()
        self._running = EditRun(
            self.native,
            self.viewer,
            edits,
            on_progress=self.footer.show_progress,
            report=self.report,
            on_done=self.on_done,
            prepare=self.prepare,
            new_layers=new_layers,
        )
        self.footer.show_progress(0, "")
        self._show_state()

    def cancel(self) -> None:
        """Stop the running edit, leaving the layers as they are."""
        if self._running is not None:
            self._running.cancel()

    def on_done(self, line: str, failed: bool) -> None:
        """Show how an edit ended."""
        self._running = None
        self.footer.say(line)
        self._show_state()
        self.refresh_preview()

    def on_history(self, event: Any) -> None:
        """Take back what was said of an edit, once the layer has gone on from it."""
        if self.layer.value in event.layers and not self.busy:
            self.footer.say("")

    def on_layers_changed(self) -> None:
        """Follow a change of the layer or of those that are ticked."""
        if self._kernel is not None and self.layer.value is not None:
            self._kernel.fit(with_linked([self.layer.value, *self.companions.ticked]))
        self.refresh_preview()

    def _planned(self) -> list[Edit[T]]:
        values = {name: field.value for name, field in self.fields.items()}
        planned = self.plan([self.layer.value, *self.companions.ticked], **values)
        edits = planned if isinstance(planned, list) else [planned]
        for edit in edits if self.float_output.value else ():
            edit.action = replace(edit.action, dtype="float32")
        return edits

    def _plan_preview(self) -> Edit[T] | None:
        return None if self.busy or self.layer.value is None else self._planned()[0]

    def _on_layer_picked(self) -> None:
        layer = self.layer.value
        is_other = layer is not self._watched or layer is None
        self._watch(layer)
        if layer is not None:
            self.adapt(layer)
        if is_other and not self.busy:
            self.footer.say(self.hint if layer is None else "")
        self.on_layers_changed()
        self._show_state()
        self.warm_up()

    def _watch(self, layer: Layer | None) -> None:
        for name in (*_LOOKS, *_CALIBRATION):
            slot = self.refresh_preview if name in _LOOKS else self._on_layer_picked
            if self._watched is not None and name in self._watched.events:
                self._watched.events[name].disconnect(slot)
            if layer is not None and name in layer.events:
                layer.events[name].connect(slot)
        self._watched = layer

    def _show_state(self) -> None:
        has_layer = self.layer.value is not None
        self.footer.show_state(busy=self.busy, ready=has_layer)
        self.form.setEnabled(has_layer and not self.busy)
        self.preview.setVisible(self.previews and has_layer)
