"""Reading a layer's data, geometry and record, and putting them back."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Shapes, Tracks, Vectors

from napari_resample import _record
from napari_resample._runtime.store import Stored, fingerprint
from napari_resample.actions._core.action import Action
from napari_resample.actions._core.subject import Run, to_physical
from napari_resample.align._result.mending import Mended
from napari_resample.io._carried import in_metadata

from . import _coordinates, _napari
from ._napari import unwrap

PIXEL_LAYERS = (Image, Labels)
EDITABLE_LAYERS = (Image, Labels, Points, Shapes, Tracks, Vectors)

_PLACING = ("scale", "translate", "rotate", "shear", "affine", "units")
_GEOMETRY = (*_PLACING, "axis_labels")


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
        if stored.is_also(self.source):
            self.source = stored


@dataclass
class Aligned:
    """The alignment that was a layer's last edit, with all that doing it again takes."""

    action: Action[Any]
    motion: Mended
    #: Its entry in the record. The layers that went together have the same object.
    entry: dict[str, Any]
    #: Whether the motion is in this layer's indices.
    leads: bool
    before: State
    #: The geometry that it left.
    geometry: dict[str, Any]
    #: Those of the result and of the data before.
    fingerprints: tuple[Hashable, Hashable]
    #: What the points or shapes carried when it was made.
    columns: dict[str, Any] = field(default_factory=dict)

    @property
    def letters(self) -> str:
        """The axes of the layer that led."""
        return str(self.entry["parameters"]["axes"])

    def start(self, present: State) -> State:
        """Return the state before, with what has been set on the layer since."""
        geometry = carried_over(present.geometry, self.geometry, self.before.geometry)
        if self.motion.dropped:
            return replace(self.before, geometry=geometry)
        widths = {n: v for n, v in present.geometry.items() if n not in _GEOMETRY}
        return replace(self.before, geometry=geometry | widths, columns=present.columns)


def carried_over(
    present: dict[str, Any], then: dict[str, Any], other: dict[str, Any]
) -> dict[str, Any]:
    """Return the geometry of another canvas, if ours was `then` and is now `present`."""
    geometry = other | {"axis_labels": present["axis_labels"]}
    if all(np.array_equal(present[name], then[name]) for name in _PLACING):
        return geometry
    origin = np.linalg.solve(to_physical(then), [*other["translate"], 1])
    geometry |= {name: present[name] for name in _PLACING}
    return geometry | {"translate": (to_physical(present) @ origin)[:-1]}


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
    run: KeptRun | None = None
    aligned: Aligned | None = None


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
                "layer must be a napari Image, Labels, Points, Shapes, Tracks or Vectors "
                f"layer, or several of them, not {type(item).__name__}"
            )
    return list(dict.fromkeys(items))


def with_linked(layers: list[Layer]) -> list[Layer]:
    """Add the layers linked to these, which must stay registered with them."""
    linked = [
        other
        for other in sorted(_napari.linked_to(layers), key=lambda other: other.name)
        if isinstance(other, EDITABLE_LAYERS)
    ]
    return list(dict.fromkeys(layers + linked))


def arrays_of(layer: Layer) -> list[Any]:
    """List the layer's arrays, without copying them."""
    if not isinstance(layer, PIXEL_LAYERS):
        return _coordinates.of(layer)
    return list(layer.data) if layer.multiscale else [layer.data]


def geometry_of(layer: Layer) -> dict[str, Any]:
    """Copy the attributes that place the layer in the world."""
    geometry = {name: copy.copy(getattr(layer, name)) for name in _GEOMETRY}
    # These are measured in pixels, so they change with the scale.
    if isinstance(layer, Points):
        geometry["size"] = np.array(layer.size)
    elif isinstance(layer, Shapes | Vectors):
        geometry["edge_width"] = np.array(layer.edge_width)
    return geometry | {"affine": layer.affine.affine_matrix.copy()}


def capture(layer: Layer) -> State:
    """Take the layer's state. Pixels are shared, since no edit writes to them."""
    arrays = arrays_of(layer)
    columns = {}
    if not isinstance(layer, PIXEL_LAYERS):
        # napari changes coordinates in place when they are dragged.
        arrays = [array.copy() for array in arrays]
        columns = _coordinates.columns_of(layer)
    record = copy.copy(layer.metadata.get(_record.KEY))
    carried = in_metadata(layer.metadata)
    return State(Stored(arrays), geometry_of(layer), record, carried, columns)


def restore(layer: Layer, state: State) -> None:
    """Make the layer show `state`."""
    arrays, old = list(state.data.arrays), geometry_of(layer)
    moved = [n for n in _GEOMETRY if not np.array_equal(old[n], state.geometry[n])]
    has_pixels = isinstance(layer, PIXEL_LAYERS)
    # New pixels at the old scale would have another extent, and push the sliders aside.
    with ExitStack() as silence:
        for name in ("data", *moved) if has_pixels else moved:
            silence.enter_context(layer.events[name].blocker())
        if has_pixels:
            shown = _rescalings(layer.metadata.get(_record.KEY))
            _set_pixels(layer, arrays, _rescalings(state.record) != shown)
        else:
            _coordinates.put(layer, arrays, state.columns)
        for name in moved:
            setattr(layer, name, copy.copy(state.geometry[name]))
    for name in state.geometry.keys() - set(_GEOMETRY):
        if not np.array_equal(getattr(layer, name), widths := state.geometry[name]):
            with _napari.links_paused(layer.events[name]):
                # Shapes take a width for each only from a list.
                setattr(layer, name, widths.tolist())
    for name in moved:
        with _napari.links_paused(layer.events[name]):
            layer.events[name]()
    if has_pixels:
        layer.events.data(value=layer.data)

    for name in in_metadata(layer.metadata):
        del layer.metadata[name]
    layer.metadata.update({name: each for name, each in state.carried.items() if each})
    if state.record is None:
        layer.metadata.pop(_record.KEY, None)
    else:
        layer.metadata[_record.KEY] = copy.copy(state.record)


def _rescalings(record: Any) -> int:
    """Count the edits that changed the range of the values."""
    return sum(
        entry.get("name") in ("differentiate", "integrate")
        or bool(entry["parameters"].get("preserve_sum"))
        for entry in _record.entries_of(record)
    )


def _set_pixels(layer: Image | Labels, levels: list[Any], rescaled: bool) -> None:
    retyped = levels[0].dtype != layer.data.dtype
    layer.data = cast(Any, levels if layer.multiscale else levels[0])
    if isinstance(layer, Labels):
        # napari's own undo would write old strokes at indices that have moved.
        _napari.forget_strokes(layer)
    elif retyped or rescaled:
        layer.reset_contrast_limits_range()
        layer.reset_contrast_limits()
