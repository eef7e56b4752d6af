"""The choices that every action offers: which layers, and which kernel."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, Label, Widget
from napari.components import LayerList
from napari.layers import Image, Layer

from napari_resample import resample
from napari_resample.layers import _recordings
from napari_resample.layers._napari import unwrap
from napari_resample.layers._state import PIXEL_LAYERS

from ._form import let_shrink

_LONGEST_NAME = 28


#: Lists the layers that are one recording with a layer.
Recording = Callable[[Layer], list[Layer]]


class LayerPicker(ComboBox):
    """The layer to edit. It follows the selection, where that suits the action."""

    def __init__(self, layers: LayerList, suits: Callable[[Layer], bool]) -> None:
        self._layers = layers
        self._suits = suits
        super().__init__(choices=self._suitable, label="Layer")
        let_shrink(self)
        for name in ("inserted", "removed", "reordered", "renamed"):
            getattr(layers.events, name).connect(self._refresh)
        layers.selection.events.changed.connect(self._follow_selection)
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
        chosen = [each for each in self.choices if each in self._layers.selection]
        if chosen and self.value not in chosen:
            self.value = sorted(chosen, key=lambda a: isinstance(a, PIXEL_LAYERS))[-1]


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

    `goes_along` tells whether a layer starts ticked, or with None that it is not offered.
    """

    def __init__(
        self,
        layers: LayerList,
        picker: LayerPicker,
        on_change: Callable[[], None],
        goes_along: Callable[[Layer, Layer, Recording], bool | None],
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
        self._goes_along = goes_along
        # Boxes are reused, since one that leaves its parent may show as a window.
        self._spare: list[CheckBox] = []
        self._boxes: dict[Layer, CheckBox] = {}
        self._chosen: dict[Layer, bool] = {}
        picker.changed.connect(self._start_afresh)
        for name in ("inserted", "removed", "renamed", "reordered"):
            getattr(layers.events, name).connect(self.refresh)
        layers.selection.events.changed.connect(self.refresh)

    @property
    def ticked(self) -> list[Layer]:
        """The layers whose box is ticked."""
        return [layer for layer, box in self._boxes.items() if box.value]

    def refresh(self) -> None:
        """List the layers again. What the user ticked or unticked stays so."""
        lead = self._picker.value
        others = [
            a for a in reversed(self._layers) if lead is not None and a is not lead
        ]
        recording = cache(partial(_recordings.recording, layers=self._layers))
        asked = {layer: self._goes_along(lead, layer, recording) for layer in others}
        offered = {layer: tick for layer, tick in asked.items() if tick is not None}
        self._chosen = {k: v for k, v in self._chosen.items() if k in offered}
        while len(self._spare) < len(offered):
            self._spare.append(box := CheckBox())
            box.changed.connect(partial(self._note_choice, box))
            self.append(box)
        self._boxes = dict(zip(offered, self._spare, strict=False))
        for layer, box in self._boxes.items():
            box.text, box.tooltip = _short(layer.name), layer.name
            with box.changed.blocked():
                box.value = self._chosen.get(layer, offered[layer])
        for index, box in enumerate(self._spare):
            box.visible = index < len(offered)
        self.visible = bool(self._boxes)
        self._on_change()

    def _start_afresh(self) -> None:
        self._chosen.clear()
        self.refresh()

    def _note_choice(self, box: CheckBox, ticked: bool) -> None:
        self._chosen |= {a: ticked for a, own in self._boxes.items() if own is box}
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


def _short(name: str) -> str:
    # Channels of one file differ at the end of their names.
    return name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
