"""What comes with the pixels is kept, updated or named in a warning."""

import struct
from dataclasses import replace

import mrcfile
import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr
from napari.layers import Image
from numpy.testing import assert_array_equal
from ome_types import from_tiff

from napari_resample import actions, io, layers
from napari_resample.cli import main
from napari_resample.io._tiff import writer

from .ome_sets import document

BLACK, WHITE = (0, 0, 0), (1, 1, 1)
STAMPS = (0, 1, 2, 60, 120, 180)
RECTANGLE = b"Iout" + struct.pack(">hBx4h", 228, 1, 2, 3, 9, 8) + bytes(48)
RAMP = np.arange(256, dtype=np.uint8)
LUTS = [np.stack([RAMP, RAMP // 2, 0 * RAMP]), np.stack([RAMP, RAMP[::-1], RAMP])]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command that must succeed, and return its warnings."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        code, err = main(line.split()), capsys.readouterr().err
        assert code == 0, err
        return err

    return run


@pytest.fixture
def movie(rng):
    scene = rng.integers(30000, 34000, (32, 40), np.uint16)
    return np.stack([[np.roll(scene, t, 1)] * 2 for t in range(6)])


def rich(movie):
    return io.Image(
        movie,
        "TCYX",
        time_stamps=STAMPS,
        colormaps=[(BLACK, (0, 0, 1)), (WHITE, (1, 0, 0), BLACK)],
        display_ranges=[(5, 900), (30000.5, 34000)],
        value_calibration=(-32768, 0.5, "°C"),
        source_metadata={"scope": {"objective": "40× <oil> & a=b\n"}},
    )


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.ome.zarr"])
def test_everything_comes_back_and_one_warning_names_what_others_miss(
    tmp_path, movie, name, lazy
):
    image = rich(movie)
    with pytest.warns(UserWarning, match="only for napari-resample") as told:
        io.write(tmp_path / name, image)
    (message,) = (str(each.message) for each in told)
    assert ("time stamps" in message) == (name != "a.ome.tif")
    assert ("calibration of the values" in message) == (name != "a.tif")
    (back,) = io.read(tmp_path / name, lazy=lazy)
    for field in ("time_stamps", "colormaps", "display_ranges", "value_calibration"):
        assert getattr(back, field) == getattr(image, field)
    assert back.source_metadata["scope"] == image.source_metadata["scope"]


@pytest.mark.parametrize("name", ["a.mrc", "a.y4m"])
def test_a_poor_format_names_all_that_it_drops(tmp_path, movie, name):
    image = replace(
        rich(movie),
        data=movie[:, 0],
        axes="TYX",
        scale=(),
        units=(),
        translate=(),
        colormaps=[(BLACK, (0, 0, 1))],
        display_ranges=[(1, 2)],
    )
    with pytest.warns(UserWarning, match="cannot keep") as told:
        io.write(tmp_path / name, image)
    (message,) = (str(each.message) for each in told)
    for words in ("stamps", "colours", "ranges", "of the values", "own metadata"):
        assert words in message


def test_stamps_of_other_frames_are_not_written(tmp_path, movie):
    image = io.Image(movie, "TCYX", time_stamps=STAMPS)
    with pytest.warns(UserWarning, match="left out the time stamps"):
        io.write(tmp_path / "a.ome.tif", replace(image, data=movie[2:]))
    assert io.read(tmp_path / "a.ome.tif")[0].time_stamps == ()


def from_imagej(movie):
    fields = {
        "mode": "composite",
        "cf": 0,
        "c0": -32768,
        "c1": 1,
        "vunit": "HU",
        "LUTs": LUTS,
        "Ranges": (31000.0, 33000.0, 0.0, 40000.0),
        "Info": "Objective = 40×\nGain = 3",
        "Labels": [f"plane {n}" for n in range(12)],
        "ROI": RECTANGLE,
        "Overlays": [RECTANGLE, RECTANGLE],
    }
    tifffile.imwrite("in.tif", movie, imagej=True, metadata={"axes": "TCYX"} | fields)
    return fields


@pytest.mark.parametrize("way", [[], ["b.ome.tif"], ["b.ome.zarr"]])
def test_imagej_gets_its_own_back_after_aligning(run, movie, way):
    fields = from_imagej(movie)
    first, *rest = *way, "out.tif"
    assert "have not moved" in run(f"align in.tif {first}")
    for name in rest:
        run(f"convert {first} {name}")
    with tifffile.TiffFile("out.tif") as file:
        for key, value in fields.items():
            assert_array_equal(file.imagej_metadata[key], value, key)


def test_regions_that_no_longer_fit_are_left_out_and_named(run, movie):
    from_imagej(movie)
    assert "left out the ROIs and overlays" in run("rotate in.tif out.tif --angle 30")
    with tifffile.TiffFile("out.tif") as file:
        assert not {"ROI", "Overlays"} & set(file.imagej_metadata)
        assert file.imagej_metadata["c0"] == -32768


def test_an_interval_on_slices_stays_and_serves_as_the_time_step(run, movie):
    fields = {"axes": "ZYX", "finterval": 2.5}
    tifffile.imwrite("in.tif", movie[:, 0], imagej=True, metadata=fields)
    run("align in.tif out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.imagej_metadata["finterval"] == 2.5
    assert io.read("out.tif", axes="TYX")[0].scale[0] == 2.5


def from_ome(movie):
    planes = "".join(
        f'<Plane TheT="{t}" TheC="{c}" TheZ="0" DeltaT="{stamp + c / 4}" '
        f'ExposureTime="{10 + c}" ExposureTimeUnit="ms" PositionZ="41.5" '
        'PositionZUnit="&#181;m"/>'
        for t, stamp in enumerate(STAMPS)
        for c in range(2)
    )
    xml = document(
        '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.4"/>'
        '</Instrument><Image ID="Image:0" Name="cells">'
        "<AcquisitionDate>2021-03-04T05:06:07</AcquisitionDate>"
        '<InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:0"/>'
        '<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="40" '
        'SizeY="32" SizeZ="1" SizeC="2" SizeT="6">'
        '<Channel ID="Channel:0:0" Color="65535" EmissionWavelength="461"/>'
        '<Channel ID="Channel:0:1" Color="-16776961" EmissionWavelength="610"/>'
        f"<TiffData/>{planes}</Pixels></Image>"
    )
    tifffile.imwrite("in.ome.tif", movie, description=xml, metadata=None)


@pytest.mark.parametrize("way", [[], ["b.tif"], ["b.ome.zarr"]])
def test_ome_gets_its_own_back_after_aligning(run, movie, way):
    from_ome(movie)
    first, *rest = *way, "out.ome.tif"
    run(f"align in.ome.tif {first}")
    for name in rest:
        run(f"convert {first} {name}")
    before, after = (from_tiff(n, validate=True) for n in ("in.ome.tif", "out.ome.tif"))
    assert after.instruments == before.instruments
    (old,), (new,) = before.images, after.images
    assert new.acquisition_date == old.acquisition_date
    assert new.objective_settings == old.objective_settings
    assert new.pixels.time_increment is None
    assert new.pixels.planes == old.pixels.planes
    assert [(c.color.as_hex(), c.emission_wavelength) for c in new.pixels.channels] == [
        ("#00f", 461),
        ("#f00", 610),
    ]


def test_stamps_follow_a_resize_in_time(movie):
    layer = Image(movie[:, 0], axis_labels="tyx")
    layers.resize(layer, (3, 32, 40))
    image = io.Image(movie[:, 0], "TYX", time_stamps=STAMPS)
    assert actions.Recipe.load(layer).apply(image).time_stamps == (0.5, 31, 150)


def test_the_extended_header_and_labels_of_mrc_stay(run, movie):
    angles = np.linspace(-60, 60, 6, dtype="f4")
    with mrcfile.new("in.st", movie[:, 0]) as file:
        file.set_image_stack()
        file.set_extended_header(angles)
        file.header.exttyp = b"AGAR"
        file.add_label("Tilt axis angle = 85.3")
    assert "extended" not in run("align in.st out.st")
    with mrcfile.open("out.st") as file:
        assert file.extended_header.tobytes() == angles.tobytes()
        assert file.header.exttyp == b"AGAR"
        assert "Tilt axis angle = 85.3" in file.get_labels()


@pytest.mark.parametrize(
    ("version", "flags", "sign"), [(0, 1, -1), (0, 5, 1), (20140, 1, 1)]
)
def test_imods_origin(tmp_path, version, flags, sign):
    with mrcfile.new(path := tmp_path / "a.mrc", np.ones((2, 3, 4), "f4")) as file:
        file.voxel_size, file.header.origin = 1, (1, 2, 3)
        file.header.nversion = version
    with path.open("r+b") as file:
        file.seek(152)
        file.write(struct.pack("<2i", 1146047817, flags))
    assert io.read(path)[0].translate == (3 * sign, 2 * sign, sign)


def test_old_mrc_bytes_are_unsigned_if_the_header_says_so(tmp_path):
    data = np.array([[6, 218]] * 2, np.uint8)
    with mrcfile.new(path := tmp_path / "a.mrc", data.view(np.int8)) as file:
        file.header.dmin, file.header.dmax = 6, 218
    assert_array_equal(io.read(path)[0].data, data)


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_white_stays_zero(run, rng, name, dtype):
    data = rng.integers(0, 255, (9, 12)).astype(dtype)
    tifffile.imwrite("in.tif", data, photometric="miniswhite")
    run(f"convert in.tif {name}")
    with tifffile.TiffFile(name) as file:
        assert file.pages.first.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        assert_array_equal(file.asarray(), data)


@pytest.mark.parametrize("name", ["out.png", "out.tif", "out.ome.tif"])
def test_a_palette_picture_keeps_its_indices_and_its_colours(run, rng, name):
    indices = (
        rng.choice(np.array([0, 2, 5], np.uint8), (3, 3)).repeat(4, 0).repeat(4, 1)
    )
    picture = PIL.Image.fromarray(indices)
    picture.putpalette(rng.integers(0, 256, 18).tolist())
    picture.save("in.png")
    assert_array_equal(io.read("in.png")[0].data, indices)
    run(f"shift in.png {name} --by 0.3,0.3")
    assert set(io.read(name)[0].data.flat) == {0, 2, 5}
    with PIL.Image.open(name) as moved:
        assert_array_equal(moved.convert("RGB"), picture.convert("RGB"))


@pytest.mark.parametrize(
    ("shape", "dtype"), [((5, 7), "u2"), ((5, 7, 3), "u2"), ((5, 7, 4), "u1")]
)
def test_png_is_written_at_full_depth(tmp_path, rng, shape, dtype):
    data = rng.integers(0, np.iinfo(dtype).max, shape, dtype)
    io.write(tmp_path / "a.png", io.Image(data, "YXS"[: len(shape)]))
    assert_array_equal(io.read(tmp_path / "a.png")[0].data, data)


def test_one_bmp(tmp_path, rng):
    data = rng.integers(0, 256, (5, 7, 3), np.uint8)
    PIL.Image.fromarray(data).save(tmp_path / "a.bmp")
    assert_array_equal(io.read(tmp_path / "a.bmp")[0].data, data)


def test_a_name_changed_in_the_xml_wins(tmp_path, movie):
    io.write(
        path := tmp_path / "a.ome.tif", io.Image(movie, "TCYX", channel_names=[*"ab"])
    )
    xml = tifffile.tiffcomment(path).replace('Name="b"', 'Name="GFP"')
    tifffile.tiffcomment(path, xml.encode())
    assert io.read(path)[0].channel_names == ("a", "GFP")


def test_angstroms_are_nanometres_for_imagej(tmp_path):
    image = io.Image(np.ones((4, 4), "u1"), scale=(5, 5), units=("Å", "Å"))
    io.write(path := tmp_path / "a.tif", image)
    with tifffile.TiffFile(path) as file:
        assert file.imagej_metadata["unit"] == "nm"
        assert file.pages.first.resolution == (2, 2)
    assert io.read(path)[0].units == image.units


def test_zarr_0_6(tmp_path, movie):
    axes = [{"name": "t", "type": "time", "unit": "second"}] + [
        {"name": name, "type": "space", "unit": "micrometer"} for name in "yx"
    ]
    steps = [
        {"type": "scale", "scale": [2, 0.5, 0.5]},
        {"type": "translation", "translation": [0, 3, 4]},
    ]
    moved = {"type": "sequence", "transformations": steps, "output": {"name": "stage"}}
    multiscale = {
        "coordinateSystems": [{"name": "stage", "axes": axes}],
        "datasets": [{"path": "0", "coordinateTransformations": [moved]}],
    }
    ome = {"version": "0.6", "multiscales": [multiscale]}
    group = zarr.create_group(tmp_path / "a.zarr", attributes={"ome": ome})
    group.create_array("0", data=movie[:, 0])
    (image,) = io.read(tmp_path / "a.zarr")
    assert (image.axes, image.units) == ("TYX", ("s", "µm", "µm"))
    assert (image.scale, image.translate) == ((2, 0.5, 0.5), (0, 3, 4))


@pytest.mark.parametrize("lazy", [False, True])
def test_y4m_with_parameters_on_its_frames(tmp_path, rng, lazy):
    data = rng.integers(0, 256, (4, 6, 8), np.uint8)
    frames = (
        b"FRAME Ip" + b" Xa" * n + b"\n" + f.tobytes() for n, f in enumerate(data)
    )
    header = b"YUV4MPEG2 W8 H6 F25:1 Ip A1:1 Cmono\n"
    (tmp_path / "a.y4m").write_bytes(header + b"".join(frames))
    assert_array_equal(io.read(tmp_path / "a.y4m", lazy=lazy)[0].data[1:], data[1:])


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_what_a_classic_tiff_cannot_hold_is_a_bigtiff(
    tmp_path, movie, name, monkeypatch
):
    for limit, is_big in (10 * movie.nbytes, False), (movie.nbytes, True):
        monkeypatch.setattr(writer, "_CLASSIC_TIFF_BYTES", limit)
        io.write(tmp_path / name, io.Image(movie, "TCYX"))
        with tifffile.TiffFile(tmp_path / name) as file:
            assert file.is_bigtiff == is_big
            assert_array_equal(file.asarray(), movie)


def test_imagej_is_not_given_a_curve_that_it_would_ignore(run, movie):
    curve = {"cf": 1, "c0": 0, "c1": 0, "c2": 2, "vunit": "OD"}
    tifffile.imwrite("in.tif", movie[0, 0], imagej=True, metadata=curve)
    told = run("shift in.tif out.tif --by 1,1 --dtype float32")
    assert "calibration of the values" in told
    with tifffile.TiffFile("out.tif") as file:
        assert "vunit" not in file.imagej_metadata
    assert io.read("out.tif")[0].source_metadata["imagej"] == curve


def test_signed_integers_stay_a_hyperstack(tmp_path, movie):
    io.write(tmp_path / "a.tif", io.Image(signed := movie.astype("i2"), "TCYX"))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.imagej_metadata["frames"] == 6
        assert_array_equal(file.asarray(), signed, strict=True)


def test_a_place_and_a_lone_name_changed_in_the_xml_win(tmp_path, movie):
    placed = {"units": ("um", "um"), "translate": (0, 10), "channel_names": ["a"]}
    io.write(path := tmp_path / "a.ome.tif", io.Image(movie[0, 0], **placed))
    xml = tifffile.tiffcomment(path).replace('Name="a"', 'Name="b"')
    tifffile.tiffcomment(path, xml.replace('X="10.0"', 'X="77.0"').encode())
    (image,) = io.read(path)
    assert (image.channel_names, image.translate) == (("b",), (0, 77))


def test_inks_are_channels_and_the_orientation_stays(run, rng):
    data, tags = rng.integers(0, 255, (5, 6, 4), "u1"), [(274, "H", 1, 4, True)]
    tifffile.imwrite("in.tif", data, photometric="separated", extratags=tags)
    run("convert in.tif out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert (file.series[0].axes, file.pages[0].tags[274].value) == ("CYX", 4)


def test_every_well_keeps_its_image(run, movie):
    wells = "".join(
        f'<Well ID="Well:{n}" Row="0" Column="{n}"><WellSample ID="WellSample:{n}" '
        f'Index="{n}"><ImageRef ID="Image:{n}"/></WellSample></Well>'
        for n in range(2)
    )
    io.write("in.ome.tif", [io.Image(each) for each in movie[0]])
    xml = tifffile.tiffcomment("in.ome.tif")
    xml = xml.replace("<Image ", f'<Plate ID="Plate:0">{wells}</Plate><Image ', 1)
    tifffile.tiffcomment("in.ome.tif", xml.encode())
    run("convert in.ome.tif out.ome.tif")
    (plate,) = from_tiff("out.ome.tif", validate=True).plates
    linked = [well.well_samples[0].image_ref.id for well in plate.wells]
    assert linked == ["Image:0", "Image:1"]


def test_what_was_not_read_is_named(run, movie):
    with tifffile.TiffWriter("in.tif") as file:
        for number, plane in enumerate(movie[:, 0]):
            tags = [(60000, "s", 0, "ours", True)]
            file.write(plane, description=f"z={number}", metadata=None, extratags=tags)
    assert "descriptions of later pages were not read" in run("convert in.tif out.tif")
    assert io.read("out.tif")[0].source_metadata["tiff"]["60000"] == "ours"
    PIL.Image.fromarray(movie[0, 0]).save("in.png", dpi=(5000, 5000))
    assert "own metadata" in run("convert in.png out.png")


def test_an_animation_is_read_whole(tmp_path, rng):
    first, *rest = map(
        PIL.Image.fromarray, data := rng.integers(0, 255, (3, 5, 6), "u1")
    )
    first.save(tmp_path / "a.png", save_all=True, append_images=rest)
    assert_array_equal(io.read(tmp_path / "a.png")[0].data, data)


@pytest.mark.parametrize("ending", ["tif", "ome.tif", "ome.zarr"])
def test_a_channel_with_no_name_leaves_the_others_theirs(tmp_path, ending):
    image = io.Image(np.ones((2, 8, 8), "u2"), "CYX", channel_names=("DAPI", ""))
    io.write(tmp_path / f"a.{ending}", image)
    assert io.read(tmp_path / f"a.{ending}")[0].channel_names == ("DAPI", "")


@pytest.mark.parametrize("ending", ["tif", "ome.zarr", "mrc", "png", "y4m"])
def test_a_mask_is_not_dropped_in_silence(tmp_path, ending):
    masked = np.ma.masked_equal(np.eye(8, dtype="u2") * 9, 9)
    with pytest.warns(UserWarning, match="the mask"):
        io.write(tmp_path / f"a.{ending}", io.Image(masked))
    assert_array_equal(io.read(tmp_path / f"a.{ending}")[0].data.squeeze(), masked.data)


@pytest.mark.parametrize("ending", ["mrc", "png"])
def test_what_a_clip_says_of_itself_is_not_dropped_in_silence(tmp_path, ending):
    said = {"field_order": "top", "color_range": "limited"}
    with pytest.warns(UserWarning, match="field order.*limited range"):
        io.write(
            tmp_path / f"a.{ending}", io.Image(np.eye(8, dtype="u2"), metadata=said)
        )
