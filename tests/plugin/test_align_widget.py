import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from .gui import click_menu, finish

# isort: split
from matplotlib.backend_bases import MouseEvent
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from npe2 import PluginManager
from scipy.ndimage import fourier_shift
from skimage.data import gravel

from benchmarks.scenes import aliased_frames
from napari_resample import io, layers
from napari_resample.plugin.widgets._align import AlignWidget

pytestmark = pytest.mark.slow

STACK = np.stack([gravel()[2 * t :, t:][:64, :64] for t in range(4)])


@pytest.fixture
def viewer():
    return ViewerModel()


@pytest.fixture
def widget(qtbot, viewer):
    widget = AlignWidget(viewer)
    qtbot.addWidget(widget.native)
    widget.native.show()
    return widget


def test_from_the_menus_of_a_real_viewer(make_napari_viewer, qtbot):
    viewer = make_napari_viewer()
    click_menu(viewer, "File", "Open Sample", "Resample", "Simulated drifting stack")
    (layer,) = viewer.layers
    original = layer.data
    click_menu(viewer, "Layers", "Register", "Align stack (Resample)")
    widget = viewer.window.dock_widgets["Align stack (Resample)"]
    widget.run_button.native.click()
    finish(qtbot, widget)

    aligned = layer.data
    assert aligned.dtype == np.uint16
    assert_array_equal(layer.scale, (1, 0.5, 0.5))
    # All that still changes from frame to frame is photon noise.
    inner = aligned[:, 32:-32, 32:-32]
    assert inner.var(axis=0, ddof=1).mean() == pytest.approx(inner.mean(), rel=0.03)
    plotted = [line.get_ydata() for line in widget.plot.canvas.figure.axes[0].lines]
    assert_allclose(np.transpose(plotted), layer.metadata["drift"], atol=0.05)

    click_menu(viewer, "Layers", "Transform", "Resample", "Undo (Resample)")
    assert layer.data is original
    click_menu(viewer, "Layers", "Transform", "Resample", "Redo (Resample)")
    assert layer.data is aligned
    click_menu(viewer, "Layers", "Register", "Undo (Resample)")
    assert layer.data is original

    widget.run()
    viewer.window.remove_dock_widget(widget.native)
    finish(qtbot, widget)
    assert layer.data is original


def test_the_picker_follows_the_selection(viewer, widget):
    assert not widget.run_button.enabled
    first = viewer.add_image(STACK)
    second = viewer.add_image(np.stack([STACK] * 2, 1), axis_labels=tuple("tcyx"))
    assert widget.layer.value is second
    assert widget.fields["axes"].value == "TCYX"
    assert widget.fields["channel"].choices == (None, 0, 1)
    viewer.layers.selection.active = first
    viewer.add_points()
    first.name = "renamed"
    assert widget.layer.current_choice == "renamed"
    assert widget.fields["reference"].max == 3
    viewer.layers.clear()
    assert not widget.run_button.enabled


def test_channels_of_one_file_are_aligned_together(qtbot, viewer, widget, tmp_path):
    PluginManager.instance().discover()  # only a real viewer does this by itself
    path = tmp_path / "two.ome.tif"
    io.write(path, io.Image(np.stack([STACK // 2, STACK], 1), axes="TCYX"))
    unrelated = viewer.add_image(STACK)
    dim, bright = viewer.open(path, plugin="napari-resample")
    assert (widget.layer.value, widget.companions.ticked) == (bright, [dim])
    widget.fields["borders"].value = "crop"
    widget.fields["reference"].value = 3
    widget.run()
    finish(qtbot, widget)
    assert_allclose(dim.data, [STACK[3, :58, :61] // 2] * 4, atol=2)
    assert unrelated.data is STACK

    viewer.theme = "light"
    background = widget.plot.canvas.figure.get_facecolor()[:3]
    expected = get_theme("light").background.as_rgb_tuple()
    assert_allclose(np.multiply(background, 255), expected)


def test_region_plot_and_files(qtbot, viewer, widget, tmp_path):
    # The right half stands still, and would win without the region.
    stack = STACK.copy()
    stack[:, :, 32:] = 255 * (STACK[0, :, 32:] > 128)
    layer = viewer.add_image(stack, scale=(5, 2, 2))
    widget.fields["mask"].value = viewer.add_shapes([[0, 0], [126, 58]])
    widget.run()
    finish(qtbot, widget)
    assert_allclose(layer.data[:, 8:, 4:28], [STACK[0, 8:, 4:28]] * 4, atol=3)

    canvas = widget.plot.canvas
    canvas.draw()
    x, y = canvas.figure.axes[0].transData.transform((2.9, -1))
    MouseEvent("button_press_event", canvas, x, y, 1)._process()
    assert viewer.dims.current_step[0] == 3

    widget.save(str(tmp_path / "drift.json"))
    other = viewer.add_image(STACK)
    widget.fields["borders"].value = "grow"
    widget.load(str(tmp_path / "drift.json"))
    finish(qtbot, widget)
    assert np.all(other.data.shape >= np.array([4, 70, 67]))
    row, column = -other.translate[1:].astype(int)
    assert_allclose(
        other.data[3, row + 8 : row + 68, column + 5 : column + 65],
        STACK[3, 2:62, 2:62],
        atol=3,
    )


def test_super_resolution(qtbot, viewer, widget):
    frames, shifts, truth = aliased_frames(gravel()[:192, :192], 12)
    layer = viewer.add_image(frames)
    widget.fields["factor"].value = 2
    widget.run()
    finish(qtbot, widget)
    assert_array_equal(layer.scale, (1, 0.5, 0.5))
    first = np.fft.ifft2(fourier_shift(np.fft.fft2(truth), -2 * shifts[0])).real
    assert np.std((layer.data[0] - first)[12:-12, 12:-12]) < 0.06 * truth.std()


def test_registering_from_the_menu(make_napari_viewer, qtbot):
    viewer = make_napari_viewer()
    fixed = viewer.add_image(gravel()[:128, :128])
    inverted = viewer.add_image(255 - gravel()[5:133, 3:131])
    click_menu(viewer, "Layers", "Register", "Register to a layer (Resample)")
    widget = viewer.window.dock_widgets["Register to a layer (Resample)"]
    widget.fields["reference"].value = fixed
    widget.fields["metric"].value = "mutual_information"
    widget.run_button.native.click()
    finish(qtbot, widget)
    assert np.abs(255.0 - inverted.data - fixed.data)[8:, 8:].mean() < 1


@pytest.mark.parametrize("how", ["cancel", "remove", "close"])
def test_a_run_can_be_stopped(qtbot, viewer, widget, held, how):
    started, stopped = held
    layer = viewer.add_image(STACK)
    widget.run()
    qtbot.waitUntil(lambda: widget.progress.value > 0, timeout=60_000)
    assert started.is_set()
    {
        "cancel": widget.cancel_button.native.click,
        "remove": viewer.layers.clear,
        "close": widget.native.close,
    }[how]()
    finish(qtbot, widget)
    assert stopped.wait(10)
    assert layer.data is STACK
    assert "Cancelled" in widget.status.value


def test_destroying_the_widget_stops_its_thread(qtbot, viewer, held):
    started, stopped = held
    viewer.add_image(STACK)
    widget = AlignWidget(viewer)
    widget.run()
    assert started.wait(60)
    widget.native.deleteLater()
    qtbot.waitUntil(stopped.is_set)
    viewer.add_image(STACK)
    viewer.layers.clear()


def test_removing_a_layer_frees_its_history(viewer, widget):
    layer = viewer.add_image(STACK)
    layers.shift(layer, (1, 1))
    viewer.layers.remove(layer)
    assert not layers.undo(layer)


@pytest.mark.parametrize("axes", ["TY", "TXX"])
def test_errors_are_plain_notifications(qtbot, viewer, widget, notices, axes):
    layer = viewer.add_image(STACK)
    widget.fields["axes"].value = axes
    widget.run()
    finish(qtbot, widget)
    (notice,) = notices
    assert axes in notice.message
    assert not hasattr(notice, "exception")
    assert layer.data is STACK
    assert widget.run_button.enabled
