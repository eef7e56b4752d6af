import gc
import threading
import weakref

import numpy as np
import pytest
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from numpy.testing import assert_allclose, assert_array_equal

from .gui import RESAMPLE, click_menu, finish

# isort: split
from qtpy.QtWidgets import QLabel

from napari_resample.plugin.widgets._kernel_explorer import KernelExplorer

pytestmark = pytest.mark.slow

SAMPLES = {
    "zone plate": ((513, 513), (1, 1)),
    "hexagonal image": ((297, 257), (0.25 * 3**0.5, 0.5)),
    "interlaced clip": ((24, 288, 384), (0.04, 1, 1)),
    "anisotropic volume": ((25, 160, 160), (1, 0.25, 0.25)),
    "light-sheet stack": ((61, 100, 208), (0.8, 0.4, 0.4)),
    "bidirectional scan": ((256, 256), (1, 1)),
    "drifting stack": ((40, 384, 384), (1, 0.5, 0.5)),
}


def shown(qtbot, explorer):
    finish(qtbot, explorer)
    return {card.name: card.values for card in explorer.gallery.cards}


@pytest.fixture
def model():
    return ViewerModel()


@pytest.fixture
def explorer(qtbot, model):
    explorer = KernelExplorer(model)
    qtbot.addWidget(explorer)
    explorer.show()
    return explorer


def test_every_sample_opens_from_the_menu_and_is_explored(qtbot, make_napari_viewer):
    viewer = make_napari_viewer(show=True)
    click_menu(viewer, *RESAMPLE, "Kernel explorer (Resample)")
    (explorer,) = viewer.window.dock_widgets.values()
    qtbot.waitUntil(explorer.isVisible)
    for title, (shape, scale) in SAMPLES.items():
        viewer.layers.clear()
        click_menu(viewer, "File", "Open Sample", "Resample", f"Simulated {title}")
        layer = viewer.layers[-1]
        assert layer.name.endswith("(simulated)")
        assert layer.data.shape == shape
        assert_allclose(layer.scale, scale)
        cards = shown(qtbot, explorer)
        assert explorer.layer.value is layer
        assert list(cards) == ["Original", *explorer.kernels], explorer.status.text()
        assert np.ptp(cards["Original"]) > 0
        assert_array_equal(
            cards["nearest"], cards["Original"].repeat(4, 0).repeat(4, 1)
        )


def test_the_screen_shows_the_current_slice(qtbot, model, explorer, rng):
    data = rng.integers(256, size=(3, 32, 32), dtype=np.uint8)
    layer = model.add_image(data.copy(), contrast_limits=(0, 255))
    for index in (0, 2):
        model.dims.set_current_step(0, index)
        shown(qtbot, explorer)
        tile = explorer.gallery.widget().findChildren(QLabel)[1].pixmap().toImage()
        row = [tile.pixelColor(4 * column, 0).red() for column in range(32)]
        assert_allclose(row, data[index, 0], atol=1)
    assert_array_equal(layer.data, data)


def test_labels_keep_their_ids_and_images_their_ticks(qtbot, model, explorer, rng):
    image = model.add_image(rng.random((40, 40)))
    explorer.boxes["cubic"].click()
    model.add_labels(rng.choice([0, 7, 900], (5, 5)).repeat(8, 0).repeat(8, 1))
    for trial in explorer.trial.choices:
        explorer.trial.value = trial
        cards = shown(qtbot, explorer)
        assert list(cards) == ["Original", "nearest", "label"]
        assert set(np.unique(cards["label"])) == {0, 7, 900}
    model.layers.selection.active = image
    assert explorer.kernels == ["nearest", "linear", "lanczos3", "sinc"]


def test_responses_need_no_layer_and_follow_the_theme(qtbot, model, explorer):
    explorer.pages.setCurrentWidget(explorer.curves)
    plot = explorer.curves.frequency
    qtbot.waitUntil(plot.isVisible, timeout=60_000)
    lines = {line.get_label(): line for line in plot.canvas.figure.axes[0].lines}
    assert list(lines) == explorer.kernels
    frequency, gain = lines["nearest"].get_data()
    assert_allclose(gain, np.sinc(frequency), atol=1e-12)
    model.theme = "light"
    corner = get_theme("light").background.as_rgb_tuple()
    qtbot.waitUntil(
        lambda: plot.grab().toImage().pixelColor(1, 1).getRgb()[:3] == corner
    )


def guarded_layer(model, on_read):
    """Add a lazy layer that calls `on_read` when read off the GUI thread."""

    class Pixels:
        shape, dtype, ndim, size = (40, 40), np.dtype(float), 2, 1600

        def __getitem__(self, key):
            if threading.current_thread() is not threading.main_thread():
                on_read()
            return np.ones(self.shape)[key]

    return model.add_image(Pixels(), contrast_limits=(0, 1))


@pytest.mark.parametrize("leave", ["remove", "close"])
def test_leaving_during_a_run_shows_nothing(qtbot, model, explorer, leave):
    reading, release = threading.Event(), threading.Event()
    guarded_layer(model, lambda: (reading.set(), release.wait(30)))
    qtbot.waitUntil(reading.is_set)
    model.layers.clear() if leave == "remove" else explorer.close()
    assert shown(qtbot, explorer) == {}
    release.set()


def test_a_failed_read_is_explained(qtbot, model, explorer):
    def fail():
        raise OSError("the disk has gone")

    guarded_layer(model, fail)
    assert shown(qtbot, explorer) == {}
    assert "the disk has gone" in explorer.status.text()


def test_a_removed_layer_is_let_go(qtbot, model, explorer):
    layer = weakref.ref(model.add_image(np.eye(40)))
    shown(qtbot, explorer)
    model.layers.clear()
    model.add_points()  # napari's selection holds on to its latest layer
    shown(qtbot, explorer)
    gc.collect()
    assert layer() is None


def test_the_viewer_outlives_the_widget(qtbot, model):
    model.add_image(np.ones((3, 40, 40)))
    explorer = KernelExplorer(model)
    explorer.show()
    with qtbot.waitSignal(explorer.destroyed):
        explorer.deleteLater()
    model.scene.camera.center = (0, 5, 5)
    model.dims.set_current_step(0, 2)
    model.layers[0].gamma = 2
    model.layers.clear()
    assert not model.layers
