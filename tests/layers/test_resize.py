import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image, Labels, Points, Shapes
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import layers

from .scenes import askew, blob, blob_layer, corners, in_world, shape_of


def test_a_shrunk_layer_covers_the_same_ground():
    layer = Image(np.full((8, 8), 100, np.uint16))
    layers.resize(layer, (2, 2))
    assert_array_equal(layer.data, np.full((2, 2), 100, np.uint16), strict=True)
    assert_array_equal([layer.scale, layer.translate], [(4, 4), (1.5, 1.5)])


@pytest.mark.parametrize(
    "make",
    [
        lambda **place: Image(np.zeros((8, 15, 20)), **place),
        lambda **place: Image(np.zeros((8, 15, 20, 3)), rgb=True, **place),
        lambda **place: Image([np.zeros((8, 15, 20)), np.zeros((8, 7, 10))], **place),
        lambda **place: Labels(np.zeros((8, 15, 20), int), **place),
    ],
)
@pytest.mark.parametrize(
    ("edit", "shape"),
    [
        (lambda layer: layers.rescale(layer, 1.37), (11, 21, 27)),
        (lambda layer: layers.rescale(layer, (0.4, 2)), (8, 6, 40)),
        (lambda layer: layers.resize(layer, (7, 3), axes=(2, 0)), (3, 15, 7)),
        (lambda layer: layers.resize(layer, pixel_size=0.7), (17, 17, 14)),
        (layers.make_isotropic, (24, 24, 20)),
    ],
)
def test_corners_stay_where_they_were(make, edit, shape):
    layer = make(**askew(3))
    before = corners(layer)
    edit(layer)
    assert shape_of(layer) == shape
    assert_allclose(corners(layer), before, atol=1e-10)


def test_the_specimen_stays_where_it_was():
    layer, centre = blob_layer((60, 90), (28, 47), 3, **askew())
    layers.resize(layer, (77, 61))
    assert_allclose(layer.data, blob(layer, centre, 3), atol=1e-6)


@pytest.mark.parametrize(
    "meaning", [{"axis_labels": tuple("TcYX")}, {"units": ("s", "ms", "um", "um")}]
)
def test_one_factor_leaves_time_and_channels(meaning):
    layer = Image(np.zeros((3, 2, 5, 6)), **meaning)
    layers.rescale(layer, 2)
    assert layer.data.shape == (3, 2, 10, 12)


def test_the_pyramid_is_rebuilt(rng):
    data = rng.random((16, 16))
    layer = Image([data, np.zeros((8, 8)), np.zeros((4, 4))])
    layers.rescale(layer, 2, kernel="nearest")
    assert layer.data.shapes == ((32, 32), (16, 16), (8, 8))
    assert_allclose(layer.data[1], data)


def test_odd_sizes_do_not_skew_the_pyramid():
    layer = Image([np.zeros((15, 15)), np.zeros((7, 8))])
    layers.resize(layer, (100, 100))
    assert layer.data.shapes == ((100, 100), (50, 50))


def test_sums_are_kept_in_images_and_ids_in_labels(rng):
    image = Image(rng.random((9, 18)))
    labels = Labels(np.tile([10, 10, 50], (9, 6)))
    total = image.data.sum()
    layers.rescale([image, labels], 1 / 3, preserve_sum=True)
    assert_allclose(image.data.sum(), total)
    assert_array_equal(labels.data, np.full((3, 6), 10))


def test_coordinates_follow_the_pixels_and_look_the_same():
    image = Image(np.zeros((10, 10)), **askew())
    points = Points([[2, 3]], size=4, **askew())
    line = Shapes([[[1, 1], [5, 8]]], shape_type="line", edge_width=2, **askew())
    before = in_world(points, points.data), in_world(line, line.data[0])
    layers.rescale([points, image, line], 1.52)
    assert_allclose(points.data, [[3.25, 4.75]])
    assert_allclose(in_world(points, points.data), before[0])
    assert_allclose(in_world(line, line.data[0]), before[1], atol=1e-5)
    assert_allclose([*points.size, *line.edge_width], [6, 3])
    layers.undo(image)
    assert [*points.size, *line.edge_width] == [4, 2]


def test_linked_layers_stay_registered():
    viewer = ViewerModel()
    image = viewer.add_image(np.zeros((12, 12)), **askew())
    labels = viewer.add_labels(np.ones((7, 9), int), **askew())
    viewer.layers.link_layers([image, labels])
    before = corners(image), corners(labels)
    layers.rescale(image, 0.5)
    assert labels.data.shape == (4, 4)
    assert_allclose((corners(image), corners(labels)), before)


def test_a_pixel_size_is_converted_for_each_layer():
    first = Image(np.zeros((8, 8)), scale=(1, 1), units="um")
    second = Image(np.zeros((8, 8)), scale=(250, 250), units="nm")
    layers.resize([first, second], pixel_size=0.5)
    assert_allclose([first.scale, second.scale], [(0.5, 0.5), (500, 500)])


def test_isotropy_is_exact_where_no_whole_number_fits():
    layer, centre = blob_layer((31, 40, 40), (14, 21, 19), 3, scale=(1.37, 1, 1))
    layers.make_isotropic(layer)
    assert_allclose(layer.scale, 1, rtol=1e-15)
    assert_allclose(layer.data, blob(layer, centre, 3), atol=1e-6)


def test_isotropy_converts_units_and_leaves_frames():
    units = ("pixel", "um", "nm", "nm")
    layer = Image(np.zeros((2, 3, 8, 8)), scale=(1, 1, 250, 250), units=units)
    layers.make_isotropic(layer, pixel_size=500)
    assert layer.data.shape == (2, 6, 4, 4)
    assert_allclose(layer.scale, (1, 0.5, 500, 500))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda layer: layers.rescale(layer, 0), "positive"),
        (lambda layer: layers.rescale(layer, (1, 2, 3)), "3 values for 2 axes"),
        (lambda layer: layers.rescale(layer, 2, kernel="best"), "best"),
        (lambda layer: layers.rescale(layer, 1e6), "memory"),
        (layers.resize, "either"),
        (lambda layer: layers.resize(layer, 4, pixel_size=1), "either"),
        (lambda layer: layers.resize(layer, (4.5, 4)), "whole"),
        (lambda layer: layers.resize([Points(), layer], (4, 4)), "image first"),
        (lambda layer: layers.make_isotropic(layer, pixel_size=-1), "positive"),
    ],
)
def test_bad_input_changes_nothing(edit, message):
    layer = Image(np.eye(5))
    with pytest.raises((TypeError, ValueError), match=message):
        edit(layer)
    assert not layers.undo(layer)
