import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from .gui import RESAMPLE, apply, click_menu

# isort: split
from napari.components import ViewerModel
from skimage.data import gravel

from napari_resample import layers, resample
from napari_resample.plugin.widgets._lattice import LatticeWidget
from napari_resample.plugin.widgets._video import VideoWidget
from napari_resample.plugin.widgets._warp import WarpWidget
from napari_resample.resample import Lattice

Y, X = np.indices((41, 41)) - 20.0
MARKS = np.array([[2, 2], [2, 38], [38, 20.0]])
INNER = np.s_[8:-8, 8:-8]


def run(qtbot, widget, **values):
    apply(qtbot, widget, values)


@pytest.mark.slow
def test_each_widget_from_its_menu_entry(make_napari_viewer, qtbot):
    viewer = make_napari_viewer()

    def opened(title):
        click_menu(viewer, *RESAMPLE, f"{title} (Resample)")
        return viewer.window.dock_widgets[f"{title} (Resample)"]

    y, x = Lattice.hexagonal(0.5).positions((20, 20))
    image = viewer.add_image(y + 2 * x, scale=(3**0.5 / 4, 0.5))
    run(qtbot, opened("Convert lattice"), pitch=0.25)
    y, x = np.indices(image.data.shape) / 4
    assert_allclose(image.scale, 0.25)
    assert_allclose(image.data[INNER], (y + 2 * x)[INNER], atol=1e-6)

    run(
        qtbot,
        opened("Warp"),
        kind="Ripple",
        amplitude=0.5,
        wavelength=5,
        kernel="linear",
    )
    rippled = y - 0.5 * np.sin(2 * np.pi * x / 5) + 2 * x
    assert_allclose(image.data[INNER], rippled[INNER], atol=0.02)

    truth = np.stack([gravel()[:100, :96]] * 5)
    scan = truth.copy()
    scan[:, 1::2] = np.roll(scan[:, 1::2], -2, axis=-1)
    clip = viewer.add_image(scan)
    phase = opened("Scan phase")
    run(qtbot, phase)
    assert float(phase.status.value.split()[3]) == pytest.approx(2, abs=0.1)
    assert "px to the left" in phase.status.value
    layers.undo(clip)
    run(qtbot, phase, measure=False, offset=-2)
    assert_array_equal(clip.data[..., 2:], truth[..., 2:])

    video, straight = opened("Video"), clip.data
    run(qtbot, video, method="merge")
    assert_array_equal(clip.data, straight.repeat(2, axis=0))
    layers.undo(clip)
    run(qtbot, video, task="PAL to NTSC")
    assert_array_equal(clip.data, resample.convert_standard(straight, "pal", "ntsc"))


def test_every_kind_of_warp(qtbot, notices):
    viewer = ViewerModel()
    field = viewer.add_image(np.stack([0 * X, X / 10]), rgb=False)
    source, target = viewer.add_points(MARKS), viewer.add_points(MARKS + 2)
    image = viewer.add_image(X)
    widget = WarpWidget(viewer)
    qtbot.addWidget(widget.native)
    run(qtbot, widget, kind="Landmarks")
    assert "Points layer" in notices[-1].message

    r = np.hypot(Y, X)
    turn = np.exp(-5 * r / (41 * np.log(2)))
    angle, distance = np.radians(np.arange(360))[:, None], np.arange(16)
    for values, expected in [
        ({"kind": "Swirl", "twist": 1}, r * np.cos(np.arctan2(Y, X) + turn)),
        ({"kind": "Bulge", "radius": 16}, X * (1 - (1 - r**2 / 256).clip(0) ** 2 / 2)),
        ({"kind": "Polar"}, distance * np.cos(angle)),
        ({"kind": "Displacement", "field": field}, 0.9 * X),
        ({"kind": "Landmarks", "source": source, "target": target}, X - 2),
    ]:
        run(qtbot, widget, **values)
        assert_allclose(image.data[5:-5, 5:-5], expected[5:-5, 5:-5], atol=0.05)
        layers.undo(image)


def test_the_picture_gives_the_share_of_the_band_that_passes(qtbot):
    viewer = ViewerModel()
    viewer.add_image(X)
    widget = LatticeWidget(viewer)
    qtbot.addWidget(widget.native)
    widget.fields["source"].value, widget.fields["pitch"].value = "rectangular", 2
    qtbot.waitUntil(lambda: widget.plot.canvas is not None, timeout=60_000)
    assert widget.plot.canvas.figure.axes[1].get_title() == "Band: 25% kept"


def test_video_starts_from_the_layers_field_order(qtbot):
    viewer = ViewerModel()
    viewer.add_image(np.zeros((2, 8, 8)), metadata={"field_order": "bottom"})
    widget = VideoWidget(viewer)
    qtbot.addWidget(widget.native)
    assert widget.fields["field_order"].value == "bottom"
    viewer.add_image(np.zeros((2, 8, 8)))
    assert widget.fields["field_order"].value == "top"


@pytest.mark.slow
def test_planning_an_edit_does_not_load_the_compiler():
    code = """
import sys, numpy, napari.layers
from napari_resample.layers._functions import *
from napari_resample.plugin.widgets import _lattice, _scan_phase as a, _video as b
from napari_resample.plugin.widgets import _warp as c
clip = napari.layers.Image(numpy.zeros((2, 8, 8)))
Edit(CorrectScanPhase, clip, 1), Edit(Deinterlace, clip)
Edit(ConvertStandard, clip, "pal", "ntsc")
Edit(Swirl, clip), Edit(WarpPolar, clip), Edit(Displace, clip, clip)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "napari_resample.actions._families.warps" in loaded
    assert "napari_resample._runtime.jit" not in loaded
