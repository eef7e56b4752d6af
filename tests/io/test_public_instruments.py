"""Real files from microscopes, against what each format's own library reports."""

import warnings
from xml.etree import ElementTree

import czifile
import h5py
import liffile
import mrc
import nd2
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from ome_types import from_xml

from napari_resample import io
from napari_resample.cli import main

SINGLE = [
    "cluster.nd2",
    "xyz__multiple_images.czi",
    "testdata_2channel_xz.lif",
    "toxo.dv",
    "example-volume.h5",
    "Blank-IPA_1s_16r_032.tif",
    "FEI-Helios-Ebeam-8bits.tif",
]


@pytest.fixture
def vendor(public_data):
    return public_data / "vendor"


def steps(image, axes):
    return [image.scale[image.axes.index(axis)] for axis in axes]


def test_nd2(vendor):
    (image,) = io.read(path := vendor / "cluster.nd2", lazy=True)
    with nd2.ND2File(path) as file:
        assert_array_equal(image.data, file.asarray())
        assert image.axes == "".join(file.sizes)
        assert_allclose(steps(image, "XYZ"), file.voxel_size())
        times = [row["Time [s]"] for row in file.events() if row.get("Z Index") == 0]
    assert_allclose(image.time_stamps, times)
    assert image.source_metadata["significant_bits"] == 12


def test_a_red_nd2_is_red(vendor):
    (image,) = io.read(vendor / "red.nd2")
    assert_array_equal(image.data, np.broadcast_to([255, 0, 0], (16, 15, 3)))


def test_an_nd2_without_frame_times(vendor):
    images = io.read(path := vendor / "no_frame_times.nd2")
    assert_array_equal(np.stack([each.data for each in images], 1), nd2.imread(path))
    assert [each.translate[3:] for each in images] == [(200, 100), (6000, 5000)]
    for image in images:
        assert (image.axes, image.scale) == ("TZCYX", (2, 2, 1, 0.3, 0.3))


def test_a_czi_that_lists_its_times(vendor):
    (image,) = io.read(vendor / "LLS7_small.czi")
    assert (image.axes, image.time_stamps) == ("TCZYX", (0, 90.038))
    assert (image.scale[0], image.units[0]) == (90.038, "s")


def test_czi(vendor):
    images = io.read(path := vendor / "xyz__multiple_images.czi", lazy=True)
    with czifile.CziFile(path) as file:
        blocks = [each.data().squeeze() for each in file.subblocks()]
        distances = ElementTree.fromstring(file.metadata()).findall(
            ".//Scaling//Distance"
        )
    sizes = {each.get("Id"): float(each.findtext("Value")) for each in distances}
    assert_array_equal(np.concatenate([each.data for each in images]), blocks)
    assert_allclose(images[1].scale, [sizes[axis] * 1e6 for axis in "ZYX"])


def test_lif(vendor):
    images = io.read(path := vendor / "testdata_2channel_xz.lif", lazy=True)
    with liffile.LifFile(path) as file:
        for image, theirs in zip(images, file.images, strict=True):
            assert_array_equal(image.data, theirs.asarray())
            assert image.axes == "".join(theirs.dims)
            gaps = [abs(np.diff(theirs.coords[axis][:2])[0]) * 1e6 for axis in "ZX"]
            assert_allclose(steps(image, "ZX"), gaps)


def test_deltavision(vendor):
    (image,) = io.read(path := vendor / "toxo.dv", lazy=True)
    with mrc.DVFile(path) as file:
        assert_array_equal(image.data, file.asarray())
        assert_allclose(steps(image, "XYZ"), file.voxel_size)
    assert image.axes == "CZYX"


def test_hdf5(vendor):
    (image,) = io.read(path := vendor / "example-volume.h5", lazy=True)
    with h5py.File(path) as file:
        (dataset,) = file.values()
        assert_array_equal(image.data, dataset)
        assert_allclose(steps(image, "ZYX"), dataset.attrs["element_size_um"])


def test_makers_tiffs(vendor):
    (image,) = io.read(path := vendor / "Blank-IPA_1s_16r_032.tif")
    with tifffile.TiffFile(path, is_scanimage=False) as file:
        assert_array_equal(image.data, [page.asarray() for page in file.pages])
    (image,) = io.read(path := vendor / "FEI-Helios-Ebeam-8bits.tif")
    with tifffile.TiffFile(path) as file:
        assert_allclose(image.scale, file.fei_metadata["Scan"]["PixelWidth"] * 1e6)


def test_folders(vendor):
    with pytest.warns(UserWarning, match=r"skipped 9987\.HTD"):
        images = io.read(vendor / "imagexpress")
    files = sorted((vendor / "imagexpress").glob("*.TIF"))
    assert [each.axes for each in images] == ["CYX"] * 4
    assert_array_equal(
        np.concatenate([each.data for each in images]), [*map(tifffile.imread, files)]
    )
    (image,) = io.read(vendor / "ndtiff")
    assert (image.axes, image.channel_names) == ("TCYX", ("DAPI", "FITC"))
    assert image.source_metadata["significant_bits"] == 12
    (path,) = (vendor / "ndtiff").glob("*.tif")
    for at, _, offset, *_ in tifffile.read_ndtiff_index(path.with_name("NDTiff.index")):
        plane = image.data[at["time"], image.channel_names.index(at["channel"])]
        assert_array_equal(plane.flat, np.fromfile(path, "<u2", 64 * 64, offset=offset))


def test_a_plate_with_planes_and_projections(vendor):
    stack, projections = io.read(folder := vendor / "imagexpress_z")
    assert (stack.axes, projections.axes) == ("CZYX", "CYX")
    assert projections.name == "imagexpress_z projections"
    for index in range(2):
        planes = sorted(folder.glob(f"ZStep_*/*_w{index + 1}*"))
        assert_array_equal(stack.data[index], [*map(tifffile.imread, planes)])
        (path,) = folder.glob(f"*_w{index + 1}*")
        assert_array_equal(projections.data[index], tifffile.imread(path))
    # The first channel's planes are at 9318.24, 9323.18 and 9328.16 µm.
    assert (stack.scale[1], stack.units[1]) == (4.96, "µm")


def test_ndtiff_2(vendor):
    (image,) = io.read(vendor / "ndtiff_v2")
    assert (image.axes, image.channel_names) == ("TCYX", ("DAPI", "FITC"))
    assert image.colormaps[0][1] == (0.2, 0.2, 1)  # from the folder above the index
    (path,) = (vendor / "ndtiff_v2").glob("*/*.tif")
    for at, _, offset, *_ in tifffile.read_ndtiff_index(path.with_name("NDTiff.index")):
        plane = image.data[at["time"], at["channel"]]
        assert_array_equal(plane.flat, np.fromfile(path, "<u2", 32 * 32, offset=offset))


@pytest.mark.filterwarnings("ignore:.*skipped 9987.HTD")
@pytest.mark.slow
@pytest.mark.parametrize("name", [*SINGLE, "imagexpress", "ndtiff"])
def test_other_software_reads_what_is_converted(vendor, tmp_path, name):
    out = tmp_path / "a.ome.tif"
    assert main(["convert", str(vendor / name), str(out)]) == 0
    with tifffile.TiffFile(out) as file:
        described = from_xml(file.ome_metadata, validate=True).images
        for image, series, about in zip(
            io.read(vendor / name), file.series, described, strict=True
        ):
            theirs = np.einsum(f"{series.axes}->{image.axes}", series.asarray())
            assert_array_equal(theirs, image.data)
            if image.units[image.axes.index("X")] == "µm":
                assert_allclose(about.pixels.physical_size_x, steps(image, "X"))
            firsts = [p for p in about.pixels.planes if not (p.the_c or p.the_z)]
            stamps = [p.delta_t for p in firsts if p.delta_t is not None]
            assert_allclose(stamps, image.time_stamps)


@pytest.mark.parametrize("share", [0.01, 0.3, 0.6, 0.9])
@pytest.mark.parametrize("name", SINGLE[:5])
def test_truncated(vendor, tmp_path, name, share):
    whole = (vendor / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(len(whole) * share)])
    with (
        warnings.catch_warnings(action="ignore", category=ResourceWarning),
        pytest.raises(ValueError, match="truncated or damaged"),
    ):
        io.read(tmp_path / name, lazy=True)
