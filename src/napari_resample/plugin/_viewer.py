"""What a viewer gains once the plugin is used in it: keys for undo, and tidying up."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import ref

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.utils.key_bindings import coerce_keybinding
from napari.utils.notifications import show_info

from napari_resample.layers import _history, _napari
from napari_resample.layers._history import Direction
from napari_resample.layers._state import EDITABLE_LAYERS, PIXEL_LAYERS

_KEYS: dict[Direction, str] = {"undo": "Control-Z", "redo": "Control-Shift-Z"}


def attached(proxy: Any) -> Any:
    """Return the real viewer, made ready. Doing so again changes nothing."""
    viewer = _napari.unwrap(proxy)
    # A plain function is connected once, and stays so after a widget has gone.
    viewer.layers.events.removed.connect(_free_history)
    for direction, key in _KEYS.items():
        if coerce_keybinding(key) not in viewer.keymap:
            viewer.bind_key(key, _viewer_key(direction))
    return viewer


def share_keys(viewer: ViewerModel, layers: list[Layer]) -> None:
    """Have the keys of edited Labels layers reach our edits once no stroke is left."""
    for layer in (each for each in layers if isinstance(each, Labels)):
        for direction, key in _KEYS.items():
            if coerce_keybinding(key) not in layer.keymap:
                layer.bind_key(key, _labels_key(ref(viewer), direction))


@contextmanager
def keeping_view(viewer: ViewerModel) -> Iterator[None]:
    """Stay at one place in the world, which a slider that gets fewer steps would leave."""
    point = viewer.dims.point
    yield
    if len(point) == viewer.dims.ndim and point != viewer.dims.point:
        viewer.dims.point = point


def selected(viewer: ViewerModel) -> list[Layer]:
    """List the selected layers from the bottom up, those with pixels first."""
    every = viewer.layers
    chosen = [
        a for a in every if a in every.selection and isinstance(a, EDITABLE_LAYERS)
    ]
    return sorted(chosen, key=lambda layer: not isinstance(layer, PIXEL_LAYERS))


def step(viewer: ViewerModel, direction: Direction, layers: list[Layer]) -> str:
    """Undo or redo on some layers, and say what changed.

    A region or some points have often only guided an edit. They stand for the last one.
    """
    try:
        with keeping_view(viewer):
            changed = _history.travel(layers, direction)
            if not changed and not any(isinstance(each, Image) for each in layers):
                changed = _history.travel(
                    _history.latest(viewer.layers, direction), direction
                )
    except ValueError as error:
        return str(error)
    if not changed:
        return f"The selected layers have no Resample edit to {direction}."
    verb = "Undid" if direction == "undo" else "Redid"
    return f"{verb} the last edit of {named(changed)}."


def step_selected(viewer: ViewerModel, direction: Direction) -> None:
    """Undo or redo on the selected layers, and tell it in a notification."""
    show_info(step(viewer, direction, selected(viewer)))


def named(layers: list[Layer]) -> str:
    """List the names of layers."""
    return ", ".join(each.name for each in layers)


# napari needs each binding to have a name, which a partial lacks.
def _viewer_key(direction: Direction) -> Callable[[ViewerModel], None]:
    def step_edit(viewer: ViewerModel) -> None:
        step_selected(viewer, direction)

    return step_edit


def _labels_key(
    viewer: ref[ViewerModel], direction: Direction
) -> Callable[[Labels], None]:
    def step_stroke_or_edit(layer: Labels) -> None:
        if _napari.has_strokes(layer, direction):
            getattr(layer, direction)()
        elif _history.waiting(layer, direction) and (owner := viewer()):
            step_selected(owner, direction)

    return step_stroke_or_edit


def _free_history(event: Any) -> None:
    _history.forget(event.value)
