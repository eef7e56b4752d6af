import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.data import gravel

from benchmarks.scenes import rotation
from napari_resample import align, layers

SCENE = ndimage.gaussian_filter(gravel().astype(np.float32), 1.5)
GRID = np.indices((96, 96))
INNER = np.s_[..., 20:-20, 20:-20]


def seen(positions):
    return ndimage.map_coordinates(SCENE, positions + 150)


def test_rigid_motion_with_oblong_pixels_takes_points_and_labels_along():
    size = np.diag([2.0, 1, 1])
    turns = [
        np.linalg.inv(size) @ rotation((191, 96), angle) @ size for angle in (0, 4, -7)
    ]
    sources = [np.tensordot(m[:2, :2], GRID, 1) + m[:2, 2, None, None] for m in turns]
    stack = Image(np.stack([seen(s) for s in sources]), scale=(1, 2, 1))
    discs = Labels(
        np.stack([900 * (np.hypot(s[0] - 40, s[1] - 55) < 12) for s in sources]),
        scale=(1, 2, 1),
    )
    spots = Points(
        [[t, *np.linalg.solve(m, [40, 55, 1])[:2]] for t, m in enumerate(turns)],
        scale=(1, 2, 1),
    )
    layers.align([stack, discs, spots], model="rigid")
    assert_allclose(stack.data[INNER], [stack.data[0][INNER]] * 3, atol=0.5)
    assert_allclose(spots.data[:, 1:], [[40, 55]] * 3, atol=0.02)
    assert set(discs.data.flat) == {0, 900}
    assert (discs.data[2] != discs.data[0]).sum() < 30


def test_local_shifts_move_every_kind_of_layer():
    bends = [k * np.sin(GRID[::-1] / 30) for k in (0, 1.5, -2, 0.7)]
    frames = np.stack([seen(GRID + bend) for bend in bends])
    stack, spots = Image(frames), Points([[t, 40, 55] for t in range(4)])
    colours = Image(np.stack([frames] * 3, axis=-1), rgb=True)
    layers.align([stack, spots, colours], model="nonrigid", crop=True)
    assert stack.data[INNER].std(axis=0).mean() < 0.1 * frames[INNER].std(axis=0).mean()
    assert_allclose(colours.data[..., 1], stack.data, atol=1e-3)
    assert_allclose(
        spots.data[:, 1:], [bend[:, 40, 55] + [40, 55] for bend in bends], atol=0.2
    )
    layers.undo(stack)
    assert stack.data is frames


def test_one_channel_onto_another():
    layer = Image(
        np.stack([seen(GRID), seen(GRID + 1.5) / 2]), axis_labels=("c", "y", "x")
    )
    layers.align(layer)
    assert_allclose(2 * layer.data[1][INNER], layer.data[0][INNER], atol=0.5)


def test_a_saved_table_crops_labels_and_names_a_wrong_length(tmp_path):
    matrices = np.tile(np.eye(3), (2, 1, 1))
    matrices[1, :2, 2] = 2, -1
    align.Alignment(matrices).save(tmp_path / "shifts.csv")
    ids = np.arange(2 * 6 * 7).reshape(2, 6, 7)
    layer = Labels(ids)
    layers.apply_alignment(layer, tmp_path / "shifts.csv", crop=True)
    assert_array_equal(layer.data, [ids[0, 2:, :6], ids[1, :4, 1:]])
    assert_array_equal(layer.translate, [0, 2, 0])
    with pytest.raises(ValueError, match=r"2 frames.*has 3"):
        layers.apply_alignment(
            Labels(np.zeros((3, 6, 7), int)), tmp_path / "shifts.csv"
        )


def test_an_empty_region_is_named():
    with pytest.raises(ValueError, match="Draw a rectangle"):
        layers.align(Image(np.ones((2, 8, 8))), mask=Shapes())


def test_register_across_pixel_sizes_and_units():
    overview = Image(SCENE[::2, ::2], scale=(1, 1), units=("um", "um"))
    detail = Image(SCENE[200:360, 120:300], scale=(500, 500), units=("nm", "nm"))
    layers.register(detail, overview)
    row, column = np.rint(detail.translate / 500).astype(int)
    under = SCENE[
        row : row + detail.data.shape[0], column : column + detail.data.shape[1]
    ]
    assert_allclose(detail.data[INNER], under[INNER], atol=2)
    assert abs(row - 200) <= 1
    assert abs(column - 120) <= 1


def test_unrelated_images_are_left_alone(rng):
    noise = rng.random((96, 96))
    layer = Image(noise)
    with pytest.raises(ValueError, match="no better than chance"):
        layers.register(layer, Image(seen(GRID)))
    assert layer.data is noise


def waved(points):
    return points + 3 * np.sin(points[::-1] / 30)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 40])
def test_register_bends_an_image_with_its_channels_and_points(offset):
    reference = Image(seen(GRID), translate=(offset, 0))
    bent = seen(waved(GRID))
    layer = Image(np.stack([bent, 2 * bent]), axis_labels=("c", "y", "x"))
    spot = Points([[1, 50, 40]])
    layers.register([layer, spot], reference, model="nonrigid")
    row, column = reference.translate - layer.translate[1:]
    there = ndimage.map_coordinates(
        layer.data[1], GRID + np.reshape([row, column], (2, 1, 1))
    )
    assert_allclose(there[INNER] / 2, reference.data[INNER], atol=1.5)
    expected = waved(np.array([50, 40])) + np.array([offset, 0])
    assert_allclose(spot.data[0], [1, *expected], atol=0.05)


def test_points_follow_bent_volumes():
    field = np.zeros((2, 3, 2, 2, 2))
    field[1, 0] = 1.5
    motion = align.Alignment([np.eye(4)] * 2, frame_shape=(6, 8, 8), local_shifts=field)
    spots = Points([[0, 2, 3, 4], [1, 2, 3, 4]])
    layers.apply_alignment([Image(np.zeros((2, 6, 8, 8))), spots], motion)
    assert_allclose(spots.data, [[0, 2, 3, 4], [1, 3.5, 3, 4]])
