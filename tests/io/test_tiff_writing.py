import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from ome_types import validate_xml

from napari_resample import _progress, io

RECORD = [{"version": 1, "name": "shift", "parameters": {"by": [0.5], "a": "<µ=&>"}}]
DTYPES = ("?", "u1", "i2", "u2", ">u2", "i8", "u8", "f2", "f4", "f8", "c8")
FIELDS = ("axes", "scale", "units", "translate", "name", "channel_names", "metadata")


@pytest.fixture
def image():
    return io.Image(
        np.arange(2 * 3 * 2 * 5 * 6, dtype=np.uint16).reshape(2, 3, 2, 5, 6),
        "TZCYX",
        scale=(1.5, 2, 1, 0.25, 0.125),
        units=("s", "µm", "pixel", "µm", "µm"),
        translate=(7, -4, 0, 10, 20),
        name='<cells> & "µ"',
        channel_names=("DAPI", "α-tubulin"),  # noqa: RUF001
        metadata={"resample": RECORD},
    )


def assert_same(found, expected):
    np.testing.assert_array_equal(found.data, expected.data)
    assert found.data.dtype.name == expected.data.dtype.name
    for field in FIELDS:
        assert getattr(found, field) == getattr(expected, field), field


@st.composite
def images(draw):
    usual = st.sampled_from(["YX", "TYX", "QYX", "TZCYX", "TCZYX", "YXS", "TYXS"])
    odd = st.lists(st.sampled_from("TZCYXSQ"), min_size=1, max_size=5, unique=True)
    axes = draw(usual | odd.map("".join))

    def each(values):
        return [draw(values) for _ in axes]

    shape = each(st.integers(1, 4))
    dtype = draw(st.sampled_from(DTYPES))
    channels = shape[axes.index("C")] if "C" in axes else 0
    return io.Image(
        np.random.default_rng(0).integers(0, 99, shape).astype(dtype),
        axes,
        scale=each(st.floats(1e-9, 1e9) | st.floats(-5, -0.1)),
        units=each(st.sampled_from(["pixel", "nm", "µm", "Å", "inch", "ms", "ell"])),
        translate=each(st.floats(-1e6, 1e6)),
        name=draw(st.text(min_size=1, max_size=8)),
        channel_names=[draw(st.text(max_size=5)) for _ in range(channels)],
        metadata={"resample": RECORD},
    )


@pytest.mark.slow
@settings(max_examples=200)
@given(images(), st.sampled_from(["a.tif", "a.ome.tif"]))
def test_any_image_comes_back_as_it_was(image, name):
    with tempfile.TemporaryDirectory() as folder:
        io.write(Path(folder, name), image)
        (found,) = io.read(Path(folder, name))
        with tifffile.TiffFile(Path(folder, name)) as file:
            if file.is_ome:
                validate_xml(file.ome_metadata)
    assert_same(found, image)


def test_several_images_share_a_file(tmp_path, image):
    other = io.Image(np.ones((4, 4), np.float32), name="other")
    io.write(tmp_path / "a.tif", [image, other])
    first, second = io.read(tmp_path / "a.tif")
    assert_same(first, image)
    assert_same(second, other)


def test_others_find_the_calibration_in_ome_fields(tmp_path, image):
    io.write(tmp_path / "a.ome.tif", image)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        np.testing.assert_array_equal(file.asarray(), image.data)
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [pixels[f"PhysicalSize{axis}"] for axis in "ZYX"] == [2, 0.25, 0.125]
    assert (pixels["TimeIncrement"], pixels["PhysicalSizeXUnit"]) == (1.5, "µm")
    assert tuple(each["Name"] for each in pixels["Channel"]) == image.channel_names
    for plane in pixels["Plane"]:
        assert (plane["PositionZ"], plane["PositionX"]) == (2 * plane["TheZ"] - 4, 20)


def test_others_find_the_calibration_in_imagej_fields(tmp_path, image):
    io.write(tmp_path / "a.tif", image)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        np.testing.assert_array_equal(file.asarray(), image.data)
        assert file.pages.first.resolution == (8, 4)
        fields, lines = file.imagej_metadata, file.pages.first.description.splitlines()
    assert (fields["spacing"], fields["finterval"], fields["xorigin"]) == (2, 1.5, -160)
    assert r"unit=\u00B5m" in lines


def edit_xml(path, old, new):
    xml = tifffile.tiffcomment(path)
    assert old in xml
    tifffile.tiffcomment(path, xml.replace(old, new).encode())


def test_a_pixel_size_corrected_by_other_software_wins(tmp_path, image):
    io.write(path := tmp_path / "a.ome.tif", image)
    edit_xml(path, 'PhysicalSizeX="0.125"', 'PhysicalSizeX="0.75"')
    assert io.read(path)[0].scale == (1.5, 2, 1, 0.25, 0.75)


def test_a_note_from_a_later_version_is_set_aside(tmp_path, image):
    io.write(path := tmp_path / "a.ome.tif", image)
    edit_xml(
        path, "{&quot;version&quot;:1,&quot;axes", "{&quot;version&quot;:2,&quot;axes"
    )
    with pytest.warns(UserWarning, match="version is 2"):
        assert io.read(path)[0].scale == image.scale


@pytest.mark.parametrize("name", ["note-v1.tif", "note-v1.ome.tif"])
def test_files_with_a_version_1_note_stay_readable(image, name):
    assert_same(io.read(Path(__file__).parent / "fixtures" / name)[0], image)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, image):
    (path := tmp_path / "a.tif").write_bytes(b"old")

    def cancel_half_way(fraction, label):
        if fraction > 0.5:
            raise _progress.Cancelled

    with pytest.raises(FileExistsError):
        io.write(path, image, overwrite=False)
    with pytest.raises(_progress.Cancelled), _progress.watch(cancel_half_way):
        io.write(path, image)
    with pytest.raises(ValueError, match="32 bits"):
        io.write(path, io.Image(np.full((2, 2), 2**40)))
    with pytest.raises(TypeError, match="JSON"):
        io.write(path, replace(image, metadata={"resample": [object()]}))
    with pytest.raises(TypeError, match=r"io\.Image"):
        io.write(path, image.data)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"


def test_running_out_of_room_names_the_file_and_the_cause(tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, limits[1]))
    try:
        with pytest.raises(OSError, match=r"large.*a\.tif"):
            io.write(tmp_path / "a.tif", io.Image(np.zeros((3, 400, 400))))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())
