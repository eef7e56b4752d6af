import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import io
from napari_resample.io import _source

from .instrument_files import CZI_XML, MOVIES, czi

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


def czi_xml(dimensions="", image=""):
    return CZI_XML.replace("<Dimensions>", f"{image}<Dimensions>{dimensions}")


def listed(axis, offsets):
    inner = f"<Positions><List><Offsets>{offsets}</Offsets></List></Positions>"
    return f"<{axis}>{inner}</{axis}>"


@pytest.mark.parametrize(("first", "offsets"), [(0, "0 2 7"), (2, "-9 -5 0 2 7 8")])
def test_czi_times_that_are_listed(tmp_path, movie, first, offsets):
    blocks = [({"T": first + t}, movie[t, 0]) for t in range(3)]
    czi(path := tmp_path / "a.czi", blocks, xml=czi_xml(listed("T", offsets)))
    (image,) = io.read(path)
    assert (image.time_stamps, image.units[0]) == ((0, 2, 7), "s")


def test_czi_planes_that_are_uneven_are_named(tmp_path, movie):
    blocks = [({"Z": z}, movie[z, 0]) for z in range(3)]
    czi(path := tmp_path / "a.czi", blocks, xml=czi_xml(listed("Z", "0 1 5")))
    with pytest.warns(UserWarning, match="not evenly spaced"):
        io.read(path)


@pytest.mark.parametrize("letter", "RHV")
def test_czi_rotations_phases_and_views_keep_their_letters(tmp_path, movie, letter):
    czi(path := tmp_path / "a.czi", [({letter: n}, movie[n, 0]) for n in range(3)])
    assert io.read(path)[0].axes == f"{letter}YX"


@pytest.mark.parametrize(("stated", "kept"), [(14, 14), (16, None)])
def test_czi_bit_depth(tmp_path, movie, stated, kept):
    xml = czi_xml(image=f"<ComponentBitCount>{stated}</ComponentBitCount>")
    czi(path := tmp_path / "a.czi", [({}, movie[0, 0] // 4)], xml=xml)
    assert io.read(path)[0].source_metadata.get("significant_bits") == kept


@pytest.mark.parametrize(
    ("channel", "words"),
    [(0, "coarser levels"), (1, "1 planes that have larger pixels")],
)
def test_czi_blocks_of_larger_pixels_are_named(tmp_path, movie, channel, words):
    fine = movie[0, 0, :, :16]
    blocks = [({"C": 0}, fine), ({"C": channel, "zoom": 2}, fine[::2, ::2])]
    czi(path := tmp_path / "a.czi", blocks)
    with pytest.warns(UserWarning, match=words):
        assert_array_equal(io.read(path)[0].data, fine)


def test_hdf5_names_what_is_no_image(tmp_path, movie):
    MOVIES["a.h5"](path := tmp_path / "a.h5", movie)
    with h5py.File(path, "a") as file:
        file["table"], file["times"] = np.ones((50, 2)), np.arange(5)
        file["more"] = h5py.ExternalLink("b.h5", "/data")
    with pytest.warns(UserWarning, match="left out") as caught:
        (image,) = io.read(path)
    assert [str(each.message).split("(")[1] for each in caught] == [
        "/table, /times)",
        "/more)",
    ]
    assert_array_equal(image.data, movie)
    with pytest.warns(UserWarning, match="/table, /times. were not read"):
        io.write(tmp_path / "a.ome.tif", image)


def hdf5(path, data, **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("volumes/raw", data=data).attrs.update(attributes)
    return io.read(path)[0]


def test_hdf5_resolution_without_a_unit(tmp_path, movie):
    with pytest.warns(UserWarning, match="'resolution' has no unit; taken as nm"):
        image = hdf5(tmp_path / "a.h5", movie, resolution=[40, 4, 3], offset=[80, 8, 0])
    assert (image.axes, image.units[1:]) == ("QZYX", ("nm",) * 3)
    assert (image.scale, image.translate) == ((1, 40, 4, 3), (0, 80, 8, 0))


@pytest.mark.parametrize("key", ["resolution", "voxel_size"])
def test_hdf5_steps_follow_the_order_of_the_axes(tmp_path, movie, key):
    attributes = {key: [2, 0.1, 0.2, 3], "units": ["s", "um", "um", "um"]}
    image = hdf5(tmp_path / "a.h5", movie, axes="txyz", **attributes)
    assert (image.axes, image.scale) == ("TXYZ", (2, 0.1, 0.2, 3))
    assert image.units == ("s", "µm", "µm", "µm")


@pytest.mark.parametrize(
    "resolution", [[320, 240], 300, [300], np.ones((3, 2)), "high"]
)
def test_hdf5_resolutions_that_are_no_voxel_size(tmp_path, resolution):
    image = hdf5(tmp_path / "a.h5", np.ones((240, 320), "u1"), resolution=resolution)
    assert (image.scale, image.units) == ((1, 1), ("pixel", "pixel"))


def test_hdf5_labels_that_we_do_not_know_are_kept(tmp_path, movie):
    assert hdf5(tmp_path / "a.h5", movie, axes=["angle", "e", "y", "x"]).axes == "QEYX"


@pytest.mark.parametrize("lazy", [False, True])
def test_hdf5_names_a_missing_filter(tmp_path, movie, lazy):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        # Numbers from 256 to 511 are for testing, so no plugin has this one.
        dataset = file.create_dataset(
            "a",
            (12, 17),
            "u2",
            chunks=(12, 17),
            compression=300,
            allow_unknown_filter=True,
        )
        dataset.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(ValueError, match=r"/a is compressed.*filter 300.*hdf5plugin"):
        io.read(path, lazy=lazy)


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
