import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import transform

from napari_resample import layers

SHAPE = (48, 64)
MARKS = np.array([[4, 4], [4, 60], [44, 4], [44, 60], [24, 30.0]])
MOVED = np.add(MARKS, [[0, 0], [1, 0], [0, -1], [0, 0], [3, -4]])
FIELD = 2 * np.sin(np.indices(SHAPE)[::-1] / 9)
WARPS = {
    "swirl": lambda layer, **k: layers.swirl(layer, strength=2, radius=60, **k),
    "polar": lambda layer, **k: layers.warp_polar(layer, radius=20, **k),
    "log": lambda layer, **k: layers.warp_polar(
        layer, scaling="log", output_shape=(360, 200), **k
    ),
    "ripple": lambda layer, **k: layers.ripple(layer, 2, 40, angle=30, **k),
    "bulge": lambda layer, **k: layers.bulge(layer, strength=0.4, **k),
    "displace": lambda layer, **k: layers.displace(layer, FIELD, **k),
    "landmarks": lambda layer, **k: layers.warp_landmarks(
        layer, Points(MARKS), Points(MOVED), **k
    ),
}
each_warp = pytest.mark.parametrize("warp", WARPS.values(), ids=WARPS)


def scene(y, x):
    return np.cos(y / 7) + np.sin(x / 9)


def value_at(layer, world):
    indices = np.transpose([layer.world_to_data(point) for point in world])
    return ndimage.map_coordinates(layer.data, indices, mode="nearest")


@each_warp
def test_layers_on_any_grid_stay_registered(warp, rng):
    image = Image(scene(*np.indices(SHAPE)))
    y, x = np.indices((96, 80))
    fine = Image(scene(y / 2 - 0.25, 0.8 * x), scale=(0.5, 0.8), translate=(-0.25, 0))
    world = rng.uniform((28, 22), (36, 40), (20, 2))
    spots = Points((world - 3) / 2, scale=(2, 2), translate=(3, 3))
    warp([image, fine, spots])
    moved = spots.data * 2 + 3
    assert abs(moved - world).max() > 0.5
    assert_allclose(value_at(image, moved), scene(*world.T), atol=5e-3)
    assert_allclose(value_at(fine, moved), scene(*world.T), atol=5e-3)
    layers.undo(image)
    assert_array_equal(fine.data, scene(y / 2 - 0.25, 0.8 * x))
    assert_array_equal(spots.data, (world - 3) / 2)


@each_warp
def test_every_kind_of_image_gets_the_planes_result(warp, rng):
    data = rng.random((3, *SHAPE), np.float32)
    plane, stack = Image(data[1]), Image(data)
    rgb, lazy = (
        Image(np.moveaxis(data, 0, -1), rgb=True),
        Image(da.from_array(data, 32)),
    )
    pyramid = Image([data[1], data[1, ::2, ::2]], multiscale=True)
    for layer in (plane, stack, rgb, lazy, pyramid):
        warp(layer)
    assert isinstance(lazy.data, da.Array)
    assert len(pyramid.data) == 2
    for result in (stack.data[1], rgb.data[..., 1], lazy.data[1], pyramid.data[0]):
        assert_allclose(result, plane.data, atol=1e-5)


@each_warp
def test_labels_keep_their_ids(warp):
    ids = np.full(SHAPE, 2**60 + 1)
    ids[:, 32:] += 2
    layer = Labels(ids)
    warp(layer, cval=5)
    assert set(np.unique(layer.data)) - {0} == {2**60 + 1, 2**60 + 3}


def test_swirl_and_polar_follow_scikit_image():
    data = scene(*np.indices(SHAPE))
    swirled, polar = Image(data), Image(data)
    layers.swirl(swirled, center=(20, 30), strength=1, radius=50)
    expected = transform.swirl(data, (30, 20), 1, 50, order=3)
    assert_allclose(swirled.data[8:-8, 8:-8], expected[8:-8, 8:-8], atol=5e-3)
    layers.warp_polar(polar, radius=18)
    assert_allclose(
        polar.data, transform.warp_polar(data, radius=18, order=3), atol=5e-3
    )


def test_a_circle_of_oblong_pixels_unrolls_to_a_line():
    y, x = np.mgrid[-20:21, -40:41]
    layer = Image(np.hypot(2 * y, 0.5 * x) ** 2, scale=(2, 0.5), rotate=20)
    layers.warp_polar(layer, radius=10)
    assert_allclose(layer.data, np.tile((np.arange(20) / 2) ** 2, (360, 1)), atol=0.05)


def test_landmarks_meet_in_the_world_and_in_3d(rng):
    source = rng.uniform(2, 14, (7, 3))
    target = source + rng.normal(0, 0.3, (7, 3))
    ramp = Image(np.indices((16, 32, 16))[1] / 2, scale=(1, 0.5, 1), units="um")
    marks = Points(1000 * source, units="nm")
    layers.warp_landmarks([ramp, marks], marks, Points(target, units="um"), mode="edge")
    assert_allclose(marks.data, 1000 * target, atol=1e-3)
    assert_allclose(value_at(ramp, target), source[:, 1], atol=0.1)


def test_a_coarse_field_layer_is_read_in_the_world():
    field = Image(np.indices((5, 5)) * 2.0, scale=(1, 16, 16), rgb=False)
    ramp = Image(np.indices(SHAPE)[1] * 1.0)
    layers.displace(ramp, field, kernel="linear")
    assert_allclose(ramp.data, np.indices(SHAPE)[1] * 7 / 8, atol=1e-9)


def test_shapes_have_their_vertices_moved():
    corners = np.array([[0, 5], [0, 15], [9, 10.0]])
    shapes = Shapes([corners, corners[:2]], shape_type=["polygon", "line"])
    layers.ripple([shapes, Points()], 2, 20)
    assert_allclose(shapes.data[0], [[2, 5], [-2, 15], [9, 10]], atol=1e-5)
    assert shapes.shape_type == ["polygon", "line"]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda a: layers.swirl(a, radius=0), "radius"),
        (lambda a: layers.swirl(a, center=(1, 2, 3)), "center"),
        (lambda a: layers.swirl([Points(MARKS), a]), "no pixels"),
        (lambda a: layers.bulge(a, strength=1), "strength"),
        (lambda a: layers.warp_polar([a, Shapes([MARKS[:2]])]), "seam"),
        (lambda a: layers.displace(a, FIELD[:, 1:]), "needs"),
        (lambda a: layers.displace(a, FIELD[0]), "shape"),
        (lambda a: layers.displace(a, FIELD * np.nan), "NaN"),
        (lambda a: layers.warp_landmarks(a, Points(MARKS), Points(MOVED[1:])), "pairs"),
        (
            lambda a: layers.warp_landmarks(a, Points(MARKS), Points(MARKS * [0, 1])),
            "line",
        ),
        (lambda a: layers.warp_landmarks(a, a, a), "Points layer"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(action, message):
    layer = Image(data := np.ones(SHAPE))
    with pytest.raises((ValueError, TypeError), match=message):
        action(layer)
    assert layer.data is data
