"""Further axes, bit depth and positions in OME-XML, and its validity under the schema."""

import re
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from ome_types import from_tiff

from napari_resample import io

from .ome_sets import document

LIFETIME = (
    '<ModuloAlongT Type="lifetime" TypeDescription="TCSPC" Unit="ps" Start="100" '
    'Step="50" End="250"/>'
)
LINK = '<AnnotationRef ID="Annotation:1"/>'


def modulo(alongs):
    return (
        '<StructuredAnnotations><TagAnnotation ID="Annotation:0"><Value>a</Value>'
        '</TagAnnotation><XMLAnnotation ID="Annotation:1" '
        'Namespace="openmicroscopy.org/omero/dimension/modulo"><Value><Modulo '
        'namespace="http://www.openmicroscopy.org/Schemas/Additions/2011-09">'
        f"{alongs}</Modulo></Value></XMLAnnotation></StructuredAnnotations>"
    )


def foreign(
    path, sizes, *, pixels="", planes="", channels="", year="2016-06", **around
):
    """Write planes that hold their own number, as T, C and Z of these sizes."""
    data = np.arange(np.prod(sizes), dtype="u2")[:, None, None] + np.zeros((5, 6), "u2")
    stated = " ".join(f'Size{a}="{n}"' for a, n in zip("TCZ", sizes, strict=True))
    xml = document(
        f'{around.get("before", "")}<Image ID="Image:0">{around.get("head", "")}'
        f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="6" SizeY="5" '
        f"{stated} {pixels}>{channels}<TiffData/>{planes}</Pixels>"
        f"{around.get('tail', '')}</Image>{around.get('after', '')}"
    )
    xml = xml.replace("2016-06", year)
    tifffile.imwrite(path, data, description=xml, metadata=None, photometric=1)
    return data


def seen_by_tifffile(path):
    with tifffile.TiffFile(path) as file:
        return file.series[0].axes, file.series[0].asarray()


def alongs_of(path):
    return re.findall("<ModuloAlong.*?>", tifffile.tiffcomment(path))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.ome.tif"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.ome.tif"


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["out.ome.tif", "out.tif"])
@pytest.mark.parametrize(
    "link",
    [{"tail": LINK}, {"tail": LINK.replace("1", "0") + LINK}, {"planes": LINK}],
    ids=["first", "second", "on the pixels"],
)
def test_a_lifetime_axis_keeps_its_shape_and_meaning(path, link, name, lazy):
    data = foreign(path, (12, 2, 1), after=modulo(LIFETIME), **link)
    expected, out = data.reshape(3, 4, 2, 5, 6), path.with_name(name)
    io.write(out, io.read(path, lazy=lazy))
    for (image,) in (io.read(path, lazy=lazy), io.read(out, lazy=lazy)):
        assert image.axes == "THCYX"
        assert (image.translate[1], image.scale[1], image.units[1]) == (100, 50, "ps")
        assert_array_equal(image.data, expected, strict=True)
    axes, pixels = seen_by_tifffile(out)
    assert axes == "THCYX"
    assert_array_equal(pixels, expected, strict=True)
    pixels = from_tiff(out, validate=True).images[0].pixels
    assert (pixels.size_t, pixels.size_c, pixels.size_z) == (12, 2, 1)
    assert alongs_of(out) == [LIFETIME.replace("/>", " />")]


def test_the_annotation_follows_the_pixels(path, out):
    foreign(path, (8, 1, 1), after=modulo(LIFETIME), tail=LINK)
    (image,) = io.read(path)
    io.write(out, replace(image, data=image.data[:, :2]))
    assert 'End="150"' in alongs_of(out)[0]
    assert seen_by_tifffile(out)[1].shape == (2, 2, 5, 6)
    io.write(out, io.read(path, axes="TZYX"))
    assert (alongs_of(out), seen_by_tifffile(out)[0]) == ([], "TZYX")


def test_eight_axes_with_labels_channels_and_planes(path, out):
    alongs = (
        '<ModuloAlongZ Type="angle" Unit="degree"><Label>0</Label><Label>45</Label>'
        '<Label>180</Label></ModuloAlongZ><ModuloAlongT Type="phase" Start="0.1" '
        'Step="0.1" End="0.3"/><ModuloAlongC Type="lambda" Start="0" End="1"/>'
    )
    channels = "".join(
        f'<Channel ID="Channel:0:{c}" Name="{"ab"[c // 2]}" SamplesPerPixel="1" '
        f'EmissionWavelength="{500 + c}"/>'
        for c in range(4)
    )
    planes = "".join(
        f'<Plane TheT="{t}" TheC="{c}" TheZ="{z}" DeltaT="{t // 3 * 60 + t % 3}" '
        f'ExposureTime="{t * 100 + c * 10 + z}"/>'
        for t, c, z in np.ndindex(6, 4, 6)
    )
    data = foreign(
        path,
        (6, 4, 6),
        after=modulo(alongs),
        tail=LINK,
        channels=channels,
        planes=planes,
    )
    io.write(out, io.read(path))
    for (image,) in map(io.read, (path, out)):
        assert (image.axes, image.channel_names) == ("TPCEZAYX", ("a", "b"))
        assert (image.time_stamps, image.scale[0]) == ((0, 60), 60)
        assert image.source_metadata["axes"]["A"]["labels"] == ["0", "45", "180"]
        assert_array_equal(
            image.data, data.reshape(2, 3, 2, 2, 2, 3, 5, 6), strict=True
        )
    assert seen_by_tifffile(out)[1].shape == image.data.shape
    old, new = (from_tiff(p, validate=p == out).images[0].pixels for p in (path, out))
    assert new.planes == old.planes
    assert [c.emission_wavelength for c in new.channels] == [500, 501, 502, 503]
    with pytest.warns(UserWarning, match="labels along the axis angle"):
        io.write(out, replace(image, data=image.data[..., :2, :, :]))


def test_a_modulo_that_does_not_divide_its_axis_is_named(path, out):
    foreign(path, (7, 1, 1), after=modulo(LIFETIME), tail=LINK)
    with pytest.warns(UserWarning, match="4 steps do not divide the 7 of T"):
        (image,) = io.read(path)
    io.write(out, image)
    assert (image.axes, alongs_of(out)) == ("TYX", [])


@pytest.mark.parametrize(
    ("axes", "seen"), [("IYX", "QYX"), ("TQYX", "TQYX"), ("TCZQYX", "TCZQYX")]
)
def test_an_unnamed_axis_is_neither_depth_nor_time_in_ome(out, rng, axes, seen):
    data = rng.integers(0, 99, (2, 3, 4, 2, 5, 6)[-len(axes) :], "u1")
    io.write(out, io.Image(data, axes))
    from_tiff(out, validate=True)
    assert seen_by_tifffile(out)[0] == seen
    assert_array_equal(seen_by_tifffile(out)[1], data)
    assert io.read(out)[0].axes == axes


@pytest.mark.parametrize("axes", ["QYX", "IYXS"])
def test_a_sequence_is_a_plain_stack_for_imagej(tmp_path, axes):
    data = np.ones((7, 5, 6, 3)[: len(axes)], "u1")
    io.write(path := tmp_path / "a.tif", io.Image(data, axes))
    with tifffile.TiffFile(path) as file:
        assert file.imagej_metadata["images"] == 7
        assert not {"slices", "frames", "channels"} & set(file.imagej_metadata)
    (image,) = io.read(path)
    assert (image.axes, image.data.shape, image.source_metadata) == (
        axes,
        data.shape,
        {},
    )


def test_a_hyperstack_says_what_imagej_will_take_a_sequence_for(tmp_path):
    image = io.Image(np.ones((7, 2, 5, 6), "u1"), "ICYX")
    with pytest.warns(UserWarning, match="ImageJ will take the axis I for Z"):
        io.write(tmp_path / "a.tif", image)
    assert seen_by_tifffile(tmp_path / "a.tif")[0] == "ZCYX"
    assert io.read(tmp_path / "a.tif")[0].axes == "ICYX"


@pytest.mark.parametrize("value", [41.5, 0])
def test_a_position_with_no_unit_is_in_a_reference_frame(path, out, value):
    plane = f'<Plane TheT="0" TheC="0" TheZ="0" PositionX="{value}"/>'
    foreign(path, (1, 1, 1), pixels='PhysicalSizeX="0.5"', planes=plane)
    (image,) = io.read(path)
    assert image.translate == (0, 0)
    io.write(out, image)
    (kept,) = from_tiff(out, validate=True).images[0].pixels.planes
    assert (kept.position_x, kept.position_x_unit.value) == (value, "reference frame")
    with pytest.warns(UserWarning, match="stage positions that have no unit"):
        io.write(out, replace(image, translate=(0, 3)))
    (moved,) = from_tiff(out, validate=True).images[0].pixels.planes
    assert (moved.position_x, moved.position_x_unit.value) == (3, "µm")


def test_ids_and_values_that_break_the_schema_are_corrected(path, out):
    foreign(
        path,
        (1, 1, 1),
        before='<Instrument ID="Microscope"><Objective ID="0" LensNA="1.4" Gain=""/>'
        '<Detector ID="left camera"/><Detector ID="0" Gain="2"/><Detector ID="0"/>'
        "<Filter/></Instrument>",
        head="<AcquisitionDate>2021-03-04 05:06:07</AcquisitionDate>"
        '<InstrumentRef ID="Microscope"/><ObjectiveSettings ID="0"/>',
        channels='<Channel ID="c" EmissionWavelength="0"><LightPath/>'
        '<DetectorSettings ID="left camera"/></Channel>',
        tail=LINK,
        after='<StructuredAnnotations><XMLAnnotation ID="Annotation:1"><Value>'
        '<StageRef ID="as it was"/></Value></XMLAnnotation></StructuredAnnotations>',
    )
    io.write(out, io.read(path))
    ome = from_tiff(out, validate=True)
    (instrument,), (image,) = ome.instruments, ome.images
    assert image.instrument_ref.id == instrument.id
    assert image.objective_settings.ref.lens_na == 1.4
    assert image.pixels.channels[0].detector_settings.id == instrument.detectors[0].id
    assert (len(instrument.detectors), image.acquisition_date.hour) == (3, 5)
    assert 'ID="as it was"' in tifffile.tiffcomment(out)


def test_light_sources_and_shapes_of_an_older_schema_are_upgraded(path, out):
    foreign(
        path,
        (1, 1, 1),
        year="2015-01",
        before='<Instrument ID="Instrument:0"><LightSource ID="LightSource:0" Power="5">'
        '<Laser Wavelength="488"/></LightSource></Instrument>',
        tail='<ROIRef ID="ROI:0"/>',
        after='<ROI ID="ROI:0"><Union><Shape ID="Shape:0" Visible="true" Text="a">'
        '<Point X="1" Y="2"/></Shape></Union></ROI>',
    )
    io.write(out, io.read(path))
    ome = from_tiff(out, validate=True)
    (laser,), (point,) = ome.instruments[0].lasers, ome.rois[0].union.points
    assert (laser.power, laser.wavelength, point.text, point.y) == (5, 488, "a", 2)


@pytest.mark.slow
def test_public_files_are_valid_when_written_again(public_data, out):
    paths = [*public_data.glob("drift/*.ome.tif"), *public_data.glob("tiff/*.ome.tif*")]
    assert any("MMStack" in each.name for each in paths)
    for each in paths:
        io.write(out, images := io.read(each))
        assert len(from_tiff(out, validate=True).images) == len(images)


@pytest.mark.parametrize(("stated", "read"), [(12, 12), (16, None)])
@pytest.mark.parametrize("way", ["b.ome.tif", "b.tif", "b.ome.zarr"])
def test_the_bit_depth_comes_through(path, out, way, stated, read):
    foreign(path, (2, 1, 1), pixels=f'SignificantBits="{stated}"')
    io.write(path.with_name(way), io.read(path))
    (image,) = io.read(path.with_name(way))
    assert image.source_metadata.get("significant_bits") == read
    io.write(out, image)
    assert from_tiff(out, validate=True).images[0].pixels.significant_bits == read


@pytest.mark.parametrize("dtype", ["f4", "u1"])
def test_the_bit_depth_is_stated_only_of_wider_integers(out, dtype):
    source = {"significant_bits": 12}
    io.write(out, io.Image(np.ones((5, 6), dtype), source_metadata=source))
    assert from_tiff(out).images[0].pixels.significant_bits is None
    assert io.read(out)[0].source_metadata == source


@pytest.mark.parametrize("name", ["a.mrc", "a.png"])
def test_the_bit_depth_alone_is_no_cause_for_a_warning(tmp_path, name):
    image = io.Image(np.ones((5, 6), "u2"), source_metadata={"significant_bits": 12})
    io.write(tmp_path / name, image)
