"""napari's private names are used in one file, and are still there."""

import ast
from pathlib import Path

import numpy as np
import pytest
from napari.layers import Image, Labels
from napari.layers.utils._link_layers import link_layers

from napari_resample.layers import _napari

SOURCE = Path(_napari.__file__).parents[1]
# Those of named tuples, and of our own classes.
OURS = {"_replace", "_actions"}
OWNERS = {"self", "super()"}


def test_each_still_does_what_we_need():
    first, second = Labels(np.zeros((3, 4, 4), int)), Image(np.zeros((3, 4, 4)))
    link_layers([first, second], ["scale"])
    assert _napari.linked_to([first]) == {second}
    with _napari.links_paused(first.events.scale):
        first.scale = (2, 2, 2)
    assert second.scale[0] == 1
    first.paint((0, 1, 1), 5)
    assert [_napari.has_strokes(first, way) for way in ("undo", "redo")] == [
        True,
        False,
    ]
    _napari.forget_strokes(first)
    assert not _napari.has_strokes(first, "undo")
    displayed, point = _napari.slice_of(second)
    assert (displayed, point[0]) == ([1, 2], 0)
    with _napari.read_from("a.tif", "napari-resample"):
        assert Image(np.zeros((4, 4))).source.path == "a.tif"


def test_one_that_has_gone_is_named(monkeypatch):
    monkeypatch.delattr("napari.layers.utils._link_layers.get_linked_layers")
    with pytest.raises(RuntimeError, match="no longer has get_linked_layers"):
        _napari.linked_to([])


def test_no_other_file_uses_one():
    found = []
    for path in (*SOURCE.glob("layers/*.py"), *SOURCE.glob("plugin/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith(
                "napari."
            ):
                found += [
                    n for a in node.names if "._" in (n := f"{node.module}.{a.name}")
                ]
            elif (
                isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[1]
            ):
                found += [node.attr] * (ast.unparse(node.value) not in OWNERS)
    assert set(found) == OURS
