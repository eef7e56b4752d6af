import pickle

import imagecodecs
import imageio.v3 as iio
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_resample import io


@pytest.mark.parametrize("lazy", [False, True])
def test_natural_order_and_calibration(tmp_path, lazy):
    for name, value in {"t10.tif": 10, "T2.TIFF": 2, "t1.tif": 1}.items():
        frame = np.full((4, 5), value, "u2")
        io.write(tmp_path / name, io.Image(frame, scale=(2, 2), units=("nm", "nm")))
    (tmp_path / "._t1.tif").write_text("resource fork")
    (tmp_path / "notes.txt").write_text("notes")
    with pytest.warns(UserWarning, match=r"read 3 TIFF files and skipped notes\.txt$"):
        (image,) = io.read(tmp_path, lazy=lazy)
    assert_array_equal(pickle.loads(pickle.dumps(image.data))[:, 0, 0], [1, 2, 10])
    io.write(tmp_path / "t10.tif", io.Image(np.zeros((4, 5), "u2")))
    assert_array_equal(image.data[2], 10)
    assert (image.axes, image.scale, image.units[1]) == ("IYX", (1, 2, 2), "nm")


@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 3), (4, 5, 4)])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_one_png_keeps_every_bit(tmp_path, rng, shape, dtype):
    data = rng.integers(0, np.iinfo(dtype).max, shape, dtype)
    (tmp_path / "é.PNG").write_bytes(imagecodecs.png_encode(data))
    assert_array_equal(io.read(tmp_path / "é.PNG")[0].data, data, strict=True)


def test_bad_frames_are_named(tmp_path, rng):
    with pytest.raises(ValueError, match="no frames"):
        io.read(tmp_path)
    for name in ("1.png", "2.png", "preview.jpg"):
        iio.imwrite(tmp_path / name, rng.integers(0, 255, (40, 50), "u1"))
    with pytest.warns(UserWarning, match=r"skipped.*preview\.jpg"):
        lazy = io.read(tmp_path, lazy=True)[0].data
    assert io.read(tmp_path / "preview.jpg")[0].data.shape == (40, 50)
    (tmp_path / "preview.jpg").unlink()
    (tmp_path / "2.png").write_bytes((tmp_path / "2.png").read_bytes()[:999])
    with pytest.raises(ValueError, match=r"2\.png is truncated"):
        io.read(tmp_path)
    iio.imwrite(tmp_path / "2.png", np.zeros((5, 5), "u1"))
    with pytest.raises(ValueError, match=r"2\.png is uint8 of shape \(5, 5\)"):
        io.read(tmp_path, lazy=True)
    with pytest.raises(OSError, match=r"2\.png has changed"):
        lazy.compute()


def test_all_that_is_skipped_is_named(tmp_path):
    for name in ("1.png", "2.png", "1_thumb.png", "more/1.png", "t1/a.jpg", ".b/1.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        iio.imwrite(tmp_path / name, np.ones((5, 6), "u1"))
    for name in ("a.nd2", "Thumbs.db"):
        (tmp_path / name).touch()
    skipped = "skipped 1_thumb.png, more/, t1/a.jpg, a.nd2$"
    with pytest.warns(UserWarning, match=skipped):
        assert len(io.read(tmp_path)[0].data) == 2


def with_orientation(path, pixels, orientation):
    exif = PIL.Image.Exif()
    exif[274] = orientation
    PIL.Image.fromarray(pixels).save(path, exif=exif)


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
def test_an_exif_orientation_is_named_and_kept(tmp_path, rng, suffix):
    path, pixels = tmp_path / f"a.{suffix}", rng.integers(0, 255, (8, 16, 3), "u1")
    with_orientation(path, pixels, 1)
    (upright,) = io.read(path)
    with_orientation(path, pixels, 6)
    with pytest.warns(UserWarning, match="EXIF orientation.*90° clockwise"):
        (image,) = io.read(path)
    assert_array_equal(image.data, upright.data)
    assert image.source_metadata["exif"] == {"Orientation": 6}


def test_a_tiffs_orientation_is_named(tmp_path):
    pixels = np.arange(30, dtype="u1").reshape(5, 6)
    tifffile.imwrite(tmp_path / "a.tif", pixels, extratags=[(274, "H", 1, 4, True)])
    with pytest.warns(UserWarning, match=r"read as stored; its orientation \(4\)"):
        assert_array_equal(io.read(tmp_path / "a.tif")[0].data, pixels)


def test_exif_that_is_not_valid_is_no_obstacle(tmp_path):
    path = tmp_path / "a.jpg"
    PIL.Image.new("L", (6, 5)).save(path, exif=b"Exif\0\0nonsense")
    assert io.read(path)[0].data.shape == (5, 6)


def test_what_is_odd_about_later_frames_is_told_once(tmp_path):
    for number, orientation in enumerate((1, 3, 3, 3)):
        with_orientation(tmp_path / f"{number}.jpg", np.ones((8, 8), "u1"), orientation)
    with pytest.warns(UserWarning, match=r"1\.jpg: .*180°") as caught:
        io.read(tmp_path)
    assert len(caught) == 1


def test_further_pictures_in_a_jpeg_are_named(tmp_path):
    left, right = (PIL.Image.new("RGB", (8, 8), colour) for colour in ("red", "blue"))
    left.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[right])
    with pytest.warns(UserWarning, match="left out 1 further pictures"):
        io.read(tmp_path / "a.jpg")


@pytest.mark.slow
def test_public_folders(public_data):
    for name, peer in (("bulk_water", iio), ("celegans_em_series", tifffile)):
        folder = public_data / "drift" / name
        expected = [peer.imread(path) for path in sorted(folder.iterdir())]
        assert_array_equal(io.read(folder)[0].data, expected)
    with pytest.warns(UserWarning, match="claims 3500"):
        assert len(io.read(public_data / "drift/two_photon/example-tiffs")[0].data) == 3
    for name in ("master", "companion"):
        (image,) = io.read(public_data / "tiff" / name)
        assert (image.axes, len(image.data)) == ("ZYX", 5)
