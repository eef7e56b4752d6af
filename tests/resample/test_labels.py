"""Labels too thin to win a vote."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from skimage import draw, measure

from napari_resample import resample
from napari_resample.resample._engine import lazy


def line(width=1):
    image = np.zeros((48, 48), np.uint16)
    image[12:36, 24 : 24 + width] = 7
    return image


def pieces(image, connectivity=1):
    return measure.label(image, connectivity=connectivity).max()


@pytest.mark.parametrize("by", [(0.5, 0.5), (-0.5, 0.5), (0.3, 0.7), (0, 0.49)])
def test_a_shifted_line_is_the_same_line(by):
    moved = resample.shift(line(), by, kernel="label")
    assert_array_equal(moved, resample.shift(line(), by, kernel="nearest"))
    assert (moved == 7).sum() == 24


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("angle", [1, 5, 17, 30, 45, 61, 100, 135])
def test_a_turned_line_is_one_piece(angle, width):
    turned = resample.rotate(line(width), angle, kernel="label")
    assert pieces(turned) == 1
    # On a diagonal, the grid alone makes a line up to √2 thinner or thicker.
    assert 22 / 1.42 <= (turned == 7).sum() / width <= 28 * 1.42


@pytest.mark.parametrize("angle", [5, 30, 45, 77])
def test_outlines_and_specks_survive_a_turn(angle):
    image = np.zeros((64, 64), np.int64)
    image[draw.circle_perimeter(32, 32, 20)] = 2**60 + 1
    image[28, 30], image[35, 37] = 3, 4
    turned = resample.rotate(image, angle, kernel="label")
    assert set(turned.flat) == set(image.flat)
    assert pieces(turned, 2) == 3
    assert pieces(turned == 0) >= 2


@pytest.mark.parametrize("scale", [0.2, 0.25, 0.5, 0.8, 1.3, 3])
def test_a_branch_stays_on_its_cell_in_resizing(scale):
    image = np.zeros((100, 100), np.uint8)
    image[draw.disk((50, 25), 15)] = image[49, 25:90] = image[20:49, 70] = 5
    resized = resample.rescale(image, scale, kernel="label")
    assert pieces(resized) == 1
    rows, columns = np.nonzero(resized)
    assert rows.min() <= 21 * scale
    assert columns.max() + 1 >= 89 * scale


def test_a_warped_line_is_one_piece():
    warped = resample.swirl(
        line(), strength=1.5, radius=60, center=(20, 22), kernel="label"
    )
    assert pieces(warped) == 1
    assert (warped == 7).sum() >= 22


def test_a_thread_through_a_volume_is_one_piece():
    volume = np.zeros((24, 24, 24), np.uint8)
    volume[4:20, 12, 12] = 1
    matrix = np.eye(4)
    matrix[:3, :3] = np.linalg.qr([[2, 1, 1], [1, 3, 0], [0.5, 1, 2]])[0]
    matrix[:3, 3] = 11.5 - matrix[:3, :3] @ np.full(3, 11.5)
    assert pieces(resample.affine(volume, matrix, kernel="label")) == 1


def test_tiles_draw_the_same_line(monkeypatch):
    monkeypatch.setattr(lazy, "WHOLE", 256)
    monkeypatch.setattr(lazy, "TILE", 256)
    tiled = resample.rotate(da.from_array(line()), 25, kernel="label")
    assert_array_equal(tiled, resample.rotate(line(), 25, kernel="label"))
