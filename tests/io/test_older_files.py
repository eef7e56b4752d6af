"""Files in each layout that has been written, as it was written then."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from ome_types import from_xml

from napari_resample import io

from .stores import ome_of

FIXTURES = Path(__file__).parent / "fixtures"
RAMP = np.arange(60).reshape(3, 4, 5)


def test_zarr():
    (image,) = io.read(FIXTURES / "note-v1.ome.zarr")
    assert_array_equal(image.data, RAMP % 2 == 0, strict=True)
    assert (image.axes, image.scale) == ("QYX", (2, 0.5, 0.25))
    assert image.units == ("furlong", "µm", "µm")
    assert image.metadata["resample"][0]["parameters"] == {"shift": [1, 2]}


def test_mrc():
    (image,) = io.read(FIXTURES / "note-v1.mrc")
    assert_array_equal(image.data, RAMP)
    assert (image.axes, image.scale) == ("TYX", (1, 0.5, 0.25))


@pytest.mark.parametrize("name", ["sequence-as-slices.tif", "plain-stack.tif"])
def test_a_sequence_in_imagej(name):
    (image,) = io.read(FIXTURES / name)
    assert_array_equal(image.data, RAMP)
    assert (image.axes, image.scale, image.units[0]) == ("IYX", (2, 1, 1), "µm")


@pytest.mark.parametrize(
    "name", ["stale-modulo.ome.tif", "stale-modulo.tif", "modulo.ome.tif"]
)
def test_a_lifetime_axis(tmp_path, name):
    """The stale ones hold it as Z, with the annotation of the file that it came from."""
    io.write(again := tmp_path / "a.ome.tif", io.read(FIXTURES / name))
    for (image,) in map(io.read, (FIXTURES / name, again)):
        assert (image.axes, image.data.shape) == ("THYX", (2, 4, 5, 6))
        assert image.data[..., 0, 0].ravel().tolist() == list(range(8))
    assert tifffile.imread(again).shape == (2, 4, 5, 6)


def test_a_custom_axis_in_zarr():
    (image,) = io.read(FIXTURES / "custom-axis.ome.zarr")
    assert_array_equal(image.data, RAMP)
    assert (image.axes, image.scale, image.units[0]) == ("IYX", (2, 1, 1), "µm")


@pytest.mark.slow
def test_a_series_with_no_xml_and_labels_with_float_ids(tmp_path):
    path = shutil.copytree(
        FIXTURES / "series-without-xml.ome.zarr", tmp_path / "a.zarr"
    )
    plane = RAMP[0]
    for _ in range(2):
        images = io.read(path)
        assert [(each.name, each.axes) for each in images] == [
            ("a", "YX"),
            ("n", "YX"),
            ("b", "IYX"),
        ]
        for image, pixels in zip(images, (plane, plane % 3, RAMP), strict=True):
            assert_array_equal(image.data, pixels)
        assert images[1].metadata == {"layer_type": "labels"}
        io.write(path, images)
    colours = ome_of(path / "0/labels/n")["image-label"]["colors"]
    assert [repr(each["label-value"]) for each in colours] == ["0", "1", "2"]
    xml = (path / "OME/METADATA.ome.xml").read_text("utf-8")
    assert len(from_xml(xml, validate=True).images) == 2
