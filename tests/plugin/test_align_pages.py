"""Aligning again, judging and mending, and which layers take part."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from .gui import PATIENCE, apply, finish
from .stacks import DRIFT, assert_still, inner, movie

# isort: split
import dask.array as da
from napari.components import ViewerModel
from npe2 import PluginManager
from scipy import ndimage
from skimage.data import gravel

from napari_resample import _progress, align, io, layers
from napari_resample.plugin._writer import write_layers
from napari_resample.plugin.widgets import _glance, _job, _warmup
from napari_resample.plugin.widgets._align import AlignWidget
from napari_resample.plugin.widgets._deskew import DeskewWidget
from napari_resample.plugin.widgets._history import HistoryWidget
from napari_resample.plugin.widgets._move import RotateWidget, ShiftWidget
from napari_resample.plugin.widgets._register import RegisterWidget


@pytest.fixture
def viewer():
    PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def make(qtbot, viewer):
    def make(kind):
        widget = kind(viewer)
        qtbot.addWidget(native := getattr(widget, "native", widget))
        native.show()
        return widget

    return make


@pytest.fixture
def widget(make):
    return make(AlignWidget)


def mend(qtbot, widget, frame, button):
    widget.mend.go_to(frame)
    button.click()
    qtbot.waitUntil(lambda: not widget.busy, timeout=PATIENCE)


def applied(layer):
    return np.array(layer.metadata["resample"][-1]["parameters"]["shifts"])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["translation", "rigid", "nonrigid"])
def test_however_often_it_is_pressed_the_original_is_sampled(
    qtbot, viewer, widget, model
):
    raw = movie().astype("f4")
    layer = viewer.add_image(raw)
    apply(qtbot, widget, {"model": "affine"})
    apply(qtbot, widget, {"model": model, "borders": "grow"})
    widget.mend.step.setValue(0.3)
    mend(qtbot, widget, 2, widget.mend.arrows["↓"])
    mend(qtbot, widget, 2, widget.mend.arrows["↑"])
    apply(qtbot, widget, {"borders": "crop"})
    once = align.estimate(raw, model=model, spacing=(1, 1)).apply(raw, crop=True)
    assert_allclose(layer.data, once, atol=0.05)
    assert len(layer.metadata["resample"]) == 1
    plotted = [line.get_ydata() for line in widget.plot.canvas.figure.axes[0].lines]
    assert_allclose(np.transpose(plotted), DRIFT, atol=0.1)
    apply(qtbot, widget, {})
    assert widget.status.value.startswith("Nothing to do")


def test_the_result_follows_the_selection_and_undo(qtbot, viewer, widget):
    other, layer = viewer.add_image(movie(-DRIFT)), viewer.add_image(movie())
    apply(qtbot, widget, {"borders": "crop"})
    for change, is_shown in [
        (lambda: viewer.layers.selection.select_only(other), False),
        (lambda: viewer.layers.selection.select_only(layer), True),
        (lambda: layers.undo(layer), False),
        (lambda: layers.redo(layer), True),
    ]:
        widget.fields["borders"].value = "fill"
        change()
        assert widget.pages.isTabEnabled(1) == is_shown
        assert bool(widget.plot.canvas.figure.axes) == is_shown
        assert (widget.fields["borders"].value == "crop") == is_shown


def test_a_flip_is_only_a_look(qtbot, viewer, widget):
    layer = viewer.add_image(raw := movie(), scale=(1, 2, 2))
    apply(qtbot, widget, {"borders": "crop"})
    aligned = layer.data
    widget.result.switch.click()
    assert (layer.data is raw, layer.translate[2], layer.metadata) == (True, 0, {})
    layers.shift(layer, (0, 0))
    assert_array_equal(layer.data, aligned)
    assert (layer.translate[2], widget.result.switch.isChecked()) == (10, False)
    assert [layers.undo(layer), layers.undo(layer), layers.undo(layer)] == [1, 1, 0]


def test_a_scale_that_was_set_since_stays(qtbot, viewer, widget):
    layer = viewer.add_image(movie())
    apply(qtbot, widget, {})
    layer.scale = (1, 3, 3)
    apply(qtbot, widget, {"borders": "crop"})
    assert_array_equal([layer.scale, layer.translate], [(1, 3, 3), (0, 0, 15)])


def test_the_pictures_show_the_drift_and_its_absence():
    raw = movie(DRIFT * (0, 1))
    frames = [_glance.Frames(each, "TYX") for each in (raw, movie(0 * DRIFT))]
    before, after = _glance.compared(*frames, True, (0, 0))
    assert_allclose(before.mean, raw.mean(axis=0), rtol=1e-6)
    assert_allclose(after.kymograph, [before.kymograph[0]] * 6)
    assert_allclose(before.kymograph[5, :-5], before.kymograph[0, 5:])
    assert not np.ptp(_glance.overlaid(frames[1], 2, [1, 3]), axis=-1).any()
    assert np.ptp(_glance.overlaid(frames[0], 2, [1, 3]), axis=-1).mean() > 0.05


def turned(angles):
    picture = ndimage.gaussian_filter(gravel()[:160, :160].astype("f4"), 1)
    frames = [ndimage.rotate(picture, angle, reshape=False) for angle in angles]
    return np.stack(frames)[:, 32:-32, 32:-32]


@pytest.mark.slow
def test_a_turn_is_plotted_and_interpolated_as_a_turn(qtbot, viewer, widget):
    viewer.add_image(turned([0, 3, 1, 9]))
    apply(qtbot, widget, {"model": "rigid"})
    mend(qtbot, widget, 2, widget.mend.interpolate)
    (curve,) = widget.plot.canvas.figure.axes[1].lines
    assert_allclose(curve.get_ydata(), [0, 3, 6, 9], atol=0.1)
    assert widget.result.aligned.motion.alignment.model == "rigid"


@pytest.mark.slow
def test_a_missed_jump_is_nudged_onwards(qtbot, viewer, widget):
    layer = viewer.add_image(movie())
    apply(qtbot, widget, {})
    before = applied(layer)
    widget.mend.onwards.setChecked(True)
    mend(qtbot, widget, 4, widget.mend.arrows["←"])
    assert_allclose(applied(layer) - before, [(0, 0)] * 4 + [(0, -1)] * 2, atol=1e-9)
    apply(qtbot, widget, {"model": "rigid"})
    assert "Undo brings back your mends" in widget.status.value


def test_clicked_points_place_a_frame(qtbot, viewer, widget, notices):
    layer = viewer.add_image(turned([0, 0, 20]), scale=(5, 2, 2))
    layers.apply_alignment(layer, align.Alignment([np.eye(3)] * 3))
    widget.mend.click_points.click()
    cos, sin = np.cos(np.radians(20)), np.sin(np.radians(20))
    places = np.array([[-20, 0], [10, 25], [15, -20]])
    there = places @ [[cos, sin], [-sin, cos]]
    widget.mend.points.add(np.insert(there + 47.5, 0, 2, axis=1))
    mend(qtbot, widget, 2, widget.mend.fit)
    assert "has 3 points and the others 0" in notices[-1].message
    widget.mend.points.add(np.insert(places + 47.5, 0, 0, axis=1))
    mend(qtbot, widget, 2, widget.mend.fit)
    assert_allclose(inner(inner(layer.data[2])), inner(inner(layer.data[0])), atol=1)


@pytest.mark.slow
@pytest.mark.parametrize("refine", [True, False])
def test_clicked_points_lead_register(qtbot, viewer, make, refine):
    picture = gravel()[:96, :96]
    fixed = viewer.add_image(picture)
    places = np.array([[10, 20], [70, 30], [40, 80.0]])
    partners = viewer.add_points(places)
    slip = 0.8 * refine
    marks = viewer.add_points(np.stack([95 - places[:, 1] + slip, places[:, 0]], 1))
    moving = viewer.add_image(np.rot90(picture))
    values = {"points": marks, "reference_points": partners, "refine": refine}
    apply(qtbot, make(RegisterWidget), values | {"reference": fixed, "model": "rigid"})
    assert_allclose(inner(moving.data), inner(picture), atol=2)


def test_selected_partners_stay_on_the_reference(qtbot, viewer, make):
    picture, places = gravel()[:96, :96], np.array([[10, 20], [70, 30], [40, 80.0]])
    fixed, partners = viewer.add_image(picture), viewer.add_points(places)
    marks = viewer.add_points(places + 3)
    moving = viewer.add_image(np.roll(picture, 3, (0, 1)))
    viewer.layers.selection = [moving, marks, partners]
    values = {"reference": fixed, "points": marks, "reference_points": partners}
    apply(qtbot, make(RegisterWidget), values | {"refine": False})
    assert_allclose(marks.data, places, atol=1e-6)
    assert_allclose(partners.data, places, atol=1e-6)


@pytest.mark.slow
def test_everything_on_a_dropped_frame_goes_and_comes_back(qtbot, viewer, widget):
    spot = np.column_stack([range(6), DRIFT + 30.0])
    ids = {"id": np.arange(6)}
    marks = [
        viewer.add_labels(np.arange(6)[:, None, None] + np.zeros((64, 64), int)),
        viewer.add_points(spot, size=np.arange(6) + 1, features=ids),
        viewer.add_shapes(
            [[p, np.add(p, (0, 5, 5))] for p in spot], shape_type="line", features=ids
        ),
        viewer.add_tracks(
            np.insert(spot, 0, [1] * 3 + [2] * 3, 1), features=ids, graph={2: [1]}
        ),
        viewer.add_vectors(np.stack([spot, 0 * spot + (0, 0.1, 2)], 1), features=ids),
    ]
    originals = [np.array(each.data) for each in marks]
    viewer.add_image(movie())
    viewer.layers.select_all()
    apply(qtbot, widget, {})
    mend(qtbot, widget, 1, widget.mend.drop)
    labels, points, shapes, tracks, vectors = marks
    kept, still = [0, 2, 3, 4, 5], [(t, 30, 30) for t in range(5)]
    assert labels.data[:, 30, 30].tolist() == kept == (points.size - 1).tolist()
    for places in (
        points.data,
        np.array(shapes.data)[:, 0],
        tracks.data[:, 1:],
        vectors.data[:, 0],
    ):
        assert_allclose(places, still, atol=0.05)
    assert_allclose(vectors.data[:, 1], [(0, 0.1, 2)] * 5)
    assert [each.features["id"].tolist() for each in marks[1:]] == [kept] * 4
    assert tracks.graph == {2: [1]}
    assert layers.undo(points)
    assert layers.undo(points)
    for layer, original in zip(marks, originals, strict=True):
        assert_array_equal(layer.data, original)
    assert [each.features["id"].tolist() for each in marks[1:]] == [[*range(6)]] * 4


@pytest.mark.slow
def test_a_saved_alignment_drops_the_same_frame(qtbot, viewer, widget, tmp_path):
    layer = viewer.add_image(movie())
    apply(qtbot, widget, {})
    mend(qtbot, widget, 1, widget.mend.drop)
    widget.save(path := str(tmp_path / "drift.json"))
    viewer.layers.clear()
    raw = viewer.add_image(movie())
    widget.load(path)
    qtbot.waitUntil(lambda: not widget.busy, timeout=PATIENCE)
    assert len(raw.data) == len(movie()) - 1
    assert_array_equal(raw.data, layer.data)
    assert widget.result.aligned.motion.kept == [0, 2, 3, 4, 5]


def test_later_work_is_never_lost_to_aligning_again(qtbot, viewer, widget, notices):
    labels, layer = (
        viewer.add_labels(np.zeros((6, 64, 64), int)),
        viewer.add_image(movie()),
    )
    viewer.layers.select_all()
    apply(qtbot, widget, {})
    aligned = layer.data
    for work in lambda: labels.paint((2, 30, 30), 7), lambda: layers.shift(labels, 1):
        work()
        apply(qtbot, widget, {"borders": "crop"})
        assert "'Labels' has been changed since" in notices.pop().message
        assert (layer.data is aligned, labels.data.max()) == (True, 7)


def test_a_saved_alignment_is_not_applied_twice(
    qtbot, viewer, widget, notices, tmp_path
):
    layer = viewer.add_image(movie())
    apply(qtbot, widget, {})
    aligned = layer.data
    widget.save(path := str(tmp_path / "a.json"))
    widget.load(path)
    assert ("already" in notices[-1].message, layer.data is aligned) == (True, True)
    align.Alignment([np.eye(3)] * 6).save(path)
    widget.load(path)
    finish(qtbot, widget)
    assert "on top" in notices[-1].message


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_channels_go_together_however_they_were_opened(viewer, widget, wrap):
    def ticked(layer):
        viewer.layers.selection.select_only(layer)
        return {layer, *widget.companions.ticked}

    both = wrap(np.zeros((2, 6, 3, 16, 16), "u1"))
    groups = [viewer.add_image(each, channel_axis=1) for each in both]
    groups += [[viewer.add_image(each[:, 0])] for each in both]
    groups.append(
        [viewer.add_image(wrap(np.ones((6, 16, 16))), name=f"C{n}-a") for n in "12"]
    )
    overlaid = [{"colormap": "red"}, {"colormap": "green", "blending": "additive"}]
    groups.append([viewer.add_image(np.ones((7, 16, 16)), **how) for how in overlaid])
    layers.shift(groups[0], 1)
    for group in groups:
        assert [ticked(layer) for layer in group] == [set(group)] * len(group)


@pytest.mark.slow
def test_selected_movies_are_each_aligned_unless_told_to_follow(qtbot, viewer, widget):
    movies = [viewer.add_image(movie(d)) for d in (DRIFT, -DRIFT, DRIFT[:, ::-1])]
    viewer.layers.select_all()
    apply(qtbot, widget, {})
    for layer in movies:
        assert_still(layer.data, movie()[0])
    assert layers.undo(movies[0])
    assert_still(movies[1].data)
    apply(qtbot, widget, {"others": "follow"})
    assert_allclose(applied(movies[0]), -DRIFT[:, ::-1], atol=0.05)
    assert_allclose(
        inner(movies[1].data[5]), inner(movie(-DRIFT - DRIFT[:, ::-1])[5]), atol=3
    )


def test_a_short_axis_that_was_guessed_is_not_mixed(qtbot, viewer, widget):
    data = np.stack([movie() * gain for gain in (4, 8, 2, 1)], 1)
    layer = viewer.add_image(data)
    assert "guess: 6 time points, 4 channels" in widget.fields["sizes"].value
    apply(qtbot, widget, {})
    assert_allclose(
        inner(layer.data).mean((0, 2, 3)), inner(data[0]).mean((1, 2)), rtol=0.01
    )
    viewer.add_image(np.zeros((6, 3, 4, 16, 16)))
    assert (widget.fields["axes"].value, widget.fields["sizes"].value[:4]) == (
        "",
        "What",
    )


def test_typed_axes_stay_as_the_layers_labels(viewer, widget):
    other, layer = viewer.add_image(movie()), viewer.add_image(movie())
    widget.fields["axes"].value = "zyx"
    viewer.layers.selection.select_only(other)
    assert widget.fields["axes"].value == "TYX"
    viewer.layers.selection.select_only(layer)
    assert (widget.fields["axes"].value, layer.axis_labels) == ("ZYX", ("z", "y", "x"))


@pytest.mark.slow
def test_a_sequence_of_pages_is_time_in_every_action(qtbot, viewer, widget, tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", movie(), resolution=(4e4, 4e4), resolutionunit=3
    )
    first, second = (
        viewer.open(tmp_path / "a.tif", plugin="napari-resample")[0] for _ in "ab"
    )
    assert second.axis_labels[0] == "q"
    layers.make_isotropic(first)
    assert len(first.data) == 6
    assert layers.register(first, second).shifts.shape == (1, 2)
    apply(qtbot, widget, {})
    write_layers(path := str(tmp_path / "b.ome.tif"), [second.as_layer_data_tuple()])
    assert io.read(path)[0].axes == "TYX"


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        (ShiftWidget, {"axis-1": 2, "mode": "wrap"}, lambda f: np.roll(f, 2, 1)),
        (RotateWidget, {"angle": 90}, np.rot90),
    ],
)
def test_one_frame_is_moved_alone(qtbot, viewer, make, kind, values, expected):
    layer = viewer.add_image(raw := movie(), scale=(3, 1, 1))
    viewer.dims.set_current_step(0, 4)
    apply(qtbot, make(kind), values | {"frame": True})
    assert_array_equal(layer.data, [*raw[:4], expected(raw[4]), raw[5]])


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_an_edit_with_nothing_to_do_says_so(qtbot, viewer, make, wrap):
    layer = viewer.add_image(wrap(movie()))
    apply(qtbot, widget := make(ShiftWidget), {})
    assert widget.status.value.startswith("Nothing to do")
    assert not layers.undo(layer)


@pytest.mark.slow
def test_deskew_shows_its_sample_and_takes_a_step(qtbot, viewer, make):
    (layer,) = viewer.open_sample("napari-resample", "light_sheet_stack")
    viewer.dims.set_current_step(0, 0)
    widget = make(DeskewWidget)
    qtbot.waitUntil(lambda: widget.preview.picture.plane is not None, timeout=PATIENCE)
    assert widget.preview.picture.plane.pixels.max() > layer.data.max() / 2
    assert widget.fields["step"].value == 0.8
    apply(qtbot, widget, {"step": 0.4})
    assert layer.scale[0] == pytest.approx(0.2)


def test_compiling_is_told_and_begun_early(qtbot, viewer, make, held, monkeypatch):
    monkeypatch.setattr(_warmup, "_done", warmed_up := set())
    viewer.add_image(movie().astype("f4"))
    widget = make(AlignWidget)
    assert warmed_up == {("align translation", np.dtype("f4"))}
    widget.run()
    monkeypatch.setattr(_progress, "compiling", [0])
    qtbot.waitUntil(lambda: widget.status.value.startswith(_job.COMPILING))
    widget.cancel()
    finish(qtbot, widget)


def test_a_batch_can_be_cancelled(qtbot, viewer, make, tmp_path, monkeypatch):
    def read(path, original=io.read, **options):
        while "1.tif" in str(path):
            _progress.advance(0)
        return original(path, **options)

    paths = [str(tmp_path / f"{number}.tif") for number in range(3)]
    for path in paths:
        io.write(path, io.Image(movie(), "TYX"))
    layers.shift(viewer.add_image(movie()), 1)
    monkeypatch.setattr(io, "read", read)
    history = make(HistoryWidget)
    history.run_on(paths, str(done := tmp_path / "done"))
    qtbot.waitUntil(lambda: history.table.topLevelItemCount() == 1, timeout=PATIENCE)
    history.footer.cancel_button.native.click()
    qtbot.waitUntil(lambda: not history.busy and (done / "summary.csv").exists())
    assert history.footer.status.value == "Cancelled. 1 of 3 files are done."
    assert [each.name for each in done.glob("*.tif")] == ["0.tif"]


def test_an_edit_of_one_channel_is_not_made_a_recipe_for_all(viewer, make, notices):
    _, second = viewer.add_image(np.stack([movie()] * 2, 1), channel_axis=1)
    layers.shift(second, 1)
    history = make(HistoryWidget)
    assert "only Image [1]" in history.edits.item(0).text()
    history.copy.click()
    assert "alone" in notices[-1].message


@pytest.mark.slow
def test_what_was_drawn_on_the_result_is_not_aligned_again(
    qtbot, viewer, widget, notices
):
    viewer.add_image(movie())
    apply(qtbot, widget, {})
    points = viewer.add_points([[5, 30, 30]])
    viewer.layers.select_all()
    apply(qtbot, widget, {"borders": "crop"})
    assert "drawn on the result" in notices[-1].message
    mend(qtbot, widget, 5, widget.mend.arrows["←"])
    assert "left: Points" in widget.status.value
    assert points.data.tolist() == [[5, 30, 30]]


@pytest.mark.slow
def test_points_go_with_the_movie_that_they_are_named_after(
    qtbot, viewer, widget, notices
):
    viewer.add_image(movie(), name="a")
    viewer.add_image(movie(-DRIFT), name="b")
    points = viewer.add_points([[5, 30, 30]], name="cells")
    viewer.layers.select_all()
    apply(qtbot, widget, {})
    assert "Which movie" in notices[-1].message
    points.name = "a cells"
    apply(qtbot, widget, {})
    assert_allclose(points.data, [[5, *(30 - DRIFT[5])]], atol=0.05)


def test_tiles_in_other_colours_are_no_channels(viewer, widget):
    for data, colour, x in zip(
        np.stack([movie()] * 2), ("red", "green"), (0, 60), strict=True
    ):
        viewer.add_image(
            data, colormap=colour, blending="additive", translate=(0, 0, x)
        )
    assert widget.companions.ticked == []


@pytest.mark.slow
def test_what_points_carry_outlives_a_mend(qtbot, viewer, widget, notices):
    points, _ = viewer.add_points([[0, 9, 9], [1, 9, 9]]), viewer.add_image(movie())
    viewer.layers.select_all()
    apply(qtbot, widget, {})
    points.size = 3
    mend(qtbot, widget, 1, widget.mend.drop)
    mend(qtbot, widget, 2, widget.mend.arrows["←"])
    assert (points.size.tolist(), notices) == ([3], [])
    points.features = {"area": [7]}
    mend(qtbot, widget, 2, widget.mend.drop)
    assert "changed since" in notices[-1].message
    assert points.features["area"].tolist() == [7]


@pytest.mark.slow
def test_the_kernel_and_the_dtype_come_back_with_the_layer(qtbot, viewer, widget):
    layer = viewer.add_image(movie())
    layers.align(layer, kernel="nearest", dtype="float32")
    apply(qtbot, widget, {"borders": "crop"})
    assert layer.metadata["resample"][0]["parameters"]["kernel"] == "nearest"
    assert layer.data.dtype == "float32"
