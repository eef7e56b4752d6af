import json

import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image, Labels, Points, Shapes
from numpy.testing import assert_allclose, assert_array_equal
from skimage.data import gravel

from napari_resample import layers

DRIFT = np.array([[0, 0], [2, -1], [4, -3], [3, 2]])
INNER = np.s_[..., 8:-8, 8:-8]


@pytest.fixture
def stack():
    scene = gravel().astype(np.uint16) * 100
    return np.stack([scene[20 - y :, 20 - x :][:64, :80] for y, x in DRIFT])


def assert_still(frames):
    assert_allclose(frames[INNER], frames[[0] * len(frames)][INNER], atol=250)


def test_the_same_layer_stands_still(stack):
    layer = Image(stack, scale=(2, 0.5, 0.5), units=("s", "um", "um"))
    alignment = layers.align(layer)
    assert_allclose(alignment.shifts, -DRIFT, atol=0.02)
    assert_still(layer.data)
    assert_array_equal(layer.data, alignment.apply(stack), strict=True)
    assert_array_equal(layer.scale, (2, 0.5, 0.5))
    (entry,) = json.loads(json.dumps(layer.metadata["resample"]))
    assert_array_equal(entry["parameters"]["shifts"], alignment.shifts)
    layers.undo(layer)
    assert layer.data is stack


@pytest.mark.parametrize("labels", ["tcyx", "ctyx"])
def test_axis_labels_tell_channels_from_frames(stack, labels):
    axis = labels.index("c")
    layer = Image(np.stack([stack, stack // 2], axis), axis_labels=tuple(labels))
    layers.align(layer, channel=0)
    assert_still(layer.data.take(1, axis))


def test_rgb(stack):
    layer = Image(np.stack([stack] * 3, -1), rgb=True)
    layers.align(layer)
    assert_still(layer.data[..., 2])


def test_other_layers_move_with_the_first(stack):
    spots = np.column_stack([range(4), DRIFT + 30])
    ids = np.zeros(stack.shape, np.uint8)
    ids[tuple(spots.T)] = 7
    dim, labels, points = Image(stack // 3), Labels(ids), Points(spots)
    path = Shapes([[[2, 34, 27], [2, 44, 37]]], shape_type="line")
    outline = Shapes([[[1, 1], [5, 5]]], shape_type="line")
    layers.align([Image(stack), dim, labels, points, path, outline])
    still = [[t, 30, 30] for t in range(4)]
    assert_still(dim.data)
    assert np.argwhere(labels.data == 7).tolist() == still
    assert_allclose(points.data, still, atol=0.02)
    assert_allclose(path.data[0], [[2, 30, 30], [2, 40, 40]], atol=0.02)
    assert_array_equal(outline.data[0], [[1, 1], [5, 5]])
    layers.undo(points)
    assert labels.data is ids


def test_cropping_keeps_the_specimen_in_place(stack):
    affine = np.eye(4)
    affine[1:3, 1:] = [[1, 0.2, 5], [-0.1, 1, 7]]
    placed = {"scale": (1, 2, 3), "translate": (0, 4, 5), "affine": affine}
    layer = Image(stack, rotate=20, shear=(0, 0, 0.3), **placed)
    corner = layer.data_to_world((0, 0, 3))
    layers.align(layer, crop=True)
    assert_allclose(layer.data[0], stack[0, :60, 3:78], atol=1)
    assert_allclose(layer.data_to_world((0, 0, 0)), corner)
    layers.undo(layer)
    assert_array_equal(layer.translate, (0, 4, 5))


def test_linked_layers_are_cropped_on_their_own_grids(stack):
    viewer = ViewerModel()
    coarse = viewer.add_image(stack)
    fine = viewer.add_labels(
        stack.repeat(2, 1).repeat(2, 2),
        scale=(1, 0.5, 0.5),
        translate=(0, -0.25, -0.25),
    )
    viewer.layers.link_layers([coarse, fine], ("translate", "visible"))
    layers.align(coarse, crop=True)
    assert_array_equal(fine.data[2, ::2, ::2], stack[0, :60, 3:78])
    assert_array_equal(
        [coarse.translate, fine.translate], [(0, 0, 3), (0, -0.25, 2.75)]
    )


def test_multiscale(stack):
    layer = Image([stack, stack[:, ::2, ::2]], multiscale=True)
    layers.align(layer, crop=True)
    assert layer.data.shapes == ((4, 60, 75), (4, 30, 38))
    assert_still(layer.data[0])


def test_shifts_around_an_alignment_are_sampled_once(stack):
    layer = Image(stack)
    layers.shift(layer, (0.5, 0.5), kernel="linear")
    layers.align(layer, kernel="linear")
    layers.shift(layer, (-0.5, -0.5), kernel="linear")
    assert_array_equal(layer.data[0], stack[0])
    assert_still(layer.data)


def test_a_shift_in_time_is_not_mixed_into_the_run(stack):
    layer = Image(stack)
    layers.align(layer)
    aligned = layer.data
    layers.shift(layer, 1, axes=0)
    assert_array_equal(layer.data[1:], aligned[:-1])


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda s: Image(s[0]), {}, "single image"),
        (lambda s: Points(ndim=3), {}, "put an image first"),
        (Image, {"axes": "TCYX"}, "3 axes"),
        (Image, {"axes": "YXC"}, "one for the frames"),
        (Image, {"kernel": "best"}, "best"),
        (Image, {"reference": 9}, "reference"),
        (lambda s: [Image(s[:, None]), Image(s)], {"axes": "TCYX"}, "along the T"),
    ],
)
def test_bad_input_names_its_cause(stack, make, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        layers.align(make(stack), **options)
