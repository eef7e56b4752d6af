"""ND2 files of known scenes, beside what the nd2 library makes of them."""

import nd2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import io

from .instrument_files import nd2_file, nd2_loop


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.nd2"


def grey(rng, count):
    return rng.integers(0, 4096, (count, 6, 8, 1, 1), np.uint16)


def positions(*points, **more):
    places = [dict(zip(("dPosX", "dPosY", "dPosZ"), p, strict=False)) for p in points]
    return nd2_loop("positions", Points=places, **more)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("stored", ["BGR", "BGRA"])
def test_colour_comes_red_first(path, rng, stored, channels, lazy):
    planes = {name: rng.integers(0, 999, (2, 6, 8, channels)) for name in stored}
    nd2_file(path, np.stack([*planes.values()], -1), [nd2_loop("time", uiCount=2)])
    (image,) = io.read(path, lazy=lazy)
    assert image.axes == "T" + "C" * (channels > 1) + "YXS"
    expected = np.stack([planes[name] for name in "RGBA"[: len(stored)]], -1)
    assert_array_equal(image.data, np.moveaxis(expected, 3, 1).squeeze())


@pytest.mark.parametrize(
    ("times", "stamps", "step"),
    [([0, 700, 1400], (0, 0.7, 1.4), 0.7), ([0, 700], (), 0.5), (None, (), 0.5)],
)
def test_times_or_else_the_period(path, rng, times, stamps, step):
    table = {"CustomData|AcqTimesCache!": np.array(times, float).tobytes()}
    loops = [nd2_loop("time", uiCount=3)]
    nd2_file(path, grey(rng, 3), loops, bits=12, chunks=table if times else {})
    (image,) = io.read(path)
    assert (image.time_stamps, image.scale[0], image.units[0]) == (stamps, step, "s")
    assert image.source_metadata["significant_bits"] == 12


@pytest.mark.parametrize("degrees", [0, 90, 179.7])
@pytest.mark.parametrize("mirror", [1, -1])
def test_positions_lie_where_the_librarys_matrix_puts_them(path, rng, degrees, mirror):
    cos, sin = float(np.cos(np.radians(degrees))), float(np.sin(np.radians(degrees)))
    camera = dict(
        zip(
            (f"dStgLgCT{n}" for n in (11, 12, 21, 22)),
            (cos, -sin, sin, cos),
            strict=True,
        )
    )
    device = {"m_iXYUse0": 1, "m_iXOrientation0": 1, "m_iYOrientation0": mirror}
    points = [(2600.0, -410.0), (2601.5, -412.0)]
    nd2_file(path, grey(rng, 2), [positions(*points)], picture=camera, device=device)
    with nd2.ND2File(path) as file:
        stated = file.metadata.channels[0].volume.pixelToStageTransformationMatrix
    matrix = np.reshape(stated, (2, 3))
    first, second = io.read(path)
    # Where the second field's first pixel lies in the first field's grid:
    y, x = np.subtract(second.translate, first.translate) / first.scale
    assert_allclose(matrix @ (x, y, 1) + points[0], matrix @ (0, 0, 1) + points[1])


@pytest.mark.filterwarnings("ignore:Failed to load frame times")
@pytest.mark.parametrize("count", [4, 5])
@pytest.mark.parametrize("kind", [0, 4], ids=["upwards", "downwards"])
def test_planes_lie_where_the_library_lists_them(path, rng, kind, count):
    loops = [
        positions((0.0, 0.0, 100.0), (9.0, 0.0, 130.0), bUseZ=True),
        nd2_loop("z", uiCount=count, dZStep=2.0, iType=kind),
    ]
    nd2_file(path, grey(rng, 2 * count), loops)
    with nd2.ND2File(path) as file:
        series = [row["Z-Series"] for row in file.events()][:count]
    for image, focus in zip(io.read(path), (100, 130), strict=True):
        depths = image.translate[0] + image.scale[0] * np.arange(count)
        assert_allclose(depths, np.add(series, focus))


def test_loops_that_we_do_not_know_are_axes_of_their_own(path, rng):
    loops = [nd2_loop("custom", uiCount=2), nd2_loop("custom", uiCount=3)]
    nd2_file(path, frames := grey(rng, 6), loops)
    (image,) = io.read(path)
    assert image.axes == "UQYX"
    assert_array_equal(image.data, frames.reshape(2, 3, 6, 8))


def test_the_rows_of_a_line_scan_are_no_length(path, rng):
    nd2_file(path, grey(rng, 1), picture={"ePictureYAxis": 2})
    with pytest.warns(UserWarning, match="axis Y is time"):
        assert io.read(path)[0].units == ("pixel", "µm")


def test_annotations_that_cannot_be_parsed_do_not_keep_the_pixels_shut(path, rng):
    nd2_file(path, frames := grey(rng, 1), chunks={"CustomDataVar|New!": bytes(8)})
    with pytest.warns(UserWarning, match="left out annotations"):
        assert_array_equal(io.read(path)[0].data, frames.squeeze())


def test_what_is_left_out_is_named(path, rng):
    masks = ("BinaryMetadata_v1", {"a": {"FileTag": "RleZipBinarySequence_1"}})
    chunks = {"CustomDataVar|BinaryMetadata_v1!": masks}
    nd2_file(path, grey(rng, 5), [nd2_loop("time", uiCount=3)], chunks=chunks)
    with (
        pytest.warns(UserWarning, match="left out 2 frames"),
        pytest.warns(UserWarning, match="left out the binary layers"),
    ):
        io.read(path)
