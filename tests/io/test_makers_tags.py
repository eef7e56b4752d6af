"""TIFF files with what their makers write into them."""

import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import io


def pages(*arguments, **options):
    return regions(*arguments, **options)[0]


def regions(path, data, description, software=None, tags=(), lazy=None, **options):
    with tifffile.TiffWriter(path, **options) as file:
        for index, plane in enumerate(data):
            file.write(
                plane,
                description=description(index),
                software=software or False,
                metadata=None,
                extratags=tags,
            )
    return io.read(path, lazy=lazy)


@pytest.fixture
def frames(rng):
    return rng.integers(0, 4096, (12, 9, 11), np.int16)


@pytest.mark.parametrize("growth", [0, 7])
def test_scanimage_keeps_every_page(tmp_path, frames, growth):
    text = "state.configPath=''\rstate.acq.numberOfFrames=12\r"
    image = pages(tmp_path / "a.tif", frames, lambda n: text + "x" * growth * n)
    assert image.axes == "TYX"
    assert_array_equal(image.data, frames)


def test_scanimage_3_channels(tmp_path, frames):
    text = (
        "state.configPath=''\rstate.acq.numberOfFrames=6\r"
        "state.acq.numberOfChannelsSave=2\rstate.acq.frameRate=8.1\r"
    )
    image = pages(tmp_path / "a.tif", frames, lambda n: text)
    assert (image.axes, image.units[0]) == ("TCYX", "s")
    assert image.scale[0] == pytest.approx(1 / 8.1)
    assert_array_equal(image.data, frames.reshape(6, 2, 9, 11))


def test_scanimage_volumes_without_their_flyback(tmp_path, frames):
    software = (
        "SI.hChannels.channelSave = [1;3]\nSI.hFastZ.enable = true\n"
        "SI.hFastZ.numDiscardFlybackFrames = 1\nSI.hStackManager.numSlices = 2\n"
        "SI.hStackManager.stackZStepSize = 5\nSI.hRoiManager.scanVolumeRate = 4\n"
    )

    def text(page):
        return (
            f"frameNumbers = {page // 2 + 1}\nframeTimestamps_sec = {page // 2 / 12}\n"
        )

    with pytest.warns(UserWarning, match="flyback"):
        image = pages(tmp_path / "a.tif", frames, text, software, bigtiff=True)
    assert (image.axes, image.scale[:2]) == ("TZCYX", (0.25, 5))
    assert (image.channel_names, image.time_stamps) == (
        ("Channel 1", "Channel 3"),
        (0, 0.25),
    )
    assert_array_equal(image.data, frames.reshape(2, 3, 2, 9, 11)[:, :2])


FAST = "SI.hFastZ.enable = true\nSI.hStackManager.numSlices = 3\n"


def test_scanimage_planes_that_are_listed_and_repeated(tmp_path, frames):
    software = FAST + (
        "SI.hStackManager.zs = [0 50 100]\nSI.hStackManager.stackZStepSize = 1\n"
        "SI.hStackManager.framesPerSlice = 2\nSI.hStackManager.numFramesPerVolume = 6\n"
    )
    image = pages(tmp_path / "a.tif", frames, lambda n: "frameNumbers = 1", software)
    assert (image.axes, image.scale[1]) == ("TZQYX", 50)
    assert_array_equal(image.data, frames.reshape(2, 3, 2, 9, 11))


def test_scanimage_planes_that_run_backwards(tmp_path, frames):
    software = FAST + "SI.hStackManager.zs = [100 50 0]\n"
    image = pages(tmp_path / "a.tif", frames, lambda n: "frameNumbers = 1", software)
    assert image.scale[1] == -50


@pytest.mark.filterwarnings("ignore:.*blank")
def test_scanimage_files_that_part_inside_a_volume(tmp_path, frames):
    pages(tmp_path / "a_1.tif", frames[:7], lambda n: f"frameNumbers = {n + 1}", FAST)
    pages(tmp_path / "a_2.tif", frames[7:], lambda n: f"frameNumbers = {n + 8}", FAST)
    assert_array_equal(io.read(tmp_path)[0].data, frames.reshape(4, 3, 9, 11))


MROI = "SI.hRoiManager.mroiEnable = true\nSI.objectiveResolution = 100\n"


def roi(width, height, centre, **more):
    size = [width / 50, height / 50]
    field = {"pixelResolutionXY": [width, height], "sizeXY": size, "centerXY": centre}
    return {"scanfields": field} | more


def read_regions(path, frames, rois, **options):
    text = json.dumps({"RoiGroups": {"imagingRoiGroup": {"rois": rois}}})
    tags = text_tag(315, text)["extratags"]
    return regions(path, frames, lambda n: "frameNumbers = 1", MROI, tags, **options)


@pytest.mark.parametrize("lazy", [False, True])
def test_scanimage_regions_are_images_in_their_places(tmp_path, frames, lazy):
    rois = [roi(11, 3, [0, 0]), roi(5, 5, [9, 9], enable=0), roi(7, 4, [1, -1])]
    first, second = read_regions(tmp_path / "a.tif", frames, rois, lazy=lazy)
    assert (first.name, second.name, second.axes) == ("a ROI 1", "a ROI 2", "TYX")
    assert_array_equal(first.data, frames[:, :3])
    assert_array_equal(second.data, frames[:, 5:, :7])
    # Pixels are 2 µm, and the second region's centre is at x = 100, y = -100 µm.
    assert_allclose([first.scale[1:], second.scale[1:]], 2)
    assert_allclose([first.translate, second.translate], [(0, -2, -10), (0, -103, 94)])


def test_scanimage_with_one_region(tmp_path, frames):
    (image,) = read_regions(tmp_path / "a.tif", frames, roi(11, 9, [0, 0]))
    assert_array_equal(image.data, frames)


@pytest.mark.parametrize(
    "rois",
    [
        None,
        [],
        [roi(11, 6, [0, 0])] * 2,
        [roi(11, 4, [0, 0], discretePlaneMode=1, zs=z) for z in (0, 50)],
        [{"scanfields": [roi(11, 9, [0, 0])["scanfields"]] * 2}],
    ],
)
def test_scanimage_regions_that_cannot_be_parted_are_named(tmp_path, frames, rois):
    with pytest.warns(UserWarning, match="mROI.*strips"):
        (image,) = read_regions(tmp_path / "a.tif", frames, rois)
    assert_array_equal(image.data, frames)


def text_tag(code, text):
    return {"extratags": [(code, "s", 0, text, True)]}


def test_micro_managers_bit_depth_which_its_ome_xml_omits(tmp_path):
    options = text_tag(51123, '{"BitDepth": 12}')
    tifffile.imwrite(tmp_path / "a.ome.tif", np.ones((2, 5, 6), "u2"), **options)
    assert io.read(tmp_path / "a.ome.tif")[0].source_metadata["significant_bits"] == 12


def test_packed_bits_are_the_bit_depth(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((5, 6), "u2"), bitspersample=12)
    assert io.read(tmp_path / "a.tif")[0].source_metadata["significant_bits"] == 12


METASERIES = """<MetaData><PlaneInfo>
<prop id="spatial-calibration-state" type="bool" value="on"/>
<prop id="spatial-calibration-x" type="float" value="0.65"/>
<prop id="spatial-calibration-y" type="float" value="0.65"/>
<prop id="spatial-calibration-units" type="string" value="um"/>
</PlaneInfo></MetaData>"""
JEOL = (
    "<TemReporter><a:ModeString>MAG</a:ModeString>"
    "<a:SelectorValue>20000</a:SelectorValue></TemReporter>"
)
GATAN = [(code, "s", 0, "nm", True) for code in (65003, 65004)] + [
    (code, "d", 1, 0.2, True) for code in (65009, 65010)
]


@pytest.mark.parametrize(
    ("name", "options", "size", "unit"),
    [
        (
            "fei.tif",
            text_tag(34682, "[Scan]\r\nPixelWidth=3e-9\r\nPixelHeight=3e-9\r\n"),
            0.003,
            "µm",
        ),
        (
            "zeiss.tif",
            text_tag(34118, "AP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.5 nm\r\n"),
            2.5,
            "nm",
        ),
        ("meta.tif", {"description": METASERIES, "software": "MetaSeries"}, 0.65, "µm"),
        (
            "jeol.tif",
            {"description": JEOL, "resolution": (1000, 1000), "resolutionunit": 3},
            0.5,
            "nm",
        ),
        ("gatan.tif", {"extratags": GATAN}, 0.2, "nm"),
        (
            "slide.svs",
            {"description": "Aperio Image Library\n|MPP = 0.499"},
            0.499,
            "µm",
        ),
    ],
)
def test_pixel_sizes(tmp_path, frames, name, options, size, unit):
    tifffile.imwrite(tmp_path / name, frames[0], metadata=None, **options)
    (image,) = io.read(tmp_path / name)
    assert image.units == (unit, unit)
    assert_allclose(image.scale, size)
    assert_array_equal(image.data, frames[0])
