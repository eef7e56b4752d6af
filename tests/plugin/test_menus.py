"""Every entry of Layers > Transform > Resample, in a real viewer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from .gui import PATIENCE, RESAMPLE, apply, click_menu, menu_entries

# isort: split
from napari_resample.plugin import _commands

pytestmark = pytest.mark.slow

SQUARE = np.random.default_rng(0).integers(1, 200, (12, 12)).astype(np.float32)
VOLUME = np.stack([SQUARE, SQUARE.T, SQUARE[::-1]])


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot, self.clicked = viewer, qtbot, set()

    def start_with(self, data, **options):
        self.viewer.layers.clear()
        return self.viewer.add_image(data, **options)

    def click(self, title):
        self.clicked.add(title)
        click_menu(self.viewer, *RESAMPLE, f"{title} (Resample)")

    def command(self, title):
        self.click(title)
        self.qtbot.waitUntil(lambda: not _commands.running, timeout=PATIENCE)

    def open(self, title):
        self.click(title)
        return self.viewer.window.dock_widgets[f"{title} (Resample)"]

    def use(self, title, values):
        widget = self.open(title)
        apply(self.qtbot, widget, values)
        self.viewer.window.remove_dock_widget(widget.native)

    def titles(self, enabled=(True, False)):
        return {
            text.removesuffix(" (Resample)")
            for text, action in menu_entries(self.viewer, *RESAMPLE).items()
            if action.isEnabled() in enabled
        }


@pytest.fixture
def user(make_napari_viewer, qtbot):
    return User(make_napari_viewer(), qtbot)


def shift_undo_and_redo(user):
    layer = user.start_with(SQUARE)
    user.use("Shift", {"axis-1": 3, "mode": "wrap"})
    assert_array_equal(layer.data, np.roll(SQUARE, 3, 1))
    user.command("Undo")
    assert layer.data is SQUARE
    user.command("Redo")
    assert_array_equal(layer.data, np.roll(SQUARE, 3, 1))


def rotate(user):
    layer = user.start_with(SQUARE[:8])
    user.use("Rotate", {"angle": 90, "resize": True})
    assert_allclose(layer.data, np.rot90(SQUARE[:8]), atol=1e-3)


def resize(user):
    layer = user.start_with(SQUARE)
    user.use("Resize", {"axis-1": 0.5, "kernel": "area"})
    assert_allclose(layer.data, SQUARE.reshape(6, 2, 6, 2).mean((1, 3)), rtol=1e-6)
    assert_array_equal(layer.scale, (2, 2))


def deskew(user):
    layer = user.start_with(VOLUME, scale=(2, 1, 1))
    user.use("Deskew", {"angle": 60})
    expected = [np.pad(plane, [(0, 0), (k, 2 - k)]) for k, plane in enumerate(VOLUME)]
    assert_allclose(layer.data, expected, atol=1e-3)


def warp(user):
    layer = user.start_with(SQUARE)
    field = user.viewer.add_image(np.stack([0 * SQUARE, 0 * SQUARE + 2]))
    user.viewer.layers.selection.active = layer
    user.use("Warp", {"kind": "Displacement", "field": field})
    assert_allclose(layer.data[:, 2:], SQUARE[:, :-2], atol=1e-3)


def convert_lattice(user):
    rows, columns = np.indices((24, 24), np.float32)
    layer = user.start_with(columns + rows % 2 / 2)  # each sample's own x
    user.use("Convert lattice", {"kernel": "linear"})
    x = layer.translate[1] + layer.scale[1] * np.arange(layer.data.shape[1])
    assert_allclose(layer.data[4:-4, 4:-4] - x[4:-4], 0, atol=1e-3)


def video(user):
    layer = user.start_with(VOLUME)
    user.use("Video", {"method": "line"})
    assert_array_equal(layer.data[::2, ::2], VOLUME[:, ::2])
    assert_array_equal(layer.data[1::2, 1::2], VOLUME[:, 1::2])


def scan_phase(user):
    combed = SQUARE.copy()
    combed[1::2] = np.roll(SQUARE[1::2], 2, 1)
    layer = user.start_with(combed)
    user.use("Scan phase", {"measure": False, "offset": 2})
    assert_allclose(layer.data[:, :-2], SQUARE[:, :-2], atol=1e-3)


def fill_missing(user):
    damaged = np.full((20, 20), 7, np.uint8)
    damaged[3, 4:9] = 0
    layer = user.start_with(damaged)
    user.use("Fill missing", {"zeros": True})
    assert_array_equal(layer.data, 7)


def calculus(user):
    layer = user.start_with(np.ones((4, 6)), scale=(0.5, 1))
    user.use("Derivative or integral", {"order": -1, "axis": -2})
    assert_allclose(layer.data[:, 0], [0, 0.5, 1, 1.5], atol=1e-12)


def filter_local(user):
    layer = user.start_with(np.tile([0.0, 2], (8, 40)))
    user.use("Local filter", {"kind": "cutoff", "cutoff": 0.2})
    assert_allclose(layer.data[:, 20:-20], 1, atol=0.01)


def stereo(user):
    stack = np.zeros((5, 8, 9), np.uint8)
    stack[4, 3, 4] = 255
    user.start_with(stack)
    user.use("Stereo pair", {"disparity": 2})
    assert np.argwhere(user.viewer.layers[-1].data).tolist() == [
        [3, 2, 0],
        [3, 6, 1],
        [3, 6, 2],
    ]


def make_isotropic(user):
    layer = user.start_with(VOLUME, scale=(3, 1, 1))
    user.command("Make isotropic")
    assert_allclose(layer.scale, 1)
    assert_allclose(layer.data[1::3], VOLUME, atol=1e-2)


def bake_transform(user):
    layer = user.start_with(SQUARE, rotate=90)
    user.command("Bake transform")
    assert_allclose(layer.rotate, np.eye(2))
    assert_allclose(layer.data, np.rot90(SQUARE), atol=1e-3)


def match_grid(user):
    target = user.start_with(np.zeros((4, 5)), translate=(2, 3))
    layer = user.viewer.add_image(SQUARE)
    user.viewer.layers.select_all()
    user.command("Match grid")
    assert_allclose(layer.data, SQUARE[2:6, 3:8], atol=1e-3)
    assert not target.data.any()


def kernel_explorer(user):
    # Its pictures are checked in its own tests; it must leave the pixels alone.
    layer = user.start_with(SQUARE.copy())
    user.viewer.window.remove_dock_widget(user.open("Kernel explorer"))
    assert_array_equal(layer.data, SQUARE)


def history_and_saving(user):
    # Whole journeys try these two.
    user.viewer.window.remove_dock_widget(user.open("History"))
    user.viewer.layers.clear()
    user.clicked.add("Save image…")


def test_every_entry_gives_the_right_pixels(user):
    for walk in (
        *(shift_undo_and_redo, rotate, resize, deskew, warp, convert_lattice, video),
        *(scan_phase, make_isotropic, bake_transform, match_grid, kernel_explorer),
        *(fill_missing, calculus, filter_local, stereo, history_and_saving),
    ):
        walk(user)
    assert user.clicked == user.titles()


def test_commands_are_greyed_out_stoppable_and_plain(user, notices, request):
    viewer = user.viewer
    needs_pixels = {"Make isotropic", "Match grid"}
    needs_layers = {"Bake transform", "Undo", "Redo", "Save image…"}
    assert user.titles([False]) == needs_pixels | needs_layers
    viewer.add_points()
    assert user.titles([False]) == needs_pixels
    layer = user.start_with(VOLUME, scale=(3, 1, 1), axis_labels=("t", "c", "t"))
    assert user.titles([False]) == {"Match grid"}

    user.command("Make isotropic")
    (notice,) = notices
    assert "no spatial axis" in notice.message
    assert not hasattr(notice, "exception")

    started, stopped = request.getfixturevalue("held")
    for how in ("cancel", "remove"):
        started.clear()
        stopped.clear()
        user.click("Bake transform")
        (command,) = _commands.running
        user.qtbot.waitUntil(lambda bar=command.bar: bar.n == 50)
        user.click("Make isotropic")
        assert "still at work" in notices[-1].message
        {"cancel": command.bar.cancel, "remove": viewer.layers.clear}[how]()
        user.qtbot.waitUntil(lambda: not _commands.running)
        assert stopped.wait(10)
        assert "Cancelled" in notices[-1].message
        assert layer.data is VOLUME


def test_widgets_share_tabs_so_the_window_fits_the_screen(make_napari_viewer, qtbot):
    user = User(make_napari_viewer(show=True), qtbot)
    docks = [user.open(title).native.parent() for title in ("Shift", "Rotate", "Warp")]
    window = docks[0].parent()
    qtbot.waitUntil(lambda: set(window.tabifiedDockWidgets(docks[0])) == {*docks[1:]})
    assert [dock.visibleRegion().isEmpty() for dock in docks] == [True, True, False]
