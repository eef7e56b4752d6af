import shutil
import warnings

import dask.array
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.utils.notifications import notification_manager
from npe2 import PluginManager

from napari_resample import io
from napari_resample import layers as actions
from napari_resample.io import _formats, _lazy
from napari_resample.plugin._reader import get_reader
from napari_resample.plugin._writer import write_layers

RECORD = [{"version": 1, "name": "shift", "parameters": {"shift": [1, 2]}}]


@pytest.fixture(autouse=True)
def discovered():
    PluginManager.instance().discover()


@pytest.fixture
def viewer():
    return ViewerModel()


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "a.ome.tif")


def opened(path):
    return ViewerModel().open(path, plugin="napari-resample")


def save(path, *layers):
    return write_layers(path, [layer.as_layer_data_tuple() for layer in layers])


def test_calibration_and_record_survive_napari(viewer, path, rng):
    layer = viewer.add_image(
        rng.random((3, 8, 9)),
        name="cells",
        scale=(2, 0.25, 0.25),
        translate=(1, 2, 3),
        units=("um",) * 3,
        metadata={"resample": RECORD, "other": object()},
    )
    assert viewer.layers.save(path) == [path]
    (found,) = opened(path)
    np.testing.assert_array_equal(found.data, layer.data)
    assert (found.name, found.axis_labels) == ("cells", ("z", "y", "x"))
    assert (tuple(found.scale), tuple(found.translate)) == ((2, 0.25, 0.25), (1, 2, 3))
    assert found.units == layer.units
    assert found.metadata["resample"] == RECORD


def test_channels_become_named_layers_and_channels_again(path, rng):
    data = rng.integers(0, 99, (3, 2, 8, 9), np.uint16)
    units = ("min", "pixel", "Å", "Å")
    io.write(path, io.Image(data, "TCYX", units=units, channel_names=("DAPI", "GFP")))
    layers = opened(path)
    assert [layer.name for layer in layers] == ["DAPI", "GFP"]
    assert layers[1].axis_labels == ("t", "y", "x")
    np.testing.assert_array_equal(layers[1].data, data[:, 1])
    save(path, *layers)
    (image,) = io.read(path)
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.units) == ("TCYX", units)
    assert image.channel_names == ("DAPI", "GFP")


def test_labels_colour_and_pyramids_keep_their_kind(viewer, path, rng):
    ids = rng.integers(0, 100_000, (8, 8))
    colour = rng.integers(0, 255, (8, 8, 3), np.uint8)
    viewer.add_labels(ids)
    viewer.add_image(colour, rgb=True, scale=(2, 2))
    viewer.add_image([ids / 2, ids[::2, ::2] / 2], multiscale=True)
    save(path, *viewer.layers)
    labels, picture, pyramid = opened(path)
    assert type(labels).__name__ == "Labels"
    np.testing.assert_array_equal(labels.data, ids, strict=True)
    assert picture.rgb
    assert tuple(picture.scale) == (2, 2)
    np.testing.assert_array_equal(pyramid.data, ids / 2)


@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({}, "ZYX"),
        ({"axis_labels": ("t", "y", "x")}, "TYX"),
        ({"axis_labels": ("Time", "row", "column")}, "TYX"),
        ({"units": ("s", "um", "um")}, "TYX"),
    ],
)
def test_axes_come_from_labels_or_units(viewer, path, options, axes):
    save(path, viewer.add_image(np.zeros((2, 5, 6)), **options))
    assert io.read(path)[0].axes == axes


def test_an_upright_affine_is_folded_into_the_calibration(viewer, path):
    affine = [[2, 0, 5], [0, -1, 7], [0, 0, 1]]
    layer = viewer.add_image(np.eye(5), scale=(3, 3), translate=(1, 1), affine=affine)
    save(path, layer)
    assert opened(path)[0].data_to_world((2, 3)) == pytest.approx((19, -3))


@pytest.mark.parametrize("options", [{"rotate": 30}, {"shear": [0.5]}])
def test_a_rotated_layer_is_refused(viewer, path, options):
    with pytest.raises(ValueError, match="rotated or sheared"):
        save(path, viewer.add_image(np.eye(5), **options))


def test_files_opened_as_a_stack(viewer, tmp_path):
    paths = [str(tmp_path / f"{index}.tif") for index in range(2)]
    for index, path in enumerate(paths):
        io.write(path, io.Image(np.full((5, 6), index, np.uint8), scale=(2, 2)))
    (layer,) = viewer.open(paths, stack=True, plugin="napari-resample")
    assert layer.data[:, 0, 0].tolist() == [0, 1]
    assert tuple(layer.scale) == (1, 2, 2)
    io.write(paths[1], io.Image(np.eye(3)))
    with pytest.raises(ValueError, match="Cannot stack"):
        get_reader(paths)(paths)


def test_a_palette_becomes_the_colormap(tmp_path):
    palette = np.zeros((3, 256), np.uint16)
    palette[0, 1] = 65535
    tifffile.imwrite(tmp_path / "a.tif", np.eye(5, dtype=np.uint8), colormap=palette)
    (layer,) = opened(tmp_path / "a.tif")
    assert layer.colormap.map(1 / 255)[0] == pytest.approx((1, 0, 0, 1), abs=1e-4)


def test_other_files_are_declined():
    assert get_reader("a.txt") is None
    assert get_reader(["a.tif", "a.txt"]) is None


def test_a_large_pyramid_is_lazy_and_multiscale_by_channel(path, rng, monkeypatch):
    monkeypatch.setattr(_lazy, "LARGE_BYTES", 100)
    data = rng.integers(0, 99, (2, 32, 48), np.uint16)
    with tifffile.TiffWriter(path) as file:
        file.write(data, subifds=1, metadata={"axes": "CYX"})
        file.write(data[:, ::2, ::2], subfiletype=1)
    _, second = opened(path)
    assert second.multiscale
    assert isinstance(second.data[0], dask.array.Array)
    np.testing.assert_array_equal(second.data[1], data[1, ::2, ::2])


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr", ".mrc", ".y4m"])
@pytest.mark.filterwarnings("ignore:.*(cannot|could not) keep")
def test_a_lazy_layer_outlives_its_file(viewer, tmp_path, rng, suffix, monkeypatch):
    monkeypatch.setattr(_lazy, "LARGE_BYTES", 100)
    path = str(tmp_path / f"Célula 1{suffix.upper()}")
    data = rng.integers(0, 255, (5, 16, 24), np.uint8)
    axes = ("z" if suffix == ".mrc" else "t", "y", "x")
    viewer.add_image(data, axis_labels=axes)
    assert viewer.layers.save(path) == [path]
    (layer,) = opened(path)
    assert isinstance(layer.data, dask.array.Array)
    layer.data = layer.data[::-1]
    save(path, layer)
    np.testing.assert_array_equal(layer.data, data[::-1])
    np.testing.assert_array_equal(opened(path)[0].data, data[::-1])


def test_the_field_order_follows_the_clip(tmp_path, rng):
    path = str(tmp_path / "a.y4m")
    clip = io.Image(
        rng.integers(0, 255, (4, 16, 24), np.uint8),
        "TYX",
        scale=(0.04, 1, 1),
        units=("s", "pixel", "pixel"),
        metadata={"field_order": "bottom"},
    )
    io.write(path, clip)
    (layer,) = opened(path)
    assert (layer.metadata["field_order"], layer.metadata["frame_rate"]) == (
        "bottom",
        25,
    )
    actions.deinterlace(layer, "line", field_order="bottom")
    with warnings.catch_warnings(action="ignore"):
        save(path, layer)
    (layer,) = opened(path)
    assert layer.metadata["field_order"] == "progressive"
    assert layer.metadata["frame_rate"] == 50


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.zarr", "a"])
@pytest.mark.parametrize("kinds", [["image"], ["labels"], ["image", "labels"]])
def test_ordinary_saves_are_left_to_napari(name, kinds):
    writer, _ = PluginManager.instance().get_writer(name, kinds)
    assert writer is None or not writer.command.startswith("napari-resample")


def test_the_manifest_lists_the_formats_that_we_add_to():
    def offered(name):
        readers = PluginManager.instance().iter_compatible_readers([name])
        return any(each.command == "napari-resample.read" for each in readers)

    suffixes = {suffix for each in _formats.FORMATS for suffix in each.suffixes}
    left = {suffix for suffix in suffixes if not offered(f"é a{suffix.upper()}")}
    pictures = ".png .jpg .jpeg .bmp .webp .pgm .ppm"
    makers = ".stk .svs .ndpi .nd2 .czi .lif .lof .r3d .h5 .hdf5 .hdf .he5"
    assert left == {".zarr", *pictures.split(), *makers.split()}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_public_files_open_under_any_name(public_data, tmp_path):
    patterns = "tiff/*.tif*", "images/*", "mrc/*", "y4m/*", "ome_zarr/*", "drift/*_*"
    for source in (path for each in patterns for path in public_data.glob(each)):
        if source.name == "two_photon":
            continue
        target = tmp_path / f"Célula ñ {source.name.upper()}"
        (shutil.copytree if source.is_dir() else shutil.copy)(source, target)
        expected = get_reader(source)(source)
        for layer, (data, options, _) in zip(opened(target), expected, strict=True):
            pair = (layer.data[0], data[0]) if layer.multiscale else (layer.data, data)
            np.testing.assert_array_equal(*pair, source.name)
            assert tuple(layer.scale) == options["scale"]


def test_layers_show_the_files_colours_and_save_what_it_carried(path, tmp_path):
    image = io.Image(
        np.ones((3, 2, 8, 8), "u2"),
        "TCYX",
        time_stamps=(0, 1, 60),
        colormaps=[((0, 0, 0), (0, 0, 1)), ((0, 0, 0), (1, 0.4, 0))],
        display_ranges=[(5, 900), (0, 70)],
        source_metadata={"scope": "ours"},
    )
    io.write(path, image)
    first, second = opened(path)
    assert (first.colormap.name, first.contrast_limits) == ("blue", [5, 900])
    np.testing.assert_allclose(second.colormap.map([1.0]), [[1, 0.4, 0, 1]], atol=1e-6)
    actions.shift([first, second], (0, 1, 1))
    first.colormap = "red"
    save(other := str(tmp_path / "b.ome.tif"), first, second)
    (back,) = io.read(other)
    assert back.colormaps == (((0, 0, 0), (1, 0, 0)), image.colormaps[1])
    for field in ("time_stamps", "display_ranges", "source_metadata"):
        assert getattr(back, field) == getattr(image, field)


@pytest.mark.parametrize("title", ["OME-TIFF", "OME-Zarr", "MRC"])
def test_naparis_save_gets_the_ending_and_leaves_points_out(
    viewer, tmp_path, title, notices
):
    viewer.add_image(data := np.ones((3, 8, 8), "u2"), name="a.b")
    viewer.add_points(ndim=3)
    offered = PluginManager.instance().iter_compatible_writers(["image", "points"])
    (writer,) = (each for each in offered if each.display_name == title)
    (path,) = viewer.layers.save(str(tmp_path / "a.b"), _writer=writer)
    assert path.endswith("a.b" + writer.filename_extensions[0])
    np.testing.assert_array_equal(io.read(path)[0].data, data)
    assert "Not saved: Points" in notices[-1].message


def test_the_reason_for_a_refusal_is_shown_even_where_napari_hides_it(tmp_path):
    viewer = ViewerModel()
    viewer.add_image(np.eye(5), rotate=10)
    with warnings.catch_warnings(action="ignore"):
        viewer.layers.save(str(tmp_path / "a.ome.tif"), plugin="napari-resample")
    assert "rotated or sheared" in notification_manager.records[-1].message
