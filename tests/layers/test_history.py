import gc
import subprocess
import sys
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from napari.layers import Image, Labels, Points, Shapes
from numpy.testing import assert_array_equal, assert_equal

from napari_resample import _progress, layers
from napari_resample._runtime import store
from napari_resample.actions.shift import Shift
from napari_resample.layers._edit import Edit, LayerChangedError


def looks(layer):
    return layer.data.copy(), layer.translate.copy(), dict(layer.metadata)


offsets = st.tuples(st.floats(-3, 3), st.floats(-3, 3))


@pytest.mark.slow
@given(st.lists(offsets | st.sampled_from(["undo", "redo", "write", "drag"])))
def test_any_sequence_undoes_and_redoes_bit_for_bit(actions):
    layer = Image(np.random.default_rng(0).random((10, 11), np.float32))
    past, future = [], []
    for action in actions:
        if action == "write":
            layer.data[2, 3] += 1
        elif action == "drag":
            layer.translate = layer.translate + 0.1
        elif action in ("undo", "redo"):
            source, target = (past, future) if action == "undo" else (future, past)
            now = looks(layer)
            assert getattr(layers, action)(layer) == bool(source)
            if source:
                assert_equal(looks(layer), source.pop())
                target.append(now)
        else:
            past.append(looks(layer))
            future.clear()
            layers.shift(layer, action)


def test_several_layers_are_one_step():
    first, second = Points([[0, 0]], name="a"), Points([[5, 5]], name="b")
    layers.shift([first, second], (1, 1))
    layers.shift(second, (1, 1))
    with pytest.raises(ValueError, match="also changed 'b'"):
        layers.undo(first)
    layers.undo(second)
    layers.undo([first, second])
    assert_array_equal([first.data, second.data], [[[0, 0]], [[5, 5]]])
    layers.redo(first)
    assert_array_equal([first.data, second.data], [[[1, 1]], [[6, 6]]])


def test_napari_undo_writes_no_stale_indices():
    layer = Labels(np.ones((9, 9), int))
    layer.paint((4, 4), 6)
    layers.shift(layer, (3, 0))
    shifted = layer.data.copy()
    layer.undo()
    assert_array_equal(layer.data, shifted)
    layer.paint((0, 0), 2)
    layers.undo(layer)
    restored = layer.data.copy()
    layer.undo()
    assert_array_equal(layer.data, restored)


def test_deleted_items_come_back_with_their_own_attributes():
    points = Points([[0, 0], [1, 1]], size=[3, 9], features={"id": [10, 11]})
    corners = np.array([[0, 0], [0, 4], [4, 4], [4, 0]])
    shapes = Shapes([corners] * 2, shape_type=["ellipse", "path"], edge_width=[2, 5])
    layers.shift([points, shapes], (1, 1))
    for layer in (points, shapes):
        layer.selected_data = {0}
        layer.remove_selected()
    layers.undo(points)
    assert (points.size.tolist(), points.features["id"].tolist()) == ([3, 9], [10, 11])
    assert (shapes.shape_type, shapes.edge_width) == (["ellipse", "path"], [2, 5])


def test_history_past_the_budget_leaves_memory(rng, monkeypatch):
    data = rng.random((256, 256))
    monkeypatch.setattr(store, "budget", 2 * data.nbytes)
    layer = Image(data.copy())
    layers.shift(layer, (1, 0))
    tracemalloc.start()
    try:
        for _ in range(11):
            layers.shift(layer, (1, 0))
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < 7 * data.nbytes
    for rows in range(11, -1, -1):
        layers.undo(layer)
        assert_array_equal(layer.data[rows:], data[: 256 - rows], strict=True)
    layer.data[0, 0] = 1  # still writable


def test_history_is_freed_with_the_layer():
    layer, other = Labels(np.ones((8, 8), int)), Points([[0, 0]])
    original = weakref.ref(layer.data)
    layers.shift([layer, other], (1, 1))
    del layer
    gc.collect()
    gc.collect()
    assert original() is None
    assert layers.undo(other)


def test_only_the_commit_touches_the_layer():
    layer = Image(np.eye(4))
    edit = Edit(Shift, layer, (0, 1))
    with ThreadPoolExecutor() as pool:
        outcome = pool.submit(edit.compute).result()
    assert_array_equal(layer.data, np.eye(4))
    edit.commit(outcome)
    assert_array_equal(layer.data, np.eye(4, k=1))


def test_a_cancel_leaves_every_layer():
    def cancel_late(fraction, label):
        if fraction > 0.5:
            raise _progress.Cancelled

    both = [Image(np.eye(4)), Image(np.eye(4))]
    with _progress.watch(cancel_late), pytest.raises(_progress.Cancelled):
        layers.shift(both, (0.5, 0.5))
    assert_array_equal([layer.data for layer in both], [np.eye(4)] * 2)


def test_a_failed_commit_is_rolled_back():
    first, second = Image(np.eye(4)), Labels(np.eye(4, dtype=int))
    edit = Edit(Shift, [first, second], (0, 1))
    outcome = edit.compute()
    outcome.changes[1].arrays[0] = np.eye(4)  # Labels refuse floats
    with pytest.raises(TypeError):
        edit.commit(outcome)
    assert_array_equal(first.data, np.eye(4))
    assert not layers.undo(first)


@pytest.mark.parametrize(
    "meddle",
    [
        lambda layer: layer.paint((4, 4), 6),
        lambda layer: setattr(layer, "data", np.full((9, 9), 6)),
    ],
)
def test_a_change_during_the_computation_wins(meddle):
    layer = Labels(np.zeros((9, 9), int))
    edit = Edit(Shift, layer, (1, 1))
    outcome = edit.compute()
    meddle(layer)
    with pytest.raises(LayerChangedError):
        edit.commit(outcome)
    assert layer.data[4, 4] == 6


def test_a_write_during_the_computation_wins():
    layer = Image(np.zeros((9, 9)))

    def write(fraction, label):
        layer.data[0, 0] += 1

    with _progress.watch(write), pytest.raises(LayerChangedError):
        layers.shift(layer, (0.5, 0.5))


@pytest.mark.slow
def test_layers_load_neither_qt_nor_the_compiler():
    code = (
        "import sys, napari.layers; before = set(sys.modules);"
        "from napari_resample.layers import align, shift, undo;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"qtpy", "PyQt6", "PySide6", "numba", "matplotlib"} & set(loaded)
