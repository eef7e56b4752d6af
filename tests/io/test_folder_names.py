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
        ("img_{0:09}_{1}88_{2:03}.tif", (3, 2, 2), "TCZ"),
        ("ChanA_0001_0001_{1:04}_{0:04}.tif", (3, 2), "TZ"),
        ("VID1_B2_1_2020y01m0{0}d_00h00m_ch{1}.tif", (3, 2), "TC"),
        ("cellst{0:02}c{1}.tif", (3, 2), "IC"),
        ("C{3}-cells{0:04}.tif", (3, 2), "IC"),
        ("cell_ch{1}_{0}h.tif", (11, 2), "IC"),
        ("{0}{1}_ch{1}.tif", (3, 2), "IC"),
        ("volume--C00--T{0:05}.tif", (11,), "T"),
        ("volume--C01--T{0:05}.tif", (3,), "T"),
        ("volume--C{0:02}--T00000.tif", (3,), "C"),
        ("plate_E07_s1_w{1}.tif", (2,), "C"),
        ("mouse_m2_c{1}.tif", (3,), "I"),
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


def test_files_beside_subfolders_are_read_too(tmp_path):
    planes = filled(tmp_path, "ZStep_{2}/a_ch{1}.tif", 3, 2)
    filled(tmp_path, "a_ch{0}.tif", 2)
    stack, beside = io.read(tmp_path)
    assert (stack.axes, beside.axes) == ("CZYX", "CYX")
    assert_array_equal(stack.data[..., 0, 0], planes.T)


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


@pytest.mark.parametrize("ends", [(6, 12), (13,)])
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


def named(folder, names):
    for number, name in enumerate(names):
        tifffile.imwrite(folder / f"{name}.tif", np.full((5, 6), number, np.uint16))


@pytest.mark.parametrize("channels", [[""], ["_ch1", "_ch2"]])
@pytest.mark.parametrize(
    "names",
    [
        "2024-12-31 2025-01-01 2025-01-02",
        "cam_10-59-40 cam_10-59-50 cam_11-00-00 cam_11-00-10",
        "a_1_9 a_2_1 a_2_5",
        "bead_z-2 bead_z-1 bead_z0 bead_z1",
        "tilt_-20 tilt_-10 tilt_0 tilt_10",
        "img-1 img-2 img-10",
        "bead_0um bead_0.25um bead_0.5um bead_1um",
        "bead_z0.50um bead_z0.75um bead_z1.00um bead_z1.25um",
        "a_1.8 a_1.9 a_1.10",
    ],
)
def test_frames_come_in_the_order_of_their_values(tmp_path, names, channels):
    named(tmp_path, every := [n + c for n in names.split() for c in channels])
    (image,) = io.read(tmp_path)
    data = (
        np.moveaxis(image.data, image.axes.find("C"), -3) if channels[0] else image.data
    )
    assert data[..., 0, 0].ravel().tolist() == list(range(len(every)))


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("VID12_{}_1_00d0{}h00m", ["A1", "B1"]),
        ("VID12_{}_1_00d0{}h00m", ["B02", "C02"]),
        ("W000{}F0001T000{}Z001C1", [1, 2]),
        ("{}_{}", ["control", "treated"]),
        ("mouse{}_frame{}", [1, 2]),
    ],
)
def test_other_specimens_are_other_images(tmp_path, pattern, words):
    named(tmp_path, [pattern.format(word, t) for word in words for t in range(3)])
    found = [each.data[:, 0, 0].tolist() for each in io.read(tmp_path)]
    assert found == [[0, 1, 2], [3, 4, 5]]


def test_a_stray_picture_is_an_image_of_its_own(tmp_path):
    filled(tmp_path, "cell_t{0}_ch{1}.tif", 3, 2)
    named(tmp_path, ["MAX_cell"])
    assert [each.axes for each in io.read(tmp_path)] == ["TCYX", "YX"]


@pytest.mark.parametrize(
    ("stem", "depths"), [("emb_t", (6, 6, 5)), ("emb_", (5, 6, 7))]
)
def test_stacks_of_other_depths_are_no_movie(tmp_path, stem, depths):
    for number, depth in enumerate(depths):
        path = tmp_path / f"{stem}{number}_ch1.tif"
        tifffile.imwrite(path, np.ones((depth, 5, 6), "u1"), metadata=None)
    with pytest.raises(ValueError, match=r"alike.*axes='TYX'"):
        io.read(tmp_path)


@pytest.mark.parametrize(
    ("other", "words"),
    [({"scale": (1, 1, 2, 2)}, "steps"), ({"channel_names": ["b", "a"]}, "channels")],
)
def test_files_that_disagree_are_named(tmp_path, other, words):
    data, usual = np.ones((2, 2, 5, 6), "u1"), {"channel_names": ["a", "b"]}
    io.write(tmp_path / "m1.ome.tif", io.Image(data, "TCYX", **usual))
    io.write(tmp_path / "m2.ome.tif", io.Image(data, "TCYX", **usual | other))
    with pytest.warns(UserWarning, match=f"m2.ome.tif differs .* in its {words}"):
        io.read(tmp_path)


def test_each_files_time_is_its_frames_stamp(tmp_path):
    for number, stamp in enumerate((0, 10, 40)):
        fields = {"axes": "YX", "Plane": {"DeltaT": [stamp]}}
        path = tmp_path / f"time{number}.ome.tif"
        tifffile.imwrite(path, np.ones((5, 6), "u1"), metadata=fields)
    assert io.read(tmp_path)[0].time_stamps == (0, 10, 40)
