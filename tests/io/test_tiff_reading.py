"""Files as other software writes them."""

import warnings

import numpy as np
import pytest
import tifffile

from napari_resample import io


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Célula 1.TIF"


@pytest.fixture
def stack(rng):
    return rng.integers(1, 4000, (6, 40, 50), np.uint16)


def test_imagej_calibration(path, stack):
    data = stack.reshape(1, 3, 2, 40, 50).repeat(2, axis=0)
    fields = {
        "axes": "TZCYX",
        "unit": "\\u00B5m",
        "zunit": "nm",
        "spacing": 300,
        "finterval": 2.5,
        "tunit": "min",
        "xorigin": -8,
        "Labels": ["DAPI", "GFP"] * 6,
    }
    tifffile.imwrite(path, data, imagej=True, resolution=(4, 2), metadata=fields)
    (image,) = io.read(path)
    np.testing.assert_array_equal(image.data, data)
    assert (image.name, image.axes) == ("Célula 1", "TZCYX")
    assert image.scale == (2.5, 300, 1, 0.5, 0.25)
    assert image.units == ("min", "nm", "pixel", "µm", "µm")
    assert image.translate == (0, 0, 0, 0, 2)
    assert image.channel_names == ("DAPI", "GFP")


def test_ome_default_units_positions_and_time_stamps(path, stack):
    fields = {
        "axes": "TYX",
        "PhysicalSizeX": 0.5,
        "Plane": {
            "DeltaT": [0, 2, 4, 6, 9, 11],
            "PositionX": [1.5] * 6,
            "PositionXUnit": ["mm"] * 6,
        },
    }
    tifffile.imwrite(path, stack, ome=True, metadata=fields)
    (image,) = io.read(path)
    assert image.scale == (2, 1, 0.5)
    assert image.units == ("s", "pixel", "µm")
    assert image.translate == pytest.approx((0, 0, 1500))


@pytest.mark.parametrize(
    ("resolution", "unit", "expected"),
    [(72, "inch", (1, "pixel")), (20000, "centimeter", (0.5, "µm"))],
)
def test_plain_resolution_counts_unless_for_print(
    path, stack, resolution, unit, expected
):
    tifffile.imwrite(path, stack, resolution=(resolution,) * 2, resolutionunit=unit)
    (image,) = io.read(path)
    assert (image.scale[-1], image.units[-1]) == expected


def test_frames_saved_one_by_one_are_one_stack(path, stack):
    for frame in stack:
        tifffile.imwrite(path, frame, append=True)
    (image,) = io.read(path)
    np.testing.assert_array_equal(image.data, stack)


def test_three_unlabelled_frames_are_not_a_colour(path, stack):
    tifffile.imwrite(path, stack[:3], photometric="rgb", planarconfig="separate")
    assert io.read(path)[0].axes == "QYX"


def test_unknown_axes_get_distinct_letters(path, stack):
    tifffile.imwrite(path, stack.reshape(3, 2, 40, 50))
    assert io.read(path)[0].axes == "QIYX"


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"metadata": None, "compression": "zlib"},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True},
        {"ome": True, "bigtiff": True, "tile": (16, 16)},
    ],
    ids=str,
)
def test_a_file_cut_anywhere_is_refused_or_whole(path, stack, options):
    tifffile.imwrite(path, stack, **options)
    whole = path.read_bytes()
    sizes = [*range(0, len(whole), 397), *range(len(whole) - 900, len(whole), 23)]
    refusals = []
    for size in sizes:
        path.write_bytes(whole[:size])
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                (image,) = io.read(path)
        except ValueError as error:
            refusals.append(str(error))
        else:
            # A cut just after the first plane looks like a frame saved on its own.
            if not any("claims 6 planes" in str(each.message) for each in caught):
                np.testing.assert_array_equal(image.data, stack)
    assert len(refusals) > len(sizes) / 2
    assert all("truncated" in text or "not a TIFF" in text for text in refusals)


def test_a_header_that_claims_terabytes_is_refused(path, stack):
    tifffile.imwrite(path, stack[0], compression="zlib", metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages.first.tags[tag].overwrite(2_000_000)
    with pytest.raises(ValueError, match=r"too large.*8,000\.0 GB"):
        io.read(path)


def test_other_things_than_tiffs(path, tmp_path):
    with pytest.raises(FileNotFoundError):
        io.read(path)
    path.write_text("some words")
    with pytest.raises(ValueError, match="not a TIFF"):
        io.read(path)
    with pytest.raises(ValueError, match="unknown file type"):
        io.read(path.rename(tmp_path / "a.txt"))


@pytest.mark.filterwarnings("ignore:.*claims 3500 planes")
def test_every_public_tiff_opens(public_data):
    paths = sorted(public_data.rglob("*.tif*"))
    assert paths
    for path in paths:
        with tifffile.TiffFile(path) as file:
            first = file.pages.first
            plane = first.asarray()
            if first.axes == "SYX":
                plane = np.moveaxis(plane, 0, -1)
        planes = io.read(path)[0].data.reshape(-1, *plane.shape)
        assert any(np.array_equal(plane, each) for each in planes), path


def test_micro_manager_positions_are_separate_images(public_data):
    first, second = io.read(next(public_data.glob("drift/181003_*")))
    assert first.name != second.name
    assert first.data.shape == second.data.shape == (10, 256, 256)
    assert first.scale == (5000, 5.2304, 5.2304)
    assert second.translate[2] == pytest.approx(-58698.95)


@pytest.mark.parametrize("folder", ["master", "companion"])
def test_any_file_of_an_ome_set_opens_the_set(public_data, folder):
    paths = sorted((public_data / "tiff" / folder).glob("*.tiff"))
    planes = [tifffile.imread(path, key=0) for path in paths]
    np.testing.assert_array_equal(io.read(paths[2])[0].data, planes)
