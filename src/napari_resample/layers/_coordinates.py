"""Points, shapes, tracks and vectors as tables of coordinates, and back."""

import copy
from typing import Any

import numpy as np
from napari.layers import Layer, Points, Shapes, Tracks, Vectors

_COLUMNS = {
    Points: ("size", "symbol", "shown", "border_width", "border_color", "face_color"),
    Shapes: ("shape_type", "edge_width", "edge_color", "z_index", "face_color"),
    Vectors: ("edge_color",),
    Tracks: ("graph", "color_by"),
}


def of(layer: Layer) -> list[Any]:
    """List the layer's tables. Vectors have one for either end."""
    if isinstance(layer, Vectors):
        return [layer.data[:, 0], layer.data.sum(axis=1)]
    if isinstance(layer, Tracks):
        return [layer.data[:, 1:]]
    return list(layer.data) if isinstance(layer, Shapes) else [layer.data]


def columns_of(layer: Layer) -> dict[str, Any]:
    """Copy what each item carries besides its coordinates."""
    names = next(each for kind, each in _COLUMNS.items() if isinstance(layer, kind))
    columns = {
        name: copy.deepcopy(getattr(layer, name)) for name in ("features", *names)
    }
    if isinstance(layer, Tracks):
        columns["ids"] = layer.data[:, 0].copy()
    elif isinstance(layer, Vectors):
        columns["whole"] = layer.data.copy()
    return columns


def are_same(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Tell whether two sets of columns hold the same."""
    return all(
        column.equals(other[name])
        if hasattr(column, "equals")
        else np.array_equal(column, other[name])
        for name, column in one.items()
    )


def taken(columns: dict[str, Any], items: list[int]) -> dict[str, Any]:
    """Return the columns of some of the items."""

    def part(column: Any) -> Any:
        if isinstance(column, list):
            return [column[at] for at in items]
        if hasattr(column, "iloc"):
            return column.iloc[items].reset_index(drop=True)
        return column[items] if np.ndim(column) else column

    return {name: part(column) for name, column in columns.items()}


def put(layer: Layer, arrays: list[Any], columns: dict[str, Any]) -> None:
    """Give the layer new coordinates."""
    count, copies, columns = len(layer.data), [a.copy() for a in arrays], dict(columns)
    if isinstance(layer, Tracks):
        if (copies[0][:, 0] < 0).any():
            raise ValueError(
                f"The tracks of {layer.name!r} would begin before time 0, which napari "
                "cannot show; leave them out"
            )
        ids = columns.pop("ids")
        # New data clear the features for a moment, and napari would warn of that.
        layer.color_by = "track_id"
        layer.data = np.column_stack([ids, copies[0]])
        left = set(ids.tolist())
        links = {n: [p for p in ps if p in left] for n, ps in columns["graph"].items()}
        columns["graph"] = {n: ps for n, ps in links.items() if n in left and ps}
    elif isinstance(layer, Vectors):
        # The difference of the ends would not give a vector back bit for bit.
        whole = columns.pop("whole")
        is_as_it_was = np.array_equal([whole[:, 0], whole.sum(axis=1)], copies)
        moved = np.stack([copies[0], copies[1] - copies[0]], axis=1)
        layer.data = whole.copy() if is_as_it_was else moved
    elif isinstance(layer, Points):
        layer.data = copies[0]
    else:
        layer.data = list(zip(copies, columns["shape_type"], strict=True))
    # napari pads or cuts these at the end, whichever items really came or went.
    if isinstance(layer, Tracks) or len(layer.data) not in (count, 0):
        for name, values in columns.items():
            setattr(layer, name, copy.deepcopy(values))
