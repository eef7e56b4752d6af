"""A Labels layer's colours and features, as the lists that OME-Zarr has for them."""

import math
from typing import Any

import numpy as np

from .. import _record

_ID = "label-value"
# napari finds the row of an ID in the column "index", so another of that name gives way.
_INDEX, _OTHER_INDEX = "index", "index (property)"
# Without that column, those of napari-ome-zarr and of scikit-image's regionprops.
_ID_COLUMNS = (_INDEX, _ID, "label_value", "label")
_UNLISTED_COLOUR = (0.5, 0.5, 0.5, 1.0)


def options(lists: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that give a layer the colours and properties of a file."""
    found: dict[str, Any] = {}
    if colours := _colours(lists):
        rgba = {value: np.divide(each, 255) for value, each in colours.items()}
        found["colormap"] = {0: np.zeros(4), None: _UNLISTED_COLOUR} | rgba
    if rows := lists.get("properties"):
        names = dict.fromkeys(name for row in rows for name in row)
        renamed = {_ID: _INDEX, _INDEX: _OTHER_INDEX}
        found["features"] = {
            renamed.get(name, name): _column([row.get(name) for row in rows])
            for name in names
        }
    return found


def lists_of(state: dict[str, Any], former: dict[str, Any]) -> dict[str, Any]:
    """Return the colours and properties of a layer, whose file had the `former` ones."""
    shown = getattr(state.get("colormap"), "color_dict", {})
    rows = {row[_ID]: row for row in former.get("colors", ())}
    colours = [
        rows.get(value, {})
        | {
            _ID: int(value),
            "rgba": np.rint(np.multiply(rgba, 255)).astype(int).tolist(),
        }
        for value, rgba in shown.items()
        if value is not None and (value or value in rows or rgba[3])
    ]
    lists = {"colors": colours, "properties": _properties(state.get("features"))}
    return {name: each for name, each in lists.items() if each}


def _colours(lists: dict[str, Any]) -> dict[int, Any]:
    rows = lists.get("colors", ())
    return {row[_ID]: row["rgba"] for row in rows if np.shape(row.get("rgba")) == (4,)}


def _column(values: list[Any]) -> Any:
    """Return values in an array that changes none of them."""
    kinds = set(map(type, values))
    if kinds in ({int}, {float}, {int, float}, {bool}):
        is_huge = kinds == {int} and min(values) >= 0 and max(values) >= 2**63
        return np.array(values, np.uint64 if is_huge else None)
    return np.fromiter(values, object, len(values))


def _properties(features: Any) -> list[dict[str, Any]]:
    if features is None or features.empty:
        return []
    table = features.astype(object).where(features.notna(), None)
    columns = {str(name): _record.plain(list(table[name])) for name in table}
    key = next((name for name in _ID_COLUMNS if _are_ids(columns.get(name))), None)
    ids = columns.pop(key) if key else range(len(table))
    if _OTHER_INDEX in columns:
        columns[_INDEX] = columns.pop(_OTHER_INDEX)
    return [
        {name: each[row] for name, each in columns.items() if each[row] is not None}
        | {_ID: int(value)}
        for row, value in enumerate(ids)
    ]


def _are_ids(values: list[Any] | None) -> bool:
    if not values or not all(isinstance(each, int | float) for each in values):
        return False
    return len({math.floor(each) for each in values} & set(values)) == len(values)
