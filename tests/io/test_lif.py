"""LIF files of known scenes, beside what liffile makes of them."""

import pickle
from itertools import product

import liffile
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from ome_types import from_xml

from napari_resample import io

from .instrument_files import lif, lif_image

EMISSION = {"λ": (550e-9, 40e-9, "m")}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.lif"


@pytest.fixture
def stack(rng):
    return rng.integers(0, 4096, (5, 6, 8), np.uint16)


def test_an_emission_scan_is_channels_also_in_ome_tiff(path, stack):
    lif(path, lif_image("scan", stack, "λYX", EMISSION, bits=12))
    (image,) = io.read(path)
    names = ("550 nm", "560 nm", "570 nm", "580 nm", "590 nm")
    assert (image.axes, image.channel_names) == ("CYX", names)
    assert image.source_metadata["significant_bits"] == 12
    io.write(out := path.with_suffix(".ome.tif"), image)
    pixels = from_xml(tifffile.tiffcomment(out)).images[0].pixels
    assert (pixels.size_z, tuple(each.name for each in pixels.channels)) == (1, names)
    assert_array_equal(tifffile.imread(out), stack)


@pytest.mark.parametrize("lazy", [False, True])
def test_each_detector_and_wavelength_is_a_channel(path, rng, lazy):
    data = rng.integers(0, 4096, (2, 3, 4, 2, 6, 8), np.uint16)
    extents = EMISSION | {"Λ": (470e-9, 10e-9, "m")}
    lif(path, lif_image("scan", data, "ΛλZCYX", extents))
    (image,) = io.read(path, lazy=lazy)
    assert image.axes == "CZYX"
    with liffile.LifFile(path) as file:
        theirs = file.images[0].asarray()
    pixels = pickle.loads(pickle.dumps(image.data))
    for x, m, c in product(range(2), range(3), range(2)):
        name = f"excitation {470 + 10 * x} nm, {550 + 20 * m} nm, detector {c + 1}"
        assert_array_equal(pixels[image.channel_names.index(name)], theirs[x, m, :, c])


@pytest.mark.parametrize("letter", "ANQL")
def test_other_axes_keep_their_letters(path, stack, letter):
    lif(path, lif_image("a", stack, f"{letter}YX"))
    assert io.read(path)[0].axes == f"{letter}YX"


@pytest.mark.parametrize("axis", "ZYX")
def test_a_negative_length_runs_backwards(path, stack, axis):
    extents = {"Z": (0, 8e-6, "m"), axis: (10e-6, -4e-6, "m")}
    lif(path, lif_image("a", stack, "ZYX", extents))
    (image,) = io.read(path)
    io.write(out := path.with_suffix(".ome.tif"), image)
    with liffile.LifFile(path) as file:
        (theirs,) = file.images
        for each in (image, *io.read(out)):
            assert_array_equal(each.data, theirs.asarray())
            for at, name in enumerate("ZYX"):
                places = each.translate[at] + each.scale[at] * np.arange(
                    stack.shape[at]
                )
                assert_allclose(places, theirs.coords[name] * 1e6)


@pytest.mark.parametrize(
    ("flags", "origins"),
    [
        ("", [(2000, 1000), (2000, 1030)]),
        ('FlipX="1"', [(2000, -1000), (2000, -1030)]),
        ('SwapXY="1" FlipY="1"', [(-1000, 2000), (-1030, 2000)]),
    ],
)
def test_tiles_lie_at_their_stage_positions(path, rng, flags, origins):
    """Bio-Formats swaps the stage's axes first, and then flips them."""
    data = rng.integers(0, 4096, (2, 3, 6, 8), np.uint16)
    tiles = (
        f'<Attachment Name="TileScanInfo" {flags}>'
        '<Tile PosX="0.001" PosY="0.002" PosZ="0.004"/>'
        '<Tile PosX="0.00103" PosY="0.002" PosZ="0.004005"/></Attachment>'
    )
    lif(path, lif_image("a", data, "MZYX", {"Z": (7e-6, -2e-6, "m")}, more=tiles))
    images = io.read(path)
    assert_array_equal([each.data for each in images], data)
    assert_allclose([each.translate[1:] for each in images], origins)
    assert_allclose(
        [(each.translate[0], each.scale[0]) for each in images], [(7, -1), (12, -1)]
    )


def test_tiles_without_positions_are_named(path, stack):
    lif(path, lif_image("a", stack, "MYX"))
    with pytest.warns(UserWarning, match="tiles of a have no stage positions"):
        assert len(io.read(path)) == 5


@pytest.mark.parametrize("width", [8, 7], ids=["whole", "padded"])
def test_colour_comes_red_first(path, rng, width):
    rgb = rng.integers(0, 4096, (2, 6, 8, 3), np.uint16)
    name, xml, pixels = lif_image("a", rgb[..., ::-1], "ZYXS")
    xml = xml.replace('NumberOfElements="8"', f'NumberOfElements="{width}"')
    lif(path, (name, xml, pixels))
    assert_array_equal(io.read(path, lazy=True)[0].data, rgb[:, :, :width])


def test_images_of_one_name_are_all_read(path, stack):
    lif(path, *(lif_image(n, stack[at], "YX") for at, n in enumerate("aba")))
    images = io.read(path, lazy=True)
    assert_array_equal([pickle.loads(pickle.dumps(i.data)) for i in images], stack[:3])


def test_raw_flim_data_is_named(path, stack):
    raw = ("decay", '<SingleMoleculeDetection IsImage="true"/>', b"")
    lif(path, lif_image("a", stack, "ZYX"), raw)
    with pytest.warns(UserWarning, match=r"left out the raw FLIM data \(decay\)"):
        assert len(io.read(path)) == 1
    lif(path, raw)
    with pytest.raises(ValueError, match="holds only the raw FLIM data"):
        io.read(path)
