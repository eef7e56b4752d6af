import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes
from numpy.testing import assert_allclose, assert_array_equal
from skimage.data import camera
from skimage.transform import AffineTransform

from napari_resample import layers, resample
from napari_resample.actions._core.moving import move
from napari_resample.layers._subjects import Snapshot
from napari_resample.resample._for_actions.motion import Motion
from napari_resample.resample._for_actions.sampling import Sampling

from .scenes import askew, blob, blob_layer, corners, in_world


def turned(points, centre, degrees):
    """Turn (row, column) positions counter-clockwise, with rows pointing down."""
    row, column = np.subtract(points, centre).T
    z = (column - 1j * row) * np.exp(1j * np.radians(degrees))
    return np.stack([-z.imag, z.real], -1) + centre


def test_fifteen_turns_return_the_image():
    image = camera()[::4, ::4] / 255
    layer = Image(image)
    for _ in range(15):
        layers.rotate(layer, 24)
    assert np.mean((layer.data - image) ** 2) <= 1e-10  # 100 dB


@pytest.mark.parametrize("resize", [False, True])
@pytest.mark.parametrize(
    "placement", [{}, {"scale": (1.2, 0.6)}, {"scale": (1, -0.7)}, askew()]
)
def test_the_turn_is_rigid_and_counter_clockwise_in_the_world(placement, resize):
    layer, centre = blob_layer((80, 110), (37, 63), 3, **placement)
    spot = Points([centre])
    middle = corners(layer).mean(0)
    layers.rotate([spot, layer], 40, resize=resize)
    expected = turned(centre, middle, 40)
    assert_allclose(layer.data, blob(layer, expected, 3), atol=1e-3)
    assert_allclose(in_world(spot, spot.data), [expected])
    assert_allclose(corners(layer).mean(0), middle, atol=1e-9)


def test_a_side_view_of_a_volume_in_mixed_units():
    points = Points([[1, 5, 0]], scale=(2, 1, 500), units=("um", "um", "nm"))
    layers.rotate(points, 90, axes=(0, 2), center=(0, 0))
    assert_allclose(points.data, [[0, 5, 4]], atol=1e-12)


@pytest.mark.parametrize("kind", [Image, Labels])
@pytest.mark.parametrize("axes", [(1, 2), (0, 2), (2, 1)])
def test_quarter_turns_are_copies(rng, kind, axes):
    data = rng.integers(0, 999, (5, 6, 9), np.uint16)
    layer = kind(data, scale=(0.3, 0.3, 0.3))
    layers.rotate(layer, 90, axes=axes, resize=True)
    assert_array_equal(layer.data, np.rot90(data, axes=axes), strict=True)


def test_rgb_and_pyramids(rng):
    data = rng.integers(0, 256, (16, 24, 3), np.uint8)
    layer = Image([data, data[::2, ::2]], rgb=True)
    layers.rotate(layer, -90, resize=True)
    assert_array_equal(layer.data[0], np.rot90(data, -1))
    assert_array_equal(layer.data[1], np.rot90(data[::2, ::2], -1))


@pytest.mark.parametrize("angle", [10, 45, 123])
def test_the_canvas_grows_as_an_array_does(angle):
    layer = Image(np.ones((21, 34)))
    layers.rotate(layer, angle, resize=True)
    assert layer.data.shape == resample.rotate(np.ones((21, 34)), angle, True).shape


def test_the_canvas_does_not_grow_for_ever(rng):
    data = rng.random((20, 31))
    layer = Image(data)
    for _ in range(15):
        layers.rotate(layer, 24, resize=True, kernel="linear")
        assert max(layer.data.shape) <= np.hypot(20, 31) + 1
    assert_array_equal(layer.data, data)
    assert_allclose(layer.translate, 0, atol=1e-9)


@pytest.mark.parametrize(("asked", "used"), [("sinc", "label"), ("nearest", "nearest")])
def test_labels_keep_their_ids(rng, asked, used):
    data = rng.choice(np.array([0, 3, 2**53 + 1]), (5, 5)).repeat(4, 0).repeat(4, 1)
    layer = Labels(data)
    layers.rotate(layer, 31, kernel=asked, cval=5)
    assert_array_equal(layer.data, resample.rotate(data, 31, kernel=used), strict=True)
    assert set(np.unique(layer.data)) == {0, 3, 2**53 + 1}


@pytest.mark.parametrize("kind", ["rectangle", "ellipse"])
def test_shapes_still_cover_their_pixels(kind):
    box = np.array([[3, 25, 15], [3, 25, 45], [3, 35, 45], [3, 35, 15]])
    shapes = Shapes([box], shape_type=kind, scale=(1, 1.5, 1))
    labels = Labels(shapes.to_labels((4, 60, 60)), scale=(1, 1.5, 1))
    layers.rotate([labels, shapes], 35)
    assert shapes.shape_type == [kind]
    drawn = shapes.to_labels((4, 60, 60))
    assert (drawn & labels.data).sum() > 0.85 * (drawn | labels.data).sum()
    a, b, c, _ = in_world(shapes, shapes.data[0])
    assert_allclose([np.linalg.norm(b - a), (b - a) @ (c - b)], [30, 0], atol=1e-3)


def test_points_alone_turn_about_their_mean():
    start = np.array([[0.0, 0], [0, 9], [3, 0]])
    points = Points(start)
    layers.rotate(points, 70)
    assert_allclose(points.data, turned(start, (1, 3), 70))


def test_different_moves_are_sampled_once(rng):
    data = rng.random((20, 20))
    layer = Image(data)
    layers.rotate(layer, 30, center=(0, 0), kernel="linear")
    layers.shift(layer, (0.3, 0.4), kernel="linear")
    matrix = np.vstack([turned(np.eye(2), 0, 30), (0.3, 0.4)]).T
    layers.affine(layer, np.linalg.inv([*matrix, (0, 0, 1)]), kernel="linear")
    assert_array_equal(layer.data, data)


def test_affine_says_where_content_goes():
    layer, _ = blob_layer((40, 50), (15, 20), 2.5)
    layers.affine(layer, [[1.25, 0, 1], [0.25, 1.25, -2]], kernel="spline5")
    y, x = np.indices((40, 50))
    old_y = (y - 1) / 1.25
    old_x = (x + 2 - old_y / 4) / 1.25
    expected = np.exp(-((old_y - 15) ** 2 + (old_x - 20) ** 2) / 12.5)
    assert_allclose(layer.data, expected, atol=1e-4)


@pytest.mark.parametrize("lazy", [False, True])
def test_each_frame_may_have_its_own_matrix(rng, lazy):
    data = rng.random((2, 3, 7, 7))
    layer = Image(da.from_array(data, chunks=(1, 2, 4, 4)) if lazy else data)
    quarter = np.array([[0, -1, 6], [1, 0, 0], [0, 0, 1]])
    turns = [np.linalg.matrix_power(quarter, k) for k in range(3)]
    (change,) = move(
        [Snapshot(layer).subject], Motion.along((2, 3), turns, 4, 1), Sampling()
    )
    expected = np.stack([np.rot90(data[:, k], k, (1, 2)) for k in range(3)], 1)
    assert isinstance(change.arrays[0], type(layer.data))
    assert_array_equal(change.arrays[0], expected)


def test_a_flat_layer_cannot_leave_its_plane():
    both = [Image(np.zeros((5, 5, 5))), Points([[1, 1]], name="flat")]
    with pytest.raises(ValueError, match="'flat' has only 2 axes"):
        layers.rotate(both, 20, axes=(0, 2))


@pytest.mark.parametrize(
    ("action", "argument", "options", "message"),
    [
        ("rotate", np.nan, {}, "angle must be finite"),
        ("rotate", (1, 2), {}, "one number"),
        ("rotate", 9, {"axes": (0, -2)}, "different"),
        ("rotate", 9, {"axes": 0}, "two axes"),
        ("rotate", 9, {"center": 3}, "center"),
        ("rotate", 9, {"kernel": "best"}, "best"),
        ("affine", np.eye(4), {}, "for 3 axes"),
        ("affine", np.ones((2, 3)), {}, "singular"),
        ("affine", np.ones((3, 3)), {}, "must be affine"),
        ("affine", [1, 2], {}, "homogeneous"),
        ("affine", AffineTransform(), {}, "column, row"),
    ],
)
def test_bad_input_changes_nothing(action, argument, options, message):
    for layer in (Image(np.eye(5)), Points([[1, 1]])):
        with pytest.raises((TypeError, ValueError), match=message):
            getattr(layers, action)(layer, argument, **options)
        assert not layers.undo(layer)
