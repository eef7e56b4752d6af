"""What the widgets share, seen through Shift, Rotate, Resize and Deskew."""

import gc
import sys
import weakref

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from .gui import apply, fill, finish

# isort: split
from napari.components import ViewerModel

from napari_resample import layers
from napari_resample.io import _lazy
from napari_resample.plugin.widgets._deskew import DeskewWidget
from napari_resample.plugin.widgets._move import RotateWidget, ShiftWidget
from napari_resample.plugin.widgets._resize import ResizeWidget
from napari_resample.plugin.widgets._responsive import giving_way

VOLUME = np.random.default_rng(0).integers(1, 200, (5, 10, 20)).astype(np.float32)


@pytest.fixture
def viewer():
    return ViewerModel()


@pytest.fixture
def show(qtbot, viewer):
    def show(kind):
        widget = kind(viewer)
        qtbot.addWidget(widget.native)
        widget.native.show()
        return widget

    return show


def previewed(qtbot, widget):
    finish(qtbot, widget.preview)
    return widget.preview.picture.plane.pixels


@pytest.mark.slow
def test_the_preview_follows_the_slice_and_changes_nothing(qtbot, viewer, show):
    layer = viewer.add_image(VOLUME.copy(), scale=(2, 0.5, 0.5), units=["um"] * 3)
    widget = show(RotateWidget)
    fill(widget, {"angle": 90, "resize": True})
    for index in (1, 4):
        viewer.dims.set_current_step(0, index)
        assert_allclose(previewed(qtbot, widget), np.rot90(VOLUME[index]), atol=1e-3)
    assert widget.preview.summary.text().replace("μ", "µ").splitlines() == [
        "Output: 5 × 20 × 10, 4 kB",
        "Spacing: 2 × 0.5 × 0.5 µm",
    ]
    assert_array_equal(layer.data, VOLUME)
    assert (len(viewer.layers), layer.metadata, layers.undo(layer)) == (1, {}, False)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["grey", "rgb", "labels", "pyramid"])
def test_the_preview_is_drawn_in_the_layer_s_colours(qtbot, viewer, show, kind):
    if kind == "labels":
        layer = viewer.add_labels(np.full((8, 8), 3))
        expected = 255 * layer.get_color(3)[:3]
    elif kind == "rgb":
        viewer.add_image(np.full((8, 8, 3), (9, 99, 200), np.uint8), rgb=True)
        expected = (9, 99, 200)
    else:
        flat = np.full((8, 8), 5, np.float32)
        data = [flat, flat[:4, :4]] if kind == "pyramid" else flat
        viewer.add_image(data, colormap="green", contrast_limits=(0, 10))
        expected = (0, 128, 0)
    widget = show(ShiftWidget)
    previewed(qtbot, widget)
    drawn = widget.preview.picture.grab().toImage()
    colour = drawn.pixelColor(drawn.width() // 4, drawn.height() // 2)
    assert_allclose(colour.getRgb()[:3], expected, atol=1)


def test_a_bad_option_is_explained_before_running(qtbot, viewer, show, notices):
    viewer.add_image(VOLUME)
    widget = show(DeskewWidget)
    fill(widget, {"angle": 0})
    finish(qtbot, widget.preview)
    assert "angle" in widget.preview.summary.text()
    assert widget.preview.picture.plane is None
    assert not notices


def test_the_kernel_suits_the_layers(viewer, show):
    widget = show(ResizeWidget)
    kernel = widget.fields["kernel"]
    viewer.add_image(np.zeros((8, 8, 3), np.uint8), rgb=True)
    assert kernel.value == "lanczos3"
    grey = viewer.add_image(VOLUME)
    assert kernel.value == "auto"
    kernel.value = "cubic"
    viewer.add_image(VOLUME)
    assert kernel.value == "cubic"
    viewer.add_labels(VOLUME.astype(int))
    assert (kernel.value, kernel.choices) == ("label", ("nearest", "label"))
    viewer.layers.selection.add(grey)
    assert kernel.value == "auto"


def test_a_shift_in_physical_units(qtbot, viewer, show):
    layer = viewer.add_image(VOLUME, scale=(2, 0.5, 0.25), units=["nm"] * 3)
    widget = show(ShiftWidget)
    apply(qtbot, widget, {"physical": True, "axis-3": 2, "axis-1": -1, "mode": "wrap"})
    assert widget.fields["axis-1"].native.text() == "-1.000 nm"
    assert_array_equal(layer.data, np.roll(VOLUME, (1, -4), (0, 2)))


@pytest.mark.parametrize(
    ("by", "width"), [("factor", 2), ("shape", 40), ("pixel size", 0.25)]
)
def test_three_ways_to_give_a_size(qtbot, viewer, show, by, width):
    layer = viewer.add_image(VOLUME, scale=(1 / 3, 1, 0.5))
    apply(qtbot, show(ResizeWidget), {"by": by, "axis-1": width, "kernel": "nearest"})
    assert_array_equal(layer.data, VOLUME.repeat(2, 1).repeat(2, 2))
    assert_allclose(layer.scale, (1 / 3, 0.5, 0.25))


def test_new_layers_leave_the_old_ones_alone(qtbot, viewer, show):
    points = viewer.add_points([[1.0, 2, 3]], name="spots", features={"id": [7]})
    image = viewer.add_image(VOLUME, name="cells", colormap="green", scale=(2, 1, 1))
    viewer.layers.selection.add(points)
    widget = show(ShiftWidget)
    widget.layer.value = image
    widget.new_layer.value = True
    apply(qtbot, widget, {"axis-1": 3, "mode": "wrap"})
    new, spots = viewer.layers["cells shift"], viewer.layers["spots shift"]
    assert_array_equal(new.data, np.roll(VOLUME, 3, 2))
    assert (new.colormap.name, tuple(new.scale)) == ("green", (2, 1, 1))
    assert [entry["name"] for entry in new.metadata["resample"]] == ["shift"]
    assert (spots.data.tolist(), list(spots.features["id"])) == ([[1, 2, 6]], [7])
    assert image.data is VOLUME
    assert (points.data.tolist(), image.metadata) == ([[1, 2, 3]], {})
    assert not layers.undo(image)


@pytest.mark.slow
@pytest.mark.parametrize("edited_before", [False, True])
@pytest.mark.parametrize("is_large", [False, True])
def test_a_new_layer_does_not_follow_paint_in_zarr_labels(
    qtbot, viewer, show, monkeypatch, is_large, edited_before
):
    if is_large:
        monkeypatch.setattr(_lazy, "LARGE_BYTES", 100)
    ids = VOLUME.astype(np.uint8)
    original = viewer.add_labels(zarr.array(ids, chunks=(2, 4, 8)), name="ids")
    if edited_before:
        layers.shift(original, (0, 1, 0), mode="wrap")
    widget = show(ShiftWidget)
    widget.new_layer.value = True
    apply(qtbot, widget, {"axis-1": 3, "mode": "wrap"})
    layers.undo(original)
    original.paint((2, 5, 5), 255)
    assert original.data[2, 5, 5] == 255
    new = viewer.layers["ids shift"]
    assert isinstance(new.data, np.ndarray) != is_large
    layers.shift(new, (0, 0, 1), mode="wrap")
    gc.collect()
    assert_array_equal(new.data, np.roll(ids, (edited_before, 4), (1, 2)))


def test_points_have_no_picture_and_no_kernel(qtbot, viewer, show):
    points = viewer.add_points([[1.0, 2.0]])
    widget = show(ShiftWidget)
    finish(qtbot, widget.preview)
    assert "coordinates" in widget.preview.summary.text()
    assert not widget.fields["kernel"].enabled
    apply(qtbot, widget, {"axis-2": 0.125})
    assert points.data.tolist() == [[1.125, 2]]


def test_the_viewer_outlives_a_widget_that_was_previewing(qtbot, viewer):
    layer = viewer.add_image(VOLUME)
    widget = RotateWidget(viewer)
    widget.native.show()
    fill(widget, {"angle": 10})
    qtbot.waitUntil(lambda: "Output" in widget.preview.summary.text(), timeout=60_000)
    with qtbot.waitSignal(widget.native.destroyed):
        widget.native.deleteLater()
    viewer.dims.set_current_step(0, 0)
    layer.gamma = 0.5
    viewer.add_labels(VOLUME.astype(int))
    viewer.layers.clear()
    assert layer.data is VOLUME


@pytest.mark.slow
def test_a_removed_layer_s_pixels_are_let_go(qtbot, viewer, show):
    widget = show(ShiftWidget)
    pixels = weakref.ref(viewer.add_image(VOLUME.copy()).data)
    previewed(qtbot, widget)
    apply(qtbot, widget, {"axis-1": 1})
    previewed(qtbot, widget)
    viewer.layers.clear()
    qtbot.waitUntil(lambda: gc.collect() >= 0 and pixels() is None, timeout=20_000)


def test_the_interpreter_s_settings_come_back(qtbot):
    qtbot.waitUntil(lambda: gc.get_threshold()[2] < 1e6, timeout=180_000)
    before = gc.get_threshold(), sys.getswitchinterval()
    with giving_way():
        with giving_way():
            pass
        assert gc.get_threshold()[2] > 1e6
    assert gc.get_threshold() == before[0]
    assert sys.getswitchinterval() == pytest.approx(before[1], rel=1e-3)


def test_float_output_keeps_fractions_and_is_undone(qtbot, viewer, show):
    layer = viewer.add_image(np.array([[0, 1, 0, 0]] * 2, np.uint8))
    widget = show(ShiftWidget)
    widget.float_output.value = True
    apply(qtbot, widget, {"axis-1": 0.25, "kernel": "linear"})
    assert_array_equal(layer.data, np.float32([[0, 0.75, 0.25, 0]] * 2), strict=True)
    layers.undo(layer)
    assert layer.data.dtype == np.uint8
