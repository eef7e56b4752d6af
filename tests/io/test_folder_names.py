"""Folders as instruments fill them."""

import uuid
from itertools import product

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_resample import io

from .ome_sets import write_set


def filled(folder, pattern, *sizes):
    """Write a file for each index, whose pixels are its place in C order."""
    for number, index in enumerate(product(*map(range, sizes))):
        path = folder / pattern.format(*index, *(at + 1 for at in index))
        path.parent.mkdir(exist_ok=True)
        tifffile.imwrite(path, np.full((5, 6), number, np.uint16))
    return np.arange(np.prod(sizes)).reshape(sizes)


@pytest.mark.parametrize(
    ("pattern", "sizes", "axes"),
    [
        ("cell_t{0:02}_ch{1:02}.tif", (4, 2), "TC"),
        ("ch{1}_cell_t{0}.tif", (12, 2), "TC"),
        ("Series001_t{0}_z{2}_ch{1:02}.tif", (2, 3, 4), "TCZ"),
        ("img_channel{1:03}_position000_time{0:09}_z000.tif", (3, 2), "TC"),
        ("run_w{3}GFP{1}_t{2}.TIF", (3, 2), "TC"),
        ("T{0:04}/C{1:02}.tif", (3, 2), "TC"),
        ("r01c01f01p{3:02}-ch{2}sk1fk1fl1.tiff", (2, 3), "CZ"),
        ("2024-05-01 dish 3 z{0}.tif", (11,), "Z"),
        ("frame{0}.tif", (11,), "T"),
        ("{0}.tif", (11,), "I"),
    ],
)
def test_axes_come_from_the_names(tmp_path, pattern, sizes, axes):
    expected = filled(tmp_path, pattern, *sizes)
    for lazy in (False, True):
        (image,) = io.read(tmp_path, lazy=lazy)
        assert image.axes == axes + "YX"
        assert_array_equal(image.data[..., 0, 0], expected)


def test_wells_and_sites_are_images(tmp_path):
    expected = filled(tmp_path, "plate_B{3:02}_s{4}_w{5}.tif", 2, 2, 3)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem(path.stem + str(uuid.uuid4()).upper()))
    images = io.read(tmp_path)
    assert [each.name[-6:] for each in images] == [
        "B01 s1",
        "B01 s2",
        "B02 s1",
        "B02 s2",
    ]
    assert_array_equal([each.data[:, 0, 0] for each in images], expected.reshape(4, 3))


def test_a_missing_file_is_blank_and_named(tmp_path):
    expected = filled(tmp_path, "t{0}_ch{1}.tif", 3, 2)
    (tmp_path / "t1_ch1.tif").unlink()
    expected[1, 1] = 0
    with pytest.warns(UserWarning, match="1 files are missing"):
        assert_array_equal(io.read(tmp_path)[0].data[..., 0, 0], expected)


def split(folder, data, *ends):
    for number, part in enumerate(np.split(data, ends), 1):
        with tifffile.TiffWriter(folder / f"movie_{number:05}.tif") as file:
            for plane in part:
                file.write(plane, metadata=None)


@pytest.mark.parametrize("ends", [(6, 12), (6, 13)])
def test_a_movie_split_over_files_is_one(tmp_path, rng, ends):
    split(tmp_path, data := rng.integers(0, 99, (14, 5, 6), np.uint8), *ends)
    for lazy in (False, True):
        assert_array_equal(io.read(tmp_path, lazy=lazy)[0].data, data)


def test_axes_say_whether_equal_parts_are_joined(tmp_path, rng):
    split(tmp_path, data := rng.integers(0, 99, (12, 5, 6), np.uint8), 6)
    assert io.read(tmp_path)[0].data.shape == (2, 6, 5, 6)
    (image,) = io.read(tmp_path, axes="TYX")
    assert image.axes == "TYX"
    assert_array_equal(image.data, data)


def test_every_series_of_every_file_is_read(tmp_path):
    for number in range(3):
        series = [io.Image(np.full((n, n), 10 * n + number, "u1")) for n in (5, 7)]
        io.write(tmp_path / f"{number}.ome.tif", series)
    small, large = io.read(tmp_path)
    assert_array_equal(small.data[:, 0, 0], [50, 51, 52])
    assert_array_equal(large.data[:, 0, 0], [70, 71, 72])


def test_every_set_is_read(tmp_path):
    write_set(tmp_path, "a", [1, 2])
    write_set(tmp_path, "b", [7, 8, 9])
    assert [each.data[:, 0, 0].tolist() for each in io.read(tmp_path)] == [
        [1, 2],
        [7, 8, 9],
    ]
