"""What a microscopist does, by clicks, keys and napari's own commands."""

import csv

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from .gui import PATIENCE, RESAMPLE, click_menu, finish
from .stacks import DRIFT, assert_still, inner, movie

# isort: split
from npe2 import PluginManager
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog, QTabBar

from napari_resample import actions, io
from napari_resample.plugin.widgets._activity import running

pytestmark = pytest.mark.slow

CTRL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


class User:
    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self.monkeypatch = viewer, qtbot, monkeypatch

    def answer(self, dialog, reply):
        self.monkeypatch.setattr(QFileDialog, dialog, lambda *_, **__: reply)

    def open(self, path):
        self.viewer.layers.clear()
        self.answer("getOpenFileNames", ([str(path)], ""))
        click_menu(self.viewer, "File", "IO Utilities", "Open image… (Resample)")
        return list(self.viewer.layers)

    def widget(self, title):
        is_register = title in ("Align stack", "Register to a layer")
        menus = ("Layers", "Register") if is_register else RESAMPLE
        click_menu(self.viewer, *menus, f"{title} (Resample)")
        widget = self.viewer.window.dock_widgets[f"{title} (Resample)"]
        self.qtbot.waitUntil(getattr(widget, "native", widget).isVisible)
        return widget

    def click(self, target, widget=None):
        target = getattr(target, "native", target)
        assert target.isVisible()
        assert target.isEnabled()
        at = target.rect().center()
        if target.inherits("QCheckBox"):
            at.setX(8)
        self.qtbot.mouseClick(target, Qt.MouseButton.LeftButton, pos=at)
        if widget is not None:
            finish(self.qtbot, widget)

    def turn_to(self, widget, index):
        bar = widget.pages.tabBar()
        at = bar.tabRect(index).center()
        self.qtbot.mouseClick(bar, Qt.MouseButton.LeftButton, pos=at)
        assert widget.pages.currentIndex() == index

    def press(self, where, modifiers=CTRL):
        self.qtbot.keyClick(where, Qt.Key.Key_Z, modifiers)

    def save(self, path, kind="OME-TIFF (*.ome.tif)"):
        self.answer("getSaveFileName", (str(path), kind))
        click_menu(self.viewer, *RESAMPLE, "Save image… (Resample)")
        self.qtbot.waitUntil(lambda: not running, timeout=PATIENCE)


@pytest.fixture
def user(make_napari_viewer, qtbot, monkeypatch, notices):
    viewer = make_napari_viewer(show=True)
    # With Mesa's software renderer, napari can crash in drawing after a layer has gone.
    viewer.window._qt_viewer.canvas.native.setUpdatesEnabled(False)
    yield User(viewer, qtbot, monkeypatch)
    assert not [each for each in notices if hasattr(each, "exception")]


def recorded(channels, names=("GFP", "RFP")):
    units, scale = ("s", "pixel", "um", "um"), (2, 1, 0.5, 0.5)
    data = np.stack(channels, 1)
    return io.Image(data, "TCYX", scale=scale, units=units, channel_names=names)


def test_from_a_raw_file_to_a_finished_batch(user, qtbot, tmp_path, rng):
    raw = movie()
    raw[3] = rng.integers(100, 140, raw[3].shape)
    io.write(tmp_path / "raw.ome.tif", recorded([raw, raw // 2]))
    green, red = user.open(tmp_path / "raw.ome.tif")
    align = user.widget("Align stack")
    user.click(align.run_button, align)
    assert "Changed RFP, GFP." in align.status.value
    assert "Frame 3" in align.result.verdict.text()
    qtbot.waitUntil(lambda: len(align.result.pictures.images) == 4, timeout=PATIENCE)

    aligned = green.data
    user.click(align.result.switch)
    assert_array_equal(green.data, raw)
    user.turn_to(align, 2)
    assert green.data is aligned

    user.click(align.mend.next)
    assert user.viewer.dims.current_step[0] == 3
    assert "in doubt" in align.mend.frame_line.text()
    user.click(align.mend.interpolate, align)
    for _ in range(3):
        user.click(align.mend.arrows["→"])
    qtbot.waitUntil(lambda: not align.busy, timeout=PATIENCE)
    shifts = green.metadata["resample"][0]["parameters"]["shifts"]
    assert_allclose(shifts[3], -DRIFT[3] + (0, 3), atol=0.05)
    user.click(align.mend.drop, align)
    assert len(green.data) == len(red.data) == 5
    user.press(align.mend.drop)
    assert len(green.data) == 6
    user.press(align.mend.drop, CTRL | SHIFT)

    user.turn_to(align, 0)
    align.fields["borders"].value = "crop"
    user.click(align.run_button, align)
    assert_allclose(green.data, [raw[0, :58, 5:]] * 5, atol=3)

    with pytest.warns(UserWarning, match="time stamps"):
        user.save(tmp_path / "still", "TIFF for ImageJ (*.tif)")
    with tifffile.TiffFile(tmp_path / "still.tif") as file:
        assert (file.imagej_metadata["frames"], file.series[0].axes) == (5, "TCYX")
    again, _ = user.open(tmp_path / "still.tif")
    assert_array_equal(again.data, green.data)
    assert_array_equal(again.scale, (2, 0.5, 0.5))
    assert again.metadata["time_stamps"] == (0, 2, 4, 8, 10)

    drifts = {"a": DRIFT, "b": -DRIFT, "c": DRIFT[:, ::-1]}
    for name, drift in drifts.items():
        io.write(tmp_path / f"{name}.ome.tif", recorded([movie(drift)] * 2))
    history = user.widget("History")
    assert history.edits.item(0).text().startswith("1. Align: ")
    user.answer(
        "getOpenFileNames", ([str(tmp_path / f"{n}.ome.tif") for n in "abxc"], "")
    )
    user.answer("getExistingDirectory", str(tmp_path / "done"))
    user.click(history.footer.run_button, history)
    assert "3 of 4 files" in history.footer.status.value
    assert history.table.topLevelItemCount() == 4
    for name in drifts:
        (image,) = io.read(tmp_path / "done" / f"{name}.ome.tif")
        assert image.data.shape[0] == 6
        assert image.data[0, 0].size == 58 * 59
        assert_still(image.data)
    with (tmp_path / "done" / "summary.csv").open(encoding="utf-8-sig") as file:
        assert [bool(row["error"]) for row in csv.DictReader(file)] == [0, 0, 1, 0]

    user.click(history.copy)
    assert '.then("align"' in QApplication.clipboard().text()
    user.answer("getSaveFileName", (str(tmp_path / "recipe"), "Recipe (*.json)"))
    user.click(history.save_recipe)
    assert repr(actions.Recipe.load(tmp_path / "recipe.json")) == "<Recipe: align>"


def test_one_channel_of_three_is_registered(user, tmp_path):
    still, offset = movie(0 * DRIFT), movie(0 * DRIFT + (2, -3))
    io.write(tmp_path / "a.ome.tif", recorded([still, still // 2, offset], [*"abc"]))
    first, second, third = user.open(tmp_path / "a.ome.tif")
    untouched = second.data
    register = user.widget("Register to a layer")
    assert (register.layer.value, register.fields["reference"].value) == (third, first)
    user.click(register.run_button, register)
    assert register.status.value.endswith("Changed c.")
    assert second.data is untouched
    user.save(tmp_path / "b")
    (image,) = io.read(tmp_path / "b.ome.tif")
    assert (image.axes, image.channel_names) == ("TCYX", ("a", "b", "c"))
    assert_still(image.data[:, 2], still[0])
    replayed = actions.Recipe.load(image).apply(io.read(tmp_path / "a.ome.tif")[0])
    assert_array_equal(replayed.data, image.data)


def test_two_stage_positions(user, tmp_path, notices):
    drifting, still = movie(), movie(0 * DRIFT, (200, 200))
    positions = [recorded([each, each // 2]) for each in (still, drifting)]
    io.write(path := tmp_path / "a.ome.tif", positions)
    layers = user.open(path)
    align = user.widget("Align stack")
    assert align.companions.ticked == [layers[2]]
    user.click(align.run_button, align)
    assert_still(layers[2].data)
    assert_array_equal(layers[0].data, still)

    whole = path.read_bytes()
    user.save(path)
    assert "holds 2 images" in notices[-1].message
    assert path.read_bytes() == whole

    user.press(user.viewer.window._qt_viewer)
    assert_array_equal(layers[2].data, drifting)
    user.viewer.layers.select_all()
    user.click(align.run_button, align)
    assert all(layer.name in align.status.value for layer in layers)
    assert_still(layers[0].data, still[0])
    assert_still(layers[2].data, drifting[0])
    user.save(path)
    assert [image.axes for image in io.read(path)] == ["TCYX", "TCYX"]


def test_the_keys_undo_strokes_first_and_then_edits(user):
    original = np.diag(np.arange(12))
    layer = user.viewer.add_labels(original.copy())
    shift, canvas = user.widget("Shift"), user.viewer.window._qt_viewer
    shift.fields["axis-1"].value = 1
    user.click(shift.run_button, shift)
    moved = layer.data.copy()
    layer.paint((8, 2), 99)
    for modifiers, expected in (CTRL, moved), (CTRL, original), (CTRL | SHIFT, moved):
        user.press(canvas, modifiers)
        assert_array_equal(layer.data, expected)


def test_undo_finds_the_image_from_its_region_and_keeps_the_view(user):
    layer = user.viewer.add_image(raw := movie())
    align = user.widget("Align stack")
    align.fields["mask"].value = user.viewer.add_shapes([[4, 4], [60, 60]])
    user.click(align.run_button, align)
    click_menu(user.viewer, *RESAMPLE, "Undo (Resample)")
    assert layer.data is raw

    user.viewer.layers.clear()
    user.viewer.add_image(np.ones((24, 8, 8), "u1"), scale=(4, 1, 1))
    user.viewer.dims.set_current_step(0, 20)
    click_menu(user.viewer, *RESAMPLE, "Make isotropic (Resample)")
    user.qtbot.waitUntil(lambda: not running, timeout=PATIENCE)
    assert user.viewer.dims.point[0] == pytest.approx(80, abs=0.5)
    click_menu(user.viewer, *RESAMPLE, "Undo (Resample)")
    assert (user.viewer.dims.current_step[0], user.viewer.dims.nsteps[0]) == (20, 24)


def test_a_double_click_runs_once(user, qtbot):
    layer = user.viewer.add_image(raw := movie())
    shift = user.widget("Shift")
    shift.fields["axis-1"].value = 1
    user.click(shift.run_button, shift)
    qtbot.mouseDClick(shift.run_button.native, Qt.MouseButton.LeftButton)
    qtbot.mouseRelease(shift.run_button.native, Qt.MouseButton.LeftButton)
    finish(qtbot, shift)
    assert_array_equal(inner(layer.data), inner(np.roll(raw, 1, 2)))


def test_every_panel_fits_a_small_screen_with_many_layers(user, qtbot):
    manifest = PluginManager.instance().get_manifest("napari-resample")
    titles = [each.display_name for each in manifest.contributions.widgets]
    widgets = list(map(user.widget, titles))
    for number in range(9):
        user.viewer.add_image(movie(), name=f"{number} a very long name " * 9)
    for widget in widgets:
        if hasattr(widget, "form"):
            widget.form.more.setChecked(True)
    qtbot.wait(50)
    window = user.viewer.window._qt_window
    least = window.minimumSizeHint()
    assert least.width() <= 1280
    assert least.height() <= 680
    assert [w for w in QApplication.topLevelWidgets() if w.isVisible()] == [window]
    (bar,) = (b for b in window.findChildren(QTabBar) if b.count() == len(titles))
    assert [bar.tabText(n) for n in range(len(titles))] == titles
    assert bar.elideMode() == Qt.TextElideMode.ElideNone
