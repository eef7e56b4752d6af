"""Menu commands that need no options.

napari finds their arguments by annotation, so these must be real classes.
"""

from collections.abc import Callable

from napari.components import LayerList
from napari.layers import Layer
from napari.utils.notifications import show_info, show_warning

from napari_resample import layers
from napari_resample.layers._state import EDITABLE_LAYERS, unwrap


def undo(layer_list: LayerList) -> None:
    """Take back the last edit of the selected layers."""
    _step(layers.undo, "undo", layer_list)


def redo(layer_list: LayerList) -> None:
    """Bring back the last edit that was undone on the selected layers."""
    _step(layers.redo, "redo", layer_list)


def _step(
    travel: Callable[[list[Layer]], bool], verb: str, layer_list: LayerList
) -> None:
    selected: list[Layer] = [
        layer
        for layer in unwrap(layer_list).selection
        if isinstance(layer, EDITABLE_LAYERS)
    ]
    try:
        if not selected or not travel(selected):
            show_info(f"The selected layers have no Resample edit to {verb}.")
    except ValueError as error:
        show_warning(str(error))
