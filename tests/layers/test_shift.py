import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image, Labels, Points, Shapes, Surface, Tracks
from napari.utils._proxies import PublicOnlyProxy
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_resample import layers


def rolled(image, shift, axes=(-2, -1)):
    offset = np.zeros(image.ndim)
    offset[list(axes)] = shift
    return ndimage.shift(image, offset, order=0)


def wave(y=0.0, x=0.0):
    rows, columns = np.indices((32, 32))
    return np.cos(2 * np.pi * (3 * (rows - y) + 5 * (columns - x)) / 32)


def test_sinc_shift_matches_the_formula_and_leaves_the_old_array():
    original = wave()
    original.flags.writeable = False
    layer = Image(original, scale=(2, 3))
    layers.shift(layer, (0.3, -1.6), mode="wrap")
    assert_allclose(layer.data, wave(0.3, -1.6), atol=1e-12)
    assert_array_equal(layer.scale, (2, 3))


@pytest.mark.parametrize(
    ("shape", "rgb", "axes", "array_axes"),
    [
        ((9, 8), False, None, (0, 1)),
        ((9, 8, 3), True, None, (0, 1)),
        ((2, 9, 8, 4), True, (-1, -2), (2, 1)),
        ((3, 4, 9, 8), False, (1, 3), (1, 3)),
    ],
)
def test_whole_pixels_are_copied(rng, shape, rgb, axes, array_axes):
    data = rng.integers(0, 256, shape, np.uint8)
    layer = Image(data, rgb=rgb)
    layers.shift(layer, (2, -1), axes=axes)
    assert_array_equal(layer.data, rolled(data, (2, -1), array_axes), strict=True)


@pytest.mark.parametrize("kind", [Image, Labels])
def test_each_pyramid_level_moves_by_its_share(rng, kind):
    data = rng.integers(0, 99, (32, 32), np.uint16)
    layer = kind([data, data[::2, ::2]], multiscale=True)
    layers.shift(layer, (4, -2))
    assert_array_equal(layer.data[0], rolled(data, (4, -2)))
    assert_array_equal(layer.data[1], rolled(data[::2, ::2], (2, -1)))
    layers.undo(layer)
    assert layer.data[0] is data


def test_lazy_data_is_lazy_again_after_undo():
    lazy = da.from_array(wave(), chunks=16)
    layer = Image(lazy)
    layers.shift(layer, (1, 0))
    assert_array_equal(layer.data, rolled(wave(), (1, 0)))
    layers.undo(layer)
    assert layer.data is lazy


def test_labels_keep_their_ids(rng):
    data = rng.choice(np.array([0, 3, 2**53 + 1]), (8, 8))
    layer = Labels(data)
    layers.shift(layer, (0.8, 0.2), kernel="sinc", cval=5)
    assert_array_equal(layer.data[1:], data[:-1], strict=True)
    assert not layer.data[0].any()


def test_points_and_shapes_get_their_coordinates_moved():
    square = np.array([[0, 0], [0, 4], [4, 4], [4, 0]])
    points = Points([[1, 2]], size=7)
    shapes = Shapes([square, square[:3]], shape_type=["ellipse", "path"])
    layers.shift([points, shapes], (0.5, -1))
    assert_array_equal(points.data, [[1.5, 1]])
    assert_array_equal(shapes.data[0], np.add(square, (0.5, -1)))
    assert shapes.shape_type == ["ellipse", "path"]
    assert points.size.tolist() == [7]


@pytest.mark.parametrize("kind", [Points, Shapes])
def test_empty_layers_are_accepted(kind):
    layer = kind(ndim=3)
    layers.shift(layer, (1, 1))
    assert layers.undo(layer)
    assert (len(layer.data), layer.ndim) == (0, 3)


def test_layers_on_other_grids_go_the_same_way_in_the_world():
    image = Image(np.zeros((2, 8, 8)), scale=(1, 0.5, 0.5), units=("s", "um", "um"))
    points = Points([[3, 4]], scale=(100, 250), rotate=30, units="nm", translate=(9, 9))
    before = np.array(points.data_to_world(points.data[0]))
    layers.shift([image, points], (2, -1))
    assert_allclose(points.data_to_world(points.data[0]) - before, (1000, -500))


def test_linked_layers_follow():
    viewer = ViewerModel()
    first, second = viewer.add_image(wave()), viewer.add_image(-wave())
    viewer.layers.link_layers([first, second])
    layers.shift(first, (1, 2))
    assert_array_equal(second.data, rolled(-wave(), (1, 2)))


def test_proxies_share_the_history_of_their_layer():
    layer = Image(wave())
    layers.shift(PublicOnlyProxy(layer), (1, 0))
    assert layers.undo(layer)
    assert_array_equal(layer.data, wave())


def test_the_record_is_version_2():
    layer = Image(wave())
    layers.shift(layer, np.array([1.5, -2]), kernel="cubic", cval=np.nan)
    written = json.dumps(layer.metadata["resample"], allow_nan=False)
    fixture = Path(__file__).with_name("record_v2.json").read_text()
    assert json.loads(written) == json.loads(fixture)


@pytest.mark.parametrize(
    ("shift", "options", "message"),
    [
        ((1, 2, 3), {}, "3 values for 2 axes"),
        ((np.nan, 0), {}, "finite"),
        ("far", {}, "numbers"),
        ((1, 1), {"axes": (0, 5)}, "axes"),
        ((0, 0), {"kernel": "best"}, "best"),
        ((1, 1), {"mode": "mirror"}, "mirror"),
    ],
)
def test_bad_input_changes_nothing(shift, options, message):
    data = wave()
    layer = Image(data)
    with pytest.raises((ValueError, TypeError), match=message):
        layers.shift(layer, shift, **options)
    assert layer.data is data
    assert not layer.metadata
    assert not layers.undo(layer)


SURFACE = Surface((np.eye(3), np.array([[0, 1, 2]])))


@pytest.mark.parametrize("thing", [np.zeros((4, 4)), "name", None, SURFACE])
def test_other_things_are_refused(thing):
    with pytest.raises(TypeError, match=type(thing).__name__):
        layers.shift(thing, (1, 1))


class TestRuns:
    def test_ten_tenths_are_an_exact_pixel(self, rng):
        data = rng.random((12, 12))
        layer = Image(data)
        for _ in range(10):
            layers.shift(layer, (0.1, 0), kernel="linear")
        assert_array_equal(layer.data, rolled(data, (1, 0)))

    def test_a_run_goes_on_after_undo(self):
        layer = Image(wave())
        layers.shift(layer, (7.5, 0), kernel="linear")
        layers.shift(layer, (0, 0.5), kernel="linear")
        layers.undo(layer)
        layers.shift(layer, (-7.5, 0), kernel="linear")
        assert_array_equal(layer.data, wave())

    @pytest.mark.parametrize("how", ["paint", "write", "assign"])
    def test_a_change_in_between_is_kept(self, how):
        layer = Labels(np.zeros((9, 9), int))
        layer.brush_size = 1
        layers.shift(layer, (1, 1))
        if how == "paint":
            layer.paint((4, 4), 6)
        elif how == "write":
            layer.data[4, 4] = 6
        else:
            layer.data = np.pad([[6]], 4)
        layers.shift(layer, (2, 0))
        assert np.argwhere(layer.data == 6).tolist() == [[6, 4]]

    def test_a_write_into_the_old_array_does_not_leak_in(self):
        data = wave()
        layer = Image(data)
        layers.shift(layer, (1, 0))
        data[:] = 9
        layers.shift(layer, (1, 0))
        assert_array_equal(layer.data, rolled(wave(), (2, 0)))

    def test_a_new_border_mode_starts_a_new_run(self):
        layer = Image(wave())
        layers.shift(layer, (3, 0), mode="wrap")
        layers.shift(layer, (0, 1))
        assert_array_equal(layer.data, rolled(np.roll(wave(), 3, 0), (0, 1)))


def test_tracks_cannot_begin_before_time_began():
    tracks = Tracks([[1, 0, 5, 5], [1, 1, 5, 5]], name="cells")
    with pytest.raises(ValueError, match="'cells' would begin before"):
        layers.shift(tracks, (-1, 0, 0))
    assert tracks.data[:, 1].tolist() == [0, 1]


def test_a_record_may_hold_anything():
    layer = Image(np.eye(4), metadata={"resample": [3, {"parameters": None}]})
    layers.shift(layer, 1)
    assert layers.undo(layer)


def test_tracks_stay_coloured_by_their_feature_without_a_warning():
    tracks = Tracks([[1, 0, 5, 5], [1, 1, 6, 5]], features={"speed": [0.5, 2.0]})
    tracks.color_by = "speed"
    colours = tracks.track_colors.copy()
    for step in (lambda layer: layers.shift(layer, (0, 1, 1)), layers.undo):
        step(tracks)
        assert (tracks.color_by, list(tracks.features["speed"])) == ("speed", [0.5, 2])
        np.testing.assert_array_equal(tracks.track_colors, colours)
