import gzip
import pickle

import dask.array as da
import mrcfile
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import io


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["a é.MRC", "a.map.gz"])
@pytest.mark.parametrize(
    ("axes", "dtype"),
    [("YX", "i1"), ("ZYX", "f4"), ("TYX", ">u2"), ("TZYX", "i2"), ("ZYX", "c8")],
)
def test_round_trip_is_valid(tmp_path, rng, axes, dtype, name, lazy):
    data = rng.normal(50, 9, (2, 3, 4, 5)[-len(axes) :]).astype(dtype)
    space = np.array([axis != "T" for axis in axes])
    image = io.Image(
        da.from_array(data, 2) if lazy else data,
        axes,
        scale=np.where(space, 0.25, 1),
        units=np.where(space, "nm", "pixel"),
        translate=space * -3,
    )
    io.write(tmp_path / name, image)
    assert mrcfile.validate(tmp_path / name)
    with mrcfile.open(tmp_path / name) as file:
        assert_array_equal(file.data, data)
        assert (file.voxel_size.x, file.header.origin.y) == (2.5, -30)
    (back,) = io.read(tmp_path / name, lazy=lazy)
    assert_array_equal(pickle.loads(pickle.dumps(back.data)), data)
    assert (back.axes, back.scale[-1], back.translate[-1]) == (axes, 2.5, -30)


def test_big_endian_with_permuted_axes(tmp_path):
    data = np.arange(24, dtype=">i2").reshape(2, 3, 4)
    with mrcfile.new(tmp_path / "a.map", data) as file:
        header = file.header
        header.maps, header.mapr, header.mapc = 2, 1, 3
        header.nzstart, header.nystart, header.nxstart = 1, 2, 3
        file.voxel_size = (10, 20, 30)
    (image,) = io.read(tmp_path / "a.map")
    assert_array_equal(image.data, np.einsum("yxz->zyx", data))
    assert (image.scale, image.translate) == ((30, 20, 10), (90, 20, 20))


def test_losses_are_named_and_wrong_values_refused(tmp_path):
    image = io.Image(
        np.ones((2, 3, 4)), "TYX", scale=(5, 1, 1), metadata={"resample": [1]}
    )
    with pytest.warns(UserWarning, match="step along T.*float64.*record of edits"):
        io.write(tmp_path / "a.mrc", image)
    with pytest.raises(ValueError, match="hold"):
        io.write(tmp_path / "a.mrc", io.Image(np.full((2, 2), 2**24 + 1)))
    with pytest.raises(ValueError, match="no colour"):
        io.write(tmp_path / "a.mrc", io.Image(np.ones((4, 4, 3)), "YXS"))


def test_saving_over_a_lazy_file(tmp_path):
    io.write(tmp_path / "a.mrc", io.Image(np.ones((2, 3, 4), "f4")))
    old = io.read(tmp_path / "a.mrc", lazy=True)[0].data
    io.write(tmp_path / "a.mrc", io.Image(old[:1] + 1))
    assert_array_equal(old, 1)
    assert_array_equal(io.read(tmp_path / "a.mrc")[0].data, 2)
    with pytest.raises(ValueError, match="has changed"):
        pickle.loads(pickle.dumps(old)).compute()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_damage_is_refused(tmp_path, pack):
    path = tmp_path / "a.mrc"
    io.write(path, io.Image(np.ones((2, 3, 4), "f4")))
    whole = path.read_bytes()
    vast = np.full(3, 20_000, "i4").tobytes() + whole[12:]
    for content in (pack(whole[:-1]), pack(whole)[:-9], pack(whole[:99]), pack(vast)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            io.read(path)


def test_public_maps(public_data):
    for name in ("EMD-3197.map", "emd_3197.map.gz"):
        (image,) = io.read(public_data / "mrc" / name)
        assert_array_equal(image.data, mrcfile.read(public_data / "mrc" / name))
        assert (image.scale, image.translate) == ((11.4,) * 3, (0, 0, -22.8))
    with pytest.warns(UserWarning, match="94.326"):
        (image,) = io.read(public_data / "mrc/EMD-3001.map")
    assert image.data.shape == (73, 25, 43)
    assert_allclose(image.scale, (33.03 / 72, 4.71 / 12, 17.93 / 40), rtol=1e-6)
    assert_allclose(np.divide(image.translate, image.scale), (0, -12, -21))


@pytest.mark.parametrize("suffix", ["st", "preali", "ali", "ALI"])
def test_imods_tilt_series_are_stacks_of_images(tmp_path, rng, suffix):
    data = rng.random((3, 4, 5), np.float32)
    with mrcfile.new(path := tmp_path / f"a.{suffix}", data) as file:
        file.set_image_stack()
        file.voxel_size = 2.5
    (image,) = io.read(path)
    assert (image.axes, image.scale) == ("IYX", (1, 2.5, 2.5))
    assert_array_equal(image.data, data)


def test_an_axis_of_unknown_meaning_is_not_written_as_depth(tmp_path):
    io.write(path := tmp_path / "a.mrc", io.Image(np.ones((3, 4, 5), "f4"), "HYX"))
    with mrcfile.open(path) as file:
        assert file.is_image_stack()
