"""The choices that every action offers: which layers, and which kernel."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, Label, Widget
from napari.components import LayerList
from napari.layers import Image, Layer

from napari_resample import resample
from napari_resample.layers._state import PIXEL_LAYERS, unwrap

from ._form import let_shrink

_LONGEST_NAME = 28


class LayerPicker(ComboBox):
    """The layer to edit. It follows the selection, where that suits the action."""

    def __init__(self, layers: LayerList, suits: Callable[[Layer], bool]) -> None:
        self._layers = layers
        self._suits = suits
        super().__init__(choices=self._suitable, label="Layer")
        let_shrink(self)
        for name in ("inserted", "removed", "reordered", "renamed"):
            getattr(layers.events, name).connect(self._refresh)
        layers.selection.events.active.connect(self._follow_selection)
        self._follow_selection()

    def _suitable(self, _: object) -> list[tuple[str, Layer]]:
        return [(layer.name, layer) for layer in self._layers if self._suits(layer)]

    def _refresh(self) -> None:
        had_layer = self.value is not None
        self.reset_choices()
        if had_layer and self.value is None:
            self.changed.emit(None)  # magicgui is silent when the last choice goes

    def _follow_selection(self) -> None:
        self._refresh()
        if self._layers.selection.active in self.choices:
            self.value = self._layers.selection.active


class OtherLayerPicker(ComboBox):
    """A second layer that an action reads and does not change, or None."""

    def __init__(
        self,
        layers: LayerList,
        suits: Callable[[Any], bool],
        *,
        none: str = "choose…",
        **options: Any,
    ) -> None:
        layers = unwrap(layers)

        def choices(_: object) -> list[tuple[str, Layer | None]]:
            return [
                (none, None),
                *((each.name, each) for each in layers if suits(each)),
            ]

        super().__init__(choices=choices, **options)
        let_shrink(self)
        for name in ("inserted", "removed", "reordered", "renamed"):
            getattr(layers.events, name).connect(self.reset_choices)


class CompanionPicker(Container[Widget]):
    """A tick box for each other layer that could get the same edit.

    The selected layers and the other channels of the same file start ticked.
    """

    def __init__(
        self,
        layers: LayerList,
        picker: LayerPicker,
        on_change: Callable[[], None],
        kinds: tuple[type[Layer], ...],
    ) -> None:
        super().__init__(
            labels=False,
            tooltip="These layers get the same edit, and are undone with it. "
            "Linked layers always do.",
        )
        self.margins = (0, 0, 0, 0)
        self.append(Label(value="Apply also to"))
        self._layers = layers
        self._picker = picker
        self._on_change = on_change
        self._kinds = kinds
        self._boxes: dict[Layer, CheckBox] = {}
        self._chosen: dict[Layer, bool] = {}
        picker.changed.connect(self._start_afresh)
        for name in ("inserted", "removed", "renamed"):
            getattr(layers.events, name).connect(self._rebuild)
        layers.selection.events.changed.connect(self._rebuild)

    @property
    def ticked(self) -> list[Layer]:
        """The layers whose box is ticked."""
        return [layer for layer, box in self._boxes.items() if box.value]

    def _start_afresh(self) -> None:
        self._chosen.clear()
        self._rebuild()

    def _note_choice(self) -> None:
        self._chosen = {layer: bool(box.value) for layer, box in self._boxes.items()}
        self._on_change()

    def _rebuild(self) -> None:
        lead, selection = self._picker.value, self._layers.selection
        for box in self._boxes.values():
            self.remove(box)
        self._boxes = {}
        self._chosen = {k: v for k, v in self._chosen.items() if k in self._layers}
        for layer in reversed(self._layers):
            if lead is None or layer is lead or not isinstance(layer, self._kinds):
                continue
            together = lead in selection and layer in selection
            ticked = self._chosen.get(layer, together or _same_recording(lead, layer))
            box = CheckBox(value=ticked, text=_short(layer.name), tooltip=layer.name)
            box.changed.connect(self._note_choice)
            self._boxes[layer] = box
            self.append(box)
        self.visible = bool(self._boxes)
        self._on_change()


class KernelPicker(ComboBox):
    """The interpolation kernels, starting from one that suits the layers."""

    def __init__(self, default: str, names: Sequence[str] | None = None) -> None:
        self._usual = self._suggested = default
        self._for_images = self._offered = tuple(names or resample.kernels.names())
        super().__init__(
            name="kernel",
            label="Kernel",
            choices=lambda _: self._offered,
            value=default,
            tooltip="How values between pixels are found. auto keeps all detail and all "
            "light, and does not ring from hot pixels or hard edges as sinc does. Labels "
            "always keep their IDs.",
        )

    def fit(self, layers: Sequence[Any]) -> None:
        """Suggest a kernel. The user's choice stands until the kind of layer changes."""
        pixels = [layer for layer in layers if isinstance(layer, PIXEL_LAYERS)]
        images = [a for a in pixels if isinstance(a, Image) and a.data.dtype != bool]
        self.enabled = bool(pixels)
        offered, suggested = self._for_images, self._usual
        if pixels and not images and "label" in offered:
            offered, suggested = ("nearest", "label"), "label"
        elif images and images[0].rgb and suggested == "auto" and "lanczos3" in offered:
            # Photographs are all edges, and their noise is not worth keeping.
            suggested = "lanczos3"
        if suggested != self._suggested:
            self._offered, self._suggested = offered, suggested
            self.reset_choices()
            self.value = suggested


def _same_recording(first: Any, second: Any) -> bool:
    return bool(
        first.source.path
        and first.source.path == second.source.path
        and hasattr(first, "level_shapes")
        and getattr(second.data, "shape", None) == first.data.shape
    )


def _short(name: str) -> str:
    # Channels of one file differ at the end of their names.
    return name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
