"""Reading a layer's data, geometry and record, and putting them back."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Shapes
from napari.layers.utils._link_layers import get_linked_layers

from napari_resample import _record
from napari_resample._runtime.store import Stored, fingerprint
from napari_resample.actions._core.subject import Run
from napari_resample.io._carried import in_metadata

T = TypeVar("T")

PIXEL_LAYERS = (Image, Labels)
EDITABLE_LAYERS = (Image, Labels, Points, Shapes)

_GEOMETRY = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_POINT_COLUMNS = ("size", "symbol", "shown", "border_width", "border_color")
_SHAPE_COLUMNS = ("shape_type", "edge_width", "edge_color", "z_index")


@dataclass
class KeptRun:
    """A layer's run of moves, which ends if anything else writes to either end of it."""

    run: Run
    source: Stored
    #: Those of the result and of the source.
    fingerprints: tuple[Hashable, Hashable]

    def resumed(self, present: Hashable) -> Run | None:
        """Return the run, for a layer whose data have the fingerprint `present`."""
        if (present, fingerprint(self.source.arrays)) != self.fingerprints:
            return None
        return self.run._replace(source=self.source.arrays)

    def share_source(self, stored: Stored) -> None:
        """Read the source through `stored` from now on, if it has the same arrays."""
        if list(map(id, stored.arrays)) == list(map(id, self.source.arrays)):
            self.source = stored


@dataclass(frozen=True)
class State:
    """All that an edit may replace in a layer."""

    data: Stored
    geometry: dict[str, Any]
    record: Any
    #: The entries of its metadata that came with the pixels from a file.
    carried: dict[str, Any]
    #: What each point or shape carries besides its coordinates.
    columns: dict[str, Any]
    #: The moves that made `data`, if a further one may join them.
    run: KeptRun | None


def unwrap(proxy: T) -> T:
    """Return the real object behind the proxies that napari hands to plugins."""
    return cast(T, getattr(proxy, "__wrapped__", proxy))


def as_layers(layer: Layer | Iterable[Layer]) -> list[Layer]:
    """Check the `layer` argument of an action, and list each layer in it once."""
    given = unwrap(layer)
    several = isinstance(given, Iterable) and not (
        isinstance(given, str) or hasattr(given, "shape")
    )
    items = [unwrap(item) for item in cast(Any, given if several else [given])]
    if not items:
        raise ValueError("layer is empty; give at least one layer")
    for item in items:
        if not isinstance(item, EDITABLE_LAYERS):
            raise TypeError(
                "layer must be a napari Image, Labels, Points or Shapes layer, or "
                f"several of them, not {type(item).__name__}"
            )
    return list(dict.fromkeys(items))


def with_linked(layers: list[Layer]) -> list[Layer]:
    """Add the layers linked to these, which must stay registered with them."""
    linked = [
        other
        for other in sorted(get_linked_layers(*layers), key=lambda other: other.name)
        if isinstance(other, EDITABLE_LAYERS)
    ]
    return list(dict.fromkeys(layers + linked))


def arrays_of(layer: Layer) -> list[Any]:
    """List the layer's arrays, without copying them."""
    several = layer.multiscale or isinstance(layer, Shapes)
    return list(layer.data) if several else [layer.data]


def geometry_of(layer: Layer) -> dict[str, Any]:
    """Copy the attributes that place the layer in the world."""
    geometry = {name: copy.copy(getattr(layer, name)) for name in _GEOMETRY}
    # These are measured in pixels, so they change with the scale.
    if isinstance(layer, Points):
        geometry["size"] = np.array(layer.size)
    elif isinstance(layer, Shapes):
        geometry["edge_width"] = np.array(layer.edge_width)
    return geometry | {"affine": layer.affine.affine_matrix.copy()}


def capture(layer: Layer, run: KeptRun | None) -> State:
    """Take the layer's state. Pixels are shared, since no edit writes to them."""
    arrays = arrays_of(layer)
    columns = {}
    if not isinstance(layer, PIXEL_LAYERS):
        # napari changes coordinates in place when they are dragged.
        arrays = [array.copy() for array in arrays]
        names = _POINT_COLUMNS if isinstance(layer, Points) else _SHAPE_COLUMNS
        columns = {
            name: getattr(layer, name).copy()
            for name in ("features", *names, "face_color")
        }
    record = copy.copy(layer.metadata.get(_record.KEY))
    carried = in_metadata(layer.metadata)
    return State(Stored(arrays), geometry_of(layer), record, carried, columns, run)


def restore(layer: Layer, state: State) -> None:
    """Make the layer show `state`."""
    arrays = list(state.data.arrays)
    if isinstance(layer, Image | Labels):
        rescaled = _rescalings(state.record) != _rescalings(
            layer.metadata.get(_record.KEY)
        )
        _set_pixels(layer, arrays, rescaled)
    else:
        _set_coordinates(layer, arrays, state.columns)

    present = geometry_of(layer)
    for name, value in state.geometry.items():
        if not np.array_equal(present[name], value):
            with _links_paused(getattr(layer.events, name)):
                # Shapes take a width for each only from a list.
                fresh = value.tolist() if name == "edge_width" else copy.copy(value)
                setattr(layer, name, fresh)

    for name in in_metadata(layer.metadata):
        del layer.metadata[name]
    layer.metadata.update({name: each for name, each in state.carried.items() if each})
    if state.record is None:
        layer.metadata.pop(_record.KEY, None)
    else:
        layer.metadata[_record.KEY] = copy.copy(state.record)


def _rescalings(record: Any) -> int:
    """Count the edits that changed the range of the values."""
    entries = (
        [e for e in record if isinstance(e, dict)] if isinstance(record, list) else []
    )
    return sum(
        entry.get("name") in ("differentiate", "integrate")
        or bool(entry.get("parameters", {}).get("preserve_sum"))
        for entry in entries
    )


def _set_pixels(layer: Image | Labels, levels: list[Any], rescaled: bool) -> None:
    retyped = levels[0].dtype != layer.data.dtype
    layer.data = cast(Any, levels if layer.multiscale else levels[0])
    if isinstance(layer, Labels):
        # napari's own undo would write old strokes at indices that have moved.
        layer._reset_history()
    elif retyped or rescaled:
        layer.reset_contrast_limits_range()
        layer.reset_contrast_limits()


def _set_coordinates(layer: Layer, arrays: list[Any], columns: dict[str, Any]) -> None:
    count = len(layer.data)
    copies = [array.copy() for array in arrays]
    if isinstance(layer, Points):
        layer.data = copies[0]
    else:
        layer.data = list(zip(copies, columns["shape_type"], strict=True))
    # napari pads or cuts these at the end, whichever items really came or went.
    if len(layer.data) not in (count, 0):
        for name, values in columns.items():
            setattr(layer, name, values.copy())


@contextmanager
def _links_paused(emitter: Any) -> Iterator[None]:
    """Keep napari from copying an attribute to linked layers, which get their own."""
    with ExitStack() as stack:
        for callback in emitter.callbacks:
            if getattr(callback, "__module__", None) == get_linked_layers.__module__:
                stack.enter_context(emitter.blocker(callback))
        yield
