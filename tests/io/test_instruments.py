import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import io
from napari_resample.io import _source

from .instrument_files import MOVIES, czi

BLUE, GREEN = ((0, 0, 0), (0, 0, 1)), ((0, 0, 0), (0, 1, 0))


@pytest.fixture
def movie(rng):
    return rng.integers(0, 60000, (5, 2, 12, 17), np.uint16)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", MOVIES)
def test_pixels_axes_and_calibration(tmp_path, movie, name, lazy):
    MOVIES[name](path := tmp_path / name.upper(), movie)
    (image,) = io.read(path, lazy=lazy)
    assert (image.axes, image.units[2:]) == ("TCYX", ("µm", "µm"))
    assert_allclose(image.scale[2:], 0.25)
    assert hasattr(image.data, "dask") == lazy
    assert_array_equal(pickle.loads(pickle.dumps(image.data)), movie)
    for part in np.s_[3], np.s_[1::2, 1, 2:9:3, 5], np.s_[::-1, :, -1]:
        assert_array_equal(image.data[part], movie[part])
    if name.endswith(("czi", "lif")):
        assert image.colormaps == (BLUE, GREEN)


@pytest.mark.parametrize("name", MOVIES)
def test_a_frame_is_read_alone(tmp_path, rng, name, monkeypatch):
    movie = rng.integers(0, 60000, (24, 2, 256, 256), np.uint16)
    MOVIES[name](path := tmp_path / name, movie)
    sizes = []

    def counted(original):
        def read(*arguments):
            got = original(*arguments)
            sizes.append(got if isinstance(got, int) else len(got))
            return got

        return read

    for method in ("read", "read_into"):
        original = getattr(_source.Source, method)
        monkeypatch.setattr(_source.Source, method, counted(original))
    (image,) = io.read(path, lazy=True)
    assert sum(sizes) < movie.nbytes / 3
    sizes.clear()
    assert_array_equal(image.data[13], movie[13])
    assert 0.9 * movie[13].nbytes < sum(sizes) < 2 * movie[13].nbytes


@pytest.mark.parametrize("name", MOVIES)
def test_a_file_cut_anywhere_is_refused(tmp_path, movie, name):
    MOVIES[name](path := tmp_path / name, movie)
    whole = path.read_bytes()
    for length in (0, 7, *np.linspace(50, len(whole) - 40, 12).astype(int)):
        (cut := tmp_path / f"{length}{name}").write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"{cut.name} is truncated or damaged"):
            io.read(cut, lazy=True)


DAMAGE = """
import pathlib, random, resource, sys, warnings
import numpy as np, psutil
from napari_resample import io
warnings.simplefilter("ignore")
paths = list(pathlib.Path(sys.argv[1]).iterdir())
for path in paths:
    io.read(path)
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
draw, refused = random.Random(0), 0
for path in paths:
    whole = path.read_bytes()
    for number in range(60):
        at = draw.randrange(min(len(whole), 2000) // 4) * 4
        copy = path.with_stem(f"{path.stem}{number}")
        copy.write_bytes(whole[:at] + b"\\xff\\xff\\xff\\x7f" + whole[at + 4 :])
        try:
            io.read(copy, lazy=False)
        except ValueError as error:
            assert copy.name in str(error), error
            refused += 1
print(refused)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory")
def test_vast_numbers_in_a_header_are_refused_under_a_memory_cap(tmp_path, movie):
    for name, write in MOVIES.items():
        write(tmp_path / name, movie)
    done = subprocess.run(
        [sys.executable, "-c", DAMAGE, tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 20


def test_scenes_are_images_and_tiles_lie_in_their_places(tmp_path, rng):
    scene = rng.integers(1, 999, (10, 30), np.uint16)
    czi(
        path := tmp_path / "a.czi",
        [
            ({"S": 0, "M": 0, "X": -8, "Y": 4}, scene[:, :18]),
            ({"S": 0, "M": 1, "X": 6, "Y": 4}, scene[:, 14:]),
            ({"S": 1, "M": 0, "X": 400, "Y": 0}, scene[::-1, :9]),
        ],
    )
    first, second = io.read(path)
    assert_array_equal(first.data, scene)
    assert_array_equal(second.data, scene[::-1, :9])
    assert_allclose([first.translate, second.translate], [(1, -2), (0, 100)])


def test_missing_planes_are_blank_and_named(tmp_path, movie):
    czi(path := tmp_path / "a.czi", [({"T": t}, movie[t, 0]) for t in (0, 1, 3)])
    with pytest.warns(UserWarning, match="1 planes are missing"):
        (image,) = io.read(path)
    assert_array_equal(image.data, movie[:4, 0] * [[[1]], [[1]], [[0]], [[1]]])


def test_hdf5_without_labels_has_no_invented_axes(tmp_path, movie):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["plain"] = movie[:, 0]
        file["volume"] = movie[:, 1].astype(">u2")
        file["volume"].attrs["element_size_um"] = [2, 0.5, 0.25]
    plain, volume = io.read(path)
    assert (plain.name, plain.axes, plain.units[1]) == ("plain", "QYX", "pixel")
    assert (volume.axes, volume.scale) == ("ZYX", (2, 0.5, 0.25))
    assert_array_equal(volume.data, movie[:, 1])


def test_hdf5_with_odd_attributes_and_a_view_of_itself(tmp_path, movie):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["a"] = movie
        file["a"].attrs.update({"empty": h5py.Empty("f"), "axes": 3})
        layout = h5py.VirtualLayout(movie.shape, movie.dtype)
        layout[:] = h5py.VirtualSource(file["a"])
        file.create_virtual_dataset("b", layout)
    assert_array_equal([each.data for each in io.read(path)], [movie, movie])
    with h5py.File(path, "a") as file:
        file["s00/resolutions"] = np.ones((1, 3))
    with pytest.raises(ValueError, match="BigDataViewer"):
        io.read(path)


@pytest.mark.parametrize(
    ("name", "library"),
    [
        ("a.nd2", "nd2"),
        ("a.czi", "czifile"),
        ("a.lif", "liffile"),
        ("a.dv", "mrc"),
        ("a.h5", "h5py"),
    ],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, library):
    (tmp_path / name).write_bytes(bytes(200))
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf"formats.*pip install {library}'"):
        io.read(tmp_path / name)


def test_an_unknown_format_says_what_to_do(tmp_path):
    (tmp_path / "a.oir").write_bytes(bytes(200))
    with pytest.raises(ValueError, match="export it as OME-TIFF"):
        io.read(tmp_path / "a.oir")
